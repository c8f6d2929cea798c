"""The few sections that each part of the agent is given, in place of the whole file.

`title` is for messages.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

from trueway.algorithms import Rig
from trueway.hal.settings import MachineAxes
from trueway.hal.sources import SourceSettings

from .machine import CompensationSection, MachineSection
from .measuring import ProbeSection, UncertaintySection
from .scanning import AutocollimatorSection, ScanSection


@dataclass(frozen=True, eq=False)
class Travel:
    """Where the machine goes."""

    title: str
    rig: Rig
    machine: MachineSection
    scan: ScanSection
    estimator: str
    stands_mm: list[tuple[str, float]]
    """Where each axis that does not scan is put, by its letter."""
    touch_s: float | None = None
    """How long a touch takes, if that is how the probe reads."""
    along: str = "x"
    """What the machine calls the scan's x."""


@dataclass(frozen=True, eq=False)
class Probing:
    """How the probes are read."""

    title: str
    rig: Rig
    probes: tuple[ProbeSection, ...]
    sources: tuple[SourceSettings, ...]
    angles: Mapping[str, AutocollimatorSection | None]
    """The section of each angle channel, by its name."""
    on_the_move: bool


@dataclass(frozen=True, eq=False)
class Compensating:
    """What a table is made under."""

    rig: Rig
    settings: CompensationSection
    bounds: UncertaintySection
    axes: MachineAxes
    feature: str

    @property
    def along(self) -> tuple[str, ...]:
        return self.axes.along[: len(self.rig.kind.axes)]

    @property
    def tool_mm(self) -> tuple[float, float]:
        return self.settings.tool_offset_mm, self.settings.tool_lateral_mm

    @property
    def probes_see_offset(self) -> bool:
        stated = self.settings.probes_see_offset
        return len(self.rig.kind.axes) == 1 if stated is None else stated


Setups: TypeAlias = Mapping[str, Compensating]
"""Every feature's, by name. Feature 0 is ""."""
