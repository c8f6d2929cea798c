"""Putting an agent together, and taking it apart in a safe order."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from trueway.hal.protocols import Machine
from trueway.hal.simulated.machine import SimulatedMachine

from .config import Config
from .control import ControlServer
from .core import Agent
from .machines import machine_for
from .moves import plan_moves
from .publishers import publishers_for
from .services import MachineService, ProbeService, supervised
from .store import Store
from .store.ownership import owning
from .upkeep import upkeep_for


@asynccontextmanager
async def running_agent(
    config: Config, *, publish: bool = False, machine: Machine | None = None
) -> AsyncIterator[Agent]:
    """An agent that owns its state directory.

    With `publish` it opens its doors to the plant, and waits for devices that are not there yet.
    """
    async with AsyncExitStack() as stack:
        plan = await asyncio.to_thread(plan_moves, config)
        machine = machine or await asyncio.to_thread(machine_for, config)
        store = Store(config.store.directory)
        stack.enter_context(owning(store.directory))
        await asyncio.to_thread(store.prepare)
        if isinstance(machine, SimulatedMachine):
            # Starting anew would repeat the last scan's noise, and a table would seem perfect.
            for newest in await asyncio.to_thread(store.summaries, last=1):
                machine.cycles = max(machine.cycles, newest["sequence"])
        agent = await asyncio.to_thread(Agent, config, plan, machine, store)
        doors = (
            await asyncio.to_thread(publishers_for, agent) + upkeep_for(agent) if publish else []
        )
        for device in (MachineService(agent), ProbeService(agent)):
            await stack.enter_async_context(supervised(device, agent.board, patient=publish))
        stack.callback(asyncio.create_task(agent.serve()).cancel)
        for door in (ControlServer(agent), *doors):
            await stack.enter_async_context(supervised(door, agent.board, patient=publish))
        stack.push_async_callback(agent.shut_down)
        yield agent
