"""The SQLite file: its schema, its migrations, and its faults in plain words."""

import errno
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from trueway.algorithms import TruewayError

from .permissions import FULL, obstacle

APPLICATION_ID = int.from_bytes(b"TRWY", "big")
DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_TREND = """INSERT INTO trends SELECT sequence, id, json_extract(summary, '$.time'),
    ifnull(json_extract(summary, '$.feature'), ''), ifnull(json_extract(summary, '$.trend'), '{}')
    FROM results WHERE json_valid(summary)"""

MIGRATIONS: list[tuple[str, ...]] = [
    (
        """CREATE TABLE results (
            sequence INTEGER PRIMARY KEY AUTOINCREMENT,
            id TEXT NOT NULL UNIQUE,
            time_s REAL NOT NULL,
            counted_s REAL NOT NULL,
            bytes INTEGER NOT NULL,
            active_table INTEGER NOT NULL,
            summary TEXT NOT NULL,
            configuration TEXT NOT NULL,
            calibration TEXT NOT NULL,
            document BLOB NOT NULL,
            scan BLOB NOT NULL
        )""",
        "CREATE INDEX ages ON results (sequence, bytes, time_s, counted_s, active_table, id)",
        "CREATE TABLE baselines (key TEXT PRIMARY KEY, body BLOB NOT NULL)",
        """CREATE TABLE offset_tables (
            version INTEGER PRIMARY KEY AUTOINCREMENT,
            result_id TEXT NOT NULL UNIQUE,
            parent INTEGER NOT NULL,
            verified INTEGER NOT NULL DEFAULT 0,
            rejected INTEGER NOT NULL DEFAULT 0,
            body BLOB NOT NULL
        )""",
        """CREATE TABLE activations (
            depth INTEGER PRIMARY KEY,
            version INTEGER NOT NULL REFERENCES offset_tables,
            time_s REAL NOT NULL,
            who TEXT NOT NULL
        )""",
    ),
    (
        "ALTER TABLE offset_tables ADD COLUMN worse INTEGER NOT NULL DEFAULT 0",
        "ALTER TABLE offset_tables ADD COLUMN feature TEXT NOT NULL DEFAULT ''",
        "ALTER TABLE offset_tables ADD COLUMN part_id TEXT",
        "ALTER TABLE offset_tables ADD COLUMN place TEXT NOT NULL DEFAULT ''",
        """UPDATE offset_tables SET rejected = 1
            WHERE result_id IS NOT (SELECT id FROM results ORDER BY sequence DESC LIMIT 1)""",
        """UPDATE offset_tables SET worse = 1 WHERE version IN (SELECT active_table FROM results
            WHERE instr(summary, '"verification": "worse"'))
            AND version NOT IN (SELECT version FROM activations JOIN offset_tables USING (version)
                WHERE verified)""",
        """CREATE TABLE history (
            sequence INTEGER PRIMARY KEY AUTOINCREMENT,
            time_s REAL NOT NULL,
            version INTEGER NOT NULL,
            event TEXT NOT NULL,
            who TEXT NOT NULL
        )""",
        """INSERT INTO history (time_s, version, event, who)
            SELECT time_s, version, 'applied', who FROM activations ORDER BY depth""",
        "DELETE FROM activations WHERE version IN (SELECT version FROM offset_tables WHERE worse)",
        "CREATE TABLE selection (feature TEXT, part_id TEXT NOT NULL, origin_mm TEXT NOT NULL)",
        "INSERT INTO selection VALUES ('', '', '[0.0, 0.0]')",
    ),
    (
        "CREATE INDEX standing ON offset_tables (version) WHERE NOT rejected",
        """CREATE TABLE trends (
            sequence INTEGER PRIMARY KEY, id TEXT, time TEXT, feature TEXT, drifts TEXT
        )""",
        _TREND,
        f"""CREATE TRIGGER result_added AFTER INSERT ON results
            BEGIN {_TREND} AND sequence = new.sequence; END""",
        """CREATE TRIGGER result_dropped AFTER DELETE ON results
            BEGIN DELETE FROM trends WHERE sequence = old.sequence; END""",
    ),
]
"""Entry n takes schema version n to n + 1. Released entries never change."""


