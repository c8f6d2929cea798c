"""A known reference, reversal and a stitched edge, against the equation and a dense solution of it."""

from dataclasses import replace

import numpy as np
import pytest
from forward import levelled
from known_pieces import (
    CASES,
    CERTIFIED_UM,
    EDGE_MM,
    NOISE_UM,
    certificate,
    dense,
    edge,
    motion,
    part,
    rig_of,
    scan_of,
)

from trueway.algorithms import (
    Influences,
    InputError,
    Pass,
    Probe,
    Reference,
    Scan,
    Tolerances,
    reconstruct,
)
from trueway.algorithms.lsq.optimal import Optimal
from trueway.algorithms.model.layout import arrange


def error_um(profile, truth):
    return profile.z_um - levelled(truth(profile.x_mm), profile.x_mm)


def measured(name, seed=0, rig=None, influences=None, **world):
    rig = rig or rig_of(name)
    scan = scan_of(rig, CASES[name][3], np.random.default_rng(seed), **world)
    return reconstruct(rig, scan, influences=influences)


def certified(name, random):
    rig = rig_of(name)
    errors_um = random.normal(0, CERTIFIED_UM, len(EDGE_MM))
    return replace(rig, reference=rig.reference and certificate(errors_um))


@pytest.mark.parametrize("name", CASES)
def test_without_noise_everything_is_exact(name):
    result = measured(name, noise=0)
    assert result.motion["x"].x_mm[[0, -1]].tolist() == [0, CASES[name][3]]
    assert np.abs(error_um(result.motion["x"], motion)).max() < 1e-6
    assert len(result.surfaces) == 1 + ("part" in name or CASES[name][0] == "displacement")
    for surface, profile in result.surfaces.items():
        assert np.abs(error_um(profile, part if surface == "workpiece" else edge)).max() < 1e-6


@pytest.mark.parametrize("name", CASES)
def test_with_noise_it_is_the_dense_solution(name):
    random = np.random.default_rng(1)
    rig = certified(name, random)
    scan = scan_of(rig, CASES[name][3], random)
    result, (z_um, u_um) = reconstruct(rig, scan), dense(rig, scan)
    assert not result.suspect
    assert result.motion["x"].z_um == pytest.approx(z_um, abs=1e-6)
    assert result.motion["x"].u_um == pytest.approx(u_um, rel=1e-4)


@pytest.mark.parametrize("name", CASES)
def test_twice_u_holds_the_error_with_the_certificates_own(name):
    """A certificate's error is a piece that is not quite as certified, so one solver serves all trials."""
    random, rig, scans = np.random.default_rng(2), rig_of(name), []
    for _ in range(600):
        flaws_um = random.normal(0, CERTIFIED_UM, len(EDGE_MM))

        def piece(x_mm, flaws_um=flaws_um):
            return edge(x_mm) + np.interp(x_mm, EDGE_MM, flaws_um)

        layout, readings = arrange(rig, scan_of(rig, CASES[name][3], random, edge=piece))
        scans.append(readings)
    optimal = Optimal(layout)
    found = zip(optimal.curves, optimal.apply(np.dstack(scans)), optimal.variances(), strict=True)
    for curve, z_um, variance in found:
        if not curve.is_reference:
            truth = levelled((motion if curve.kind == "motion" else part)(curve.x_mm), curve.x_mm)
            assert 0.93 < np.mean((z_um.T - truth) ** 2 < 4 * variance) < 0.97


@pytest.mark.parametrize("name", ["known and shifted", "reversal", "stitched"])
def test_the_whole_reconstruction_covers_and_raises_few_alarms(name):
    held, alarms, zones = [], 0, 0
    for seed in range(200):
        result = measured(name, seed, certified(name, np.random.default_rng([seed, 1])))
        slide = result.motion["x"]
        held.append(np.abs(error_um(slide, motion)) < 2 * slide.u_um)
        alarms += result.suspect
        low, high = slide.form.least_squares.interval
        zones += low <= np.ptp(levelled(motion(slide.x_mm), slide.x_mm)) <= high
    print(name, np.mean(held), alarms, zones)
    assert 0.93 < np.mean(held) < 0.97
    assert alarms <= 2
    assert zones >= 186


def test_a_stitched_uncertainty_grows_with_the_length():
    short, long = (measured(name).motion["x"] for name in ("straight-edge", "stitched"))
    assert np.mean(long.u_um) > 1.4 * np.mean(short.u_um)
    assert {"noise", "known reference"} <= long.budget_um.keys()


def test_an_edges_bow_counts_as_the_square_of_the_length():
    def sagging(x_mm):
        return edge(x_mm) + 0.5 * (x_mm / 150 - 1) ** 2

    slide = measured("stitched", noise=0, edge=sagging, influences=Influences(sag_um=0.5)).motion[
        "x"
    ]
    assert np.ptp(error_um(slide, motion)) == pytest.approx(0.5 * (1000 / 300) ** 2, rel=0.01)
    assert slide.budget_um["the edge's sag"] == pytest.approx(
        error_um(slide, motion).std(), rel=0.01
    )


