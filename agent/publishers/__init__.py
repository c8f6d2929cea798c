"""The doors to the plant. They read the board and the store, and send commands to the one queue."""

from ..core import Agent
from ..services import Service
from .gcode import program_doors


def publishers_for(agent: Agent) -> list[Service]:
    """This imports large libraries, so it is called in a thread."""
    config, doors = agent.config, program_doors(agent)
    if config.modbus.enabled or config.modbus.rtu:
        from .modbus.server import modbus_servers

        doors += modbus_servers(agent)
    if config.opcua.enabled:
        from .opcua.server import OpcUaServer

        doors.append(OpcUaServer(agent))
    if config.web.enabled:
        from .web.server import StatusPage

        doors.append(StatusPage(agent))
    return doors
