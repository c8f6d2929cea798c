"""Any gauge that answers a line of text with a number, and presets for some."""

import math
import re
from collections.abc import Awaitable, Callable, Hashable, Sequence
from functools import partial
from typing import Literal, Self

import numpy as np
from pydantic import Field, NonNegativeInt, model_validator

from trueway.algorithms.arrays import Floats
from trueway.algorithms.errors import listed
from trueway.algorithms.sampling.sensitivity import Unit, conversion

from .link import BadReplyError, SerialSettings, shown
from .polled import PolledSource

_GAUGE = re.compile(r"\{gauge(?::(0[1-9][dXx]?))?\}")
_NUMBER = re.compile(r"[-+]? *(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
_SPELLINGS = {"inch": "in", "MM": "mm", "IN": "in", "µm": "um"}
_7E2 = {"data_bits": 7, "parity": "even", "stop_bits": 2}

# docs/devices.md gives the document behind each.
PRESETS: dict[str, dict[str, object]] = {
    "keyence-il": {
        "request": "SR,{gauge:02},037\r\n",
        "pattern": r"SR,{gauge:02},037,(?=.{7}$)([-+]\d+\.\d+)",
        "out_of_range": r"SR,{gauge:02},037,(?=.{7}$)[-+](9+\.9*[89]|E+\.E+)",
        "end": "\r\n",
        "gauges": (0,),
    },
    "mahr-c1202": {
        "request": "M{gauge}?\r",
        "pattern": r"{gauge} ([-+]\d+\.\d+) (?P<unit>mm|um|inch)(?: [<=>]){0,2}",
        **_7E2,
    },
    "mitutoyo-id-h": {
        "request": "GA{gauge:02}\r\n",
        # GX, GM and GW would be held peaks.
        "pattern": r"GN{gauge:02},(?=.{10}$)([-+]\d+\.\d+)",
        "end": "\r\n",
        "gauges": (0,),
    },
    "mitutoyo-mux": {"request": "{gauge}\r", "pattern": r"0{gauge}A(?=.{9}$)([-+]\d+\.\d+)"},
    "sylvac": {
        "request": "?\r",
        "pattern": r"([-+ ]\d+\.\d+)[<=>]?",
        "out_of_range": "ERR3",
        "baud": 4800,
        "rts": False,
        **_7E2,
    },
}


class QuerySettings(SerialSettings):
    preset: (
        Literal["keyence-il", "mahr-c1202", "mitutoyo-id-h", "mitutoyo-mux", "sylvac"] | None
    ) = None
    """An instrument whose keys are known. A key that you give overrides the preset's."""
    gauges: tuple[NonNegativeInt, ...] = Field(default=(1,), min_length=1)
    """Each channel's number on the port. It takes the place of `{gauge}`, or of `{gauge:02}`."""
    request: str = ""
    """What asks for one value, with its ending."""
    pattern: str = ""
    """A regular expression for the whole reply. Its first group is the number; `unit` may name another."""
    out_of_range: str | None = None
    """A regular expression for a whole reply that means "out of range"."""
    end: str = Field(default="\r", min_length=1)
    """What ends a reply."""
    unit: Unit = "mm"
    """Of the values. A reply that names another unit is converted."""

    @model_validator(mode="before")
    @classmethod
    def _from_preset(cls, keys: object) -> object:
        if isinstance(keys, dict) and isinstance(keys.get("preset"), str):
            return PRESETS.get(keys["preset"], {}) | keys
        return keys

    @model_validator(mode="after")
    def _can_be_asked(self) -> Self:
        if not self.request or not self.pattern:
            raise ValueError(f"give a request and a pattern, or a preset: {listed(PRESETS, 'or')}")
        if max(map(ord, self.request + self.end)) > 0xFF:
            raise ValueError("request and end take one byte for each character, up to \\u00ff")
        if len({_for(self.request, gauge) for gauge in self.gauges}) < len(self.gauges):
            raise ValueError(
                "two gauges would get the same request. List each once, and put {gauge} in request"
            )
        for key, text in (("pattern", self.pattern), ("out_of_range", self.out_of_range or "")):
            try:
                groups = re.compile(_for(text, self.gauges[0]))
            except re.error as error:
                raise ValueError(f"{key} is not a regular expression: {error}") from None
            if key == "pattern" and groups.groups <= len(groups.groupindex.keys() & {"unit"}):
                raise ValueError(r"pattern needs brackets round the number, as in '([-+]\d+\.\d+)'")
        return self


def _for(template: str, gauge: int) -> str:
    return _GAUGE.sub(lambda found: format(gauge, found[1] or ""), template)


def parse_reply(reply: bytes, settings: QuerySettings, gauge: int) -> float:
    """In the settings' unit. NaN if the gauge is out of range."""
    text = reply.decode("latin-1")
    if settings.out_of_range and re.fullmatch(_for(settings.out_of_range, gauge), text):
        return math.nan
    answered = f"gauge {gauge} answered {shown(reply)}"
    if not (found := re.fullmatch(_for(settings.pattern, gauge), text)):
        raise BadReplyError(f"{answered}, which does not fit pattern")
    number = (found[2 if found.re.groupindex.get("unit") == 1 else 1] or "").strip()
    if not _NUMBER.fullmatch(number):
        raise BadReplyError(f'{answered}, in which "{number}" is not a number')
    unit = found.groupdict().get("unit") or settings.unit
    scale = conversion(_SPELLINGS.get(unit, unit), settings.unit)
    if scale is None:
        raise BadReplyError(f"{answered}, which cannot be given in {settings.unit}")
    value = float(number.replace(" ", "").replace(",", ".")) * scale
    return value if math.isfinite(value) else math.nan


class Query(PolledSource[QuerySettings]):
    Settings = QuerySettings
    cure = "Check that the gauge is on, and baud, data_bits, parity and gauges against its manual."
    # A gauge does not say how old its value is.
    response_s = 0.5

    @property
    def stations(self) -> frozenset[Hashable]:
        return frozenset(_for(self.settings.request, gauge) for gauge in self.settings.gauges)

    @property
    def exchanges(self) -> Sequence[Callable[[], Awaitable[Floats]]]:
        return [partial(self.sample, channel) for channel in range(len(self.settings.gauges))]

    async def open(self) -> None:
        self.unit = self.settings.unit
        await super().open()
        await self.read(1)

    async def sample(self, channel: int = 0) -> Floats:
        """Each channel has a request of its own."""
        settings, gauge = self.settings, self.settings.gauges[channel]
        request, end = _for(settings.request, gauge), settings.end
        try:
            reply = await self.ask(request.encode("latin-1"), end.encode("latin-1"))
        except BadReplyError as error:
            raise BadReplyError(f"gauge {gauge}: {error}") from None
        return np.array([parse_reply(reply, settings, gauge)])
