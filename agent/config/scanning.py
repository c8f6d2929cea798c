"""The sections that say where the probes stop, and how they are read."""

from pydantic import Field, NonNegativeFloat, PositiveFloat

from trueway.hal.settings import Section, Span


class ScanSection(Section):
    x_mm: Span
    """The first and last stop of the first pass, in machine coordinates."""
    y_mm: Span | None = None
    """Likewise, for a two-axis scan."""
    feed_mm_per_min: PositiveFloat = 1000.0
    approach_mm: NonNegativeFloat = 1.0
    """Each line starts this far back, so that every stop is reached from the same side."""
    settle_s: NonNegativeFloat = 0.1
    """The wait at each stop before reading."""
    samples: int = Field(default=16, ge=1, le=1_000_000)
    """How many samples are averaged into a reading."""
    confirm_timeout_s: PositiveFloat = 1800.0
    """How long a step that needs hands waits for its confirmation."""


class ScanningSections(Section):
    scan: ScanSection | None = None
