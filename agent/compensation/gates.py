"""The gates that every table must pass, whoever is to have it."""

import json
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from trueway.algorithms.errors import listed
from trueway.algorithms.judging import UNBOUNDED

from ..config.views import Compensating, Setups
from .tables import Basis, Table, in_words


@dataclass(frozen=True, eq=False)
class Ruling:
    table: Table | None
    """None unless it passed."""
    reasons: list[str]


def through_gates(setups: Setups, table: Table | None, *, to_stay: bool = False) -> Ruling:
    """Hold a table to the configuration as it is now.

    To be applied or exported, it must be what its feature would make today. `to_stay` in force it
    need only be right: a slide layer outlives a change of target, and the feature that measured it.
    """
    if table is None:
        return Ruling(None, [])
    basis = table.basis
    own = setups.get(basis.feature)
    lasting = to_stay and table.target == "slide"
    holders = [one for one in (own, *(setups.values() if lasting else ())) if one is not None]
    setup = next((one for one in holders if _same_axes(one, basis, in_part=lasting)), None)
    if table.worse:
        reasons = ["It was found to make the error worse. Measure again."]
    elif not holders:
        reasons = [
            f'It was measured on the feature "{basis.feature}", which is gone. Measure again.'
        ]
    elif setup is None:
        then = in_words(basis.machine, basis.along, basis.toward)
        now = in_words(holders[0].axes.machine, holders[0].along, holders[0].axes.toward)
        reasons = [f"It was measured on {then}, and this is {now}. Measure again."]
    else:
        reasons = [*_changed(setup, table, to_stay=to_stay), *_closed(setup, table)]
    return Ruling(None if reasons else table, reasons)


def _same_axes(setup: Compensating, basis: Basis, *, in_part: bool) -> bool:
    along = set(setup.along) & set(basis.along) if in_part else setup.along == basis.along
    return bool(along) and (setup.axes.machine, setup.axes.toward) == (basis.machine, basis.toward)


def _changed(setup: Compensating, table: Table, *, to_stay: bool) -> Iterator[str]:
    basis, settings = table.basis, setup.settings
    pairs: list[tuple[str, object, object]] = []
    if not to_stay:
        pairs.append(("target", table.target, settings.target))
        if table.target == "form":
            pairs.append(("scope", basis.scope, settings.scope))
    # Beside another target, or another feature, the tool's place says nothing of a slide table.
    if table.target == "form" or (settings.target, setup.feature) == ("slide", basis.feature):
        pairs += zip(
            ("tool_offset_mm", "tool_lateral_mm"), basis.tool_mm, setup.tool_mm, strict=True
        )
    for key, then, now in pairs:
        if then != now:
            yield f"It was made with {key} = {json.dumps(then)}, not {json.dumps(now)}. Measure again."
    known = setup.rig.reference
    if basis.reference and not to_stay and basis.reference != (known and known.mark):
        yield "It was measured against a [reference] that has changed since. Measure again."
    if basis.unbounded and setup.bounds.strict:
        yield f"It was measured with no {listed(basis.unbounded, 'or')}. State it, and measure again."
    for key in UNBOUNDED:
        bound, stated = getattr(basis, key), getattr(setup.bounds, key)
        if bound is not None and (stated is None or stated > bound):
            yield f"It rests on {key} = {bound:g}, which has been removed or widened. Measure again."


def _closed(setup: Compensating, table: Table) -> list[str]:
    settings, offsets = setup.settings, table.offsets
    if not (np.isfinite(offsets.offset_um).all() and np.isfinite(offsets.u_um).all()):
        return ["The table has gaps. Scan the whole grid in every pass."]
    reasons = [
        f"{what} is {value:.3g} {unit}, over {key} = {getattr(settings, key):g}."
        for what, value, unit, key in (
            ("The largest offset", np.abs(offsets.offset_um).max(), "µm", "max_offset_um"),
            ("The steepest slope", offsets.steepest_um_per_mm, "µm/mm", "max_slope_um_per_mm"),
            ("The largest uncertainty", offsets.u_um.max(), "µm", "max_uncertainty_um"),
        )
        if value > getattr(settings, key)
    ]
    for axis, stops, cover in (
        ("x", offsets.x_mm, settings.cover_x_mm),
        ("y", offsets.y_mm, settings.cover_y_mm),
    ):
        if (
            stops is not None
            and cover
            and (stops[0] > cover[0] + 1e-6 or stops[-1] < cover[1] - 1e-6)
        ):
            reasons.append(
                f"The table runs from {axis} = {stops[0]:g} to {stops[-1]:g} mm, short of "
                f"cover_{axis}_mm = {list(cover)}."
            )
    return reasons
