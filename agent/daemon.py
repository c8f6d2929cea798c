"""`trueway run`: the agent as a long-lived process."""

import asyncio
import signal

import structlog

from .config import Config
from .runtime import running_agent

log = structlog.get_logger()


async def serve(config: Config) -> None:
    stopping, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        loop.add_signal_handler(number, stopping.set)
    async with running_agent(config, publish=True) as agent:
        log.info("agent is ready", method=config.rig.method, simulated=agent.machine.is_simulated)
        await stopping.wait()
    log.info("stopped")
