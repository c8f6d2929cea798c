"""Micro-Epsilon capaNCDT 6200, over Ethernet: commands on one port, and blocks of data on another."""

import re
import struct

import numpy as np
from pydantic import Field, PositiveFloat

from trueway.algorithms.arrays import Floats

from ..protocols import DeviceError, Samples
from .clock import DeviceClock
from .link import BadReplyError, Link, network_address, shown
from .source import SourceSettings
from .streamed import StreamedSource

_PREAMBLE = b"MEAS"
# Of the header we need the channel map, the frames, the bytes in each, and the first one's number.
_HEADER = struct.Struct("<12xQ4xHHI")
_FULL_SCALE = 0xFFFFFF
_COMMAND_PORT = 23


class CapaNcdtSettings(SourceSettings):
    ranges_um: tuple[PositiveFloat, ...] | None = Field(default=None, min_length=1)
    """Each fitted channel's measuring range. Without it the values are counts."""
    rate_hz: float = Field(default=1000.0, ge=2.5, le=4000)
    """Samples a second. The controller takes the nearest that it has."""
    data_port: int = Field(default=10001, ge=1, le=65535)
    """The TCP port of its data. `port` is its address, with ":23" for commands implied."""


class CapaNcdtDecoder:
    """A block has no checksum, so it counts only once the next one starts where it should."""

    def __init__(self, period_s: float, ranges_um: tuple[float, ...] | None) -> None:
        self._period_s, self._ranges_um = period_s, ranges_um
        self._clock, self._pending = DeviceClock(), b""
        self._frames = 0
        self._expected: tuple[int, int] | None = None
        """The channel map and the frame number that the next header must have."""
        self._held: list[Floats] = []
        self._released = 0

    def feed(self, data: bytes, arrived_s: float) -> Samples | None:
        data, before = self._pending + data, self._frames
        if self._expected is None:
            start = data.find(_PREAMBLE)
            data = data[start:] if start >= 0 else data[-3:]
        sound: list[Floats] = []
        while len(data) >= _HEADER.size:
            frames, channels = self._header(data)
            sound, self._held = sound + self._held, []
            end = _HEADER.size + 4 * frames * channels
            if len(data) < end:
                break
            counts = np.frombuffer(data[_HEADER.size : end], "<i4").reshape(frames, channels)
            self._held = [np.where((counts > 0) & (counts < _FULL_SCALE), counts, np.nan)]
            channel_map, _, _, number = _HEADER.unpack_from(data)
            self._expected = (channel_map, (number + frames) % 2**32)
            self._frames += frames
            data = data[end:]
        self._pending = data
        if self._frames > before:
            self._clock.observe((self._frames - 1) * self._period_s, arrived_s)
        return self._samples(np.concatenate(sound)) if sound else None

    def _header(self, data: bytes) -> tuple[int, int]:
        channel_map, frames, frame_bytes, number = _HEADER.unpack_from(data)
        channels = sum(channel_map >> bit & 0b11 != 0 for bit in range(0, 64, 2))
        expected_map, expected_number = self._expected or (channel_map, number)
        whole = data.startswith(_PREAMBLE) and frames * channels and frame_bytes == 4 * channels
        if not whole or channel_map != expected_map:
            raise DeviceError(f"its stream lost step at {shown(data[:8])}. Check data_port.")
        if number != expected_number:
            raise DeviceError(
                f"samples were lost: number {number} came in place of {expected_number}. Lower "
                "rate_hz, or give the controller a network of its own."
            )
        if self._ranges_um and len(self._ranges_um) != channels:
            raise DeviceError(f"it has {channels} channels. Give ranges_um one value for each.")
        return frames, channels

    def _samples(self, counts: Floats) -> Samples:
        device_s = (self._released + np.arange(len(counts), dtype=float)) * self._period_s
        self._released += len(counts)
        scale = np.divide(self._ranges_um, _FULL_SCALE) if self._ranges_um else 1.0
        return Samples(self._clock.here(device_s), counts * scale)


class CapaNcdt(StreamedSource[CapaNcdtSettings]):
    Settings = CapaNcdtSettings

    async def start(self) -> CapaNcdtDecoder:
        settings = self.settings
        self.unit = "um" if settings.ranges_um else "count"
        host, number = network_address(settings.port) or (settings.port, _COMMAND_PORT)
        commands = Link(settings.port)
        try:
            await commands.connect(host, number, settings.timeout_s)
            period_s = await self._set_period(commands)
        finally:
            await commands.close()
        await self.link.connect(host, settings.data_port, settings.timeout_s)
        return CapaNcdtDecoder(period_s, settings.ranges_um)

    async def _set_period(self, commands: Link) -> float:
        command = b"$STI%d" % round(1e6 / self.settings.rate_hz)
        commands.send(command + b"\r")
        try:
            reply = await commands.line(b"\n", self.settings.timeout_s)
            if reply.strip() == command:
                reply = await commands.line(b"\n", self.settings.timeout_s)
            if not (found := re.search(rb",([1-9]\d*)OK", reply)):
                raise BadReplyError(f"it answered {shown(reply)}")
        except BadReplyError as error:
            raise DeviceError(
                f"{commands.name} did not set its sample rate: {error}. Check that it is a "
                "capaNCDT controller in Ethernet mode, and that no other program is connected."
            ) from None
        return int(found[1]) * 1e-6
