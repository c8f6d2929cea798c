"""What a user states about the errors that no algorithm removes. None means not stated."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields

from ..errors import InputError


@dataclass(frozen=True)
class Part:
    """One layer between the probe and its surface. Its length is negative if it opens the gap."""

    length_mm: float
    expansion_ppm_per_k: float
    length_u_mm: float = 0.0
    expansion_u_ppm_per_k: float = 0.0


@dataclass(frozen=True)
class Stack:
    """Parts that warm together during a measurement (Haramiishi et al. 2024, Eq. 30-40)."""

    name: str
    parts: tuple[Part, ...]
    temperature_change_k: float
    temperature_u_k: float

    @property
    def u_um(self) -> float:
        """u² = ΔT² u²(β) + β² u²(ΔT), where β = Σ α l is the gap's change for each kelvin.

        The paper's Eq. 33 and 36 should end in u²(ΔT), and its Eq. 39 has no factor 2.
        """
        nm_per_k = sum(part.length_mm * part.expansion_ppm_per_k for part in self.parts)
        u_nm_per_k = math.hypot(
            *(part.length_mm * part.expansion_u_ppm_per_k for part in self.parts),
            *(part.length_u_mm * part.expansion_ppm_per_k for part in self.parts),
        )
        return (
            math.hypot(self.temperature_change_k * u_nm_per_k, nm_per_k * self.temperature_u_k)
            / 1e3
        )


@dataclass(frozen=True)
class Influences:
    """Standard uncertainties, except for pitch and roll, which are bounds."""

    drift_um: float | None = None
    """Of each probe, over the time of one pass."""
    spacing_mm: float | None = None
    """Of each probe's offset, or each shift of a reference piece."""
    gain: float | None = None
    """Of each probe's sensitivity, as a fraction."""
    pitch_urad: float | None = None
    """The most that the carriage pitches either way from its mean."""
    roll_urad: float | None = None
    """Likewise for roll."""
    reference_tilt_urad: float | None = None
    """Of the reference piece's slope each time that it is shifted."""
    lateral_mm: float | None = None
    """Of each reference probe's lateral_mm."""
    zero_um: float | None = None
    """Of each calibrated zero_um."""
    stacks: tuple[Stack, ...] = ()
    other_um: Mapping[str, float] = field(default_factory=dict)
    """Further contributions to every height, by name."""
    strict: bool = False
    """Give no verdict while pitch, roll or a reference piece's tilt acts and has no bound."""
    sag_um: float | None = None
    """Of the bow that a known or reversed edge has as it lies, from its weight or from warmth."""

    def __post_init__(self) -> None:
        values = {f.name: getattr(self, f.name) for f in fields(self)} | dict(self.other_um)
        values |= {stack.name: stack.u_um for stack in self.stacks}
        for name, value in values.items():
            if isinstance(value, int | float) and not 0 <= value < math.inf:
                raise InputError(f"The uncertainty {name} is {value}; it must be 0 or more.")
