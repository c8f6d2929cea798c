"""The measurement equation, written out plainly, and a dense least-squares solution of it.

Neither shares code with the estimator or the simulator, so tests and benchmarks can check both.
"""

from dataclasses import dataclass, field

import numpy as np

from trueway.algorithms import Pass, Probe, Rig, Scan


def row(surface, *offsets_mm, first=1, noise_um=0.1, **more):
    return tuple(
        Probe(f"p{number}", surface, noise_um, mm, **more)
        for number, mm in enumerate(offsets_mm, first)
    )


def shifted(*shifts_mm):
    return tuple(Pass(shift_mm=mm) for mm in shifts_mm)


def displacement(*shifts_mm, noise_um=0.1, step_mm=1.0, **more):
    probes = row("workpiece", 0, noise_um=noise_um) + row(
        "reference", 0, first=2, noise_um=noise_um
    )
    return Rig("displacement", step_mm, probes, shifted(*shifts_mm), **more)


def tracks(axis, *lateral_mm, first=2):
    return tuple(
        Probe(f"p{n}", f"track{n}", 0.1, axis=axis, lateral_mm=mm)
        for n, mm in enumerate(lateral_mm, first)
    )


def facing(method, left_mm, right_mm, passes=None, noise_um=0.1, step_mm=1.0, **more):
    probes = row("left", *left_mm, noise_um=noise_um)
    probes += row("right", *right_mm, first=len(left_mm) + 1, noise_um=noise_um)
    return Rig(method, step_mm, probes, passes or (Pass(),), **more)


def four_probe(d1=10, d2=9, **more):
    return facing("four-probe", (0, d1), (0, d2), **more)


def six_probe(d1=11, d2=9, passes=None, **more):
    return facing(
        "six-probe",
        (0, d1, 2 * d1),
        (0, d2, 2 * d2),
        passes or (Pass(), Pass(reversed=True)),
        **more,
    )


def f3s(length_mm, *spacings_mm, step_mm=1.0, noise_um=0.1, **more):
    probes = row("workpiece", -spacings_mm[0], 0, -length_mm, noise_um=noise_um)
    return Rig(
        "f3s", step_mm, probes, tuple(Pass(offsets_mm={"p1": -d}) for d in spacings_mm), **more
    )


RIGS = {
    "displacement": (displacement(0, 1), 40),
    "three shifts": (displacement(0, 1, 7), 50),
    "repeatable": (displacement(0, 1, 7, repeatability_um=0.08), 50),
    "roll": (
        Rig("displacement", 1, row("workpiece", 0) + tracks("x", 135, 165), shifted(0, 1, 6)),
        40,
    ),
    "displacement-2d": (
        Rig(
            "displacement-2d",
            1,
            row("workpiece", 0) + tracks("x", 135, 165) + tracks("y", -40, 60, first=4),
            shifted(0, 1),
        ),
        (9, 7),
    ),
    "f3s": (f3s(60, 29, 20, 47), 61),
    "f3s, cut off": (f3s(60, 29.1, 20.5, 47.2, cutoff_harmonics=12), 61),
    "four-probe": (four_probe(5, 4), 60),
    "autocollimator": (four_probe(5, 4, autocollimator_noise_urad=3.0), 50),
    "six-probe": (six_probe(5, 3), 40),
    "two-point": (Rig("two-point", 1, row("workpiece", 0, 1)), 40),
    "three-point": (Rig("three-point", 1, row("workpiece", 0, 1, 2, zero_um=1.5)), 15),
    "f2s": (Rig("f2s", 1, row("workpiece", 0, 7)), 41),
    "three-probe-pair": (facing("three-probe-pair", (0, 1), (0,)), 40),
}
"""A rig of each kind, and its number of stops."""


def ripples(random, length_mm, size_um=3.0, orders=12, periodic=False):
    """A random sum of waves. Whole orders, if `periodic`, repeat over the length."""
    order = np.arange(1, orders + 1) * (1.0 if periodic else random.uniform(0.7, 0.95))
    size, phase = size_um * random.uniform(0.5, 1, orders) / order, random.uniform(0, 7, orders)
    return lambda x: np.cos(2 * np.pi * np.multiply.outer(x, order) / length_mm + phase) @ size


def flat(x):
    return np.zeros(np.shape(x))


