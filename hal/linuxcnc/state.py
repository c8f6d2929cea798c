"""What LinuxCNC is doing, and what in that forbids a scan."""

from dataclasses import dataclass

AXES = "xyzabcuvw"
ASTRAY = (
    "The offset axis is not following the compensation table. Move it off its soft limit, and "
    "run `trueway check`."
)
STOPPED = "The scan was stopped at the machine, or by an error that LinuxCNC shows."


@dataclass(frozen=True)
class State:
    estop: bool
    on: bool
    homed: bool
    mode: str
    idle: bool
    """The interpreter is: neither a program nor an MDI command is under way."""
    paused: bool
    still: bool
    feed_override: float
    spindle: bool
    inputs: list[int]
    outputs: list[int]
    call: int
    """The subroutine's latest call, or 0. It outlives an abort."""
    part: float
    answered: int
    engaged: bool
    """The watchdog is armed. It disarms itself when it trips."""
    permitted: bool
    stamp: int
    """Identifies the table that is loaded. 0 is none."""
    settled: bool
    astray: bool
    cycles: int
    period_s: float
    commanded_mm: list[float]
    """Like `actual_mm`, it includes the offset."""
    actual_mm: list[float]
    offset_mm: float
    folded_mm: float
    """The offset that switching on made part of the position. The axis's next move restores it."""

    @property
    def calling(self) -> bool:
        return self.call not in (0, self.answered) and not self.idle

    def seconds_since(self, earlier: "State") -> float:
        """By the servo thread's count, which a busy computer cannot run ahead of the machine."""
        return (self.cycles - earlier.cycles) % 2**32 * self.period_s

    def hindrance(self, *, spindle_may_run: bool) -> str:
        """Why the machine may not scan. Empty if it may."""
        reasons = (
            (self.estop, "LinuxCNC is in emergency stop. Reset it at the machine."),
            (not self.on, "The machine is switched off. Switch it on in LinuxCNC."),
            (not self.homed, "The machine is not homed. Home every axis in LinuxCNC."),
            (
                not self.permitted,
                "The machine withholds its permit: the pin trueway.permit is off.",
            ),
            (self.spindle and not spindle_may_run, "A spindle is on. Stop it before a scan."),
            (self.paused, "Feed hold was pressed, and a scan cannot be resumed. Measure again."),
            (self.feed_override <= 0, "The feed override is at 0. Turn it up."),
            (self.astray, ASTRAY),
        )
        return next((reason for holds, reason in reasons if holds), "")
