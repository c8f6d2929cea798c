"""`trueway artefact`: a certified edge shows a bias that measuring again cannot."""

import numpy as np
import pytest
from plant import measured
from running import trueway, trueway_json, write_config
from shop import AUTO, FORM, setting, shop

from trueway.algorithms import Reference
from trueway.algorithms.checks.artefact import compare

X_MM = np.arange(0, 201.0, 10)
Z_UM = 2 * np.sin(X_MM / 45) + 3 * (X_MM / 100 - 1) ** 2
U_UM = 0.15


def save(path, z_um, *more):
    header = "x_mm,z_um" + ",u_um" * len(more)
    np.savetxt(
        path, np.column_stack([X_MM, z_um, *more]), delimiter=",", header=header, comments=""
    )


def on_the_edge(folder, seed=1):
    """The file believes in a stage that seats within 0.1 µrad."""
    save(folder / "edge.csv", Z_UM)
    save(folder / "cert.csv", np.random.default_rng(seed).normal(Z_UM, U_UM), U_UM + 0 * X_MM)
    simulator = f'seed = {seed}\nworkpiece_file = "edge.csv"\nreference_tilt_urad = 0.1'
    return {"seed = 1": simulator, "# reference_tilt_urad = 0.5": "reference_tilt_urad = 0.1"}


async def comparison(folder, seed, *, tilting):
    async with shop(folder, changes=on_the_edge(folder, seed)) as (agent, truth):
        if tilting:
            truth.workshop.tilt_urad = lambda shift_mm: 1.0 * shift_mm
        result = await measured(agent)
    part, rows = (
        result["surfaces"]["workpiece"],
        np.loadtxt(folder / "cert.csv", delimiter=",", skiprows=1),
    )
    known = Reference(*map(tuple, rows.T))
    return result, compare(*(np.array(part[key]) for key in ("x_mm", "z_um", "u_um")), known)


@pytest.mark.parametrize("seed", range(3))
async def test_a_hidden_tilt_of_1_urad_a_mm_fails(tmp_path, seed):
    result, compared = await comparison(tmp_path, seed, tilting=True)
    assert not result["suspect"]
    assert not compared.agrees
    assert abs(compared.bow_um) == pytest.approx(1e-3 * 200**2 / 8, rel=0.15)
    done = trueway("artefact", "cert.csv", "--result", result["id"], cwd=tmp_path, code=3)
    assert "disagrees with the certificate" in done.stdout
    assert "a stage that tilts" in done.stderr


@pytest.mark.timeout(900)
async def test_a_sound_rig_passes_95_times_in_100(tmp_path):
    passed = 0
    for seed in range(200):
        (folder := tmp_path / str(seed)).mkdir()
        result, compared = await comparison(folder, seed, tilting=False)
        passed += compared.agrees and not result["suspect"]
    print(f"{passed} of 200")
    assert passed >= 190


def test_one_command_measures_and_compares_and_applies_nothing(tmp_path):
    write_config(tmp_path, changes=on_the_edge(tmp_path) | AUTO | FORM)
    result, compared = trueway_json("artefact", "cert.csv", cwd=tmp_path)
    assert (compared["agrees"], compared["result"], compared["points"]) == (True, result["id"], 101)
    assert trueway_json("compensation", "show", cwd=tmp_path)[0]["layers"] == []
    again = ("artefact", "cert.csv", "--result", result["id"])
    assert "--origin-mm" in trueway(*again, "--origin-mm", 150, cwd=tmp_path, code=2).stderr
    trueway(*again, "--origin-mm", 40, cwd=tmp_path, code=3)
    assert "--u-um" in trueway("artefact", "edge.csv", cwd=tmp_path, code=2).stderr


def test_it_is_no_part_so_it_has_no_verdict_and_ends_no_parts_table(tmp_path):
    changes = on_the_edge(tmp_path) | FORM | setting('scope = "part"')
    write_config(tmp_path, changes=changes | {"# straightness_um = 10.0": "straightness_um = 10.0"})
    (part,) = trueway_json("measure", "--part-id", "S-1", cwd=tmp_path)
    assert (part["verdict"], part["proposed_table"]) == ("pass", 1)
    result, _ = trueway_json("artefact", "cert.csv", cwd=tmp_path)
    assert (result["verdict"], result["decisions"]) == (None, [])
    trueway("compensation", "apply", cwd=tmp_path)
    assert "The rig agrees" in trueway("artefact", "cert.csv", cwd=tmp_path).stdout
    (shown,) = trueway_json("compensation", "show", cwd=tmp_path)
    assert (shown["part_id"], shown["active"]["version"]) == ("S-1", 1)


def test_a_reversal_is_compared_on_its_own_edge_and_a_known_edge_is_not(tmp_path):
    on_the_edge(tmp_path)
    write_config(tmp_path, "reversal", {"seed = 1": 'reference_file = "edge.csv"'})
    assert "The rig agrees" in trueway("artefact", "cert.csv", cwd=tmp_path).stdout
    write_config(tmp_path, "straight-edge")
    (known,) = trueway_json("measure", cwd=tmp_path)
    itself = trueway("artefact", "cert.csv", "--result", known["id"], cwd=tmp_path, code=2)
    assert "took that edge's form as known" in itself.stderr
    assert "no profile of a part" in trueway("artefact", "cert.csv", cwd=tmp_path, code=2).stderr
