"""The command line's end of the control socket. It imports nothing heavy, so `abort` is quick."""

import json
import os
import socket
import struct
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from trueway.algorithms import InputError, TruewayError

from ..files import JsonObject

SOCKET_NAME = "agent.sock"
STOPPED = "The agent stopped before it answered. See its log."
_ANSWER_S = 120.0


class NoAgentError(TruewayError):
    """Nothing is listening in the state directory."""


@contextmanager
def socket_address(directory: Path) -> Iterator[str]:
    """A socket's path is limited to 107 bytes, and a state directory's is not."""
    handle = os.open(directory, os.O_PATH)
    try:
        yield f"/proc/self/fd/{handle}/{SOCKET_NAME}"
    finally:
        os.close(handle)


def spare_address(directory: Path) -> str:
    """Where an agent listens while it cannot write in its directory. It is in no file system."""
    found = directory.stat()
    return f"\0trueway/{found.st_dev}/{found.st_ino}"


def uid_at(peer: socket.socket) -> int:
    return int(struct.unpack("iII", peer.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))[1])


def connected(directory: Path) -> socket.socket:
    """To the agent that owns a directory."""
    peer = socket.socket(socket.AF_UNIX)
    peer.settimeout(_ANSWER_S)
    try:
        try:
            with socket_address(directory) as address:
                peer.connect(address)
        except (FileNotFoundError, ConnectionRefusedError):
            peer.connect(spare_address(directory))
            # Anybody could have taken that name.
            if uid_at(peer) not in (0, os.geteuid(), directory.stat().st_uid):
                raise
    except OSError as error:
        peer.close()
        if isinstance(error, FileNotFoundError | ConnectionRefusedError | NotADirectoryError):
            raise NoAgentError(
                f"No agent is running in {directory}. Start one with `trueway run`."
            ) from None
        raise TruewayError(
            f"Cannot reach the agent in {directory}: {error.strerror}. Run this as the agent's "
            "user, or join its group."
        ) from None
    return peer


def request_line(command: str, arguments: Mapping[str, object]) -> bytes:
    return json.dumps({"command": command, "arguments": arguments}).encode() + b"\n"


def reply_in(line: bytes) -> JsonObject:
    if not line.endswith(b"\n"):
        raise TruewayError(STOPPED)
    reply: JsonObject = json.loads(line)
    if "error" in reply:
        raise (InputError if reply["bad_input"] else TruewayError)(reply["error"])
    return reply


def ask(directory: Path, command: str, **arguments: object) -> JsonObject:
    """The first reply to a command. It blocks."""
    line = b""
    with connected(directory) as peer, peer.makefile("rb") as lines, suppress(ConnectionError):
        try:
            peer.sendall(request_line(command, arguments))
            line = lines.readline()
        except TimeoutError:
            raise TruewayError(
                f"The agent has not answered in {_ANSWER_S:g} s. See its log, and restart it."
            ) from None
    return reply_in(line)
