"""A real `trueway run` under load, on loopback.

python benchmarks/agent_load.py soak      20,000 cycles with faults: memory, descriptors, idle CPU
python benchmarks/agent_load.py kills     1,000 kills at random moments
python benchmarks/agent_load.py clients   20 OPC UA clients and 5 pollers, then 1,000 reconnects
"""

import asyncio
import itertools
import logging
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import AsyncExitStack, ExitStack
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))

from asyncua import Client, ua
from faults import FAULTS, measure, small_disk
from killing import killed
from plant import SHORT, opcua_url, plant_config, until, variable
from pymodbus.client import AsyncModbusTcpClient
from running import agent_process

from trueway.agent.publishers.control import first_reply
from trueway.agent.store import Store

CYCLES = 20_000


def footprint(pid):
    status = Path(f"/proc/{pid}/status").read_text()
    resident, peak = (
        int(status.split(key)[1].split()[0]) * 1024 / 1e6 for key in ("VmRSS:", "VmHWM:")
    )
    descriptors = len(list(Path(f"/proc/{pid}/fd").iterdir()))
    return f"{resident:.1f} MB (peak {peak:.1f}), {descriptors} descriptors"


def processor_s(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


async def soak(config, process):
    before_s = processor_s(process)
    await asyncio.sleep(30)
    print(
        f"idle: {100 * (processor_s(process) - before_s) / 30:.2f}% of a core, {footprint(process.pid)}"
    )
    store, faults, thrown = Store(config.store.directory), itertools.cycle(FAULTS), Counter()
    fresh, lost = [], 0
    for cycle in range(1, CYCLES + 1):
        if cycle % 25 == 0:
            fault = next(faults)
            fresh += await fault(config)
            thrown[fault.__name__] += 1
        fresh.append(await measure(config))
        if cycle % 500 == 0:
            # Before they are old enough to be dropped.
            lost += sum(store.find(one) is None for one in fresh)
            fresh.clear()
        if cycle in (500, 1000) or cycle % 2000 == 0:
            used_mb = sum(one.stat().st_size for one in store.directory.rglob("*")) / 1e6
            kept = f"{store.count()} results in {used_mb:.0f} MB"
            print(f"cycle {cycle}: {footprint(process.pid)}, {kept}, {lost} lost", flush=True)
    print("faults:", dict(thrown))
    print(f"{len(list(store.scans.iterdir()))} scan files for {store.count()} results")
    await asyncio.sleep(10)
    print("down at the end:", (await first_reply(store.directory, "status"))["status"]["down"])


class Subscriber:
    def __init__(self):
        self.ids = []

    def event_notification(self, event):
        self.ids.append(getattr(event, "Result/ResultMetaData/ResultId"))

    def datachange_notification(self, node, value, data):
        pass


async def poll(client, seen):
    while True:
        seen.append((await client.read_input_registers(0, count=56)).registers[17])
        await client.read_input_registers(17100, count=100)
        await asyncio.sleep(0.02)


async def clients(config, process):
    subscribers, polled = [Subscriber() for _ in range(20)], [[] for _ in range(5)]
    async with AsyncExitStack() as stack:
        for subscriber in subscribers:
            client = await stack.enter_async_context(Client(opcua_url(config), timeout=30))
            subscription = await client.create_subscription(100, subscriber)
            await subscription.subscribe_events(
                evtypes=client.get_node("ns=5;i=1002"), queuesize=100
            )
            await subscription.subscribe_data_change(
                [variable(client, p) for p in ("State", "Progress", "Profile.Z")]
            )
        for seen in polled:
            plc = await stack.enter_async_context(
                AsyncModbusTcpClient("127.0.0.1", port=config.modbus.port)
            )
            stack.callback(asyncio.create_task(poll(plc, seen)).cancel)
        ids = [await measure(config) for _ in range(100)]
        await until(lambda: all(len(one.ids) >= len(ids) for one in subscribers), 10)
        print(
            f"{len(ids)} scans: {sum(one.ids == ids for one in subscribers)} of 20 clients "
            "got every event in order"
        )
        whole = sum(set(seen) >= set(range(1, len(ids) + 1)) for seen in polled)
        print(
            f"  {whole} of 5 pollers saw every result, in {sum(map(len, polled))} polls; "
            f"{footprint(process.pid)}"
        )
        try:
            for count in range(len(subscribers), 100):  # noqa: B007
                await stack.enter_async_context(Client(opcua_url(config), timeout=30))
        except ua.UaStatusCodeError as error:
            print(f"  client {count + 1} is refused: {type(error).__name__}")

    for count in range(1, 1001):
        async with Client(opcua_url(config), timeout=30) as client:
            subscription = await client.create_subscription(100, Subscriber())
            await subscription.subscribe_data_change(variable(client, "State"))
        async with AsyncModbusTcpClient("127.0.0.1", port=config.modbus.port) as plc:
            await plc.read_input_registers(0)
        if count == 100 or count % 250 == 0:
            print(f"reconnect {count}: {footprint(process.pid)}", flush=True)


def main(name):
    changes = {"auto_apply = false": "auto_apply = true", "[store]": "[store]\nkeep_mb = 100.0"}
    method = "displacement" if name == "clients" else "two-point"
    if name == "clients":
        changes |= {**SHORT, "speed = inf": "speed = 50.0"}
    else:
        changes["x_mm = [0.0, 200.0]"] = "x_mm = [0.0, 50.0]"
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        if name == "kills":
            print(
                "nothing was lost; results announced, and kills in each state:",
                killed(folder, 1000),
            )
            return
        config = plant_config(folder, method, changes, opcua="", modbus="", web="")
        if name == "soak":
            stack.enter_context(small_disk(config.store.directory, "200m"))
        began_s = time.monotonic()
        with agent_process(folder) as process:
            print(
                f"ready in {time.monotonic() - began_s:.1f} s, {processor_s(process):.1f} s of processor"
            )
            asyncio.run((soak if name == "soak" else clients)(config, process))
        log = Path(folder, "agent.log").read_text()
        print(f"{log.count('Traceback')} tracebacks in the log")


if __name__ == "__main__":
    logging.disable()
    if sys.argv[1:] == ["soak"]:
        # The disk that it fills is mounted in a namespace of its own.
        own = ["unshare", "--map-root-user", "--mount"]
        sys.exit(subprocess.call([*own, sys.executable, *sys.argv, "inside"]))
    if sys.argv[1:] not in (["soak", "inside"], ["kills"], ["clients"]):
        sys.exit(__doc__)
    main(sys.argv[1])
