"""The sections that say what is kept, and for how long."""

from pathlib import Path

from pydantic import Field

from trueway.hal.settings import ConfigPath, Section


class StoreSection(Section):
    directory: ConfigPath = Field(default=Path("state"), validate_default=True)
    """The state directory. Only one agent can own it."""
