"""What `trueway check` tests."""

import asyncio
import os
from contextlib import suppress

from trueway.algorithms import TruewayError
from trueway.hal.protocols import Check

from .acquisition import Acquisition
from .config import Config
from .control import NoAgentError, first_reply
from .machines import machine_for
from .moves import plan_moves
from .store import Store


async def checkup(config: Config) -> list[Check]:
    rig = config.rig
    described = f"{rig.method}, {len(rig.probes)} probes, {len(rig.passes)} pass(es)"
    checks = [Check("configuration", True, described)]
    if config.machine is None and config.scan is None:
        return [*checks, Check("machine", True, "none: this file serves `reconstruct` only")]
    plan = await asyncio.to_thread(plan_moves, config)
    stops = f"{plan.layout.shape[0]} stops inside the envelope, about {plan.duration_s():.0f} s of scanning"
    checks += [Check("plan", True, stops), await asyncio.to_thread(_store_check, config)]
    machine = await asyncio.to_thread(machine_for, config)
    checks += await machine.check()
    # A running agent holds the probes' ports, so it is asked about them instead.
    with suppress(NoAgentError):
        status = (await first_reply(config.store.directory, "status"))["status"]
        down = [Check(part, False, why) for part, why in status["down"].items()]
        return [*checks, Check("agent", True, f"running, and {status['state']}"), *down]
    return checks + await Acquisition(config, machine).check()


def _store_check(config: Config) -> Check:
    directory = config.store.directory
    nearest = next(folder for folder in (directory, *directory.parents) if folder.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        return Check("store", False, f"Cannot write to {nearest}. Check its owner and the mount.")
    try:
        return Check("store", True, f"{len(Store(directory).summaries())} results in {directory}")
    except TruewayError as error:
        return Check("store", False, str(error))
