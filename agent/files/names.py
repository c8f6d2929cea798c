"""Column headings as a name and a unit: `p1_um`, `P1 (µm)`, `p1 [mm]` and `P1 / V` alike."""

import re
from dataclasses import dataclass

from .units import Unit, folded, unit_named

_OWN = re.compile(r"([a-z])_([a-z]+)", re.IGNORECASE)
_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
_TENTHS = r"(?:[x×*] ?)?(?:1[/⁄]10+|0?[.,]0*1|(?:10\^?|1e)[-−][0-9]+)(?![0-9])"
_ENDS_IN_SCALE = re.compile(rf"(?:[ (\[]{_TENTHS}|(?: x|[×*]) ?10+| in 0[.,][0-9]+)[)\]]?$")


@dataclass(frozen=True)
class Heading:
    text: str
    name: str
    unit: Unit | None


def heading_of(text: str, unit: Unit | None = None) -> Heading:
    """`unit` is what the file says elsewhere, which the heading's own overrides."""
    # Our own form comes first, or u_in would be microinches.
    if (parts := _OWN.fullmatch(text.strip())) and (own := unit_named(parts[2])):
        return Heading(text.strip(), folded(parts[1]), own)
    name, own = _name_and_unit(folded(text[:200]))
    # What is left of a scale could multiply or divide, so the user must say.
    if own is None or _ENDS_IN_SCALE.search(name):
        return Heading(text.strip(), folded(text), unit)
    return Heading(text.strip(), name, own)


def _name_and_unit(words: str) -> tuple[str, Unit | None]:
    if parts := _BRACKETED.fullmatch(words):
        return parts[1], unit_named(parts[2].removeprefix("in "))
    if unit := unit_named(words):
        return words, unit
    # The longest ending that is a unit, or "µm/m" would be metres.
    for gap in re.finditer(r" in | ?[/-] ?| ", words):
        ending = words[gap.end() :]
        # In "probe 2 mm" the number is part of the name.
        numbered = re.match(r"(?:[x×*] ?)?[0-9.,]", ending) and not re.match(_TENTHS, ending)
        if (gap[0] == " in " or not numbered) and (unit := unit_named(ending)):
            return words[: gap.start()], unit
    return words, None


def as_text(cell: str) -> str:
    """A cell that a spreadsheet will show, and not take for a formula."""
    return (
        f"'{cell}"
        if cell.lstrip().startswith(("=", "+", "-", "@")) or cell[:1] in ("\t", "\r")
        else cell
    )
