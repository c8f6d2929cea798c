"""The doors to the plant. They read the board and the store, and send commands to the one queue."""

from collections.abc import Iterator

from ..core import Agent
from ..services import Service
from .gcode import program_doors


def publishers_for(agent: Agent) -> Iterator[Service]:
    yield from program_doors(agent)