class StoreError(TruewayError):
    """The store cannot be read or written. What it held is untouched."""


class UnwritableError(StoreError):
    """The disk is full or read-only, or the files are another user's. It may pass."""


def uri_of(path: Path, mode: str = "rw") -> str:
    return f"{path.absolute().as_uri()}?mode={mode}"


@contextmanager
def connection(path: Path, mode: str = "rw") -> Iterator[sqlite3.Connection]:
    """One of its own, so that any thread may call."""
    try:
        opened = sqlite3.connect(uri_of(path, mode), uri=True, timeout=30, isolation_level=None)
        with closing(opened) as db:
            db.execute("PRAGMA synchronous = EXTRA")
            db.execute("PRAGMA foreign_keys = ON")
            # Debian's SQLite would journal all that it deletes, and then write zeros over it.
            db.execute("PRAGMA secure_delete = FAST")
            # SQLite's own lower() knows only A to Z.
            db.create_function("casefold", 1, str.casefold, deterministic=True)
            yield db
    except sqlite3.Error as error:
        raise _explained(path, error) from None


@contextmanager
def transaction(path: Path, *, write: bool = False) -> Iterator[sqlite3.Connection]:
    """A write is on the disk when it ends."""
    with connection(path, "rwc" if write else "rw") as db:
        if db.execute("PRAGMA page_count").fetchone() == (0,):
            db.execute("PRAGMA auto_vacuum = INCREMENTAL")
        db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
        if (version := schema_of(db, path)) < len(MIGRATIONS):
            for statement in (line for migration in MIGRATIONS[version:] for line in migration):
                db.execute(statement)
            db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            db.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")
        yield db
        db.execute("COMMIT")


def schema_of(db: sqlite3.Connection, path: Path, name: str = "main") -> int:
    """Its version, which is 0 for an empty file."""
    (version,), (owner,) = (
        db.execute(f"PRAGMA {name}.{n}").fetchone() for n in ("user_version", "application_id")
    )
    if owner != APPLICATION_ID and db.execute(f"SELECT 1 FROM {name}.sqlite_master").fetchone():
        raise StoreError(f"{path} is another program's database. Choose another state directory.")
    if version > len(MIGRATIONS):
        raise StoreError(
            f"{path} was written by a newer trueway (schema {version}; this one knows "
            f"{len(MIGRATIONS)}). Upgrade trueway, or restore an older backup."
        )
    return int(version)


def require_sound(db: sqlite3.Connection, path: Path, check: str) -> None:
    (verdict,) = db.execute(f"PRAGMA {check}(1)").fetchone()
    if verdict != "ok":
        raise damaged(path, " ".join(verdict.split()))


@contextmanager
def writing_in(folder: Path) -> Iterator[None]:
    """For the files beside the database."""
    try:
        yield
    except OSError as error:
        cure = FULL if error.errno in (errno.ENOSPC, errno.EDQUOT) else obstacle(folder)
        cure = (cure or "Check its owner, and the disk.").removeprefix(f"{error.strerror}. ")
        raise UnwritableError(f"Cannot write in {folder}: {error.strerror}. {cure}") from None


def code_of(error: Exception) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def _explained(path: Path, error: sqlite3.Error) -> StoreError:
    code, cause = code_of(error), f"Cannot use {path}: {error}."
    if code in DAMAGE:
        return damaged(path, str(error))
    if code == sqlite3.SQLITE_BUSY:
        return StoreError(f"{cause} Another program has it locked. Close that program.")
    if code == sqlite3.SQLITE_FULL:
        return UnwritableError(f"{cause} {FULL}")
    cure = obstacle(path) or obstacle(Path(f"{path}-journal"))
    return UnwritableError(f"{cause} {cure or 'Check the disk, and its free space.'}")


def damaged(path: Path, detail: str) -> StoreError:
    return StoreError(
        f"{path} is damaged ({detail}), and has been left as it is. Put a backup in its place with "
        "`trueway restore FILE`, or move it aside to start afresh."
    )
