"""The terms of the measurement equation, for each probe in each pass.

reading = height(x + offset + shift) + side * (motion + offset * pitch + lateral * roll) + zero
"""

from dataclasses import dataclass

from .rig import LEVEL, Probe, Rig


@dataclass(frozen=True)
class Channel:
    """One column of a scan during one pass."""

    pass_index: int
    column: int
    name: str
    noise: float
    mounting: int
    """Counts up when a probe is re-mounted or its reference piece shifted: the zero is new."""
    surface: str | None = None
    """What it reads in this pass. None is an angle."""
    axes: tuple[str, ...] = ()
    """The axes whose motion error it sees."""
    side: float = 1.0
    offset_mm: float = 0.0
    shift_mm: float = 0.0
    lateral_mm: float = 0.0
    on_reference: bool = False

    @property
    def is_level(self) -> bool:
        """Its readings are taken out of the reference probes' beforehand, and no estimator sees them."""
        return self.name == LEVEL

    @property
    def reach_mm(self) -> float:
        """Position on the surface less position of the axis."""
        return self.offset_mm + self.shift_mm


def channels_of(rig: Rig) -> tuple[Channel, ...]:
    """Every channel, pass by pass and column by column."""
    channels = []
    mountings = [0] * len(rig.probes)
    turns = 0
    for index, one in enumerate(rig.passes):
        before = rig.passes[max(index - 1, 0)]
        turns += one.reversed != before.reversed
        for column, probe in enumerate(rig.probes):
            on_reference = not one.surface and probe in rig.reference_probes(probe.axis or "x")
            mountings[column] += index > 0 and (
                one.offset_of(probe) != before.offset_of(probe)
                or (on_reference and one.shift_mm != before.shift_mm)
                or (rig.kind.one_probe and one.reversed != before.reversed)
            )
            surface = one.surface or _surface_seen(rig, probe, one.reversed)
            opposed = surface != rig.surfaces[0] if rig.kind.facing else one.reversed
            channels.append(
                Channel(
                    index,
                    column,
                    probe.name,
                    probe.noise_um,
                    mountings[column],
                    surface,
                    axes=(probe.axis or "x",) if on_reference else rig.kind.axes,
                    side=-1.0 if opposed else 1.0,
                    offset_mm=one.offset_of(probe),
                    shift_mm=one.shift_mm if on_reference else 0.0,
                    lateral_mm=probe.lateral_mm if on_reference else 0.0,
                    on_reference=on_reference,
                )
            )
        for column, (name, noise) in enumerate(rig.angles.items(), len(rig.probes)):
            channels.append(Channel(index, column, name, noise, turns))
    return tuple(channels)


def _surface_seen(rig: Rig, probe: Probe, turned_over: bool) -> str:
    if not (turned_over and rig.kind.facing):
        return probe.surface
    first, second = rig.surfaces
    return second if probe.surface == first else first
