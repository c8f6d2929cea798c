"""The true shapes of a simulated machine: seeded waves, or somebody's measurement."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from trueway.algorithms import InputError, Reference
from trueway.algorithms.arrays import Floats, detrend

Line: TypeAlias = Callable[[Floats], Floats]
Surface: TypeAlias = Callable[[Floats, Floats], Floats]
"""Heights at (x, y). NaN is off the part."""


def waves(random: np.random.Generator, span_mm: tuple[float, float], peak_to_valley: float) -> Line:
    """A smooth error, mostly long waves, with no slope and the given size over the span."""
    start_mm, length_mm = span_mm[0], span_mm[1] - span_mm[0]
    orders = np.arange(1, 9) * random.uniform(0.8, 1.0)
    sizes, phases = random.uniform(0.5, 1, 8) / orders**1.7, random.uniform(0, 2 * np.pi, 8)

    def raw(x_mm: Floats) -> Floats:
        turns = np.multiply.outer((x_mm - start_mm) / length_mm, orders)
        heights: Floats = np.cos(2 * np.pi * turns + phases) @ sizes
        return heights

    x_mm = np.linspace(*span_mm, 501)
    slope, level = np.polyfit(x_mm, raw(x_mm), 1)
    flat = detrend(raw(x_mm), x_mm)
    level += (flat.max() + flat.min()) / 2
    scale = peak_to_valley / np.ptp(flat)
    return lambda x: scale * (raw(x) - slope * x - level)


def measured_line(x_mm: Floats, z_um: Floats) -> Line:
    from scipy.interpolate import CubicSpline

    stops, index = np.unique(x_mm, return_index=True)
    if len(stops) < len(x_mm) or len(stops) < 2:
        raise InputError("A simulated profile needs two points or more, each at its own x_mm.")
    spline, margin_mm = CubicSpline(stops, z_um[index]), np.diff(stops).min() / 2
    return lambda x: np.where(
        (x < stops[0] - margin_mm) | (x > stops[-1] + margin_mm), np.nan, spline(x)
    )


def as_certified(
    known: Reference, grade_um: float | None, scan_mm: tuple[float, float], seed: int
) -> Line:
    """A piece that lies within its grade, or misses its certificate by about the uncertainty."""
    random = np.random.default_rng([seed, 2**18])
    if grade_um:
        return waves(random, known.span_mm if known.x_mm else scan_mm, 0.7 * grade_um)
    return replace(known, z_um=tuple(random.normal(known.z_um, known.u_um))).at


def measured_surface(x_mm: Floats, y_mm: Floats | None, z_um: Floats) -> Surface:
    if y_mm is None:
        line = measured_line(x_mm, z_um)
        return lambda x, y: line(x)
    from scipy.interpolate import LinearNDInterpolator

    if np.linalg.matrix_rank([x_mm - x_mm.mean(), y_mm - y_mm.mean()]) < 2:
        raise InputError("The points of a simulated map lie in one line. Leave out y_mm.")
    surface: Surface = LinearNDInterpolator(np.column_stack([x_mm, y_mm]), z_um)
    return surface
