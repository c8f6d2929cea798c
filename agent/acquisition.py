"""Readings in µm, one for each column of the rig, from the probes' sources."""

import asyncio

from trueway.algorithms import InputError
from trueway.algorithms.arrays import Floats
from trueway.hal.protocols import Check, Machine

from .config import Config
from .document import Document


class Acquisition:
    def __init__(self, config: Config, machine: Machine) -> None:
        if machine.probes is None:
            raise InputError(f"{config.path}: the machine has no probes of its own.")
        self._source = machine.probes
        self._busy = asyncio.Lock()

    @property
    def calibration(self) -> Document:
        """How raw values became µm, by probe. It is stored with each result."""
        return {}

    async def open(self) -> None:
        """Open the sources that are not the machine's own."""

    async def close(self) -> None:
        """Close them."""

    async def check(self) -> list[Check]:
        """Try each of those sources."""
        return []

    async def reading(self, samples: int) -> Floats:
        """The mean of fresh samples. NaN for a probe that was out of range in any of them."""
        async with self._busy:
            mean: Floats = (await self._source.read(samples)).values.mean(axis=0)
        return mean
