"""What is known of a reference piece before a scan: the estimator's prior."""

import math
import zlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from ..arrays import Bools, Floats
from ..errors import InputError

_EDGE_MM = 0.02
"""A certificate's ends may be rounded to a thousandth of an inch."""
_MOST_SHARED_POINTS, _SECOND_WAVE = 200, 0.45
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

    def moved(self, by_mm: float) -> "Reference":
        return replace(self, x_mm=tuple(mm + by_mm for mm in self.x_mm))

    def vague(self, noise_um: float) -> "Reference":
        """The same, with so little weight that readings of this noise overrule it."""
        return replace(self, u_um=(0.0,) * len(self.u_um), waves_um=(), rough_um=500 * noise_um)

    @cached_property
    def mark(self) -> str:
        """It differs between any two that would give different results."""
        numbers = np.array([*self.x_mm, *self.z_um, *self.u_um, *self.waves_um], float)
        return f"{zlib.crc32(numbers.round(6).tobytes()):08x}"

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
            u_um, apart_mm = np.interp(x_mm, self.x_mm, self.u_um), np.diff(self.x_mm)
            if apart_mm.max() > 1.01 * step_mm and any(self.u_um) and count <= _MOST_SHARED_POINTS:
                weights = scipy.interpolate.CubicSpline(self.x_mm, np.diag(self.u_um))(x_mm)
                shared, u_um = np.hstack([shared, weights]), u_um / 20
            through = np.interp(x_mm, self.x_mm, np.arange(count))
            stretch, between_um = np.minimum(through.astype(int), count - 2), self._between_um
            arch, wave = (
                between_um[stretch] * np.sin(n * np.pi * (through - stretch)) for n in (1, 2)
            )
            # The stops inside one long stretch miss together.
            long = np.flatnonzero((apart_mm > 2.01 * step_mm) & (between_um > 0))
            inside = stretch[:, None] == long[np.argsort(-apart_mm[long])[:_MOST_SHARED_POINTS]]
            shared = np.hstack(
                [shared, inside * arch[:, None], inside * wave[:, None] * _SECOND_WAVE]
            )
            arch = arch * np.where(inside.any(axis=1), _SECOND_WAVE**2, 1.0)
            own_um = np.sqrt(own_um**2 + u_um**2 + arch**2)
        # No row of the estimator can have an infinite weight.
        return np.maximum(own_um, 1e-5 + 1e-3 * np.linalg.norm(shared, axis=1)), shared

    @cached_property
    def _between_um(self) -> Floats:
        """How far the spline may miss halfway between each two points.

        It is half of how far a point lies from its neighbours' curve. A long stretch can hide more:
        one of a quarter of the piece, waves as high as those that the other points show.
        """
        x_mm = np.array(self.x_mm)
        if len(x_mm) < 4:
            return np.zeros(len(x_mm) - 1)
        order = min((len(x_mm) - 1) // 2, 2) * 2
        misses = np.diff(self.at(np.linspace(*self.span_mm, len(x_mm))), order)
        explained = math.comb(2 * order, order) * np.mean(np.square(self.u_um))
        rough = max(np.mean(misses**2) - explained, 0) / (2 * math.comb(order, order // 2)) ** 2
        even_mm = np.linspace(*self.span_mm, 101)
        line, bow = (np.polynomial.Polynomial.fit(even_mm, self.at(even_mm), n) for n in (1, 2))
        # Few points may by chance show little, and those that lie close together count as one.
        spare = max(np.ptp(x_mm) ** 2 / np.sum(np.diff(x_mm) ** 2) - 2, 1.0)
        waves = np.mean((self.at(even_mm) - bow(even_mm)) ** 2) * (1 + 3 / spare) * (1 + 4 / spare)
        waves += np.mean((bow - line)(even_mm) ** 2) / (4 * spare)
        hidden = waves * np.minimum(4 * np.diff(x_mm) / np.ptp(x_mm), 1.2) ** 4
        return np.asarray(np.sqrt(np.maximum(rough, hidden)))
