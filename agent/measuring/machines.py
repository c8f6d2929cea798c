"""The table of machine drivers."""

from collections.abc import Callable
from pathlib import Path

from trueway.algorithms import InputError
from trueway.hal.abilities import Placement
from trueway.hal.external import ExternalController
from trueway.hal.linuxcnc.machine import LinuxCncMachine
from trueway.hal.protocols import Machine
from trueway.hal.settings import Span
from trueway.hal.simulated.machine import SimulatedMachine
from trueway.hal.simulated.physics import Physics
from trueway.hal.simulated.shapes import Line, as_certified, measured_line, measured_surface

from ..config import Config
from ..files.points_file import read_points


def simulated(config: Config) -> SimulatedMachine:
    settings, scan = config.simulator, config.travel.scan
    workpiece = slide = None
    if settings.workpiece_file:
        part = read_points(settings.workpiece_file)
        workpiece = measured_surface(part.x_mm, part.y_mm, part.z_um)
    if settings.slide_file:
        slide = _line(settings.slide_file, "slide_file")
    spans_mm = {axis: span for axis, span in (("x", scan.x_mm), ("y", scan.y_mm)) if span}
    truth = Physics(settings, config.rig, spans_mm, workpiece, slide, _pieces(config))
    return SimulatedMachine(settings, config.rig, truth, scan.samples)


def _line(path: Path, key: str) -> Line:
    points = read_points(path)
    if points.y_mm is not None:
        raise InputError(f"{path} is a map, but {key} takes a profile.")
    return measured_line(points.x_mm, points.z_um)


def _pieces(config: Config) -> dict[str, Line]:
    """The true form of each reference piece that the file speaks for. A result speaks for none."""
    settings, pieces = config.simulator, dict[str, Line]()
    for one in reversed(config.each_feature.values()):
        rig = one.rig
        for probe in rig.reference_probes("x")[:1]:
            if settings.reference_file:
                pieces[probe.surface] = _line(settings.reference_file, "reference_file")
            elif rig.reference and one.reference.result is None and not one.reference_fault:
                pieces[probe.surface] = as_certified(
                    rig.reference, one.reference.grade_um, one.travel.scan.x_mm, settings.seed
                )
    return pieces


def linuxcnc(config: Config) -> LinuxCncMachine:
    try:
        return LinuxCncMachine(placement_of(config, config))
    except InputError as error:
        raise InputError(f"{config.title}: {error}") from None


def placement_of(feature: Config, zero: Config) -> Placement:
    travel, settings = feature.travel, feature.driver_settings
    assert settings is not None

    def by_axis(*spans: Span | None) -> dict[str, Span]:
        return {a: span for a, span in zip(travel.rig.kind.axes, spans, strict=False) if span}

    directions = (one.axes.toward for one in zero.each_feature.values())
    return Placement(
        travel.rig,
        by_axis(travel.scan.x_mm, travel.scan.y_mm),
        by_axis(travel.machine.x_limits_mm, travel.machine.y_limits_mm),
        travel.scan.samples,
        travel.scan.approach_mm,
        settings,
        next(filter(None, directions), None),
        feature.in_work_frame,
        feature.touches,
    )


DRIVERS: dict[str, Callable[[Config], Machine]] = {
    "simulated": simulated,
    "linuxcnc": linuxcnc,
}


def machine_for(config: Config) -> Machine:
    if config.machine is None:
        return ExternalController()
    return DRIVERS[config.travel.machine.driver](config)
