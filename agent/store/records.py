"""Results and tables in the store. Every method blocks, so the agent calls them in a thread."""

import json
import sqlite3
import time
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from trueway.algorithms import InputError, Scan

from ..document import Document, summary_of
from ..files.own_scan import own_scan
from ..files.text import write_whole
from ..tables import Table
from .database import damaged, transaction

DAY_S = 86400.0
_MOST_CHECKED_BYTES = 100_000_000


@dataclass(frozen=True, eq=False)
class Record:
    """A result, with all that is needed to compute it again."""

    document: Document
    scan_csv: str
    configuration: str
    calibration: Document
    active_table: int

    def scan(self) -> Scan:
        return own_scan(self.scan_csv)


@dataclass(frozen=True, eq=False)
class Measurement:
    """What one measurement adds to the store, all at once or not at all."""

    record: Record
    proposal: Table | None
    verifies_active: bool
    baselines: Mapping[str, Document]


class Store:
    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.path = directory / "trueway.sqlite"

    def prepare(self) -> None:
        """Create or migrate the database. Only the agent that owns the directory may."""
        with transaction(self.path, write=True) as db:
            # Reading a large store through would hold up the start for minutes on an SD card.
            small = self.path.stat().st_size < _MOST_CHECKED_BYTES
            (verdict,) = db.execute("PRAGMA quick_check(1)").fetchone() if small else ("ok",)
            if verdict != "ok":
                raise damaged(self.path, " ".join(verdict.split()))
        for leftover in self.directory.glob("scans/.*.part"):
            leftover.unlink()

    def _rows(self, query: str, *values: object) -> list[Any]:
        if not self.path.exists():
            return []
        with transaction(self.path) as db:
            return db.execute(query, values).fetchall()

    def _text(self, blob: bytes) -> str:
        try:
            return zlib.decompress(blob).decode()
        except zlib.error as error:
            raise damaged(self.path, str(error)) from None

    def scan_path(self, result_id: str) -> Path:
        return self.directory / "scans" / f"{result_id}.csv"

    def export_scan(self, result_id: str, scan_csv: str) -> None:
        write_whole(self.scan_path(result_id), scan_csv)

    def add(self, measurement: Measurement) -> tuple[Document, Table | None]:
        """Return the result with its sequence number, and the proposal with its version."""
        record, proposal = measurement.record, measurement.proposal
        with transaction(self.path, write=True) as db:
            document = record.document | {"sequence": _next_number(db, "results")}
            if proposal is not None:
                proposal = replace(proposal, version=_next_number(db, "offset_tables"))
                db.execute(
                    "INSERT INTO offset_tables (version, result_id, parent, body) VALUES (?, ?, ?, ?)",
                    (
                        proposal.version,
                        document["id"],
                        proposal.parent,
                        _packed(proposal.document()),
                    ),
                )
            document["proposed_table"] = proposal.version if proposal else 0
            texts = (
                json.dumps(summary_of(document)),
                record.configuration,
                json.dumps(record.calibration),
            )
            blobs = (_packed(document), zlib.compress(record.scan_csv.encode()))
            size = sum(map(len, (*texts, *blobs, record.scan_csv)))
            db.execute(
                "INSERT INTO results VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                (
                    document["sequence"],
                    document["id"],
                    *_times(db),
                    size,
                    record.active_table,
                    *texts,
                    *blobs,
                ),
            )
            baselines = [(key, _packed(body)) for key, body in measurement.baselines.items()]
            db.executemany("INSERT OR REPLACE INTO baselines VALUES (?, ?)", baselines)
            if measurement.verifies_active:
                db.execute(
                    "UPDATE offset_tables SET verified = 1 WHERE version = ?",
                    (record.active_table,),
                )
        return document, proposal

    def summaries(self, *, after: int = 0, last: int = -1) -> list[Document]:
        """Results without their points, oldest first: the `last` of those `after` a sequence number."""
        query = "SELECT summary FROM results WHERE sequence > ? ORDER BY sequence DESC LIMIT ?"
        try:
            return [json.loads(text) for (text,) in reversed(self._rows(query, after, last))]
        except ValueError as error:
            raise damaged(self.path, str(error)) from None

    def find(self, result_id: str | None = None) -> Record | None:
        """A result by its id, or else the newest."""
        where = "ORDER BY sequence DESC LIMIT 1" if result_id is None else "WHERE id = ?"
        query = (
            f"SELECT document, scan, configuration, calibration, active_table FROM results {where}"
        )
        for document, scan, configuration, calibration, active in self._rows(
            query, *[result_id] * (result_id is not None)
        ):
            loaded = json.loads(self._text(document))
            return Record(loaded, self._text(scan), configuration, json.loads(calibration), active)
        return None

    def record(self, result_id: str | None = None) -> Record:
        if record := self.find(result_id):
            return record
        if result_id is None:
            raise InputError(f"{self.directory} holds no results yet. Run `trueway measure`.")
        raise InputError(f'There is no result "{result_id}". `trueway results` lists them.')

    def documents(self, *, after: int = 0, last: int = -1) -> Iterator[Document]:
        for summary in self.summaries(after=after, last=last):
            if record := self.find(summary["id"]):
                yield record.document

    def baseline(self, key: str) -> Document | None:
        for (body,) in self._rows("SELECT body FROM baselines WHERE key = ?", key):
            found: Document = json.loads(self._text(body))
            return found
        return None

    def forget_baselines(self) -> None:
        if self.path.exists():
            with transaction(self.path, write=True) as db:
                db.execute("DELETE FROM baselines")

    def _table(self, where: str, *values: object) -> Table | None:
        for (body,) in self._rows(f"SELECT body FROM offset_tables WHERE {where}", *values):
            return Table.from_document(json.loads(self._text(body)))
        return None

    def table(self, version: int) -> Table | None:
        return self._table("version = ?", version)

    def active_table(self, back: int = 0) -> Table | None:
        """The active table, or the one that so many rollbacks would make active."""
        stack = "SELECT version FROM activations ORDER BY depth DESC LIMIT 1 OFFSET ?"
        return self._table(f"version = ({stack})", back)

    def proposed_table(self) -> Table | None:
        """The newest result's table, unless it has been applied or rolled back."""
        return self._table(
            "result_id = (SELECT id FROM results ORDER BY sequence DESC LIMIT 1) "
            "AND NOT rejected AND version NOT IN (SELECT version FROM activations)"
        )

    def is_verified(self, version: int) -> bool:
        return bool(
            self._rows("SELECT 1 FROM offset_tables WHERE version = ? AND verified", version)
        )

    def activate(self, version: int, who: str) -> None:
        with transaction(self.path, write=True) as db:
            db.execute("UPDATE offset_tables SET verified = 0 WHERE version = ?", (version,))
            db.execute(
                "INSERT INTO activations (version, time_s, who) VALUES (?, ?, ?)",
                (version, time.time(), who),
            )

    def roll_back(self) -> None:
        """Take the active table off the stack. It, and what was built on it, is proposed no more."""
        with transaction(self.path, write=True) as db:
            top = "SELECT depth, version FROM activations ORDER BY depth DESC"
            depth, version = db.execute(top).fetchone()
            db.execute("DELETE FROM activations WHERE depth = ?", (depth,))
            db.execute(
                "UPDATE offset_tables SET rejected = 1 WHERE ? IN (version, parent)", (version,)
            )


def _times(db: sqlite3.Connection) -> tuple[float, float]:
    """The time by the clock, and by a count that gains at most a day from one result to the next.

    A result must be old by both before it is dropped, so a clock that jumps cannot empty the store.
    """
    now_s = time.time()
    last = db.execute("SELECT time_s, counted_s FROM results ORDER BY sequence DESC").fetchone()
    return now_s, last[1] + min(max(now_s - last[0], 0.0), DAY_S) if last else 0.0


def _next_number(db: sqlite3.Connection, table: str) -> int:
    row = db.execute("SELECT seq FROM sqlite_sequence WHERE name = ?", (table,)).fetchone()
    return int(row[0]) + 1 if row else 1


def _packed(document: Document) -> bytes:
    return zlib.compress(json.dumps(document, allow_nan=False).encode())
