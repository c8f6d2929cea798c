"""Scans over a known or reversed edge, and their dense solution. It shares no code with the estimator."""

from dataclasses import replace

import numpy as np
from forward import levelled

from trueway.algorithms import Pass, Probe, Reference, Rig, Scan

STEP_MM, NOISE_UM, CERTIFIED_UM = 10.0, 0.3, 0.2
TOUCH = (Probe("p1", "reference", NOISE_UM),)
PAIR = (Probe("p1", "workpiece", NOISE_UM), Probe("p2", "reference", NOISE_UM))
ALONG = tuple(Pass(shift_mm=-mm) for mm in (0, 140, 280, 420, 560, 700))
CASES = {
    "one pass": ("displacement", PAIR, (Pass(),), 300),
    "known and shifted": ("displacement", PAIR, (Pass(), Pass(10), Pass(50)), 250),
    "reversal": ("reversal", TOUCH, (Pass(), Pass(reversed=True)), 300),
    "reversal, then a part": (
        "reversal",
        TOUCH,
        (Pass(), Pass(reversed=True), Pass(surface="workpiece")),
        300,
    ),
    "straight-edge": ("straight-edge", TOUCH, (Pass(),), 300),
    "stitched": ("straight-edge", TOUCH, ALONG, 1000),
    "stitched, then a part": ("straight-edge", TOUCH, (*ALONG, Pass(surface="workpiece")), 1000),
}
EDGE_MM = np.arange(0, 301, STEP_MM)


def motion(x_mm):
    return 8 * np.sin(x_mm / 170 + 0.4) + 2 * np.sin(x_mm / 61)


def edge(x_mm):
    return 3 * (x_mm / 150 - 1) ** 2 + 1.2 * np.sin(x_mm / 41)


def part(x_mm):
    return 4 * np.cos(x_mm / 90)


def certificate(errors_um=0.0, x_mm=EDGE_MM, form=edge):
    return Reference(tuple(x_mm), tuple(form(x_mm) + errors_um), (CERTIFIED_UM,) * len(x_mm))


def rig_of(name, **changes):
    method, probes, passes, _ = CASES[name]
    known = None if method == "reversal" else certificate()
    return replace(Rig(method, STEP_MM, probes, passes, reference=known), **changes)


def scan_of(rig, length_mm, random, noise=1.0, motion=motion, edge=edge):
    """Each time that anything is set down, it lies at a new height and, by hand, a new tilt."""
    rows = []
    for number, one in enumerate(rig.passes, 1):
        x_mm = np.arange(0, length_mm + 1, STEP_MM)
        if len(rig.probes) == 2:
            heights = [part(x_mm), edge(x_mm + one.shift_mm) + random.uniform(-9, 9)]
        else:
            if not one.surface:
                x_mm = x_mm[(x_mm + one.shift_mm >= 0) & (x_mm + one.shift_mm <= EDGE_MM[-1])]
            form = part(x_mm) if one.surface else edge(x_mm + one.shift_mm)
            heights = [form + random.uniform(-30, 30) + random.uniform(-0.1, 0.1) * x_mm]
        side = -1 if one.reversed else 1
        read = [
            um + side * motion(x_mm) + noise * NOISE_UM * random.normal(size=len(x_mm))
            for um in heights
        ]
        rows.append(np.column_stack([np.full(len(x_mm), number), x_mm, *read]))
    numbers, x_mm, *columns = np.vstack(rows).T
    return Scan(x_mm, dict(zip(rig.columns, columns, strict=True)), numbers.astype(int))


def dense(rig, scan):
    """The motion and its standard uncertainty, with every unknown in one matrix."""
    equations = []
    for row, (x_mm, number) in enumerate(zip(scan.x_mm, scan.pass_number, strict=True)):
        one = rig.passes[number - 1]
        for probe in rig.probes:
            on_part = one.surface or probe.surface == "workpiece"
            terms = {("part", x_mm) if on_part else ("edge", x_mm + one.shift_mm): 1}
            terms["motion", x_mm, number * (len(rig.probes) == 2)] = -1 if one.reversed else 1
            if len(rig.probes) == 1:
                terms["zero", number], terms["tilt", number] = 1, x_mm / 300
            else:
                terms["zero", 0 if on_part else number] = 1
            equations.append((terms, scan.readings[probe.name][row], NOISE_UM))
    if known := rig.reference:
        for x_mm, z_um, u_um in zip(known.x_mm, known.z_um, known.u_um, strict=True):
            equations.append(({("edge", x_mm): 1, "level": 1, "lean": x_mm / 300}, z_um, u_um))
    names = list(dict.fromkeys(name for terms, _, _ in equations for name in terms))
    design = np.array([[terms.get(n, 0) / u for n in names] for terms, _, u in equations])
    stops_mm = np.unique(scan.x_mm)
    mean = np.array([[n[:2] == ("motion", mm) for n in names] for mm in stops_mm], float)
    weights = mean / mean.sum(axis=1, keepdims=True) @ np.linalg.pinv(design, rcond=1e-10)
    weights = np.column_stack([levelled(column, stops_mm) for column in weights.T])
    return weights @ [um / u for _, um, u in equations], np.linalg.norm(weights, axis=1)