def test_reversal_takes_the_edges_weight_for_motion():
    rig = rig_of("reversal")
    scan = scan_of(rig, 300, np.random.default_rng(0), noise=0)
    # The middle drops by 1 µm: away from a probe above, and toward one below.
    drop_um = (1 - (scan.x_mm / 150 - 1) ** 2) * np.where(scan.pass_number == 1, -1, 1)
    scan = replace(scan, readings={"p1": scan.readings["p1"] + drop_um})
    result = reconstruct(rig, scan, influences=Influences(sag_um=1.0))
    slide = result.motion["x"]
    assert slide.budget_um["the edge's sag"] == pytest.approx(
        error_um(slide, motion).std(), rel=0.01
    )
    assert np.abs(error_um(result.surfaces["reference"], edge)).max() < 1e-6


@pytest.mark.parametrize("name", ["straight-edge", "stitched"])
@pytest.mark.parametrize("order", [2, 3, 4])
def test_a_grade_holds_any_shape_within_it(name, order):
    shape = np.polynomial.Legendre.basis(order, [0, 300])

    def piece(x_mm):
        return 2.0 * shape(x_mm) / np.ptp(shape(EDGE_MM))

    rig = rig_of(name, reference=Reference.graded(2.0, (0, 300)))
    result = measured(name, rig=rig, edge=piece)
    slide = result.motion["x"]
    assert not result.suspect
    assert np.mean(np.abs(error_um(slide, motion)) < 2 * slide.u_um) > 0.9


def test_a_coarse_certificate_is_interpolated_and_its_errors_are_shared():
    x_mm, held = np.arange(0, 301, 50.0), []
    for seed in range(30):
        known = certificate(np.random.default_rng([seed, 1]).normal(0, CERTIFIED_UM, 7), x_mm)
        result = measured("stitched", seed, rig_of("stitched", reference=known))
        assert not result.suspect
        held.append(np.abs(error_um(result.motion["x"], motion)) < 2 * result.motion["x"].u_um)
    assert np.mean(held) > 0.9


@pytest.mark.parametrize("name", ["known and shifted", "reversal", "stitched"])
@pytest.mark.parametrize(
    "wrong",
    [
        lambda x: -edge(x),
        lambda x: edge(300 - x),
        lambda x: edge(x) + 3 * np.exp(-(((x - 90) / 30) ** 2)),
    ],
    ids=["upside down", "end for end", "worn"],
)
def test_a_scan_that_contradicts_the_reference_says_so(name, wrong):
    result = measured(name, rig=rig_of(name, reference=certificate(form=wrong)))
    assert [one.code for one in result.findings if one.suspect] == ["reference"]


def test_one_pass_needs_no_bound_on_a_stage():
    strict, limits = Influences(strict=True), Tolerances(straightness_um=20)
    verdicts = []
    for name in ("one pass", "known and shifted"):
        scan = scan_of(rig_of(name), CASES[name][3], np.random.default_rng(0))
        verdicts.append(
            reconstruct(rig_of(name), scan, influences=strict, tolerances=limits).verdict
        )
    assert verdicts == ["pass", "undecided"]


@pytest.mark.parametrize("name", ["one pass", "reversal", "straight-edge"])
@pytest.mark.parametrize("stop", [0, 1, 17])
def test_a_mistyped_reading_is_seen_where_no_other_checks_it(name, stop):
    rig = rig_of(name)
    scan = scan_of(rig, 300, np.random.default_rng(0))
    scan.readings[rig.columns[-1]][stop] += 15
    assert [one.code for one in reconstruct(rig, scan).findings if one.suspect] == ["spike"]


def test_a_step_in_the_slide_is_no_spike():
    assert not measured("reversal", motion=lambda x: motion(x) + 10.0 * (x > 145)).suspect


def test_understated_scatter_widens_the_uncertainty():
    slides = [measured("reversal", seed, noise=4).motion["x"] for seed in range(10)]
    assert np.mean([one.u_um for one in slides]) == pytest.approx(
        4 * NOISE_UM / np.sqrt(2), rel=0.2
    )


