"""What is known of a reference piece before a scan: the estimator's prior."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from ..arrays import Bools, Floats
from ..errors import InputError

_EDGE_MM = 1e-6
_MOST_SHARED_POINTS = 200
_GRADE_WAVES, _GRADE_ROUGH = (0.17, 0.14, 0.10, 0.08, 0.06), 0.15
"""Shares of a grade. Together they are grade / √12, and the first is a bow of up to the whole grade."""


@dataclass(frozen=True)
class Reference:
    """Heights along the piece, as on a certificate. Their errors are independent, bar `waves_um`."""

    x_mm: tuple[float, ...] = ()
    """Rising, on the scale of x + offset + shift. None at all is a straight piece that has no ends."""
    z_um: tuple[float, ...] = ()
    u_um: tuple[float, ...] = ()
    waves_um: tuple[float, ...] = ()
    """Standard uncertainty of its bow, its S and each further Legendre shape, as RMS heights."""
    rough_um: float = 0.0
    """That of each height at the scan's own steps, on top of the rest."""
    unbounded: tuple[str, ...] = ()
    """The bounds that were missing when it was measured."""

    def __post_init__(self) -> None:
        spreads = np.array([*self.u_um, *self.waves_um, self.rough_um])
        if not len(self.x_mm) == len(self.z_um) == len(self.u_um) or len(self.x_mm) == 1:
            raise InputError("A reference needs x_mm, z_um and u_um at two points or more.")
        if not np.isfinite([*self.x_mm, *self.z_um, *spreads]).all() or (spreads < 0).any():
            raise InputError("A reference's heights must be numbers, and its u_um 0 or more.")
        if (np.diff(self.x_mm) <= 0).any():
            raise InputError("A reference gives one position twice. Keep one height for each.")

    @classmethod
    def graded(cls, grade_um: float, x_mm: tuple[float, float] | None = None) -> "Reference":
        """A piece that is straight to within a zone, between these ends."""
        zeros = (0.0, 0.0) if x_mm else ()
        waves_um = tuple(grade_um * share for share in _GRADE_WAVES)
        return cls(x_mm or (), zeros, zeros, waves_um, grade_um * _GRADE_ROUGH)

    def vague(self, noise_um: float) -> "Reference":
        """The same, with so little weight that readings of this noise overrule it."""
        return replace(self, u_um=(0.0,) * len(self.u_um), waves_um=(), rough_um=500 * noise_um)

    @property
    def span_mm(self) -> tuple[float, float]:
        return (self.x_mm[0], self.x_mm[-1]) if self.x_mm else (-math.inf, math.inf)

    def covers(self, x_mm: Floats) -> Bools:
        low_mm, high_mm = self.span_mm
        return (x_mm > low_mm - _EDGE_MM) & (x_mm < high_mm + _EDGE_MM)

    def at(self, x_mm: Floats) -> Floats:
        """Beyond its ends, where nothing is known, it is level."""
        x_mm = np.clip(x_mm, *self.span_mm)
        return np.asarray(self._spline(x_mm)) if any(self.z_um) else np.zeros(len(x_mm))

    @cached_property
    def _spline(self) -> "scipy.interpolate.CubicSpline":
        return scipy.interpolate.CubicSpline(self.x_mm, self.z_um)

    def errors(self, x_mm: Floats, step_mm: float) -> tuple[Floats, Floats]:
        """At points that it covers: their independent errors, and columns of those that they share."""
        low_mm, high_mm = self.span_mm if self.x_mm else (x_mm.min(), x_mm.max())
        orders = np.arange(2, 2 + len(self.waves_um))
        place = (2 * x_mm - low_mm - high_mm) / (high_mm - low_mm)
        shared = np.polynomial.legendre.legvander(place, 1 + len(orders))[:, 2:]
        shared = shared * np.sqrt(2 * orders + 1) * self.waves_um
        own_um = np.full(len(x_mm), self.rough_um)
        if count := len(self.x_mm):
            u_um = np.interp(x_mm, self.x_mm, self.u_um)
            coarse = np.median(np.diff(self.x_mm)) > 1.01 * step_mm
            if coarse and any(self.u_um) and count <= _MOST_SHARED_POINTS:
                weights = scipy.interpolate.CubicSpline(self.x_mm, np.diag(self.u_um))(x_mm)
                shared, u_um = np.hstack([shared, weights]), u_um / 20
            through = np.interp(x_mm, self.x_mm, np.arange(count))
            own_um = np.hypot(np.hypot(own_um, u_um), self._between_um * np.sin(np.pi * through))
        # No row of the estimator can have an infinite weight.
        return np.maximum(own_um, 1e-5 + 1e-3 * np.linalg.norm(shared, axis=1)), shared

    @cached_property
    def _between_um(self) -> float:
        """Halfway between two points: half of how far each point lies from its neighbours' curve."""
        order = min((len(self.x_mm) - 1) // 2, 2) * 2
        if not order:
            return 0.0
        x_mm = np.linspace(*self.span_mm, len(self.x_mm))
        misses = np.diff(self.at(x_mm), order)
        explained = math.comb(2 * order, order) * np.mean(np.square(self.u_um))
        return math.sqrt(max(np.mean(misses**2) - explained, 0)) / math.comb(order, order // 2) / 2
