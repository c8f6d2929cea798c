"""What a result means for the compensation: verify the active table, and propose the next."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from trueway.algorithms import Result
from trueway.algorithms.offsets import Correction

from .config import Config
from .document import Document
from .tables import Table, closed_gates, correction_for, doubts_about, machine_words

_ZONE_SPREADS = 3.0
"""A zone has changed once it has moved by this many standard uncertainties of a height."""
_REPEATED = 0.8
"""A change has done nothing if this much of it is asked for again."""
Verification: TypeAlias = Literal["better", "unchanged", "worse"]


@dataclass(frozen=True, eq=False)
class Review:
    proposal: Table | None = None
    refusals: list[str] = field(default_factory=list)
    verification: Verification | None = None
    residual_um: float | None = None

    def document(self) -> Document:
        return {
            "proposed": self.proposal is not None,
            "refusals": self.refusals,
            "verification": self.verification,
            "residual_um": self.residual_um,
        }


def review(
    config: Config, result: Result, result_id: str, active: Table | None, *, verified: bool
) -> Review:
    """`verified` says whether a measurement has already shown the active table to be sound."""
    if doubts := doubts_about(config, result):
        return Review(refusals=doubts)
    found = correction_for(config, result, active)
    target = config.compensation.target
    verification = _verification(found, active, target, verified=verified) if active else None
    refusals = closed_gates(config, found.table)
    if verification == "worse" and active is not None:
        refusals = [
            f"Table {active.version} made the error worse: {found.residual_um:.3g} µm, from "
            f"{active.residual_um:.3g} µm. Check the offset's direction and probes_see_offset."
        ]
    elif verification == "unchanged" and active is not None:
        # Adding the same correction again would double it.
        refusals.append(
            f"Table {active.version} has not changed the error yet. "
            + (
                "Cut the part with it"
                if target == "form"
                else "Check that the controller applies it"
            )
            + ", or roll it back. If the error is already at the noise, there is nothing to gain."
        )
    parent = active.version if active else 0
    made_for = machine_words(config)
    table = Table(
        0, target, result_id, parent, found.table, found.residual_um, found.change_um, made_for
    )
    return Review(None if refusals else table, refusals, verification, found.residual_um)


def _verification(
    found: Correction, active: Table, target: str, *, verified: bool
) -> Verification | None:
    # A smaller zone alone proves nothing: noise or another part can give one. The shape must go too.
    repeated = found.repeats(active.change) > _REPEATED
    if active.target != target:
        # A part that was cut before a slide's table still shows the error that the table removes.
        return "unchanged" if repeated and target == "form" else None
    if verified:
        return None
    growth_um, margin_um = (
        found.residual_um - active.residual_um,
        _ZONE_SPREADS * found.residual_u_um,
    )
    if growth_um > margin_um:
        return "worse"
    return "better" if growth_um < -margin_um and not repeated else "unchanged"
