"""What the store's two halves share."""

import json
import shutil
import sqlite3
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..files import JsonObject
from .database import UnwritableError, damaged, require_sound, transaction

NAME = "trueway.sqlite"
COMPANIONS = ("-journal", "-wal", "-shm")
"""The ends of the names of the files that SQLite may keep beside a database."""
_MOST_CHECKED_BYTES = 100_000_000


class Database:
    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.path = directory / NAME
        self._copy: tempfile.TemporaryDirectory[str] | None = None

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        with transaction(self.path, write=True) as db:
            yield db
        self._copy = None

    def prepare_to_read(self) -> None:
        """For a store that cannot be written.

        A migration, or a commit that was cut short, must be seen to before anything can be read.
        That is then done in a copy, which serves until the next write.
        """
        if not self.path.exists():
            return
        try:
            with transaction(self.path) as db:
                self._check(db)
        except UnwritableError as error:
            try:
                copy = tempfile.TemporaryDirectory(prefix="trueway-")
                if 2 * self.path.stat().st_size > shutil.disk_usage(copy.name).free:
                    raise
                path = copy_of(self.path, Path(copy.name))
            except OSError:
                raise error from None
            with transaction(path) as db:
                self._check(db)
            self._copy = copy

    def _check(self, db: sqlite3.Connection) -> None:
        # Reading a large store through would hold up the start for minutes on an SD card.
        if self.path.stat().st_size < _MOST_CHECKED_BYTES:
            require_sound(db, self.path, "quick_check")

    def _rows(self, query: str, *values: object) -> list[Any]:
        copy = self._copy
        if not (path := Path(copy.name, NAME) if copy else self.path).exists():
            return []
        with transaction(path) as db:
            return db.execute(query, values).fetchall()

    def _text(self, blob: bytes) -> str:
        try:
            return zlib.decompress(blob).decode()
        except zlib.error as error:
            raise damaged(self.path, str(error)) from None


def copy_of(path: Path, folder: Path) -> Path:
    """With its journal, which is part of a database whose last commit was cut short."""
    for suffix in COMPANIONS:
        if (companion := Path(f"{path}{suffix}")).exists():
            shutil.copyfile(companion, folder / f"{NAME}{suffix}")
    return shutil.copyfile(path, folder / NAME)


def next_number(db: sqlite3.Connection, table: str) -> int:
    row = db.execute("SELECT seq FROM sqlite_sequence WHERE name = ?", (table,)).fetchone()
    return int(row[0]) + 1 if row else 1


def packed(document: JsonObject) -> bytes:
    return zlib.compress(json.dumps(document, allow_nan=False).encode())
