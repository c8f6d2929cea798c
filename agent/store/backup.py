"""Copying the store while the agent runs.

SQLite's own backup either locks the agent out or starts again at each of its commits. But a result
never changes, so the large tables are copied a few rows at a time. One short transaction then brings
the copy to the store's state at that moment.
"""

import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path

from trueway.algorithms import InputError

from ..files.text import move_into_place
from .database import DAMAGE, StoreError, code_of, damaged, require_sound, schema_of, uri_of
from .records import Store

_GROWING = {"results": "id", "trends": "sequence", "offset_tables": "result_id"}
"""Each with a column that tells its rows apart, and can be read without them."""
_STEP_S = 0.1


def back_up(store: Store, target: Path) -> int:
    """Return how many results the copy holds. It gets its name only once it is whole and sound."""
    if not store.path.exists():
        raise InputError(f"{store.directory} holds no store yet, so there is nothing to back up.")
    partial = target.parent / f".{target.name}.part"
    try:
        if target.exists():
            raise InputError(f"{target} exists already. Choose another name, or remove it first.")
        partial.unlink(missing_ok=True)
        partial.touch()
        count = _copy(store.path, partial)
        move_into_place(partial, target)
    except (sqlite3.Error, OSError) as error:
        if code_of(error) in DAMAGE:
            raise damaged(store.path, str(error)) from None
        raise StoreError(
            f"Cannot back up {store.path} to {target}: {getattr(error, 'strerror', error)}. "
            "Check the folder, its permissions and its space."
        ) from None
    finally:
        with suppress(OSError):
            partial.unlink()
    return count


def _copy(source: Path, target: Path) -> int:
    with closing(sqlite3.connect(uri_of(target), uri=True, timeout=30, isolation_level=None)) as db:
        db.executescript(
            "PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF"
        )
        db.execute("ATTACH ? AS live", (uri_of(source),))
        if not (version := schema_of(db, source, "live")):
            raise InputError(f"{source} is empty, so there is nothing to back up.")
        schema = db.execute(
            "SELECT type, name, sql FROM live.sqlite_master WHERE name NOT LIKE 'sqlite%'"
        ).fetchall()
        tables = [name for kind, name, _ in schema if kind == "table"]
        db.executescript(";".join(sql for kind, _, sql in schema if kind != "trigger"))
        for table in _GROWING.keys() & tables:
            _copy_in_steps(db, table)

        db.execute("BEGIN")
        if schema_of(db, source, "live") != version:
            raise StoreError(f"{source} was upgraded meanwhile. Back it up again.")
        for table in (*tables, "sqlite_sequence"):
            _catch_up(db, table)
        count, listed = (
            db.execute(f"SELECT count(id) FROM {name}.results").fetchone()[0]
            for name in ("main", "live")
        )
        for name in ("application_id", "user_version"):
            (value,) = db.execute(f"PRAGMA live.{name}").fetchone()
            db.execute(f"PRAGMA main.{name} = {value}")
        db.execute("COMMIT")

        db.execute("DETACH live")
        db.executescript(";".join(sql for kind, _, sql in schema if kind == "trigger"))
        if count != listed:
            raise damaged(source, f"{count} of its {listed} results can be read")
        require_sound(db, source, "integrity_check")
    return int(count)


def _copy_new_rows(db: sqlite3.Connection, table: str, most: int = -1) -> int:
    (last,) = db.execute(f"SELECT ifnull(max(rowid), 0) FROM main.{table}").fetchone()
    rows = f"SELECT * FROM live.{table} WHERE rowid > ? ORDER BY rowid LIMIT ?"
    return db.execute(f"INSERT INTO main.{table} {rows}", (last, most)).rowcount


def _copy_in_steps(db: sqlite3.Connection, table: str) -> None:
    """The agent waits for one step at most, however large a row and however slow the disk."""
    rows = 1
    while True:
        began_s = time.monotonic()
        if _copy_new_rows(db, table, rows) < rows:
            return
        rows = 2 * rows if time.monotonic() - began_s < _STEP_S else max(rows // 2, 1)


def _catch_up(db: sqlite3.Connection, table: str) -> None:
    if (key := _GROWING.get(table)) is None:
        db.execute(f'DELETE FROM main."{table}"')
        db.execute(f'INSERT INTO main."{table}" SELECT * FROM live."{table}"')
        return
    db.execute(
        f"DELETE FROM main.{table} WHERE {key} IN "
        f"(SELECT {key} FROM main.{table} EXCEPT SELECT {key} FROM live.{table})"
    )
    _copy_new_rows(db, table)
    if table == "offset_tables":
        # A table's body stays as it is, but it may since have been verified, rejected or found worse.
        described = db.execute("PRAGMA main.table_info(offset_tables)").fetchall()
        marks = ", ".join(name for _, name, kind, *_ in described if kind == "INTEGER")
        db.execute(
            f"INSERT OR REPLACE INTO main.{table} SELECT * FROM live.{table} WHERE version IN "
            f"(SELECT version FROM (SELECT {marks} FROM live.{table} "
            f"EXCEPT SELECT {marks} FROM main.{table}))"
        )
