"""Putting a device's own clock onto this computer's."""

import math

from trueway.algorithms.arrays import Floats

from ..protocols import DeviceError

_LATE_S = 0.02
_PATIENCE_S = 3.0


class DeviceClock:
    """Samples arrive late by varying amounts but never early, so the promptest gives the offset.

    The offset may creep up by `tolerance` seconds a second, to follow a device that runs slow.
    """

    def __init__(self, tolerance: float = 5e-4) -> None:
        self._tolerance = tolerance
        self._offset_s = math.inf
        self._device_s = 0.0
        self._late_since_s = math.inf

    def observe(self, device_s: float, arrived_s: float) -> None:
        """The sample that the device took at `device_s` was here by `arrived_s`."""
        crept_s = self._offset_s + self._tolerance * (device_s - self._device_s)
        self._offset_s, self._device_s = min(crept_s, arrived_s - device_s), device_s
        late_s = arrived_s - device_s - self._offset_s
        self._late_since_s = min(self._late_since_s, arrived_s) if late_s > _LATE_S else math.inf
        if arrived_s - self._late_since_s > _PATIENCE_S:
            raise DeviceError(
                f"its samples have fallen {late_s:.2f} s behind its clock, so their times are "
                "unknown. Lower the sample rate, or read fewer channels."
            )

    def here(self, device_s: Floats) -> Floats:
        return device_s + self._offset_s
