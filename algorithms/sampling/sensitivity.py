"""How a probe's raw values become µm that grow as the gap closes."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from ..arrays import Floats

Unit: TypeAlias = Literal["um", "nm", "mm", "in", "V", "mV", "mA", "count"]

_KINDS: tuple[dict[str, float], ...] = (
    {"um": 1.0, "nm": 1e-3, "mm": 1e3, "in": 25400.0},
    {"V": 1.0, "mV": 1e-3},
)


def conversion(unit: str, into: str) -> float | None:
    """How many of `into` make one `unit`. None if they measure different things."""
    if unit == into:
        return 1.0
    return next((kind[unit] / kind[into] for kind in _KINDS if {unit, into} <= kind.keys()), None)


@dataclass(frozen=True)
class Sensitivity:
    """reading = sign * gain * raw, or sign * curve(raw) if there is a curve."""

    sign: int = 1
    gain: float = 1.0
    curve: tuple[tuple[float, float], ...] | None = None
    """Points of (raw, µm), which rise in both."""
    span: tuple[float, float] | None = None
    """The raw values that can be trusted."""

    def range_um(self, within: tuple[float, float] | None = None) -> tuple[float, float] | None:
        """The readings between which it works, if it has ends. `within` is its source's raw range."""
        ends = self.curve and (self.curve[0][0], self.curve[-1][0])
        if not (spans := [span for span in (self.span, ends, within) if span]):
            return None
        ends_um = self.to_um(np.array([max(s[0] for s in spans), min(s[1] for s in spans)]))
        return (float(ends_um.min()), float(ends_um.max())) if np.isfinite(ends_um).all() else None

    def to_um(self, raw: Floats) -> Floats:
        """NaN outside the span or the curve, since a saturated probe still gives a number."""
        if self.span is not None:
            raw = np.where((raw < self.span[0]) | (raw > self.span[1]), np.nan, raw)
        if self.curve is None:
            return self.sign * self.gain * raw
        from scipy.interpolate import PchipInterpolator

        # Straight segments would put a step in the gain at each point, and a spline may overshoot.
        smooth = PchipInterpolator(*np.transpose(self.curve), extrapolate=False)
        return np.asarray(self.sign * smooth(raw))
