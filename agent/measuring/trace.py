"""What a scan has read so far, for whoever watches it."""

from dataclasses import dataclass, field
from typing import NamedTuple

from trueway.algorithms import Rig


class Point(NamedTuple):
    pass_index: int
    position_mm: dict[str, float]
    readings: tuple[float, ...]
    """One for each of the rig's columns. NaN where a probe is off its surface."""


@dataclass(frozen=True, eq=False)
class Trace:
    """Raw readings, in which form and motion are not yet apart. `points` only ever grows."""

    rig: Rig
    x_mm: tuple[float, float]
    """The range that the scan will cover."""
    points: list[Point] = field(default_factory=list)
