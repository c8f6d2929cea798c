"""The part program's door: the subroutines in deploy/linuxcnc call it."""

import asyncio
import math

import structlog

from trueway.algorithms import TruewayError
from trueway.hal.linuxcnc.machine import LinuxCncMachine
from trueway.hal.linuxcnc.program import BY_HAND, Call
from trueway.hal.linuxcnc.session import Request

from ..commands import Apply, Measure, RefusedError, Rollback
from ..core import Agent
from ..document import Document, verdict_of, workpiece_of, zone_of
from ..services import Service

log = structlog.get_logger()
_WHO = "gcode"
_VERDICTS = {"pass": 1, "fail": 2, "undecided": 3, None: 4}
_PAUSE_S = 0.1


def answer_for(document: Document) -> tuple[float, ...]:
    """As trueway_measure.ngc names them."""
    _, zone_um, u_um = zone_of(workpiece_of(document))
    return _VERDICTS[verdict_of(document)], zone_um, u_um, document["proposed_table"]


class ProgramDoor:
    name = "part programs"

    def __init__(self, agent: Agent, machine: LinuxCncMachine) -> None:
        self._agent, self._machine = agent, machine

    async def start(self) -> None:
        """It listens through the machine's own connection."""

    async def stop(self) -> None:
        """A program that is waiting is stopped when `run` is cancelled."""

    async def run(self) -> None:
        while True:
            call = None
            try:
                if "machine" not in self._agent.board.status.down:
                    async with self._machine.program.next_call() as call:
                        await self._serve(call)
                    continue
            except TruewayError as error:
                # With no call it is the connection that failed, and that is reported already.
                if call is not None:
                    log.warning("part program stopped", reason=str(error))
            await asyncio.sleep(_PAUSE_S)

    async def _serve(self, call: Call) -> None:
        agent, status = self._agent, self._agent.board.status
        if call.request is Request.MEASURE:
            call.answer = answer_for(await self._measure(call))
        elif self._machine.compensation is None:
            raise RefusedError("No axis takes offsets. Set toward_surface in [linuxcnc].")
        elif call.request is Request.ROLLBACK:
            await agent.submit(Rollback(), _WHO)
        # auto_apply may have been there first.
        elif not (
            status.active
            and status.latest
            and status.latest["proposed_table"] == status.active.version
        ):
            await agent.submit(Apply(), _WHO)

    async def _measure(self, call: Call) -> Document:
        agent = self._agent
        if not agent.board.status.ready:
            raise RefusedError(f"The agent is {agent.board.status.state}. Run the program again.")
        staged = self._machine.reference_stage or not agent.config.rig.kind.reference_axes
        if not staged or any(one.by_hand for one in agent.plan.passes):
            raise RefusedError(BY_HAND)
        part_id = f"{call.part:.15g}" if call.part and math.isfinite(call.part) else ""
        with self._machine.program.lending(call):
            receipt = await agent.submit(Measure(part_id), _WHO)
            assert receipt.outcome is not None
            return await asyncio.shield(receipt.outcome)


def program_doors(agent: Agent) -> list[Service]:
    machine = agent.machine
    return [ProgramDoor(agent, machine)] if isinstance(machine, LinuxCncMachine) else []
