"""Readings from a touch-trigger probe: how much of its search was left when it tripped."""

from collections.abc import Awaitable, Callable

import numpy as np

from trueway.algorithms.arrays import Floats

from ..protocols import DeviceError
from .session import Order, Session
from .settings import Direction, TouchSettings, sign_of
from .state import AXES

_BACK_MM_PER_MIN = 600.0
_EARLY = 0.1
"""Of the search. Touches at one stop must agree within as much."""


class TouchProbe:
    """It serves one pass, in which every touch starts from `from_mm` and goes the same `way`."""

    def __init__(
        self,
        settings: TouchSettings,
        way: Direction,
        from_mm: float,
        move: Callable[[str, float, float], Awaitable[None]],
    ) -> None:
        self._settings, self._move = settings, move
        self._way, self._from_mm = way, from_mm

    async def read(self, session: Session, count: int, place: str) -> Floats:
        search_mm = self._settings.search_mm
        travels_mm = np.array([await self._travel_mm(session, place) for _ in range(count)])
        if np.ptp(travels_mm) > _EARLY * search_mm:
            raise DeviceError(
                f"The touches at {place} are {1000 * np.ptp(travels_mm):.0f} µm apart. Wipe the "
                "surface, and check that the stylus and the piece are tight."
            )
        return np.asarray(1000 * (search_mm / 2 - travels_mm))

    async def _travel_mm(self, session: Session, place: str) -> float:
        """Without the compensation, which so shows in a reading just as it does in any other probe."""
        search_mm, index = self._settings.search_mm, AXES.index(self._way[1])
        if (await session.link.request("touched", axis=index))["closed"]:
            raise DeviceError(
                f"The touch probe is tripped at {place}, before it has moved. Check its cable or "
                f"battery, and that it stands {search_mm / 2:g} mm clear of the surface."
            )
        # A higher override would coarsen the resolution. A lower one is the operator's caution.
        feed = self._settings.feed_mm_per_min / max(session.require_sound().feed_override, 1.0)
        await session.order(Order.TOUCH, index, sign_of(self._way) * search_mm, feed)
        found = await session.link.request("touched", axis=index)
        # Also after a miss: a dead probe would otherwise go deeper at each new attempt.
        await self._move(self._way[1], self._from_mm, _BACK_MM_PER_MIN)
        travel_mm: float = sign_of(self._way) * (found["mm"] - self._from_mm)
        if not found["tripped"]:
            raise DeviceError(
                f"The touch probe found nothing within {search_mm:g} mm along "
                f"{self._way} at {place}. Check that it works, and "
                "that the surface is on that side and lies along the axis; or lengthen search_mm."
            )
        if travel_mm < _EARLY * search_mm:
            raise DeviceError(
                f"The touch probe tripped early at {place}, after {travel_mm:.3f} mm of its "
                f"{search_mm:g}. Wipe the surface, lay it along the axis, or start further from it."
            )
        return travel_mm
