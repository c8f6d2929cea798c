"""`trueway commission`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from . import setup
from .common import DEFAULT_CONFIG, ConfigOption, configured, note

if TYPE_CHECKING:
    from trueway.hal.linuxcnc.commissioning import Commissioning

    from ..config import Config
    from ..config.for_linuxcnc import Wishes

_ONE_FILE = (
    "A machine has one configuration: give a second axis a [features.NAME] section in it, and run "
    "this again with no options."
)


def _option(about: str, **more: Any) -> Any:
    return typer.Option(help=about, show_default=False, **more)


def commission(
    ini: Annotated[Path, typer.Argument(metavar="MACHINE.ini")],
    config: ConfigOption = DEFAULT_CONFIG,
    method: Annotated[
        str | None, _option("Default: straight-edge if the edge is known, and else reversal.")
    ] = None,
    certificate: Annotated[Path | None, _option("The edge's x_mm, z_um and u_um.")] = None,
    u_um: Annotated[float | None, _option("For a certificate with no u_um.", min=0)] = None,
    grade_um: Annotated[float | None, _option("Or the zone it is straight within.", min=0)] = None,
    edge_mm: Annotated[float | None, _option("With a grade, the edge's length.", min=0)] = None,
    along: Annotated[str | None, _option("The axis to measure. Default: x; z on a lathe.")] = None,
    toward: Annotated[str | None, _option("The way to the surface, as in --toward=-z.")] = None,
    x_mm: Annotated[
        tuple[float, float] | None, _option("The first and last stop, in machine coordinates.")
    ] = None,
    dial: Annotated[
        bool | None, typer.Option("--dial/--touch", help="Default: a touch probe, if one is wired.")
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Make the change without asking.")] = False,
    undo: Annotated[bool, typer.Option("--undo", help="Take the last change back.")] = False,
) -> None:
    """Fit trueway to a LinuxCNC machine, and write its configuration. It shows the change first."""
    from trueway.algorithms import InputError
    from trueway.hal.linuxcnc.commissioning import Commissioning, is_running

    from ..config.for_linuxcnc import Wishes

    backups = ini.absolute().parent.resolve() / "trueway-backup" / ini.stem
    if undo:
        _undo(backups, yes=yes)
        return
    machine = Commissioning(ini)
    wishes = Wishes(method, along, toward, x_mm, certificate, u_um, grade_um, edge_mm, dial)
    if config.exists() and wishes != Wishes():
        raise InputError(f"{config} exists already, and is yours to edit. {_ONE_FILE}")
    if machine.has_offsets and not config.exists():
        machine.notes.append(
            f"{config} would take off any table that another file made. {_ONE_FILE}"
        )
    settings = configured(config) if config.exists() else _drafted(machine, wishes, config)
    changed = _fit(machine, settings, backups, yes=yes)
    print(*_next_steps(settings), sep="\n")
    if changed and not yes and not is_running():
        note("Start LinuxCNC, and press Enter to check it.")
        sys.stdin.readline()
    if is_running():
        setup.check(config)
    else:
        print("Start LinuxCNC, and run `trueway check`.")


def _drafted(machine: "Commissioning", wishes: "Wishes", path: Path) -> "Config":
    from ..config import parse_config
    from ..config.for_linuxcnc import configuration

    along, toward = wishes.axes(machine.found)
    if objection := machine.objection([along], toward[1]):
        machine.notes.append(f"{objection}. This machine will measure, but not compensate.")
    return parse_config(configuration(wishes, machine.found, offsets=not objection), path)


def _fit(machine: "Commissioning", settings: "Config", backups: Path, *, yes: bool) -> bool:
    """Whether anything of the machine's had to change."""
    from trueway.algorithms import InputError
    from trueway.hal.linuxcnc import commissioning as linuxcnc

    from ..files import edits
    from ..measuring.moves import plan_moves

    if settings.travel.machine.driver != "linuxcnc":
        raise InputError(f"{settings.path} is not for LinuxCNC. Name a new file with --config.")
    features = settings.each_feature.values()
    for one in features:
        plan_moves(one.travel)
    changes = machine.changes(one.axes.toward[1] for one in features if one.axes.toward)
    shipped, running = machine.shipped(), linuxcnc.is_running()
    install = machine.folder / "trueway/trueway.comp" in shipped or not (
        running or linuxcnc.is_installed()
    )
    new = {} if settings.path.exists() else {settings.path.absolute(): settings.text.encode()}
    steps = [
        *edits.differences(changes),
        *([f"Copy {len(shipped)} of trueway's files to {machine.folder}/trueway."] * bool(shipped)),
        *([f"Run `{' '.join(linuxcnc.install_command())}`."] * install),
        *(f"Write {path}." for path in new),
    ]
    print(*steps or ["The machine's files are as they should be."], sep="\n")
    for remark in machine.notes:
        note(f"note: {remark}")
    if changes or shipped:
        _require_stopped()
    if steps:
        _require_consent(yes=yes)
        if install:
            linuxcnc.install_component()
        step = edits.make(changes, shipped | new, backups)
        if changes:
            print(f"Done. The files as they were are in {step}, and --undo takes the change back.")
    return bool(changes or shipped)


def _next_steps(settings: "Config") -> list[str]:
    if not settings.rig.kind.one_probe:
        return [f"Describe your probes and their sources in {settings.path}."]
    from ..measuring.moves import plan_moves

    plan = plan_moves(settings.travel)
    stops_mm = plan.layout.grids[0].x_mm
    # A touch probe stands clear, but a dial needs the edge under it on its way to the first stop.
    from_mm = stops_mm[0] if settings.touches else plan.passes[0].lines[0].approach_mm["x"]
    toward = settings.linuxcnc.toward
    gap = f"{settings.linuxcnc.touch.search_mm / 2:g} mm from" if settings.touches else "onto"
    return [
        f"To measure, lay the edge along {settings.axes.along[0]} from {from_mm:g} to "
        f"{stops_mm[-1]:g} mm, in machine coordinates, and jog the probe {gap} its face"
        f"{f', coming along {toward}' if toward else ''}."
    ]


def _undo(backups: Path, *, yes: bool) -> None:
    from ..files import edits

    step, changes = edits.undoing(backups)
    print(*edits.differences(changes), sep="\n")
    _require_stopped()
    _require_consent(yes=yes)
    edits.undo(step, changes)
    print("Undone. Your configuration, the folder trueway and the component stay, and do no harm.")


def _require_stopped() -> None:
    from trueway.algorithms import TruewayError
    from trueway.hal.linuxcnc.commissioning import is_running

    if is_running():
        raise TruewayError("LinuxCNC is running, so nothing has changed. Close it, and try again.")


def _require_consent(*, yes: bool) -> None:
    from trueway.algorithms import TruewayError

    if not yes:
        print("Make this change? [y/N] ", end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            raise TruewayError("Nothing has changed. Answer y, or give --yes.")
