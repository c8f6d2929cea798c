"""From the configuration to a plan of moves, checked before anything moves."""

import math
from dataclasses import dataclass, replace

import numpy as np

from trueway.algorithms import InputError, Pass, Rig
from trueway.algorithms.arrays import Ints
from trueway.algorithms.layout import Layout
from trueway.algorithms.lsq.optimal import Optimal
from trueway.algorithms.published.estimator import Published

from .config import Config
from .config.scanning import ScanSection

_MOST_STOPS = 2_000_000
_ACCELERATION_MM_PER_S2 = 500.0
_SAMPLE_RATE_HZ = 1000.0


@dataclass(frozen=True, eq=False)
class Line:
    """Stops along x, in the order that they are made, and the point that leads up to the first."""

    approach_mm: dict[str, float]
    rows: Ints


@dataclass(frozen=True, eq=False)
class PassPlan:
    setup: Pass
    by_hand: str
    """What must be done to the head first. Empty if nothing."""
    lines: tuple[Line, ...]


@dataclass(frozen=True, eq=False)
class Plan:
    layout: Layout
    passes: tuple[PassPlan, ...]
    scan: ScanSection

    def stop_mm(self, row: int) -> dict[str, float]:
        return {a: float(self.layout.position_mm[a][row]) for a in self.layout.rig.kind.axes}

    def duration_s(self) -> float:
        """At 500 mm/s² and 1000 samples a second. Shifts and steps by hand come on top."""
        scan, total_s = self.scan, 0.0
        at_mm = self.passes[0].lines[0].approach_mm
        for line in (line for one in self.passes for line in one.lines):
            first_mm = self.stop_mm(line.rows[0])
            total_s += self._move_s(math.dist(at_mm.values(), line.approach_mm.values()))
            total_s += self._move_s(math.dist(line.approach_mm.values(), first_mm.values()))
            total_s += (len(line.rows) - 1) * self._move_s(self.layout.rig.step_mm)
            total_s += len(line.rows) * (scan.settle_s + scan.samples / _SAMPLE_RATE_HZ)
            at_mm = self.stop_mm(line.rows[-1])
        return total_s

    def _move_s(self, distance_mm: float) -> float:
        speed = min(
            self.scan.feed_mm_per_min / 60, math.sqrt(distance_mm * _ACCELERATION_MM_PER_S2)
        )
        return distance_mm / speed + speed / _ACCELERATION_MM_PER_S2 if speed else 0.0


def plan_moves(config: Config) -> Plan:
    """Refuses a plan that leaves the envelope, or whose scan could not be reconstructed."""
    machine, scan = config.motion()
    rig = config.rig
    if (scan.y_mm is None) == (len(rig.kind.axes) == 2):
        cure = "needs" if scan.y_mm is None else "scans one line, so remove"
        raise InputError(f"{config.path}: the {rig.method} method {cure} y_mm in [scan].")
    spans = [span for span in (scan.x_mm, scan.y_mm) if span]
    if len(rig.passes) * math.prod((b - a) / rig.step_mm for a, b in spans) > _MOST_STOPS:
        raise InputError(f"{config.path}: that is over {_MOST_STOPS:,} stops. Lengthen step_mm.")
    layout = Layout.planned(rig, scan.x_mm, scan.y_mm)
    passes = tuple(
        PassPlan(setup, _by_hand(rig, index), _lines(layout, index, scan.approach_mm))
        for index, setup in enumerate(rig.passes)
    )
    for axis, limits_mm in zip(
        rig.kind.axes, (machine.x_limits_mm, machine.y_limits_mm), strict=False
    ):
        if limits_mm is None:
            raise InputError(f"{config.path}: a two-axis scan needs y_limits_mm in [machine].")
        approaches = [line.approach_mm[axis] for one in passes for line in one.lines]
        reached = np.append(layout.position_mm[axis], approaches)
        if reached.min() < limits_mm[0] - 1e-9 or reached.max() > limits_mm[1] + 1e-9:
            raise InputError(
                f"{config.path}: with its approach the scan moves {axis} from {reached.min():g} to "
                f"{reached.max():g} mm, outside {axis}_limits_mm = {list(limits_mm)}. Shorten the "
                "scan or approach_mm, or widen the limits if that is safe."
            )
    Optimal(layout)
    if config.measurement.estimator == "published":
        Published(layout)
    return Plan(layout, passes, scan)


def _lines(layout: Layout, pass_index: int, approach_mm: float) -> tuple[Line, ...]:
    back_mm = approach_mm if layout.rig.passes[pass_index].backward else -approach_mm
    lines = []
    for number, rows in enumerate(
        layout.visits(pass_index).reshape(layout.grids[pass_index].shape)
    ):
        start = {axis: float(layout.position_mm[axis][rows[0]]) for axis in layout.rig.kind.axes}
        # After the first line, y already comes from the right side.
        moved = ("x", "y") if number == 0 else ("x",)
        lines.append(Line({a: mm + back_mm * (a in moved) for a, mm in start.items()}, rows))
    return tuple(lines)


def _by_hand(rig: Rig, index: int) -> str:
    """The first pass cannot know how the last cycle left the head, so it asks for all that varies."""
    setup = rig.passes[index]
    before = (
        [rig.passes[index - 1]]
        if index
        else [*rig.passes, replace(setup, reversed=False, offsets_mm={})]
    )
    steps = [
        f"Mount {probe.name} at an offset of {setup.offset_of(probe):g} mm."
        for probe in rig.probes
        if any(other.offset_of(probe) != setup.offset_of(probe) for other in before)
    ]
    if any(other.reversed != setup.reversed for other in before):
        facing = rig.surfaces[setup.reversed]
        steps.append(f'Turn the head so that {rig.probes[0].name} faces "{facing}".')
    return " ".join(steps)
