"""All that a publisher may touch: commands, the status, and stored results."""

from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

from ..compensation.tables import Table
from ..results.stored import Record, StoredResult
from .commands import Command, Receipt
from .status import Status


class StatusFeed(Protocol):
    @property
    def status(self) -> Status: ...

    def watch(self, pause_s: float = 0.0) -> AsyncIterator[Status]: ...

    def attend(self) -> None: ...

    def set_health(self, part: str, fault: str | None) -> None: ...


class Results(Protocol):
    """Every method blocks."""

    def result_ids(self) -> list[str]: ...

    def each_summary(self) -> Iterator[StoredResult]: ...

    def summaries(self, *, after: int = 0, last: int = -1) -> list[StoredResult]: ...

    def find(self, result_id: str | None = None) -> StoredResult | None: ...

    def holds(self, result_id: str) -> bool: ...

    def search(
        self, text: str, verdict: str, before: int | None, count: int
    ) -> list[StoredResult]: ...

    def record(self, result_id: str | None = None) -> Record: ...

    def table(self, version: int) -> Table | None: ...


@dataclass(frozen=True)
class Access:
    submit: Callable[[Command, str], Awaitable[Receipt]]
    """Takes a command and who gives it. Returns once it is accepted, or raises why it is not."""
    board: StatusFeed
    results: Results
