"""Column headings as a name and a unit: `p1_um`, `P1 (µm)`, `p1 [mm]` and `P1 / V` alike."""

import math
import re
import unicodedata
from dataclasses import dataclass

UNITS: dict[str, tuple[str, float]] = {
    "um": ("length", 1.0),
    "mm": ("length", 1e3),
    "nm": ("length", 1e-3),
    "in": ("length", 25400.0),
    "m": ("length", 1e6),
    "v": ("voltage", 1.0),
    "mv": ("voltage", 1e-3),
    "urad": ("angle", 1.0),
    "mrad": ("angle", 1e3),
    "arcsec": ("angle", math.radians(1 / 3600) * 1e6),
    "s": ("time", 1.0),
    "ms": ("time", 1e-3),
}
"""Each unit's kind, and its size in µm, V, µrad or s."""

_SPELLINGS = {
    r"microns?|micromet(er|re)s?": "um",
    r"millimet(er|re)s?": "mm",
    r"inch(es)?": "in",
    r"volts?": "v",
    r"sec(onds?)?": "s",
}
# µ as Unicode has it, and as the DOS, Greek, Japanese and Chinese code pages look in the Western one.
_MICRO = re.compile("^(?:μ|æ|ì|ƒê|¦ì|âμ)(?=m$|rad$)")
_HEADING = re.compile(r"(.*?)\s*(?:[(\[]([^()\[\]]*)[)\]]|(?:\sin\s|[\s_/-])\s*([^\s_/-]+))")


@dataclass(frozen=True)
class Heading:
    text: str
    name: str
    unit: str | None


def folded(text: str) -> str:
    """Text as it is compared: no letter case, and spaces and underscores alike."""
    plain = (
        unicodedata.normalize("NFKC", text).casefold().replace("\u200b", "").replace("\ufeff", "")
    )
    return re.sub(r"[\s_]+", " ", plain).strip().removeprefix("'")


def unit_named(text: str) -> str | None:
    word = _MICRO.sub("u", folded(text).strip("()[] "))
    word = next(
        (unit for spelling, unit in _SPELLINGS.items() if re.fullmatch(spelling, word)), word
    )
    return word if word in UNITS else None


def heading_of(text: str, unit: str | None = None) -> Heading:
    """`unit` is what the file says elsewhere, which the heading's own overrides."""
    parts = _HEADING.fullmatch(folded(text[:200]))
    own = unit_named(parts[2] or parts[3] or "") if parts else None
    return Heading(text.strip(), parts[1] if parts and own else folded(text), own or unit)


def as_text(cell: str) -> str:
    """A cell that a spreadsheet will show, and not take for a formula."""
    return (
        f"'{cell}"
        if cell.lstrip().startswith(("=", "+", "-", "@")) or cell[:1] in ("\t", "\r")
        else cell
    )
