"""A result's figures as one flat list, which every table and export shows."""

import math
from dataclasses import dataclass

from .document import Document, zone_of


@dataclass(frozen=True)
class Characteristic:
    subject: str
    name: str
    value: float
    u: float
    unit: str
    tolerance: float | None
    verdict: str | None


def characteristics_of(document: Document) -> list[Characteristic]:
    """Each surface, each slide, and then the pair."""
    judged = {(d["characteristic"], d["surface"]): d for d in document["decisions"]}

    def one(
        subject: str, name: str, value: float, u: float, unit: str, key: tuple[str, str | None]
    ) -> Characteristic:
        decision = judged.get(key, {})
        return Characteristic(
            subject, name, value, u, unit, decision.get("tolerance"), decision.get("verdict")
        )

    found = []
    for surface, profile in document["surfaces"].items():
        name, value, u = zone_of(profile)
        found.append(one(surface, name, value, u, "µm", (f"{name}_um", surface)))
    found += [
        one(f"{axis} slide", *zone_of(p), "µm", ("", None))
        for axis, p in document["motion"].items()
    ]
    for name, suffix, unit in (("parallelism", "um", "µm"), ("taper", "urad", "µrad")):
        if (key := f"{name}_{suffix}") in document:
            found.append(
                one("pair", name, document[key], document[f"{name}_u_{suffix}"], unit, (key, None))
            )
    return found


def with_uncertainty(value: float, u: float, unit: str) -> str:
    """The value ± twice its standard uncertainty, which is given to two figures."""
    if u <= 0:
        return f"{value:.6g} {unit}"
    decimals = max(0, 1 - math.floor(math.log10(2 * u)))
    return f"{value:.{decimals}f} ± {2 * u:.{decimals}f} {unit}"
