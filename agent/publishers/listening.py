"""What the servers share: a claimed port, in plain words when it cannot be had."""

import errno
import socket

from trueway.algorithms import TruewayError
from trueway.hal.protocols import DeviceError


def listening_socket(section: str, address: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    try:
        listener = socket.create_server((address, port), family=family)
    except OSError as error:
        other = f"choose another with --{section}-port, or with port in [{section}]"
        cure = {
            errno.EADDRINUSE: f"The port is in use. Stop the program that has it, or {other}.",
            errno.EACCES: f"Ports below 1024 need privileges, so {other}.",
            errno.EADDRNOTAVAIL: (
                "This computer has no such address, or not yet. Check the network, or correct it "
                f"in [{section}]."
            ),
        }.get(error.errno or 0, f"{error.strerror}.")
        may_come = error.errno in (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT, errno.ENODEV)
        raise (DeviceError if may_come else TruewayError)(
            f"The {section} server cannot listen on {address}:{port}. {cure}"
        ) from None
    # A client that vanishes without a word must not hold one of the few places for ever.
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, value in (
        (socket.TCP_KEEPIDLE, 60),
        (socket.TCP_KEEPINTVL, 10),
        (socket.TCP_NODELAY, 1),
    ):
        listener.setsockopt(socket.IPPROTO_TCP, option, value)
    return listener


def no_room(section: str, max_clients: int) -> str:
    return (
        f"All {max_clients} places are taken, and a client was turned away. "
        f"Close one that is not needed, or raise max_clients in [{section}]."
    )


def url(scheme: str, address: str, port: int) -> str:
    return f"{scheme}://{f'[{address}]' if ':' in address else address}:{port}/"
