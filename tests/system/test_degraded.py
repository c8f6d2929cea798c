"""Starting with a part down, and recovering with no restart. The disks and the network are real."""

import asyncio
import fcntl
import os
import shutil
import socket
import sqlite3
import struct
import subprocess
from contextlib import closing

import pytest
from faults import FAULTS, apart, filled, measure, remount, small_disk
from killing import TINY
from plant import measured, plant_config, until
from pymodbus.client import AsyncModbusTcpClient
from running import ROOT
from stores import cut_a_commit_short, repeat_newest
from structlog.testing import capture_logs

from trueway.agent.assembly import running_agent
from trueway.agent.daemon import restart_once_remounted
from trueway.agent.publishers.control import first_reply
from trueway.agent.runtime.commands import Apply
from trueway.agent.runtime.health import StoreWatch
from trueway.agent.runtime.status import Board, Status
from trueway.agent.store import Store
from trueway.algorithms import TruewayError

SCHEMA_1 = ROOT / "tests/released/stores/schema-1.sqlite"


@pytest.fixture(autouse=True)
def brisk(monkeypatch):
    monkeypatch.setattr(StoreWatch, "period_s", 0.1)


async def compensated(config):
    async with running_agent(config) as agent:
        await measured(agent)
        await agent.submit(Apply(), "test")
    return agent.store


def plug_in_loopback():
    set_flags, up = 0x8914, 1
    with socket.socket() as one:
        fcntl.ioctl(one, set_flags, struct.pack("16sH22x", b"lo", up))


def test_servers_wait_for_their_address_while_the_table_is_loaded(tmp_path):
    servers = dict.fromkeys(("opcua", "modbus", "web"), 'address = "::1"')
    config = plant_config(tmp_path, changes=TINY, **servers)

    async def scenario():
        await compensated(config)
        async with running_agent(config, publish=True) as agent:
            assert agent.machine.truth.table is not None
            down = agent.board.status.down
            assert down.keys() == servers.keys() and "no such address" in down["web"]
            await measured(agent)
            plug_in_loopback()
            await until(lambda: not agent.board.status.down)
            async with AsyncModbusTcpClient("::1", port=config.modbus.port) as plc:
                assert (await plc.read_input_registers(17)).registers == [2]

    with capture_logs() as entries:
        apart(scenario, network=True)
    told = [(one["event"], one["log_level"]) for one in entries if one.get("part") == "opcua"]
    assert told == [("down", "warning"), ("up", "info")]


@pytest.mark.parametrize("left", ["in order", "in the middle of a commit", "by the first release"])
def test_on_a_read_only_disk_it_loads_the_table_says_why_and_moves_nothing(tmp_path, left):
    config = plant_config(tmp_path, changes=TINY)
    directory = config.store.directory

    async def scenario():
        with small_disk(directory, "20m"):
            if left == "by the first release":
                shutil.copy(SCHEMA_1, Store(directory).path)
            else:
                store = await compensated(config)
            if left == "in the middle of a commit":
                cut_a_commit_short(store.path)
            assert remount(directory, "ro")
            async with running_agent(config, publish=True) as agent:
                assert agent.machine.truth.table is not None
                status = (await first_reply(directory, "status"))["status"]
                assert status["active_table"] and "Read-only" in status["down"]["store"]
                for attempt in (measure(config), measured(agent)):
                    with pytest.raises(TruewayError, match="Read-only"):
                        await attempt
                assert agent.board.status.trace is None
                with pytest.raises(TruewayError, match="Another agent"):
                    await running_agent(config, publish=True).__aenter__()

                assert remount(directory, "rw")
                await until(lambda: not agent.board.status.down)
                assert await measure(config) == agent.store.result_ids()[-1]

    apart(scenario)


async def test_nothing_moves_unless_the_scan_itself_can_be_written(tmp_path):
    async with running_agent(plant_config(tmp_path, changes=TINY)) as agent:
        agent.store.scans.rmdir()
        with pytest.raises(TruewayError, match=r"Cannot write in .*scans"):
            await measured(agent)
        assert agent.board.status.trace is None and "store" in agent.board.status.down
        agent.store.scans.mkdir()
        await measured(agent)
        assert not agent.board.status.down


