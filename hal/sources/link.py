"""A serial port or a TCP connection, as bytes that never block the event loop."""

import asyncio
import errno
import os
import re
import select
import socket
import time
from contextlib import suppress
from typing import Literal, Protocol

from pydantic import PositiveInt, field_validator

from ..protocols import DeviceError
from .source import SourceSettings

_MOST_BYTES = 1 << 20
_ADDRESS = re.compile(r"(?:\[([^]]+)]|([^/:]+)):(\d{1,5})")
_CURES = {
    errno.ENOENT: "Plug it in, and check the port against `ls /dev/serial/by-id`.",
    errno.EACCES: "Add this user to the port's group, which is usually dialout.",
    errno.EAGAIN: "Another program or source has it open. Stop that one first.",
    errno.EBUSY: "Another program has it open. Stop that one first.",
}


class BadReplyError(DeviceError):
    """One exchange went wrong, and asking again may cure it."""


class SerialSettings(SourceSettings):
    baud: PositiveInt = 9600
    """Bits a second, as set on the device. A byte has 8 data bits."""
    parity: Literal["none", "even", "odd"] = "none"
    """As set on the device."""
    stop_bits: Literal[1, 2] = 1
    """As set on the device."""

    @field_validator("port")
    @classmethod
    def _without_scheme(cls, port: str) -> str:
        return port.removeprefix("tcp://").removeprefix("socket://")


def network_address(port: str) -> tuple[str, int] | None:
    """The host and port number in "host:number". None for anything else."""
    found = _ADDRESS.fullmatch(port)
    return (found[1] or found[2], int(found[3])) if found else None


def shown(data: bytes) -> str:
    """Bytes from a device, fit for a message."""
    return repr(bytes(data[:70]))[1:] + "..." * (len(data) > 70)


class _Handle(Protocol):
    def fileno(self) -> int: ...

    def close(self) -> None: ...


class Link:
    """It is closed until it is opened. Only one task at a time may wait on it."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._handle: _Handle | None = None
        self._waiting: asyncio.Event | None = None
        self._unread = b""

    async def open(self, settings: SerialSettings) -> None:
        """A network address reaches the device through a serial server."""
        if address := network_address(settings.port):
            await self.connect(*address, settings.timeout_s)
        else:
            self._handle = await asyncio.to_thread(_open_serial, settings)

    async def connect(self, host: str, number: int, timeout_s: float) -> None:
        try:
            connection = await asyncio.to_thread(
                socket.create_connection, (host, number), timeout_s
            )
        except (OSError, OverflowError, UnicodeError) as error:
            raise DeviceError(
                f"Cannot connect to {host}:{number}: {getattr(error, 'strerror', None) or error}. "
                "Check the address, the cable and the power."
            ) from None
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._handle = connection

    async def close(self) -> None:
        handle, self._handle, self._unread = self._handle, None, b""
        if handle is None:
            return
        if self._waiting is not None:
            asyncio.get_running_loop().remove_reader(handle.fileno())
            self._waiting.set()
        # A serial port's close waits for its output to drain.
        with suppress(OSError):
            await asyncio.to_thread(handle.close)

    @property
    def _fd(self) -> int:
        if self._handle is None:
            raise DeviceError(f"{self.name} is not open. Check that it is plugged in.")
        return self._handle.fileno()

    def _gone(self) -> DeviceError:
        return DeviceError(f"{self.name} was disconnected. Check its cable and its power.")

    def send(self, data: bytes) -> None:
        try:
            written = os.write(self._fd, data)
        except BlockingIOError:
            written = 0
        except OSError:
            raise self._gone() from None
        if written < len(data):
            raise DeviceError(f"{self.name} takes no more commands. Switch it off and on.")

    def take(self) -> bytes:
        """All that has arrived, which may be nothing."""
        data, self._unread = self._unread, b""
        ready = select.poll()
        ready.register(self._fd, select.POLLIN)
        while len(data) < _MOST_BYTES and ready.poll(0):
            try:
                more = os.read(self._fd, 65536)
            except BlockingIOError:
                break
            except OSError:
                more = b""
            if not more and data:
                break
            if not more:
                raise self._gone()
            data += more
        return data

    async def wait(self, timeout_s: float) -> None:
        """Until there is something to take, or the time is up."""
        if self._unread:
            return
        loop, handle, fd = asyncio.get_running_loop(), self._handle, self._fd
        self._waiting = woken = asyncio.Event()
        timer = loop.call_later(timeout_s, woken.set)
        loop.add_reader(fd, woken.set)
        try:
            await woken.wait()
        finally:
            timer.cancel()
            # Once it is closed, the number may belong to another file.
            if self._handle is handle:
                loop.remove_reader(fd)
                self._waiting = None

    async def receive(self, deadline_s: float) -> bytes:
        """The next bytes. Nothing, if none have come by that time on the monotonic clock."""
        while True:
            await self.wait(deadline_s - time.monotonic())
            if (data := self.take()) or time.monotonic() >= deadline_s:
                return data

    async def line(self, end: bytes, timeout_s: float) -> bytes:
        """The next line, without its `end`."""
        deadline_s, data = time.monotonic() + timeout_s, b""
        while end not in data:
            late = time.monotonic() > deadline_s
            more = await self.receive(deadline_s)
            data += more
            if (late or not more) and end not in data:
                raise BadReplyError(f"its reply broke off at {shown(data)}" if data else "no reply")
        line, _, self._unread = data.partition(end)
        return line

    async def drain(self, quiet_s: float, timeout_s: float) -> None:
        """Throw away what arrives, until there has been nothing for `quiet_s`."""
        deadline_s = time.monotonic() + quiet_s + timeout_s
        while await self.receive(time.monotonic() + quiet_s):
            if time.monotonic() > deadline_s:
                raise DeviceError(
                    f"{self.name} sends without being asked. Check the driver, the port and baud."
                )


def _open_serial(settings: SerialSettings) -> _Handle:
    import termios

    import serial

    try:
        port = serial.Serial(
            settings.port,
            settings.baud,
            parity=settings.parity[0].upper(),
            stopbits=settings.stop_bits,
            timeout=0,
            exclusive=True,
        )
    except (OSError, ValueError, OverflowError, termios.error) as error:
        number = getattr(error, "errno", None) or 0
        cure = _CURES.get(number, "Check that it is a serial port, and takes these settings.")
        reason = os.strerror(number) if number else error
        raise DeviceError(f"Cannot open {settings.port}: {reason}. {cure}") from None
    # FTDI adapters otherwise hold bytes back for 16 ms. Other ports refuse, and have no need of it.
    with suppress(OSError, ValueError, NotImplementedError):
        port.set_low_latency_mode(True)
    return port
