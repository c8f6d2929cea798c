"""The sections for running unattended: what is kept, when to measure, and when to worry."""

from datetime import time
from pathlib import Path

from pydantic import Field, PositiveFloat, PrivateAttr

from trueway.hal.settings import ConfigPath, Section


class StoreSection(Section):
    directory: ConfigPath = Field(default=Path("state"), validate_default=True)
    """The state directory. Only one agent can own it."""
    keep_days: PositiveFloat | None = None
    """Older results are dropped. Default: none are, for their age."""
    keep_mb: PositiveFloat = 2000.0
    """The oldest results are dropped once all of them, with their scans, take more than this."""

    _named: frozenset[str] = PrivateAttr(frozenset())

    @property
    def named_results(self) -> frozenset[str]:
        """Those that a [reference] of this file rests on."""
        return self._named


class ScheduleSection(Section):
    every_minutes: PositiveFloat | None = None
    """Measure at this interval, starting one interval after the agent does."""
    at: tuple[time, ...] = ()
    """Measure each day at these local times, as in `["06:00", "14:00"]`."""


class TrendSection(Section):
    limit_um: PositiveFloat | None = None
    """Warn when a slide's error has moved this far from its baseline."""


class WatchdogSection(Section):
    stall_s: PositiveFloat = 600.0
    """systemd's watchdog goes unfed once the agent has been busy this long with no progress."""


class UnattendedSections(Section):
    store: StoreSection = Field(default={}, validate_default=True)
    schedule: ScheduleSection = ScheduleSection()
    trend: TrendSection = TrendSection()
    watchdog: WatchdogSection = WatchdogSection()
