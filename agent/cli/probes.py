"""Commands for wiring up probes."""

from collections.abc import Callable

COMMANDS: tuple[Callable[..., None], ...] = ()
