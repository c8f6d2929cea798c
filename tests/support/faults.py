"""Things that befall a running agent. Each returns the results that were announced meanwhile."""

import asyncio
import ctypes
import errno
import sqlite3
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing, closing, contextmanager, suppress

from plant import until
from running import missing_peer

from trueway.agent.publishers.control import first_reply, request
from trueway.agent.store import Store
from trueway.agent.store.backup import back_up
from trueway.algorithms import TruewayError

_NEW_MOUNTS, _NEW_NETWORK = 0x20000, 0x40000000


def apart(scenario, *, network=False):
    """Run it in a thread whose mounts, and perhaps network, are its own and end with it."""

    def run():
        if ctypes.CDLL(None).unshare(_NEW_MOUNTS | (_NEW_NETWORK if network else 0)):
            missing_peer("the right to mount")
        subprocess.run(["mount", "--make-rprivate", "/"], check=True)
        return asyncio.run(asyncio.wait_for(scenario(), 200))

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(run).result()


@contextmanager
def small_disk(folder, size):
    folder.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={size}", "none", folder], check=True)
    try:
        yield
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


@contextmanager
def filled(folder):
    filler = folder / "filler"
    try:
        with filler.open("wb", buffering=0) as file:
            while True:
                file.write(bytes(1 << 20))
    except OSError as error:
        assert error.errno == errno.ENOSPC
    try:
        yield
    finally:
        filler.unlink()


def remount(folder, how):
    """Whether it could be, as it cannot while a file is being written."""
    command = ["mount", "-o", f"remount,{how}", folder]
    return subprocess.run(command, capture_output=True).returncode == 0


async def measure(config):
    return [reply async for reply in request(config.store.directory, "measure")][-1]["result_id"]


async def _refused(config, words):
    try:
        await measure(config)
    except TruewayError as error:
        assert words in str(error), error
        return []
    raise AssertionError(f'It measured, where it should have said "{words}".')


async def _finished(replies):
    with suppress(TruewayError):
        return [reply["result_id"] async for reply in replies if "result_id" in reply]
    return []


async def full_disk(config):
    with filled(config.store.directory):
        return await _refused(config, "disk is full")


async def disk_fills_during_the_scan(config):
    replies = request(config.store.directory, "measure")
    await anext(replies)
    with filled(config.store.directory):
        return await _finished(replies)


async def read_only_disk(config):
    await until(lambda: remount(config.store.directory, "ro"))
    try:
        return await _refused(config, "Read-only")
    finally:
        assert remount(config.store.directory, "rw")


async def abort(config):
    replies = request(config.store.directory, "measure")
    await anext(replies)
    with suppress(TruewayError):
        await first_reply(config.store.directory, "abort")
    return await _finished(replies)


async def mistaken_edit(config):
    config.path.write_text(f"{config.text}\n[no_such_section]\n")
    try:
        return await _refused(config, "no_such_section")
    finally:
        config.path.write_text(config.text)


async def client_vanishes(config):
    async def status():
        return (await first_reply(config.store.directory, "status"))["status"]

    async def done():
        return (await status())["state"] in ("idle", "fault")

    async with aclosing(request(config.store.directory, "measure")) as replies:
        result_id = (await anext(replies))["id"]
    await until(done)
    return [result_id]


async def nonsense_at_each_port(config):
    for server in (one for one in (config.opcua, config.modbus, config.web) if one.enabled):
        _, writer = await asyncio.open_connection("127.0.0.1", server.port)
        writer.write(bytes(range(256)) * 4)
        await asyncio.sleep(0.01)
        writer.transport.abort()
    return []


async def store_locked_for_a_while(config):
    with closing(sqlite3.connect(Store(config.store.directory).path, timeout=30)) as db:
        db.execute("BEGIN EXCLUSIVE")
        measuring = asyncio.create_task(measure(config))
        await asyncio.sleep(0.3)
    return [await measuring]


async def backup_meanwhile(config):
    copy = config.path.with_name("backup.sqlite")
    copying = asyncio.create_task(asyncio.to_thread(back_up, Store(config.store.directory), copy))
    announced = []
    while not copying.done():
        announced.append(await measure(config))
    assert await copying > 0
    copy.unlink()
    return announced


FAULTS = (
    full_disk,
    disk_fills_during_the_scan,
    read_only_disk,
    abort,
    mistaken_edit,
    client_vanishes,
    nonsense_at_each_port,
    store_locked_for_a_while,
    backup_meanwhile,
)
