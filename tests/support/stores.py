"""Stores of any size, made by repeating a result, and stores in a bad way."""

import os
import shutil
import sqlite3
from contextlib import closing


def repeat_newest(store, count, *, scans=True):
    """Add so many copies of the newest result, each with its scan's file and the table it proposed."""
    with closing(sqlite3.connect(store.path)) as db, db:
        sequence, result_id, *rest = db.execute(
            "SELECT * FROM results ORDER BY sequence DESC"
        ).fetchone()
        ids = {n: f"{result_id[:-8]}{n:08x}" for n in range(sequence + 1, sequence + 1 + count)}
        db.executemany(
            f"INSERT INTO results VALUES (?, ?{', ?' * len(rest)})",
            (
                (n, new, *(v.replace(result_id, new) if isinstance(v, str) else v for v in rest))
                for n, new in ids.items()
            ),
        )
        db.executemany(
            "INSERT INTO offset_tables (result_id, parent, rejected, body) "
            "SELECT ?, parent, 1, body FROM offset_tables WHERE result_id = ?",
            ((new, result_id) for new in ids.values()),
        )
    for new in ids.values() if scans else ():
        shutil.copy(store.scan_path(result_id), store.scan_path(new))


def dump(path):
    with closing(sqlite3.connect(path)) as db:
        return sorted(db.iterdump())


def cut_a_commit_short(path):
    """Leave the file half written and its journal beside it, as a power cut does."""
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        db.executescript(
            "PRAGMA cache_size = 1; BEGIN; DELETE FROM activations;"
            "UPDATE results SET document = zeroblob(90000), scan = zeroblob(90000)"
        )
        for name in (path, f"{path}-journal"):
            shutil.copy(name, f"{name}.cut")
    for name in (path, f"{path}-journal"):
        os.replace(f"{name}.cut", name)  # noqa: PTH105
