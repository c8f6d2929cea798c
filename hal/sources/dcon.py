"""Analog modules that speak DCON: Advantech ADAM-4017, and ICP DAS I-7017."""

import re
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from trueway.algorithms.arrays import Floats

from ..protocols import DeviceError
from .link import BadReplyError, SerialSettings, shown
from .polled import PolledSource

_CONVERSION_S = 0.1


@dataclass(frozen=True)
class InputRange:
    full_scale: float
    """As the module prints it."""
    unit: str = "V"
    to_unit: float = 1.0


RANGES = {
    "08": InputRange(10),
    "09": InputRange(5),
    "0A": InputRange(1),
    "0B": InputRange(500, to_unit=1e-3),
    "0C": InputRange(150, to_unit=1e-3),
    "0D": InputRange(20, "mA"),
}
ENGINEERING, PERCENT, HEX = range(3)


class DconSettings(SerialSettings):
    address: str = Field(default="01", pattern="^[0-9A-Fa-f]{2}$")
    """The module's address, as two hex digits."""
    checksum: bool = False
    """Whether the module is set to use one. Without it a changed digit cannot be detected."""


def checksum_of(text: bytes) -> bytes:
    return b"%02X" % (sum(text) % 256)


def without_checksum(reply: bytes) -> bytes:
    if checksum_of(reply[:-2]) != reply[-2:]:
        raise BadReplyError(f"{shown(reply)} has a bad checksum")
    return reply[:-2]


def parse_values(reply: bytes, scale: InputRange, data_format: int) -> Floats:
    """NaN for a channel at or beyond full scale, or one that is switched off."""
    width = 4 if data_format == HEX else 7
    pattern = rb"[0-9A-F]{4}" if data_format == HEX else rb"[-+](?=\d+\.\d+(?![\d.]))[\d.]{6}"
    if not re.fullmatch(rb">(?:%b| {%d})+" % (pattern, width), reply):
        raise BadReplyError(f"it answered {shown(reply)}")
    fields = [reply[at : at + width].strip() for at in range(1, len(reply), width)]
    if data_format == HEX:
        counts = [int.from_bytes(bytes.fromhex(f.decode() or "8000"), signed=True) for f in fields]
        fractions = np.array([count / (32767 if count > 0 else 32768) for count in counts])
        printed = fractions * scale.full_scale
    else:
        printed = np.array([float(field or b"nan") for field in fields])
        if data_format == PERCENT:
            printed = printed * scale.full_scale / 100
    return np.where(np.abs(printed) < scale.full_scale, printed * scale.to_unit, np.nan)


class Dcon(PolledSource[DconSettings]):
    Settings = DconSettings
    cure = (
        "Check address, baud and checksum against the module, and the polarity of the RS-485 pair."
    )

    async def open(self) -> None:
        await super().open()
        code, self._format = await self.insist(self._configuration)
        if code not in RANGES or self._format > HEX:
            raise DeviceError(
                f"The module on {self.link.name} has input range {code} and data format "
                f"{self._format}. Set it to a range from 08 to 0D, in engineering units."
            )
        self._range, self._channels = RANGES[code], 0
        self.unit = self._range.unit
        self._channels = len(await self.insist(self.sample))
        # One converter serves the channels in turn, and a reply gives the latest of each.
        self.response_s = (self._channels + 1) * _CONVERSION_S

    async def sample(self) -> Floats:
        values = parse_values(await self._ask("#"), self._range, self._format)
        if self._channels not in (0, len(values)):
            raise BadReplyError(f"it gave {len(values)} channels, not {self._channels}")
        return values

    async def _configuration(self) -> tuple[str, int]:
        reply, address = await self._ask("$", "2"), self.settings.address.upper().encode()
        if not re.fullmatch(rb"!%b[0-9A-F]{6}" % address, reply):
            raise BadReplyError(f"it answered {shown(reply)}")
        return reply[3:5].decode(), int(reply[7:9], 16) & 0b11

    async def _ask(self, lead: str, command: str = "") -> bytes:
        settings = self.settings
        request = f"{lead}{settings.address.upper()}{command}".encode()
        if settings.checksum:
            request += checksum_of(request)
        self.link.send(request + b"\r")
        reply = await self.link.line(b"\r", settings.timeout_s)
        # Some RS-485 adapters hear themselves.
        if reply == request:
            reply = await self.link.line(b"\r", settings.timeout_s)
        # An undriven pair often gives a stray byte as the module starts to send.
        reply = reply.lstrip(b"\0\xff\n")
        return without_checksum(reply) if settings.checksum else reply
