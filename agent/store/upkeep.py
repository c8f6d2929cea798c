"""Keeping the store able to take the next result. Every method blocks."""

import math
import threading
from contextlib import suppress

import structlog

from ..config.unattended import StoreSection
from .database import StoreError
from .permissions import FULL, obstacle
from .records import Store
from .retention import prune
from .space import is_short, prove_writable

log = structlog.get_logger()
_LEAST_BYTES, _BYTES_PER_READING = 100_000, 150
"""Of a result with its scan, its table and the journal, with some to spare."""
_PRUNING_S = 2.0


class Upkeep:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._busy = threading.Lock()
        self._pruned_to: StoreSection | None = None
        self._room_bytes, self._proved = _LEAST_BYTES, False

    def make_room(self, settings: StoreSection, readings: int) -> None:
        """Raise unless the result of a scan of so many readings can be stored."""
        with self._busy:
            self._room_bytes = _LEAST_BYTES + _BYTES_PER_READING * readings
            try:
                self._prove()
            except StoreError:
                with suppress(StoreError):
                    prune(self._store, settings, math.inf)
                self._prove()

    def after_result(self, settings: StoreSection) -> None:
        with self._busy:
            try:
                self._prune(settings)
            except StoreError as error:
                log.warning("old results could not be dropped", reason=str(error))

    def mend(self, settings: StoreSection) -> str | None:
        """Do what is due, and return what is still wrong. While all is well it writes nothing."""
        with self._busy:
            try:
                if settings != self._pruned_to:
                    self._prune(settings)
                if fault := self.visible_fault():
                    self._proved = False
                    return fault
                if not self._proved:
                    self._prove()
            except StoreError as error:
                return str(error)
        return None

    def visible_fault(self) -> str | None:
        store = self._store
        if cure := obstacle(store.path) or obstacle(store.scans):
            return f"No result can be stored in {store.directory}. {cure}"
        try:
            short = is_short(store.directory)
        except OSError as error:
            return (
                f"No result can be stored in {store.directory}: {error.strerror}. Check the disk."
            )
        return f"{store.directory} has little room or none. {FULL}" if short else None

    def _prove(self) -> None:
        self._proved = False
        if not self._store.prepared:
            self._store.prepare()
        prove_writable(self._store, self._room_bytes)
        self._proved = True

    def _prune(self, settings: StoreSection) -> None:
        self._pruned_to = None
        if prune(self._store, settings, _PRUNING_S):
            self._pruned_to = settings
