"""Room on the disk: proving that there is some, and winning it back."""

import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

from .database import connection, writing_in
from .permissions import share
from .records import Store

SHORT_BYTES = 10_000_000
_RESERVE, _RESERVE_BYTES = "reserve", 256 * 1024
"""SQLite needs room for its journal even to delete, so a little is set aside."""
_FIRST_PAGES, _MOST_PAGES = 16, 4096


def is_short(directory: Path) -> bool:
    return shutil.disk_usage(directory).free < SHORT_BYTES


def prove_writable(store: Store, room_bytes: int) -> None:
    """Do each kind of write that storing a result takes, and take it back."""
    with writing_in(store.scans), tempfile.TemporaryFile(buffering=0, dir=store.scans) as trial:
        os.posix_fallocate(trial.fileno(), 0, room_bytes)
        trial.write(b"\n")
        os.fsync(trial.fileno())
        with connection(store.path) as db:
            db.execute("BEGIN EXCLUSIVE")
            (version,) = db.execute("PRAGMA user_version").fetchone()
            db.execute(f"PRAGMA user_version = {version}")
            db.execute("ROLLBACK")
        _keep_reserve(store.directory / _RESERVE)


def _keep_reserve(path: Path) -> None:
    with suppress(OSError), path.open("xb") as file:
        share(path)
        try:
            os.posix_fallocate(file.fileno(), 0, _RESERVE_BYTES)
        except OSError:
            path.unlink()


def spend_reserve(directory: Path) -> None:
    with suppress(OSError):
        if is_short(directory):
            (directory / _RESERVE).unlink()


def give_back(store: Store, *, rewrite: bool) -> None:
    """Return the room of dropped results to the disk, unless the next results will soon fill it.

    A store of the first release can shrink only once it has been written anew.
    """
    with writing_in(store.directory), connection(store.path) as db:
        free, pages, size, stepwise = (
            db.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("freelist_count", "page_count", "page_size", "auto_vacuum")
        )
        if stepwise and (10 * free > pages or is_short(store.directory)):
            step = _FIRST_PAGES
            while free > 0:
                # Each step makes room for the journal of the next.
                db.executescript(f"PRAGMA incremental_vacuum({step})")
                free, step = free - step, min(2 * step, _MOST_PAGES)
        elif rewrite and 2 * free > pages:
            folders = (store.directory, tempfile.gettempdir())
            room_bytes = min(shutil.disk_usage(one).free for one in folders)
            if room_bytes > 2.5 * (pages - free) * size:
                db.executescript("PRAGMA auto_vacuum = INCREMENTAL; VACUUM")
