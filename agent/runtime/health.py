"""A watch on the clock and on the store, and the log of what is down."""

import asyncio
import math
import time
from collections.abc import Callable
from datetime import datetime

import structlog

from ..config.unattended import StoreSection
from ..store.upkeep import Upkeep
from .services import Periodic
from .status import Board

log = structlog.get_logger()
_JUMP_S = 60.0
_JUMP_SHOWN_S = 600.0
_RETOLD_S = 60.0


class ClockWatch(Periodic):
    """A wrong clock spoils only time stamps, so it is reported and measuring goes on."""

    name = "clock watch"

    def __init__(self, board: Board) -> None:
        self._board = board
        self._boot_s = _boot_time_s()
        self._jump_s, self._shown_until_s = 0.0, 0.0

    async def tick(self) -> None:
        before_s, self._boot_s = self._boot_s, _boot_time_s()
        if abs(self._boot_s - before_s) > _JUMP_S:
            self._jump_s, self._shown_until_s = (
                self._boot_s - before_s,
                time.monotonic() + _JUMP_SHOWN_S,
            )
        latest, fault = self._board.status.latest, None
        if time.monotonic() < self._shown_until_s:
            fault = f"The clock jumped by {self._jump_s:+.0f} s."
        elif latest and datetime.fromisoformat(latest.time).timestamp() > time.time() + _JUMP_S:
            fault = f"The clock is behind the newest result, which is stamped {latest.time}."
        cure = "Time stamps may be wrong; results keep their order. Set up NTP, or fit a real-time clock."
        self._board.set_health("clock", fault and f"{fault} {cure}")


def _boot_time_s() -> float:
    return time.time() - time.clock_gettime(time.CLOCK_BOOTTIME)


class StoreWatch(Periodic):
    name = "store watch"

    def __init__(self, board: Board, upkeep: Upkeep, settings: Callable[[], StoreSection]) -> None:
        self._board, self._upkeep, self._settings = board, upkeep, settings

    async def start(self) -> None:
        """Mending may take long, and the agent is ready without it."""
        self._board.set_health("store", await asyncio.to_thread(self._upkeep.visible_fault))

    async def run(self) -> None:
        await self.tick()
        await super().run()

    async def tick(self) -> None:
        # A measurement sees to the store itself, and its scan has no result yet.
        if self._board.status.ready:
            fault = await asyncio.to_thread(self._upkeep.mend, self._settings())
            self._board.set_health("store", fault)


async def log_health(board: Board) -> None:
    """Each part that goes down or comes up. A reason that keeps changing is given once a minute."""
    told: dict[str, tuple[str, float]] = {}
    async for status in board.watch():
        for part in told.keys() - status.down.keys():
            del told[part]
            log.info("up", part=part)
        for part, reason in status.down.items():
            last, told_s = told.get(part, (None, -math.inf))
            if reason != last and time.monotonic() - told_s > _RETOLD_S:
                told[part] = (reason, time.monotonic())
                log.warning("down", part=part, reason=reason)
