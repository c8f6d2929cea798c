"""The common part of devices that give one sample for each request."""

import time
from abc import abstractmethod
from collections.abc import Awaitable, Callable
from typing import ClassVar, TypeVar

import numpy as np

from trueway.algorithms.arrays import Floats

from ..protocols import DeviceError, Samples
from .link import BadReplyError, Link, SerialSettings
from .source import Source

_TRIES = 3
_QUIET_S = 0.05

T = TypeVar("T")
SerialT_co = TypeVar("SerialT_co", bound=SerialSettings, covariant=True)


class PolledSource(Source[SerialT_co]):
    cure: ClassVar[str]
    """What to check when it keeps failing."""

    def __init__(self, settings: SerialT_co) -> None:
        super().__init__(settings)
        self.link = Link(settings.port)
        self._in_step = True

    @abstractmethod
    async def sample(self) -> Floats:
        """Ask once for every channel. Raises `BadReplyError` unless the reply is sound."""

    async def open(self) -> None:
        await self.link.open(self.settings)
        self._in_step = True

    async def close(self) -> None:
        await self.link.close()

    async def read(self, count: int) -> Samples:
        times_s, rows = [], []
        for _ in range(count):
            rows.append(await self.insist(self.sample))
            times_s.append(time.monotonic())
        return Samples(np.array(times_s), np.array(rows))

    async def insist(self, exchange: Callable[[], Awaitable[T]]) -> T:
        """Make an exchange, and repeat it if it goes wrong."""
        timeout_s = self.settings.timeout_s
        # The reply to a request that was given up may still come, and would pass for a fresh one.
        if not self._in_step:
            await self.link.drain(timeout_s, timeout_s)
        self._in_step = False
        for attempt in range(_TRIES):
            self.link.take()
            try:
                answer = await exchange()
            except BadReplyError as error:
                reason = error
                await self.link.drain(_QUIET_S, timeout_s)
            else:
                self._in_step = attempt == 0
                return answer
        raise DeviceError(
            f"{self.settings.label} on {self.link.name} failed {_TRIES} times: {reason}. {self.cure}"
        )
