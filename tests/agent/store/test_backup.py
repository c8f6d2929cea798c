"""Backing up and restoring."""

import asyncio
import os
import shutil
import sqlite3
import threading
from contextlib import closing
from pathlib import Path

import pytest
from killing import TINY
from plant import measured
from running import ROOT, trueway, trueway_json, write_config
from stores import cut_a_commit_short, dump, repeat_newest

from trueway.agent.assembly import running_agent
from trueway.agent.runtime.commands import Apply
from trueway.agent.store import Store, backup
from trueway.agent.store.backup import back_up
from trueway.agent.store.restore import restore
from trueway.algorithms import InputError, TruewayError

STORES = sorted((ROOT / "tests/released/stores").glob("*.sqlite"))


@pytest.fixture
def store(tmp_path):
    """Three results, and two tables applied."""
    store = Store(write_config(tmp_path, changes=TINY).store.directory)
    store.directory.mkdir()
    shutil.copy(STORES[-1], store.path)
    return store


@pytest.mark.parametrize("fixture", STORES, ids=lambda path: path.stem)
def test_a_backup_is_the_store_as_it_is_and_any_schema_restores(store, tmp_path, fixture):
    shutil.copy(fixture, store.path)
    copy = tmp_path / "a?b#c.sqlite"
    assert back_up(store, copy) == 3
    assert dump(copy) == dump(store.path) and store.path.read_bytes() == fixture.read_bytes()
    with pytest.raises(InputError, match="exists already"):
        back_up(store, copy)
    done = restore(fresh := Store(tmp_path / "elsewhere"), copy)
    assert (done.results, done.tables, done.replaced) == (3, [1, 2], None)
    assert dump(fresh.path) == dump(store.path) or fixture != STORES[-1]


def test_all_that_changes_during_a_backup_is_in_it(store, tmp_path, monkeypatch):
    copy_in_steps = backup._copy_in_steps

    def and_then_change(db, table):
        copy_in_steps(db, table)
        repeat_newest(store, 2, scans=False)
        with store.writing() as live:
            live.execute("DELETE FROM results WHERE id = (SELECT min(id) FROM results)")
            live.execute("UPDATE offset_tables SET worse = worse + 1")
        store.roll_back(2, "test")

    monkeypatch.setattr(backup, "_copy_in_steps", and_then_change)
    assert back_up(store, tmp_path / "copy") == 6
    assert dump(tmp_path / "copy") == dump(store.path)


def test_commits_do_not_make_a_backup_start_again(store, tmp_path):
    def written():
        return int(Path("/proc/thread-self/io").read_text().split("wchar:")[1].split()[0])

    repeat_newest(store, 2000, scans=False)
    done, commits = threading.Event(), []

    def commit():
        with closing(sqlite3.connect(store.path, timeout=30, isolation_level=None)) as db:
            db.execute("PRAGMA synchronous = OFF")
            while not done.wait(0.002):
                commits.append(db.execute("UPDATE selection SET part_id = random()"))

    (agent := threading.Thread(target=commit)).start()
    try:
        before = written()
        assert back_up(store, tmp_path / "copy") == 2003
    finally:
        done.set()
        agent.join()
    assert len(commits) > 3 and written() - before < 1.3 * store.path.stat().st_size


def test_the_copy_is_synced_before_it_is_named_and_its_folder_after(store, tmp_path, monkeypatch):
    synced, fsync = [], os.fsync

    def noting(handle):
        synced.append((Path(f"/proc/self/fd/{handle}").readlink(), (tmp_path / "copy").exists()))
        fsync(handle)

    monkeypatch.setattr(os, "fsync", noting)
    back_up(store, tmp_path / "copy")
    assert synced == [(tmp_path / ".copy.part", False), (tmp_path, True)]


def test_a_damaged_store_gives_no_backup_and_a_backup_replaces_it(store, tmp_path):
    back_up(store, tmp_path / "good")
    sound = store.path.read_bytes()
    store.path.write_bytes(spoilt := sound[:4096] + b"\xff" * 8192 + sound[12288:])
    with pytest.raises(TruewayError, match="is damaged"):
        back_up(store, tmp_path / "bad")
    assert not list(tmp_path.glob("*bad*"))
    assert restore(store, tmp_path / "good").replaced.read_bytes() == spoilt
    assert store.count() == 3


@pytest.mark.parametrize("old_store", ["is there", "was removed"])
def test_a_stale_journal_does_not_reach_the_restored_file(store, tmp_path, old_store):
    back_up(store, tmp_path / "copy")
    repeat_newest(store, 20, scans=False)
    before = dump(store.path)
    cut_a_commit_short(store.path)
    if old_store == "was removed":
        store.path.unlink()
    done = restore(store, tmp_path / "copy")
    store.prepare()
    assert [store.record(one).result.sequence for one in store.result_ids()] == [1, 2, 3]
    assert old_store == "was removed" or dump(done.replaced) == before


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("missing", "Cannot read"),
        ("empty", "it is empty"),
        ("text", "it is damaged"),
        ("cut off", "it is damaged"),
        ("foreign", "another program"),
        ("newer", "newer trueway"),
    ],
)
def test_what_is_no_backup_is_refused_and_changes_nothing(store, tmp_path, kind, words):
    file, sound = tmp_path / "file", store.path.read_bytes()
    if kind != "missing":
        contents = {"text": b"x_mm\n" * 200, "cut off": sound[:20000], "newer": sound}
        file.write_bytes(contents.get(kind, b""))
    if statement := {"foreign": "CREATE TABLE a (b)", "newer": "PRAGMA user_version = 99"}.get(
        kind
    ):
        with closing(sqlite3.connect(file)) as db:
            db.execute(statement)
    with pytest.raises(InputError, match=words):
        restore(store, file)
    assert list(store.directory.iterdir()) == [store.path] and store.path.read_bytes() == sound


async def test_a_backup_taken_while_measuring_restores_and_no_number_comes_twice(tmp_path):
    config = write_config(tmp_path, changes=TINY)
    async with running_agent(config) as agent:
        first = await measured(agent)
        await agent.submit(Apply(), "test")
        await asyncio.gather(
            measured(agent), asyncio.to_thread(back_up, agent.store, tmp_path / "copy")
        )
        assert (await measured(agent))["sequence"] == 3
        assert "Stop it first" in trueway("restore", "copy", cwd=tmp_path, code=1).stderr
    assert "table 1 applied" in trueway("restore", "copy", cwd=tmp_path).stdout
    assert trueway_json("results", cwd=tmp_path)[0] == first
    async with running_agent(config) as agent:
        assert agent.machine.truth.table is not None
        assert (await measured(agent))["sequence"] == 4


def test_the_trend_and_the_count_read_no_result(store, tmp_path):
    expected = [
        {"id": one.id, "time": one.time, "feature": "", "axis": "x", **vars(one.trend["x"])}
        for one in store.summaries()
    ]
    with store.writing() as db:
        db.execute("UPDATE results SET summary = '', document = ''")
    assert trueway_json("trend", cwd=tmp_path) == expected
    assert trueway_json("trend", "--last", 1, cwd=tmp_path) == expected[-1:]
    assert "3 results" in trueway("check", cwd=tmp_path).stdout
