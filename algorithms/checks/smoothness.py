"""What can still be checked where no reading checks another: slides and straight edges are smooth."""

import numpy as np

from ..arrays import Floats
from ..errors import Finding
from ..model.layout import Layout

_FEWEST_STOPS = 9
_LONE, _LONE_END = 5.0, 9.0
"""In standard deviations of the change from one stop to the next."""
_AROUND = 3


def lone_readings(layout: Layout, readings: Floats) -> list[Finding]:
    """One that stands out from both its neighbours, as a speck, a false touch or a mistyped digit does.

    A step in the slide does not, as it stands out from only one.
    """
    for channel in layout.channels:
        rows = np.arange(layout.shape[0])[layout.rows[channel.pass_index]]
        rows = rows[layout.used[rows, channel.column]]
        if not channel.on_reference or len(rows) < _FEWEST_STOPS:
            continue
        steps_um = np.diff(readings[rows, channel.column, 0])
        padded = np.pad(steps_um, _AROUND, "reflect", reflect_type="even")
        windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * _AROUND + 1)
        jumps_um = steps_um - np.median(windows, axis=1)
        bends_um = np.abs(np.diff(steps_um))
        usual_um = max(1.5 * float(np.median(bends_um)), np.sqrt(2) * layout.scatter_um(channel))
        up_um, down_um = jumps_um[:-1], -jumps_um[1:]
        lone_um = np.where(up_um * down_um > 0, np.minimum(np.abs(up_um), np.abs(down_um)), 0.0)
        sizes_um = np.concatenate([np.abs(jumps_um[:1]), lone_um, np.abs(jumps_um[-1:])])
        limits_um = usual_um * np.pad(np.full(len(lone_um), _LONE), 1, constant_values=_LONE_END)
        if (scores := sizes_um / limits_um).max() > 1:
            message = (
                f"{channel.name} stands out from its neighbours by {sizes_um[scores.argmax()]:.2g} µm "
                f"at {layout.place(rows[scores.argmax()])}. Wipe the piece, and measure again."
            )
            return [Finding("spike", message, suspect=True)]
    return []
