"""Keeps the controller's table and the store's in step."""

import asyncio
from collections.abc import Callable

import structlog

from trueway.algorithms import TruewayError
from trueway.hal.protocols import Machine

from .commands import RefusedError
from .config import Config
from .status import Board
from .store import Store
from .tables import Table, closed_gates

log = structlog.get_logger()


class Compensator:
    """The controller changes first and the store second.

    If the store then fails the controller is put back, and after a crash between the two the agent
    loads the store's table again. Either way the old table is whole, or the new one is.
    """

    def __init__(self, config: Config, machine: Machine, store: Store, board: Board) -> None:
        self._config, self._machine, self._store, self._board = config, machine, store, board
        self._changing = asyncio.Lock()

    async def restore(self) -> None:
        """Give a controller that has just been connected the active table."""
        async with self._changing:
            await self._load(self._board.status.active)

    async def apply(self, version: int, who: str) -> str:
        status = self._board.status
        table = await asyncio.to_thread(self._store.table, version) if version else status.proposed
        if table is None and version:
            raise RefusedError(f"There is no table {version}. See `trueway compensation show`.")
        if table is None:
            reasons = status.latest["compensation"]["refusals"] if status.latest else []
            raise RefusedError(
                " ".join(["No table is proposed.", *(reasons or ["Measure first."])])
            )
        if status.active and status.active.version == table.version:
            raise RefusedError(f"Table {table.version} is active already.")
        await self._change(table, lambda: self._store.activate(table.version, who))
        return f"Table {table.version} is active."

    async def roll_back(self) -> str:
        if self._board.status.active is None:
            raise RefusedError("No table is active, so there is nothing to roll back.")
        earlier = await asyncio.to_thread(self._store.active_table, 1)
        await self._change(earlier, self._store.roll_back, gated=False)
        return f"Rolled back to table {earlier.version}." if earlier else "Rolled back to no table."

    async def _change(
        self, table: Table | None, record: Callable[[], None], *, gated: bool = True
    ) -> None:
        if table and gated and (reasons := closed_gates(self._config, table.offsets)):
            raise RefusedError(" ".join([f"Table {table.version} is refused.", *reasons]))
        async with self._changing:
            await self._load(table)
            try:
                await asyncio.to_thread(record)
            except TruewayError:
                await self._load(self._board.status.active)
                raise
            self._board.post(active=table, proposed=None)
        self._board.post(proposed=await asyncio.to_thread(self._store.proposed_table))
        log.info("table changed", version=table.version if table else 0)

    async def _load(self, table: Table | None) -> None:
        if self._machine.compensation is not None:
            await self._machine.compensation.load(table.offsets if table else None)
