"""Agents with their servers on free loopback ports, and the clients that talk to them."""

import asyncio
import json
import re
import subprocess
from contextlib import asynccontextmanager, suppress

from asyncua import ua
from running import ROOT, free_port, missing_peer, peer, write_config

from trueway.agent.assembly import running_agent
from trueway.agent.results.document import document_of
from trueway.agent.runtime.commands import Measure

NODE = ROOT / "tests/system/node"
SHORT = {"x_mm = [0.0, 200.0]": "x_mm = [0.0, 40.0]"}


def node_module(name):
    path = NODE / "node_modules" / name
    return path if path.exists() else missing_peer(f"{name} (`npm install` in {NODE})")


def plant_config(folder, method="displacement", changes=(), **sections):
    """Each keyword names a server, and gives the further lines of its section. The rest are off."""
    changes = dict(changes)
    for name, old in (
        ("opcua", "port = 4840"),
        ("modbus", "port = 5020\ncommands = false\nidle_timeout_s = 60.0"),
    ):
        changes[old] = (
            f"port = {free_port()}\n{sections[name]}" if name in sections else "enabled = false"
        )
    web = f"port = {free_port()}\n{sections['web']}" if "web" in sections else "enabled = false"
    return write_config(folder, method, changes, f"[web]\n{web}\n")


@asynccontextmanager
async def serving(folder, *arguments, **sections):
    async with running_agent(plant_config(folder, *arguments, **sections), publish=True) as agent:
        yield agent


async def measured(agent, **ids):
    """The result, as `--json` prints it."""
    return as_json(await (await agent.submit(Measure(**ids), "test")).outcome)


def as_json(result, **options):
    return json.loads(json.dumps(document_of(result, **options)))


def summaries(store):
    return [as_json(one, points=False) for one in store.summaries()]


async def until(condition, timeout_s=60):
    async with asyncio.timeout(timeout_s):
        while True:
            value = condition()
            if value := await value if asyncio.iscoroutine(value) else value:
                return value
            await asyncio.sleep(0.02)


def recipe(name):
    """A function from the manual's examples, as they are printed."""
    page = "".join((ROOT / f"docs/{door}.md").read_text() for door in ("opcua", "modbus"))
    blocks = re.findall(r"^```python\n(.*?)^```", page, re.M | re.S)
    (code,), names = [block for block in blocks if f"def {name}(" in block], {}
    exec(code, names)
    return names[name]


class Cable:
    """Carries TCP connections to a loopback port, until it is cut."""

    def __init__(self, target):
        self._target, self._ends, self.plugged = target, set(), True

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._connect, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self.cut()

    def cut(self):
        """Return how many connections it had."""
        self.plugged, ends, self._ends = False, self._ends, set()
        for end in ends:
            end.transport.abort()
        return len(ends) // 2

    async def _connect(self, reader, writer):
        with suppress(OSError):
            if self.plugged:
                far_reader, far = await asyncio.open_connection("127.0.0.1", self._target)
                await asyncio.gather(self._carry(reader, far), self._carry(far_reader, writer))
        writer.close()

    async def _carry(self, reader, writer):
        self._ends.add(writer)
        with suppress(OSError):
            while (data := await reader.read(65536)) and self.plugged:
                writer.write(data)
        self._ends.discard(writer)
        writer.close()


def opcua_url(config):
    return f"opc.tcp://127.0.0.1:{config.opcua.port}/"


def variable(client, path):
    return client.get_node(f"ns=2;s=Trueway.{path}")


async def call(client, method, *arguments):
    device = client.get_node("ns=2;s=Trueway")
    return await device.call_method(ua.NodeId(f"Trueway.{method}", 2), *arguments)


class Mbpoll:
    """Debian's mbpoll, on a TCP port or a serial device."""

    def __init__(self, where, *options):
        rtu = ["-m", "rtu", "-b", "115200", "-P", "none"]
        self._options = [*(["-p", str(where)] if isinstance(where, int) else rtu), *options]
        self._target = "127.0.0.1" if isinstance(where, int) else where

    def run(self, *options, values=()):
        command = [
            peer("mbpoll"),
            "-1",
            "-0",
            "-o",
            "5",
            *self._options,
            *options,
            self._target,
            *values,
        ]
        return subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=30)

    def read(self, address, count=1, kind="3", high_first=True):
        done = self.run("-t", kind, "-r", address, "-c", count, *["-B"] * high_first)
        assert done.returncode == 0, done.stdout + done.stderr
        return [int(value) for value in re.findall(r"^\[\d+\]:\s+(-?\d+)", done.stdout, re.M)]

    def write(self, address, *values):
        return self.run("-t", "4", "-r", address, values=values).returncode == 0

    def block(self, address):
        """A table as the manual says to read it: (generation, header, values), or None if it changed."""
        generation, word, *header = self.read(address, 50, "3:int")
        values = []
        for page in range(1, (word & 0xFFFF) + 1):
            own, number, *points = self.read(address + 100 * page, 50, "3:int")
            if own != generation:
                return None
            assert number >> 16 == page
            values += points
        return generation, header[:7], values[: header[0] * max(header[3], 1)]
