"""The simulated machine as a driver: it takes time to move, and its probes are noisy."""

import asyncio
import math
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager

import numpy as np

from trueway.algorithms import Rig
from trueway.algorithms.offsets import OffsetTable

from ..protocols import Check, DeviceError, ManualStep, Operator, Samples, Track
from .physics import Physics
from .settings import SimulatorSettings

ACCELERATION_MM_PER_S2 = 500.0
SAMPLE_RATE_HZ = 1000.0
_SHIFT_S = 1.0


class SimulatedMachine:
    """Its own axes, probes, reference stage and compensation input.

    `samples` is how many samples the agent averages into a reading of the stated `noise_um`.
    """

    is_simulated = True
    unit = "um"

    def __init__(self, settings: SimulatorSettings, rig: Rig, truth: Physics, samples: int) -> None:
        self.truth, self._settings = truth, settings
        self.axes = self.probes = self.compensation = self
        self.reference_stage = self if settings.reference_stage == "motor" else None
        self.time_s = 0.0
        """Simulated time. It passes only while the machine is being used."""
        self.granted = True
        """Clear it to withdraw the permit, as an emergency stop does."""
        angle = [] if rig.autocollimator_noise_urad is None else [rig.autocollimator_noise_urad]
        stated = np.array([*(probe.noise_um for probe in rig.probes), *angle])
        self._noise = stated * settings.noise_scale * math.sqrt(samples)
        self._limit = np.array([settings.range_um] * len(rig.probes) + [math.inf] * len(angle))
        self._at_mm = {"x": 0.0, "y": 0.0}
        self._cycles, self._permitted, self._owed_s = 0, False, 0.0
        self._random = np.random.default_rng(settings.seed)

    async def open(self) -> None:
        pass

    async def close(self) -> None:
        pass

    async def check(self) -> list[Check]:
        return [Check("machine", True, "simulated: nothing real will move")]

    @asynccontextmanager
    async def permit(self) -> AsyncIterator[None]:
        self._require(self.granted)
        self._cycles += 1
        self._random = np.random.default_rng([self._settings.seed, self._cycles])
        self._permitted = True
        try:
            yield
        finally:
            self._permitted = False

    @staticmethod
    def _require(granted: bool) -> None:
        if not granted:
            raise DeviceError("The simulated machine does not permit a move. Grant it, and retry.")

    async def dwell(self, seconds: float) -> None:
        self.time_s += seconds * self._permitted
        self._owed_s += seconds / self._settings.speed
        # Sleeps shorter than the event loop's tick would each take a whole one.
        pause_s = self._owed_s if self._owed_s > 0.01 else 0.0
        self._owed_s -= pause_s
        await asyncio.sleep(pause_s)

    async def by_hand(self, step: ManualStep, operator: Operator) -> None:
        if self._settings.operator == "ask":
            await operator.ask(step.instruction)
        self.truth.rearrange(step.setup)

    async def position(self) -> Mapping[str, float]:
        return dict(self._at_mm)

    async def move_to(self, position_mm: Mapping[str, float], feed_mm_per_min: float) -> None:
        self._require(self.granted and self._permitted)
        distance_mm = math.hypot(*(mm - self._at_mm[axis] for axis, mm in position_mm.items()))
        speed = min(feed_mm_per_min / 60, math.sqrt(distance_mm * ACCELERATION_MM_PER_S2))
        await self.dwell(distance_mm / speed + speed / ACCELERATION_MM_PER_S2 if speed else 0.0)
        self._at_mm.update(position_mm)
        self.truth.jostle(self._random)

    async def sweep(self, x_mm: float, feed_mm_per_min: float) -> Track:
        began_s, from_mm = self.time_s, self._at_mm["x"]
        await self.move_to({"x": x_mm}, feed_mm_per_min)
        return Track(np.array([began_s, self.time_s]), np.array([from_mm, x_mm]))

    async def shift_to(self, shift_mm: float) -> None:
        self._require(self.granted and self._permitted)
        await self.dwell(_SHIFT_S)
        self.truth.shift(shift_mm)

    async def load(self, table: OffsetTable | None) -> None:
        self.truth.table = table

    async def read(self, count: int) -> Samples:
        time_s = self.time_s + np.arange(count) / SAMPLE_RATE_HZ
        at = {axis: np.array([mm]) for axis, mm in self._at_mm.items()}
        values = self.truth.readings(at, time_s[count // 2 :][:1])
        values = values + self._noise * self._random.normal(size=(count, len(self._noise)))
        await self.dwell(count / SAMPLE_RATE_HZ)
        return Samples(time_s, np.where(np.abs(values) <= self._limit, values, np.nan))
