"""Putting a backup in the store's place."""

import os
import shutil
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from trueway.algorithms import InputError

from ..files.text import move_into_place, sync_folder
from .base import COMPANIONS, copy_of
from .database import (
    StoreError,
    UnwritableError,
    connection,
    require_sound,
    schema_of,
    transaction,
    writing_in,
)
from .ownership import OwnedError, owning
from .permissions import share
from .records import Store


@dataclass(frozen=True)
class Restored:
    results: int
    tables: list[int]
    """Those that are applied, which the agent will load."""
    replaced: Path | None
    """Where the store that was there is kept."""


def restore(store: Store, backup: Path) -> Restored:
    """After any failure or power cut the store is the old one, whole, or the backup, whole."""
    try:
        backup.open("rb").close()
    except OSError as error:
        raise InputError(f"Cannot read {backup}: {error.strerror}. Check the path.") from None
    try:
        with owning(store.directory, root_too=True), writing_in(store.directory):
            for leftover in store.directory.glob(".restoring-*"):
                shutil.rmtree(leftover, ignore_errors=True)
            with tempfile.TemporaryDirectory(prefix=".restoring-", dir=store.directory) as folder:
                return _restore(store, backup, Store(Path(folder)))
    except OwnedError:
        raise StoreError(
            f"An agent is running in {store.directory}. Stop it first, as with "
            "`sudo systemctl stop trueway`."
        ) from None


def _restore(store: Store, backup: Path, new: Store) -> Restored:
    copy_of(backup, new.directory)
    try:
        with connection(new.path) as db:
            if not schema_of(db, new.path):
                raise StoreError(f"{new.path} is empty")
            require_sound(db, new.path, "integrity_check")
        count, tables = new.count(), sorted({one.version for one in new.applied_tables()})
    except UnwritableError:
        raise
    except StoreError as error:
        cause = str(error).replace(str(new.path), "it").split(". ")[0].split(", and has")[0]
        raise InputError(
            f"{backup} cannot be restored, as {cause}. Nothing has changed. Choose another backup."
        ) from None
    _number_on(store, new)
    replaced = _set_aside(store.path) if store.path.exists() else None
    for suffix in COMPANIONS:
        # SQLite would play an old journal into the new file.
        Path(f"{store.path}{suffix}").unlink(missing_ok=True)
    sync_folder(store.directory)
    ready = new.path.replace(store.directory / ".restored.part")
    share(ready)
    move_into_place(ready, store.path)
    share(store.scans)
    return Restored(count, tables, replaced)


def _number_on(old: Store, new: Store) -> None:
    """A PLC or an MES has seen the old store's numbers, so none is given out again.

    Reading it also rolls back a commit that was cut short.
    """
    reached = []
    with suppress(StoreError), connection(old.path) as db:
        reached = db.execute("SELECT name, seq FROM sqlite_sequence").fetchall()
    with transaction(new.path, write=True) as db:
        numbers = dict(db.execute("SELECT name, seq FROM sqlite_sequence"))
        numbers |= {name: max(number, numbers.get(name, 0)) for name, number in reached}
        db.execute("DELETE FROM sqlite_sequence")
        db.executemany("INSERT INTO sqlite_sequence VALUES (?, ?)", numbers.items())


def _set_aside(path: Path) -> Path:
    """By a second name, so that there is never a moment with no store."""
    aside = path.with_name(f"replaced-{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}.sqlite")
    for suffix in (*COMPANIONS, ""):
        if (one := Path(f"{path}{suffix}")).exists():
            try:
                os.link(one, f"{aside}{suffix}")
            except OSError:
                one.rename(f"{aside}{suffix}")
    return aside
