"""Where the probes stand across the scan: lifted clear, or down at one pass's place."""

from collections.abc import Awaitable, Callable, Mapping

from trueway.algorithms import Pass

from ..abilities import Placement
from .reach import beneath
from .settings import LinuxCncSettings
from .touch import TouchProbe

_RETRACE_MM_PER_MIN, _NEAR_MM = 1000.0, 0.1


class Head:
    """It lasts while the agent has the machine. Without a lift it moves nothing but a touch."""

    def __init__(
        self,
        placement: Placement,
        settings: LinuxCncSettings,
        axis_mm: Callable[[str], float],
        move: Callable[[str, float, float], Awaitable[None]],
    ) -> None:
        self._placement, self._settings = placement, settings
        self._axis_mm, self._move = axis_mm, move
        # Calibration names no pass, and must face the way that a part does.
        self._pass = min(placement.rig.passes, key=lambda one: one.reversed)
        self._entry_mm: float | None = None
        """Where along the scan the probes came down, while they are down."""
        self._touch: TouchProbe | None = None

    def objection(self, height_mm: Callable[[str], float]) -> str:
        """Why it cannot start from where it is. A scan that failed may have left it anywhere."""
        lift, rig = self._settings.lift, self._placement.rig
        under = any(beneath(self._settings, rig, one) for one in rig.passes)
        if lift and under and lift.upward * (lift.safe_mm - height_mm(lift.axis)) > _NEAR_MM:
            return (
                "The probe may be beneath the edge, so it will not lift by itself. Jog it clear, and "
                f"then up to {lift.axis} = {lift.safe_mm:g} mm."
            )
        return ""

    async def begin_pass(self, setup: Pass) -> None:
        if setup.at_mm != self._pass.at_mm:
            await self.lift()
        self._pass, self._touch = setup, None

    async def travel(self, to_mm: Mapping[str, float], feed_mm_per_min: float) -> None:
        """To these axes' positions, one after another. From the safe height it comes down there."""
        lift = self._settings.lift if self._entry_mm is None else None
        standing_mm = self._settings.standing_mm(self._pass.at_mm) if lift else {}
        down_mm = standing_mm.pop(lift.axis) if lift else 0.0
        for letter, mm in (*standing_mm.items(), *to_mm.items()):
            await self._move(letter, mm, feed_mm_per_min)
        if lift:
            await self._move(lift.axis, down_mm, lift.feed_mm_per_min)
            self._entry_mm = self._axis_mm(self._settings.x_axis)

    async def lift(self) -> None:
        entry_mm, self._entry_mm = self._entry_mm, None
        if lift := self._settings.lift:
            if entry_mm is not None and beneath(self._settings, self._placement.rig, self._pass):
                await self._move(self._settings.x_axis, entry_mm, _RETRACE_MM_PER_MIN)
            if lift.upward * (lift.safe_mm - self._axis_mm(lift.axis)) > 0:
                await self._move(lift.axis, lift.safe_mm, lift.feed_mm_per_min)

    @property
    def touch_probe(self) -> TouchProbe:
        if self._touch is None:
            way = self._settings.touch_way(self._pass)
            self._touch = TouchProbe(self._settings.touch, way, self._axis_mm(way[1]), self._move)
        return self._touch

    def to_jog(self, setup: Pass) -> str:
        """What the operator must do with a lone probe, after setting the edge down."""
        settings = self._settings
        if settings.lift or not self._placement.rig.kind.one_probe:
            return ""
        if not self._placement.touches:
            return "Jog the probe onto it, to the middle of its range."
        return (
            f"Jog the probe to {settings.touch.search_mm / 2:g} mm from its face, which it will "
            f"touch along {settings.touch_way(setup)}."
        )
