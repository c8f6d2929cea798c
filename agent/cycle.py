"""The measuring cycle: carry out a plan of moves, and give the scan."""

from collections.abc import Callable

import numpy as np

from trueway.algorithms import Scan
from trueway.algorithms.arrays import Floats
from trueway.hal.protocols import DeviceError, Machine, ManualStep, Operator

from .acquisition import Acquisition
from .moves import Line, PassPlan, Plan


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
                    await self._stop_and_go(line)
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

    def _record(self, row: int, reading: Floats) -> None:
        layout = self._plan.layout
        lost = np.flatnonzero(layout.used[row] & ~np.isfinite(reading))
        if len(lost):
            raise DeviceError(
                f"{layout.rig.columns[lost[0]]} was out of range at {layout.place(row)}. "
                "Check its gap and that it is over the surface, and measure again."
            )
        self._readings[row] = reading
        self._done += 1
        self._report(self._done / len(self._readings), reading)
