"""Mistakes of wiring or configuration: a stuck, reversed or swapped probe, or a step miscounted."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from ..arrays import Floats
from ..channels import Channel
from ..errors import Finding, InputError, listed
from ..faults import Patterns
from ..layout import Layout
from ..lsq.optimal import Optimal
from .evidence import Evidence

_SHORTEST_RUN = 5
_MOST_READINGS_TO_REFIT = 100_000


def stuck(layout: Layout, readings: Floats, *, confirmed: bool) -> list[Finding]:
    """Probes that repeat one value exactly.

    A coarse probe over a straight part can do that for a while. So unless the residuals have
    `confirmed` that something is wrong, or it resolves its own noise, the run must fill half a pass.
    """
    findings: dict[str, Finding] = {}
    for channel in layout.channels:
        rows = layout.visits(channel.pass_index)
        rows = rows[layout.used[rows, channel.column]]
        if channel.surface is None or len(rows) < _SHORTEST_RUN:
            continue
        steps = np.abs(np.diff(readings[rows, channel.column, 0]))
        changes = np.flatnonzero(steps) + 1
        edges = np.concatenate([[0], changes, [len(rows)]])
        longest = int(np.diff(edges).argmax())
        first, count = edges[longest], edges[longest + 1] - edges[longest]
        # Repeats that are common all along the pass are resolution, not a fault.
        usual = (len(rows) - count) / max(len(edges) - 2, 1)
        least = _SHORTEST_RUN * max(usual, 1) ** 2 if confirmed else max(len(rows) / 2, 10)
        if usual < 1.5 and steps[changes - 1].min(initial=np.inf) < channel.noise / 2:
            least = min(least, 2 * _SHORTEST_RUN)
        if count >= least:
            message = (
                f"{channel.name} is stuck: it gives the same value at {count} stops in a row from "
                f"{layout.place(rows[first])}. Check its cable and range, and scan again."
            )
            findings.setdefault(channel.name, Finding("stuck", message, suspect=True))
    return list(findings.values())


def blunder(
    evidence: Evidence, readings: Floats, chi_square: float
) -> tuple[float, Finding] | None:
    """The blunder whose undoing best explains the residuals, and the χ² that it leaves."""
    trials = sorted(_undone(evidence, readings), key=lambda trial: trial[0])
    least, code, _ = trials[0]
    if evidence.excessive(least) and least > chi_square / 25:
        return None
    margin = 9 * max(1.0, evidence.ratio(least) ** 2)
    causes = [words for left, _, words in trials if left < least + margin]
    cure = "Correct the configuration" if code == "spacing" else "Check the wiring and calibration"
    message = f"The readings agree only if {listed(causes, 'or if')}. {cure}, and measure again."
    return least, Finding(code, message, suspect=True)


def _undone(evidence: Evidence, readings: Floats) -> Iterator[tuple[float, str, str]]:
    names = evidence.layout.rig.columns

    def left_by(changed: Floats) -> float:
        return float(np.sum(evidence.residuals(changed) ** 2))

    for column, name in enumerate(names):
        signs = np.where(np.arange(len(names)) == column, -1.0, 1.0)[:, None]
        yield left_by(readings * signs), "sign", f"{name} has the wrong sign"
    for a, b in combinations(range(len(evidence.layout.rig.probes)), 2):
        order = list(range(len(names)))
        order[a], order[b] = b, a
        yield left_by(readings[:, order]), "swapped", f"{names[a]} and {names[b]} are swapped"
    if evidence.layout.rig.kind.periodic or readings.size > _MOST_READINGS_TO_REFIT:
        return
    for fault in Patterns(evidence.optimal, readings).faults("spacing"):
        for steps in (-2, -1, 1, 2):
            error_mm = steps * evidence.layout.rig.step_mm
            try:
                other = Optimal(_moved(evidence.layout, fault.channels, error_mm))
            except InputError:
                continue
            if not other.findings:
                words = f"{fault.subject} is really {abs(error_mm):g} mm "
                left = float(np.sum(other.residuals(readings) ** 2))
                yield left, "spacing", words + ("more" if steps > 0 else "less")


def _moved(layout: Layout, channels: tuple[Channel, ...], error_mm: float) -> Layout:
    passes = list(layout.rig.passes)
    for channel in channels:
        one = passes[channel.pass_index]
        passes[channel.pass_index] = (
            replace(one, shift_mm=channel.shift_mm + error_mm)
            if channel.on_reference
            else replace(
                one, offsets_mm={**one.offsets_mm, channel.name: channel.offset_mm + error_mm}
            )
        )
    return Layout(replace(layout.rig, passes=tuple(passes)), layout.grids)
