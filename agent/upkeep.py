"""Services for running unattended: the schedule, and a watch on the clock and the disk."""

import asyncio
import os
import shutil
import time
from contextlib import suppress
from datetime import datetime

from trueway.algorithms import TruewayError

from .commands import Measure
from .core import Agent
from .services import Service

_JUMP_S = 60.0
_JUMP_SHOWN_S = 600.0
_LEAST_FREE_BYTES = 10_000_000


class _Periodic:
    name: str
    period_s = 5.0

    def __init__(self, agent: Agent) -> None:
        self._agent = agent

    async def start(self) -> None:
        await self.tick()

    async def run(self) -> None:
        while True:
            await asyncio.sleep(self.period_s)
            await self.tick()

    async def stop(self) -> None:
        pass

    async def tick(self) -> None:
        raise NotImplementedError


class Schedule(_Periodic):
    """A measurement that is due while the machine is busy is skipped, never made up for later."""

    name = "schedule"

    def __init__(self, agent: Agent) -> None:
        super().__init__(agent)
        self._settings = agent.config.schedule
        self._every_s = 60 * (self._settings.every_minutes or float("inf"))
        self.period_s = min(self.period_s, self._every_s / 4)
        self._due_s = time.monotonic() + self._every_s
        # The minute of a restart does not count, so that the agent comes back idle.
        self._minute = _this_minute()

    async def tick(self) -> None:
        due, minute = time.monotonic() >= self._due_s, _this_minute()
        if due:
            self._due_s = time.monotonic() + self._every_s
        # A clock that is set back does not repeat its hour, and one set forward is not trusted at once.
        if minute > self._minute:
            listed = any(
                (at.hour, at.minute) == (minute.hour, minute.minute) for at in self._settings.at
            )
            due |= listed and (minute - self._minute).total_seconds() <= 120
        if minute > self._minute or (self._minute - minute).total_seconds() > 7200:
            self._minute = minute
        if due:
            with suppress(TruewayError):
                await self._agent.submit(Measure(), "schedule")


def _this_minute() -> datetime:
    return datetime.fromtimestamp(time.time()).replace(second=0, microsecond=0)


class ClockWatch(_Periodic):
    """A wrong clock spoils only time stamps, so it is reported and measuring goes on."""

    name = "clock watch"

    def __init__(self, agent: Agent) -> None:
        super().__init__(agent)
        self._boot_s = _boot_time_s()
        self._jump_s, self._shown_until_s = 0.0, 0.0

    async def tick(self) -> None:
        before_s, self._boot_s = self._boot_s, _boot_time_s()
        if abs(self._boot_s - before_s) > _JUMP_S:
            self._jump_s, self._shown_until_s = (
                self._boot_s - before_s,
                time.monotonic() + _JUMP_SHOWN_S,
            )
        latest, fault = self._agent.board.status.latest, None
        if time.monotonic() < self._shown_until_s:
            fault = f"The clock jumped by {self._jump_s:+.0f} s."
        elif latest and datetime.fromisoformat(latest["time"]).timestamp() > time.time() + _JUMP_S:
            fault = f"The clock is behind the newest result, which is stamped {latest['time']}."
        cure = "Time stamps may be wrong; results keep their order. Set up NTP, or fit a real-time clock."
        self._agent.board.set_health("clock", fault and f"{fault} {cure}")


def _boot_time_s() -> float:
    return time.time() - time.clock_gettime(time.CLOCK_BOOTTIME)


class DiskWatch(_Periodic):
    name = "disk watch"

    async def tick(self) -> None:
        self._agent.board.set_health("store", await asyncio.to_thread(self._fault))

    def _fault(self) -> str | None:
        directory = self._agent.store.directory
        if not os.access(directory, os.W_OK):
            return f"{directory} is read-only or gone, so no result can be stored. Check the disk."
        if shutil.disk_usage(directory).free < _LEAST_FREE_BYTES:
            return f"The disk of {directory} is full, or nearly. Free some space, or lower keep_mb."
        return None


def upkeep_for(agent: Agent) -> list[Service]:
    schedule = agent.config.schedule
    services: list[Service] = [ClockWatch(agent), DiskWatch(agent)]
    return services + [Schedule(agent)] * bool(schedule.every_minutes or schedule.at)