def test_two_way_runs_give_iso_230s_figures_and_join_the_budget():
    passes = tuple(Pass(backward=bool(run % 2)) for run in range(10))
    rig, random = rig_of("straight-edge", passes=passes), np.random.default_rng(0)
    scan = scan_of(rig, 300, random)
    lag_um = np.where(scan.pass_number % 2, 1, -1) * np.cos(scan.x_mm / 50)
    read_um = scan.readings["p1"] + lag_um + random.normal(0, 0.4, len(lag_um))
    result = reconstruct(rig, replace(scan, readings={"p1": read_um}))
    slide, runs = result.motion["x"], result.motion["x"].runs

    each = np.array([levelled(um - edge(EDGE_MM), EDGE_MM) for um in read_um.reshape(10, -1)])
    up, down = each[::2], each[1::2]
    apart, spreads = np.abs(up.mean(0) - down.mean(0)), [way.std(0, ddof=1) for way in (up, down)]
    assert not result.suspect
    assert (runs.forward, runs.backward) == (5, 5)
    assert runs.reversal_um == pytest.approx(apart.max(), rel=0.02)
    assert runs.one_way_um == pytest.approx(4 * np.max(spreads), rel=0.02)
    assert runs.two_way_um == pytest.approx(np.max(2 * sum(spreads) + apart), rel=0.02)
    assert runs.repeatability_um == pytest.approx(np.hypot(0.4, lag_um.std()), rel=0.15)
    assert slide.budget_um["non-repeatability"] == pytest.approx(
        runs.repeatability_um / np.sqrt(10), rel=0.25
    )
    assert "non-repeatability" not in result.not_stated


@pytest.mark.parametrize(
    ("name", "changes", "words"),
    [
        ("reversal", {"passes": (Pass(), Pass())}, "reversed = true"),
        ("straight-edge", {"reference": None}, r"Add \[reference\]"),
        ("stitched", {"passes": (Pass(), Pass(-300), Pass(-600))}, "share two stops"),
        ("one pass", {"reference": certificate(x_mm=EDGE_MM[:20])}, "known from 0 to 190 mm"),
        ("one pass", {"reference": None}, "give its form in"),
    ],
)
def test_what_cannot_be_determined_is_refused(name, changes, words):
    with pytest.raises(InputError, match=words):
        measured(name, rig=rig_of(name, **changes))


def test_plain_side_play_is_in_the_reversal_value():
    rig = rig_of("straight-edge", passes=tuple(Pass(backward=bool(n % 2)) for n in range(6)))
    numbers, x_mm = np.repeat(np.arange(1, 7), len(EDGE_MM)), np.tile(EDGE_MM, 6)
    true_um = edge(x_mm) + motion(x_mm) + 4 * (numbers % 2)
    scan = Scan(x_mm, {"p1": np.random.default_rng(0).normal(true_um, NOISE_UM)}, numbers)
    runs = reconstruct(rig, scan).motion["x"].runs
    assert runs.reversal_um == pytest.approx(4.5, abs=0.4)
    assert runs.one_way_um < 3 < 4 < runs.two_way_um


SPARSE = {
    "five points": np.arange(0, 301.0, 75),
    "seven points": np.arange(0, 301.0, 50),
    "a gap": np.r_[0:101:10, 200:301:10] * 1.0,
    "dense ends": np.r_[0:26:5, 150, 275:301:5] * 1.0,
}


@pytest.mark.parametrize("points", SPARSE)
@pytest.mark.parametrize("name", ["straight-edge", "stitched"])
def test_what_a_sparse_certificate_hides_is_in_the_uncertainty(name, points):
    random, orders, held, alarms = np.random.default_rng(4), np.arange(1, 16), [], 0
    for _ in range(12):
        sizes, phases = 2 * random.normal(size=15) / orders**1.5, random.uniform(0, 7, 15)

        def piece(x_mm, sizes=sizes, phases=phases):
            return np.sin(np.pi * np.outer(x_mm, orders) / 300 + phases) @ sizes

        errors_um = random.normal(0, CERTIFIED_UM, len(SPARSE[points]))
        rig = rig_of(name, reference=certificate(errors_um, SPARSE[points], piece))
        result = reconstruct(rig, scan_of(rig, CASES[name][3], random, edge=piece))
        held.append(np.abs(error_um(result.motion["x"], motion)) < 2 * result.motion["x"].u_um)
        alarms += result.suspect
        assert "sparse" in [finding.code for finding in result.findings]
    print(name, points, np.mean(held), alarms)
    assert np.mean(held) > 0.9
    assert alarms <= 1


@pytest.mark.parametrize(("step_um", "noise_um"), [(1.0, 0.6), (10.0, 2.9), (10.0, 0.6)])
def test_a_dial_that_hardly_moves_is_not_stuck(step_um, noise_um):
    rig = rig_of("reversal", probes=(Probe("p1", "reference", noise_um),))
    numbers, x_mm = np.repeat([1, 2], len(EDGE_MM)), np.tile(EDGE_MM, 2)
    read_um = step_um * (x_mm > 230 + 20 * numbers)
    result = reconstruct(rig, Scan(x_mm, {"p1": read_um}, numbers))
    assert not result.suspect
    assert result.motion["x"].u_um.min() > 0.9 * step_um / np.sqrt(24)
    dead = reconstruct(rig, Scan(x_mm, {"p1": read_um * (numbers == 1)}, numbers))
    assert "stuck" in [finding.code for finding in dead.findings]
