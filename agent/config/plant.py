"""The sections that open doors to the plant."""

import ipaddress
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    IPvAnyNetwork,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from trueway.hal.settings import Section


def _an_address(text: str) -> str:
    try:
        return str(ipaddress.ip_address("127.0.0.1" if text == "localhost" else text))
    except ValueError:
        raise ValueError(
            'it should be one of this computer\'s IP addresses, or "0.0.0.0"'
        ) from None


Port = Annotated[int, Field(ge=0, le=65535)]


class ServerSection(Section):
    enabled: bool = True
    """Whether `trueway run` listens."""
    address: Annotated[str, AfterValidator(_an_address)] = "127.0.0.1"
    """The IP address to listen on."""
    max_clients: PositiveInt = 50
    """Further clients are refused."""

    @property
    def on_loopback(self) -> bool:
        return ipaddress.ip_address(self.address).is_loopback


class OpcUaSection(ServerSection):
    port: Port = 4840
    """`--opcua-port` overrides it."""
    security: Literal["auto", "required", "none"] = "auto"
    """Signing, encryption and the trust list. `auto` requires them on any address but loopback."""
    anonymous: Literal["none", "viewer", "operator"] | None = None
    """The role of a client with no user. Default: operator on open loopback, otherwise viewer."""
    serial_number: str | None = None
    """Shown in Identification. Default: the host name."""

    @property
    def secured(self) -> bool:
        return self.security == "required" or (self.security == "auto" and not self.on_loopback)

    @property
    def anonymous_role(self) -> str:
        return self.anonymous or ("operator" if self.on_loopback and not self.secured else "viewer")

    @model_validator(mode="after")
    def _anonymous_only_reads(self) -> Self:
        if self.anonymous == "operator" and not self.on_loopback:
            raise ValueError(
                'anonymous = "operator" would let anybody on the network move the machine. '
                "Remove it, and add a user with `trueway security add-user`"
            )
        return self


class RtuSection(Section):
    port: str
    """The serial device."""
    baud: PositiveInt = 19200
    """With 8 data bits."""
    parity: Literal["N", "E", "O"] = "N"
    stop_bits: Literal[1, 2] = 1
    unit: int = Field(default=1, ge=1, le=247)
    """Requests for other units get no answer."""
    echo: bool | None = None
    """Whether the adapter hears what it sends. Default: found from the first replies."""


class ModbusSection(ServerSection):
    port: Port = 5020
    """`--modbus-port` overrides it."""
    word_order: Literal["high-first", "low-first"] = "high-first"
    """Of the two registers of a 32-bit value."""
    commands: bool = False
    """Accept commands. Modbus has no passwords, so they are off by default."""
    command_clients: tuple[IPvAnyNetwork, ...] = ()
    """The addresses or networks that may give them over TCP. Needed on any address but loopback."""
    idle_timeout_s: PositiveFloat | None = None
    """Close a TCP connection that has asked nothing for so long. Default: only to make room."""
    rtu: RtuSection | None = None

    @model_validator(mode="after")
    def _commands_are_fenced(self) -> Self:
        if self.commands and not self.on_loopback and not self.command_clients:
            raise ValueError(
                "commands = true would let anybody on the network move the machine. Name the PLC, "
                'as in command_clients = ["192.0.2.10"]'
            )
        return self


class WebSection(ServerSection):
    port: Port | None = None
    """Default: 8484, or any free port if that is taken. The log says which."""
    commands: bool = False
    """Let the page measure, confirm, abort, apply and roll back."""
    security: Literal["auto", "required"] = "auto"
    """TLS, and an operator's login for commands. `auto` has them if it takes commands off loopback."""

    @property
    def secured(self) -> bool:
        return self.security == "required" or (self.commands and not self.on_loopback)


class PlantSections(Section):
    opcua: OpcUaSection = OpcUaSection()
    modbus: ModbusSection = ModbusSection()
    web: WebSection = WebSection()
