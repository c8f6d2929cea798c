"""`trueway plan --plot`. The shapes in its SVG are held to the signs of the measurement equation."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
from running import trueway, write_config

SVG = "{http://www.w3.org/2000/svg}"


class Drawing:
    """An SVG's y grows downward."""

    def __init__(self, folder, method, changes=(), *options):
        write_config(folder, method, changes)
        trueway("plan", "--plot", "rig.svg", *options, cwd=folder)
        self.root = ElementTree.parse(folder / "rig.svg").getroot()
        self.words = [one.text for one in self.root.iter(f"{SVG}text")]

    def corners(self, name):
        path = self.root.find(f".//{SVG}g[@id='{name}']/{SVG}path").get("d")
        return np.array(re.findall(r"-?[\d.]+", path), dtype=float).reshape(-1, 2)

    def middle(self, name):
        corners = self.corners(name)
        return (corners.min(axis=0) + corners.max(axis=0)) / 2

    def points(self, arrow):
        """An arrow's path begins at its tip."""
        return tuple(np.sign((self.corners(arrow)[0] - self.middle(arrow)).round(2)))


def test_a_positive_shift_puts_the_piece_toward_minus_x(tmp_path):
    drawing = Drawing(
        tmp_path, "displacement", {"shift_mm = 2.0 ": "backward = true\nshift_mm = 2.0 "}
    )
    points_per_mm = np.ptp(drawing.corners("onward-0")[:, 0]) / 200
    starts_mm = [drawing.corners(f"piece-{n}")[:, 0].min() / points_per_mm for n in range(3)]
    assert np.diff(starts_mm) == pytest.approx([-2, -18], abs=0.01)
    assert "shift 20 mm: the piece lies 20 mm toward −x" in drawing.words
    arrows = ("travel-0", "onward-0", "back-1", "motion-0", "height-0-0", "height-0-1")
    assert [drawing.points(one) for one in arrows] == [
        (1, 0),
        (1, 0),
        (-1, 0),
        (0, 1),
        (0, -1),
        (0, -1),
    ]
    for column in (0, 1):
        assert drawing.middle(f"probe-0-{column}")[1] < drawing.middle(f"surface-0-{column}")[1]


def test_a_turned_head_faces_the_other_surface_and_the_signs_stay(tmp_path):
    drawing = Drawing(tmp_path, "six-probe", {"auto_apply": "tool_offset_mm = -35.0\nauto_apply"})
    by_offset = ["tool", "probe-0-0", "probe-0-4", "probe-0-1", "probe-0-5", "probe-0-2"]
    assert (np.diff([drawing.middle(one)[0] for one in by_offset]) > 0).all()
    assert drawing.middle("probe-0-0")[1] > drawing.middle("probe-0-3")[1]
    assert drawing.middle("probe-1-0")[1] < drawing.middle("probe-1-3")[1]
    assert [one for one in drawing.words if one in ("left", "right")] == ["right", "left"] * 2
    assert drawing.points("motion-0") == drawing.points("motion-1") == (0, 1)
    assert (drawing.points("height-0-0"), drawing.points("height-1-0")) == ((0, -1), (0, 1))


def test_a_maps_probes_lie_across_their_own_axes(tmp_path):
    changes = {"auto_apply": "tool_lateral_mm = 25.0\nauto_apply"}
    drawing = Drawing(tmp_path, "displacement-2d", changes)
    names = ("above-1", "above-2", "above-3", "above-4", "tool-above")
    sides = [np.sign((drawing.middle(one) - drawing.middle("above-0")).round(2)) for one in names]
    assert np.array(sides).tolist() == [[0, 1], [0, -1], [-1, 0], [1, 0], [0, -1]]


def test_a_feature_is_drawn_with_its_own_names_as_text(tmp_path):
    name = r"<script>$\n$ & \u0007"
    probes = ", ".join(
        f'{{ name = "{probe}", surface = "{name}", noise_um = 0.1, offset_mm = {mm} }}'
        for probe, mm in (("a", 0), ("b", 10))
    )
    changes = {"[store]": f"[features.side]\nnumber = 2\nprobes = [{probes}]\n[store]"}
    drawing = Drawing(tmp_path, "two-point", changes, "--feature", "side", "--length-mm", 500)
    assert drawing.root.find(f".//{SVG}script") is None
    assert {"The two-point rig of feature side", "<script>$ $ &  ", "0 mm to 500 mm"} <= {
        *drawing.words
    }
    trueway("plan", "--plot", "rig.png", cwd=tmp_path)
    assert (tmp_path / "rig.png").read_bytes().startswith(b"\x89PNG")
    assert ".png or .svg" in trueway("plan", "--plot", "trueway.toml", cwd=tmp_path, code=2).stderr


def test_one_probe_faces_the_turned_edge_and_then_a_part(tmp_path):
    part = '[[passes]]\nsurface = "rail"\n[scan]'
    drawing = Drawing(
        tmp_path, "reversal", {"\n[scan]": part, "noise_um = ": "lateral_mm = 40\nnoise_um = "}
    )
    assert [drawing.points(f"height-{n}-0") for n in range(3)] == [(0, -1), (0, 1), (0, -1)]
    assert {"over rail", "p1 on rail", "p1 on reference", "40 mm"} <= {*drawing.words}


def test_an_edge_with_a_negative_shift_lies_further_on(tmp_path):
    drawing = Drawing(tmp_path, "straight-edge")
    ends = np.array([np.unique(drawing.corners(f"piece-{n}")[:, 0]) for n in range(3)])
    ends_mm = 600 * (ends - ends.min()) / np.ptp(ends)
    assert ends_mm.round(2).tolist() == [[0, 300], [150, 450], [300, 600]]
