"""The axis that closes the probes' gap. A scan never steps it, so `Axes` does not name it."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial

from trueway.algorithms import InputError
from trueway.hal.linuxcnc.machine import LinuxCncMachine
from trueway.hal.linuxcnc.settings import sign_of
from trueway.hal.protocols import Machine

from .config import Config


@dataclass(frozen=True)
class GapAxis:
    """It may be used only under the machine's permit."""

    letter: str
    toward: int
    """1 if a move up the axis is toward the first probe's surface, else -1."""
    position: Callable[[], Awaitable[float]]
    move_to: Callable[[float, float], Awaitable[None]]
    """Takes a position in mm and a feed in mm a minute."""


def gap_axis(config: Config, machine: Machine) -> GapAxis:
    stated = config.calibration.toward_surface if config.calibration else None
    if isinstance(machine, LinuxCncMachine):
        return _of_linuxcnc(machine, _linuxcnc_direction(config, stated))
    if stated not in (None, "-z"):
        raise InputError(f'{config.path}: on the simulated machine, toward_surface is "-z".')

    async def position() -> float:
        return (await machine.axes.position())["z"]

    return GapAxis("z", -1, position, lambda mm, feed: machine.axes.move_to({"z": mm}, feed))


def _of_linuxcnc(machine: LinuxCncMachine, direction: str) -> GapAxis:
    letter = direction[1]

    # These are the driver's own moves, which leave out the compensation and check each arrival.
    async def position() -> float:
        return machine.axis_mm(letter)

    return GapAxis(letter, sign_of(direction), position, partial(machine.move_axis, letter))


def _linuxcnc_direction(config: Config, stated: str | None) -> str:
    settings = config.linuxcnc
    direction = stated or settings.toward_surface
    if direction is None:
        raise InputError(
            f"{config.path}: in [calibration], give the move toward the first probe's surface, as "
            'in toward_surface = "-z".'
        )
    letter, lift = direction[1], settings.lift
    busy = [getattr(settings, f"{axis}_axis") for axis in config.rig.kind.axes]
    busy += [settings.stage_axis.axis[1]] if settings.stage_axis else []
    for wrong, reason in (
        (settings.toward_surface not in (None, direction), "[linuxcnc] says otherwise"),
        (letter in busy, "that axis makes the scan, or shifts the reference piece"),
        (
            lift and lift.axis == letter and lift.upward == sign_of(direction),
            "the lift goes that way",
        ),
    ):
        if wrong:
            raise InputError(
                f'{config.path}: [calibration] has toward_surface = "{direction}", but {reason}. '
                "Correct whichever is wrong."
            )
    return direction
