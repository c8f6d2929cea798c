"""Copying the store while the agent runs."""

import sqlite3
from contextlib import closing
from pathlib import Path

from trueway.algorithms import InputError

from .database import StoreError, damaged, transaction
from .records import Store


def back_up(store: Store, target: Path) -> int:
    """Return how many results the copy holds. It gets its name only once it is whole and sound."""
    if target.exists():
        raise InputError(f"{target} exists already. Choose another name, or remove it first.")
    if not store.path.exists():
        raise InputError(f"{store.directory} holds no store yet, so there is nothing to back up.")
    with transaction(store.path):
        pass
    partial = target.with_name(f".{target.name}.part")
    try:
        partial.unlink(missing_ok=True)
        with (
            closing(sqlite3.connect(store.path, timeout=30)) as source,
            closing(sqlite3.connect(partial)) as copy,
        ):
            # In steps, so that the agent can store a result in between.
            source.backup(copy, pages=1024, sleep=0.01)
            (verdict,) = copy.execute("PRAGMA integrity_check(1)").fetchone()
            if verdict != "ok":
                raise damaged(store.path, " ".join(verdict.split()))
            (count,) = copy.execute("SELECT count(*) FROM results").fetchone()
        partial.rename(target)
    except (sqlite3.Error, OSError) as error:
        raise StoreError(
            f"Cannot back up to {target}: {error}. Check the folder and its space."
        ) from None
    finally:
        if partial.is_file():
            partial.unlink()
    return int(count)
