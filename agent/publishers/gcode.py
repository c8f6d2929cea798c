"""The part program's door."""

from ..core import Agent
from ..services import Service


def program_doors(agent: Agent) -> list[Service]:
    return []
