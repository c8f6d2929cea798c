"""The measuring cycle: carry out a plan of moves, and give the scan."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable

import numpy as np

from trueway.algorithms import Scan
from trueway.algorithms.arrays import Bools, Floats
from trueway.algorithms.gridding import Gridded, onto_grid
from trueway.hal.protocols import DeviceError, Machine, ManualStep, Operator, Track

from .acquisition import Acquisition
from .moves import Line, PassPlan, Plan
from .recording import Recording
from .together import together

_WATCH_S = 0.05
_WATCHED_POSITIONS = 200


class Cycle:
    """`report` is told the fraction that is done, and the latest readings."""

    def __init__(
        self,
        plan: Plan,
        machine: Machine,
        acquisition: Acquisition,
        operator: Operator,
        report: Callable[[float, Floats], None],
    ) -> None:
        self._plan, self._machine, self._acquisition = plan, machine, acquisition
        self._operator, self._report = operator, report
        self._readings = np.full(plan.layout.shape, np.nan)
        self._done = 0

    async def run(self) -> Scan:
        shift_mm = None
        async with self._machine.permit():
            for one in self._plan.passes:
                await self._set_up(one, shift=one.setup.shift_mm != shift_mm)
                shift_mm = one.setup.shift_mm
                for line in one.lines:
                    await (self._on_the_move if line.sweep_mm else self._stop_and_go)(line)
        return self._plan.layout.scan_of(self._readings)

    async def _set_up(self, one: PassPlan, *, shift: bool) -> None:
        instruction, stage = one.by_hand, self._machine.reference_stage
        if shift and self._plan.layout.rig.kind.reference_axes:
            if stage is not None:
                await stage.shift_to(one.setup.shift_mm)
            else:
                instruction = (
                    f"Set the reference stage to {one.setup.shift_mm:g} mm, so that its probe reads "
                    "that much further along the piece than it does at 0."
                )
        if instruction:
            await self._machine.by_hand(ManualStep(instruction, one.setup), self._operator)

    async def _stop_and_go(self, line: Line) -> None:
        axes, scan = self._machine.axes, self._plan.scan
        await axes.move_to(line.approach_mm, scan.feed_mm_per_min)
        for row in line.rows:
            await axes.move_to(self._plan.stop_mm(row), scan.feed_mm_per_min)
            await self._machine.dwell(scan.settle_s)
            self._record(row, await self._acquisition.reading(scan.samples))
            self._report(self._done / len(self._readings), self._readings[row])

    async def _on_the_move(self, line: Line) -> None:
        axes, scan = self._machine.axes, self._plan.scan
        assert line.sweep_mm and scan.sweep_mm_per_min
        await axes.move_to(line.approach_mm, scan.feed_mm_per_min)
        start_mm = self._plan.stop_mm(line.rows[0]) | {"x": line.sweep_mm[0]}
        if start_mm != line.approach_mm:
            await axes.move_to(start_mm, scan.feed_mm_per_min)
        await self._machine.dwell(scan.settle_s)
        async with self._acquisition.recording() as recording, together() as group:
            # In a task of its own the sweep is cancelled only once, however many things go wrong.
            sweep = group.create_task(axes.sweep(line.sweep_mm[1], scan.sweep_mm_per_min))
            await self._watch(line, recording, sweep)
            await recording.reach(sweep.result().time_s[-1])
        columns = await asyncio.to_thread(self._gridded, line, recording, sweep.result())
        self._require_enough(line, np.column_stack([column.worth for column in columns]))
        for row, reading in zip(
            line.rows, np.column_stack([column.values for column in columns]), strict=True
        ):
            self._record(row, reading)
        self._report(self._done / len(self._readings), self._readings[line.rows[-1]])

    async def _watch(self, line: Line, recording: Recording, sweep: asyncio.Task[Track]) -> None:
        """Report progress, and stop when a probe leaves its range, as it may be about to touch."""
        layout = self._plan.layout
        stops_mm = layout.position_mm["x"][line.rows]
        seen: deque[tuple[float, float]] = deque(maxlen=_WATCHED_POSITIONS)
        while not (await asyncio.wait([sweep], timeout=_WATCH_S))[0]:
            x_mm = (await self._machine.axes.position())["x"]
            passed = (x_mm - stops_mm[0]) / (stops_mm[1] - stops_mm[0])
            seen.append((time.monotonic(), passed))
            time_s, reading = recording.latest()
            # The readings were taken somewhere between the last position before them and this one.
            since = max((then for at_s, then in seen if at_s <= time_s), default=-1.0)
            if 0 <= since <= passed <= len(stops_mm) - 1:
                rows = line.rows[math.floor(since) : math.ceil(passed) + 1]
                self._require_in_range(rows[-1], np.asarray(layout.used[rows].all(axis=0)), reading)
            done = self._done + min(max(passed, 0), len(stops_mm) - 1)
            self._report(done / len(self._readings), reading)
        sweep.result()

    def _gridded(self, line: Line, recording: Recording, track: Track) -> list[Gridded]:
        stops_mm, columns = self._plan.layout.position_mm["x"][line.rows], []
        for time_s, values in recording.traces():
            during = (time_s >= track.time_s[0]) & (time_s <= track.time_s[-1])
            position_mm = np.interp(time_s[during], track.time_s, track.position_mm)
            columns.append(onto_grid(position_mm, values[during], stops_mm, self._plan.window_mm))
        return columns

    def _require_enough(self, line: Line, worth: Floats) -> None:
        """`noise_um` is that of `samples` at rest, so it is true only of a reading as good."""
        layout, samples = self._plan.layout, self._plan.scan.samples
        for stop, column in np.argwhere(layout.used[line.rows] & (worth < samples))[:1]:
            raise DeviceError(
                f"{layout.rig.columns[column]} gave too few samples around "
                f"{layout.place(line.rows[stop])}: as good as {int(worth[stop, column])} at rest, "
                f"where samples = {samples}. Lower sweep_mm_per_min, or raise the sample rate."
            )

    def _record(self, row: int, reading: Floats) -> None:
        self._require_in_range(row, self._plan.layout.used[row], reading)
        self._readings[row] = reading
        self._done += 1

    def _require_in_range(self, row: int, used: Bools, reading: Floats) -> None:
        layout = self._plan.layout
        lost = np.flatnonzero(used & ~np.isfinite(reading))
        if len(lost):
            raise DeviceError(
                f"{layout.rig.columns[lost[0]]} was out of range at {layout.place(row)}. "
                "Check its gap and that it is over the surface, and measure again."
            )