@pytest.mark.parametrize("store_is", ["new", "restored", "of the first release"])
def test_lowering_keep_mb_cures_a_full_disk(tmp_path, store_is):
    config = plant_config(tmp_path, changes=TINY)
    directory = config.store.directory

    async def scenario():
        with small_disk(directory, "12m"):
            store = await compensated(config)
            if store_is == "of the first release":
                with closing(sqlite3.connect(store.path)) as db:
                    db.executescript("PRAGMA auto_vacuum = NONE; VACUUM")
            repeat_newest(store, 500, scans=store_is != "restored")
            before = store.path.stat().st_size
            async with running_agent(config) as agent:
                with filled(directory):
                    with pytest.raises(TruewayError, match="lower keep_mb"):
                        await measured(agent)
                    assert store.count() == 501 and agent.board.status.trace is None
                    config.path.write_text(config.text.replace("[store]", "[store]\nkeep_mb = 0.2"))
                    newest = await measured(agent)
                    assert store.path.stat().st_size < 0.1 * before
                    assert shutil.disk_usage(directory).free > 0.8 * before
            assert store.result_ids()[-1] == newest["id"] and store.applied_tables()

    apart(scenario)


async def test_a_lower_keep_mb_takes_effect_at_the_start_too(tmp_path):
    config = plant_config(tmp_path, changes=TINY | {"[store]": "[store]\nkeep_mb = 0.1"})
    repeat_newest(store := await compensated(config), 100)
    async with running_agent(config, publish=True):
        await until(lambda: store.count() < 15)


@pytest.mark.parametrize("limit", ["keep_mb = 0.2", "keep_days = 5"])
async def test_scans_with_no_result_are_dropped_too_but_not_todays(tmp_path, limit):
    config = plant_config(tmp_path, changes=TINY | {"[store]": f"[store]\n{limit}"})
    store = await compensated(config)
    old = [store.scan_path(f"20200101T000000Z-0000000{n}") for n in range(4)]
    todays, foreign = store.scan_path("20200102T000000Z-00000000"), store.scans / "mine.csv"
    for path in (*old, foreign):
        path.write_bytes(bytes(300_000))
        os.utime(path, (1e9, 1e9))
    todays.write_text("x_mm\n")
    async with running_agent(config) as agent:
        await measured(agent)
    assert store.count() == 2
    assert set(store.scans.iterdir()) == {
        todays,
        foreign,
        *map(store.scan_path, store.result_ids()),
    }


def test_each_fault_of_the_soak_loses_nothing(tmp_path):
    config = plant_config(tmp_path, changes=TINY, modbus="")

    async def scenario():
        with small_disk(config.store.directory, "20m"):
            async with running_agent(config, publish=True) as agent:
                announced = []
                for fault in FAULTS:
                    announced += [await measure(config), *await fault(config)]
                await until(lambda: not agent.board.status.down)
                assert announced == await asyncio.to_thread(agent.store.result_ids)

    apart(scenario)


def test_a_sandbox_that_stays_read_only_after_its_disk_is_mended_asks_for_a_restart(tmp_path):
    disk, view = tmp_path / "disk", tmp_path / "view"
    view.mkdir()

    async def scenario():
        with small_disk(disk, "1m"):
            assert remount(disk, "ro")
            await asyncio.to_thread(subprocess.run, ["mount", "--bind", disk, view], check=True)
            asked = {disk: asyncio.Event(), view: asyncio.Event()}
            watching = asyncio.gather(
                *(restart_once_remounted(Board(Status()), *pair) for pair in asked.items())
            )
            await asyncio.sleep(0.5)
            assert not asked[view].is_set() and remount(disk, "rw")
            await watching
            assert asked[view].is_set() and not asked[disk].is_set()

    apart(scenario)