@dataclass
class World:
    """True shapes, as functions of position in mm."""

    surfaces: dict
    motion: dict
    pitch: object = flat
    roll: object = flat
    across: object = flat
    """A map's dependence on y."""
    gains: dict = field(default_factory=dict)
    drifts_um: dict = field(default_factory=dict)
    misplaced_mm: dict = field(default_factory=dict)
    """By (probe, nominal offset), or by ("shift", nominal shift)."""
    tilts_urad: dict = field(default_factory=dict)

    @classmethod
    def random(cls, rig, stops, seed=0):
        random = np.random.default_rng(seed)
        length_mm = (np.max(stops) - 1) * rig.step_mm
        fourier, orders = rig.method in ("f3s", "f2s"), int(min(12, max(np.min(stops) // 4, 1)))
        surfaces = {
            name: ripples(random, length_mm, orders=orders, periodic=fourier)
            for name in rig.surfaces
        }
        world = cls(surfaces, {axis: ripples(random, length_mm, 6.0) for axis in rig.kind.axes})
        world.across = ripples(random, length_mm, orders=3)
        if rig.kind.separates_pitch or rig.autocollimator_noise_urad:
            world.pitch = ripples(random, length_mm, 50.0)
        if any(probe.lateral_mm for probe in rig.probes):
            world.roll = ripples(random, length_mm, 20.0)
        return world

    def height(self, name, x_mm, y_mm=None):
        z_um = self.surfaces[name](x_mm)
        return z_um if y_mm is None else z_um + self.across(y_mm) * (1 + z_um / 5)


def stops_of(rig, stops, one):
    count_x, count_y = stops if isinstance(stops, tuple) else (stops, 1)
    x_mm, y_mm = np.meshgrid(np.arange(count_x) * rig.step_mm, np.arange(count_y) * rig.step_mm)
    start_mm = -one.offset_of(rig.probes[0]) if rig.method == "f3s" else 0.0
    return {"x": x_mm.ravel() + start_mm, "y": y_mm.ravel()}


def terms(rig, one, probe):
    """A probe's surface, side, offset, shift and axes in one pass."""
    surface, names = probe.surface, rig.surfaces
    if one.reversed:
        surface = names[1 - names.index(surface)]
    reference = rig.method.startswith("displacement") and surface != "workpiece"
    axes = (probe.axis or "x",) if reference else rig.kind.axes
    return (
        surface,
        -1 if surface == "right" else 1,
        one.offset_of(probe),
        one.shift_mm * reference,
        axes,
    )


def scan_of(rig, stops, world, seed=0, noise=1.0, stray_um=None, zero_um=30.0):
    """`noise` scales the stated noise. Motion strays between passes by the stated repeatability."""
    random, zeros, passes = np.random.default_rng(seed), {}, []
    stray_um = noise * (rig.repeatability_um or 0.0) if stray_um is None else stray_um
    for number, one in enumerate(rig.passes):
        at = stops_of(rig, stops, one)
        count = len(at["x"])
        heave = {
            a: world.motion[a](at[a]) + random.normal(0, stray_um, count) for a in rig.kind.axes
        }
        clock = number + np.linspace(0, 1, count)[:: -1 if one.backward else 1]
        columns = {"pass": np.full(count, number + 1), **at}
        for probe in rig.probes:
            surface, side, offset, shift, axes = terms(rig, one, probe)
            reference = rig.method.startswith("displacement") and surface != "workpiece"
            along = at[axes[0]]
            spot = (
                along
                + offset
                + shift
                + world.misplaced_mm.get(("shift", shift) if reference else (probe.name, offset), 0)
            )
            height = world.height(surface, spot, at["y"] if len(axes) == 2 else None)
            height = height + reference * world.tilts_urad.get(shift, 0) * spot / 1000
            angles = (offset * world.pitch(along) + probe.lateral_mm * world.roll(along)) / 1000
            zero = zeros.setdefault((probe.name, offset, shift), random.uniform(-zero_um, zero_um))
            columns[probe.name] = (
                (height + side * (sum(heave[axis] for axis in axes) + angles))
                * world.gains.get(probe.name, 1)
                + (zero if probe.zero_um is None else probe.zero_um)
                + world.drifts_um.get(probe.name, 0) * clock
                + random.normal(0, noise * probe.noise_um, count)
            )
        if rig.autocollimator_noise_urad:
            columns["pitch"] = (
                world.pitch(at["x"])
                + 7
                + random.normal(0, noise * rig.autocollimator_noise_urad, count)
            )
        passes.append(columns)
    joined = {key: np.concatenate([columns[key] for columns in passes]) for key in passes[0]}
    readings = {name: joined[name] for name in rig.columns}
    return Scan(
        joined["x"], readings, joined["pass"], joined["y"] if len(rig.kind.axes) == 2 else None
    )


def levelled(z_um, x_mm, y_mm=None):
    trend = np.column_stack([np.ones(len(x_mm)), x_mm, *([] if y_mm is None else [y_mm])])
    return z_um - trend @ np.linalg.lstsq(trend, z_um)[0]


def error_of(curve, z_um, world):
    """An estimator's curve, or a result's profile, less the truth."""
    if curve.kind == "sum":
        error = z_um - sum(world.height(name, curve.x_mm) for name in world.surfaces).reshape(
            -1, *[1] * (z_um.ndim - 1)
        )
        return error - error.mean(axis=0)
    true = (
        world.motion[curve.name](curve.x_mm)
        if curve.kind == "motion"
        else world.height(curve.name, curve.x_mm, curve.y_mm)
    )
    return levelled((z_um.T - true).T, curve.x_mm, curve.y_mm)


def worst_error_um(result, world):
    surfaces = [
        levelled(p.z_um - world.height(n, p.x_mm, p.y_mm), p.x_mm, p.y_mm)
        for n, p in result.surfaces.items()
    ]
    motions = [
        levelled(p.z_um - world.motion[axis](p.x_mm), p.x_mm) for axis, p in result.motion.items()
    ]
    return max(np.abs(error).max() for error in surfaces + motions)


def equations(rig, scan):
    """One weighted row for each reading, with every height, zero and motion an unknown.

    Returns the rows as dictionaries of unknowns, their weights, and each one's (probe, scan row).
    """
    rows, weights, sources = [], [], []
    periodic, first = rig.method in ("f3s", "f2s"), scan.pass_number == 1
    start, length = (
        scan.x_mm[first].min() + rig.passes[0].offset_of(rig.probes[0]),
        np.ptp(scan.x_mm[first]),
    )
    for index, number in enumerate(scan.pass_number):
        one = rig.passes[number - 1]
        at = {"x": scan.x_mm[index], "y": 0.0 if scan.y_mm is None else scan.y_mm[index]}
        stop = (round(at["x"], 6), round(at["y"], 6))
        for probe in rig.probes:
            surface, side, offset, shift, axes = terms(rig, one, probe)
            spot = round(at[axes[0]] + offset + shift, 6)
            if rig.method == "f3s" and not -1e-6 < spot - start < length + 1e-6:
                continue
            unknowns = heights_at(
                rig, surface, spot, at["y"] * (len(axes) == 2), start, length, periodic
            )
            if probe.zero_um is None:
                unknowns["zero", probe.name, offset, shift] = 1
            for axis in axes:
                unknowns["heave", axis, stop, number] = side
            if sum(p.axis == probe.axis and p.lateral_mm != 0 for p in rig.probes) == 2:
                unknowns["roll", probe.axis, stop, number] = probe.lateral_mm / 1000
            if rig.kind.separates_pitch or rig.autocollimator_noise_urad:
                unknowns["pitch", stop, number] = side * offset / 1000
            (
                rows.append(unknowns),
                weights.append(1 / probe.noise_um),
                sources.append((probe.name, index)),
            )
        if rig.autocollimator_noise_urad:
            rows.append({("pitch", stop, number): 1, ("zero", "pitch"): 1})
            weights.append(1 / rig.autocollimator_noise_urad), sources.append(("pitch", index))
        for axis in rig.kind.axes if rig.repeatability_um else ():
            rows.append({("heave", axis, stop, number): 1, ("repeating", axis, stop): -1})
            weights.append(1 / rig.repeatability_um), sources.append(None)
    return rows, np.array(weights), sources


def heights_at(rig, surface, x_mm, y_mm, start, length, periodic):
    if periodic and rig.cutoff_harmonics:
        angles = 2 * np.pi * (x_mm - start) / length * np.arange(1, rig.cutoff_harmonics + 1)
        return dict(enumerate([*np.cos(angles), *np.sin(angles), x_mm / length]))
    if rig.method == "f2s":
        x_mm = start + (x_mm - start) % length
    return {(surface, round(x_mm, 6), round(y_mm, 6)): 1}


def dense_reference(rig, scan, curve):
    """The dense least-squares solution at a surface's points, as a function of any such scan."""
    rows, weights, sources = equations(rig, scan)
    start, length = curve.x_mm[0], np.ptp(curve.x_mm)
    y_mm = np.zeros(len(curve.x_mm)) if curve.y_mm is None else curve.y_mm
    points = [
        heights_at(rig, curve.name, x, y, start, length, rig.kind.periodic)
        for x, y in zip(curve.x_mm, y_mm, strict=True)
    ]
    column = {
        key: index for index, key in enumerate(dict.fromkeys(key for one in rows for key in one))
    }

    def matrix(lines):
        filled = np.zeros((len(lines), len(column)))
        for index, unknowns in enumerate(lines):
            filled[index, [column[key] for key in unknowns]] = list(unknowns.values())
        return filled

    inverse = np.linalg.pinv(matrix(rows) * weights[:, None], rcond=1e-11)
    gains = levelled(matrix(points) @ inverse, curve.x_mm, curve.y_mm)
    known = {probe.name: probe.zero_um or 0.0 for probe in rig.probes}

    def solve(other):
        values = [
            0.0 if s is None else other.readings[s[0]][s[1]] - known.get(s[0], 0.0) for s in sources
        ]
        return gains @ (weights * values)

    return solve, np.linalg.norm(gains, axis=1)
