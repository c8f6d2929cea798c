"""An agent on a real LinuxCNC and an emulated serial DAQ, with a fault in every other scan.

python benchmarks/machine_outages.py [FAULTS]

Each fault must end its scan, and the next scan must be stored. The footprint includes the emulator's.
"""

import asyncio
import itertools
import logging
import os
import re
import signal
import sys
import tempfile
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))

import numpy as np
import structlog
from agent_load import footprint
from emulated_gauge import gauge_on
from linuxcnc_rig import NO_SERVERS, mill
from plant import measured, until

from trueway.agent.assembly import running_agent
from trueway.agent.runtime import services
from trueway.agent.runtime.commands import Measure
from trueway.algorithms import TruewayError


async def bridge_killed(cnc, daq, ended):
    os.kill(cnc.pid_of("bridge.py"), signal.SIGKILL)
    await ended


async def emergency_stop(cnc, daq, ended):
    cnc.ask("command", "state", "STATE_ESTOP")
    await ended
    await asyncio.to_thread(cnc.power_on)


async def permit_dropped(cnc, daq, ended):
    cnc.ask("set_pin", "trueway.permit", 0)
    await ended
    cnc.ask("set_pin", "trueway.permit", 1)


async def daq_unplugged(cnc, daq, ended):
    daq.unplug()
    await ended
    daq.plug()


async def failure_of(job):
    try:
        await job.outcome
    except TruewayError as error:
        return str(error)
    raise AssertionError("A scan that was broken off gave a result.")


async def main(cnc, gauge, count):
    quick = "feed_mm_per_min = 6000.0\nsettle_s = 0.02\nsamples = 16"
    config = gauge.configure(1.0, quick, NO_SERVERS)
    faults = itertools.cycle((bridge_killed, emergency_stop, permit_dropped, daq_unplugged))
    thrown, random = Counter(), np.random.default_rng(1)
    async with running_agent(config, publish=True) as agent:
        for number, fault in enumerate(itertools.islice(faults, count), 1):
            cnc.mdi("G53 G0 Z20", "G53 G0 X-1")
            ended = asyncio.create_task(failure_of(await agent.submit(Measure(), "benchmark")))
            part = random.uniform(0.0, 0.6)
            await until(
                lambda ended=ended, part=part: ended.done() or agent.board.status.progress > part
            )
            await fault(cnc, gauge.daq, ended)
            thrown[f"{fault.__name__}: {ended.result()}"] += 1
            # Long enough for a part that failed to be known as down.
            await asyncio.sleep(1.5)
            try:
                await until(lambda: not agent.board.status.down and agent.board.status.position_mm)
            except TimeoutError:
                sys.exit(f"After fault {number}, {fault.__name__}: {agent.board.status.down}")
            await measured(agent)
            # As a screen would. Once its queue is full, LinuxCNC stalls for 5 s at each message.
            cnc.ask("messages")
            if number % max(count // 10, 1) == 0:
                used = re.search(r"\d+/\d+", cnc.halcmd("status", "mem"))[0]
                held = f"{footprint(os.getpid())}, {len(asyncio.all_tasks())} tasks"
                print(f"fault {number}: {held}, {used} bytes of HAL", flush=True)
        print(f"{agent.store.count()} results stored")
    for words, times in thrown.items():
        print(f"{times} times {words}")


if __name__ == "__main__":
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.CRITICAL))
    # Faults this frequent would otherwise lengthen the pause before each retry to 30 s.
    services.LONGEST_PAUSE_S = 0.5
    with tempfile.TemporaryDirectory() as folder, mill(folder) as cnc, gauge_on(cnc, 20.0) as gauge:
        asyncio.run(main(cnc, gauge, int(sys.argv[1]) if sys.argv[1:] else 100))
