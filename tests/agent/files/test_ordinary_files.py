"""Files as people really save them give the right form, or a refusal that names the cause."""

import io
import json
import os
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from trueway.agent.cli import app
from trueway.agent.config import load_config
from trueway.agent.files import formats
from trueway.agent.files.names import heading_of
from trueway.agent.files.points_file import read_points
from trueway.agent.files.settings import FilesSection
from trueway.agent.results.document import document_of, result_from
from trueway.algorithms import InputError, evaluate
from trueway.algorithms.sampling.thinning import zones_um

X_MM = 40.0 * np.arange(9)
Z_UM = np.array([2.0, 7, 13, 11, 4, -5, -1, 6, 3])
GRID_UM = np.random.default_rng(3).integers(10, 90, (4, 9)).astype(float)
GRID_X, GRID_Y = (axis.ravel() for axis in np.meshgrid(20.0 * np.arange(9), 30.0 * np.arange(4)))
CONFIG = """
[measurement]
method = "two-point"
step_mm = 40.0
[[probes]]
name = "p1"
surface = "way"
noise_um = 0.1
[[probes]]
name = "p2"
surface = "way"
offset_mm = 40.0
noise_um = 0.1
"""


def zone(z_um, *axes):
    """The minimum zone by linear programming."""
    trend = np.column_stack([np.ones(len(z_um)), *axes])
    half = -np.ones((len(z_um), 1))
    cost = [0] * trend.shape[1] + [2]
    limits = np.block([[trend, half], [-trend, half]])
    return scipy.optimize.linprog(cost, limits, [*z_um, *-z_um], bounds=(None, None)).fun


STRAIGHTNESS, FLATNESS = zone(Z_UM, X_MM), zone(GRID_UM.ravel(), GRID_X, GRID_Y)


def table(header, *columns, row=None):
    row = row or ",".join(["{:.10g}"] * len(columns))
    lines = [row.format(*cells) for cells in zip(*columns, strict=True)]
    return "\n".join(filter(None, [header, *lines])) + "\n"


def grid(start="", between=",", cell="{:.3f}"):
    return "".join(start + between.join(map(cell.format, row)) + "\n" for row in GRID_UM / 1e3)


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def zipped(name):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w") as archive:
        archive.writestr(name, "text")
    return saved.getvalue()


def klipper(name):
    keys = "x_count = 9", "y_count = 4", "algo = bicubic", "min_x = 5", "max_x = 165"
    keys += "min_y = 5", "max_y = 95"
    head = f"#*#\n#*# [bed_mesh {name}]\n#*# version = 1\n#*# points =\n"
    return head + grid("#*# \t", ", ") + "".join(f"#*# {key}\n" for key in keys)


PROFILE = table("x_mm,z_um", X_MM, Z_UM)
ROWS = [["x (mm)", "z (µm)"], *zip(X_MM, Z_UM, strict=True)]
RAILS = "\n".join(
    f"{name} way\n" + table("no,x_mm,z_um", X_MM, z_um, row="A,{:g},{:g}")
    for name, z_um in (("Front", Z_UM), ("Rear", Z_UM / 8))
)
EDGE = table("", X_MM, 12 + Z_UM / 1e3, row="{:f} {:f} -3.000000" + " 0.000000" * 6)
BCNC = "0 160 9\n0 90 4\n-1 2 40\n\n\n" + table(
    "", GRID_X, GRID_Y, GRID_UM.ravel() / 1e3, row="{:g} {:g} {:g}"
)
DUET = "RepRapFirmware height map file v2 generated at 2025-01-02 10:00, mean 0.050\n"
DUET_3 = DUET + "axis0,axis1,min0,max0,min1,max1,radius,spacing0,spacing1,num0,num1\n"
DUET_3 += "X,Y,0.00,160.00,0.00,90.00,-1.00,20.00,30.00,9,4\n"
DUET += "xmin,xmax,ymin,ymax,radius,xspacing,yspacing,xnum,ynum\n0,160,0,90,-1,20,30,9,4\n"
PRINTER = "[printer]\nkinematics: corexy\n[bed_mesh]\nmesh_min: 5, 5\n"
LABELLED = table("y\\x,0,20,40,60,80,100,120,140,160", 30 * np.arange(4), *GRID_UM.T)
SLOPES = np.diff(Z_UM) / 0.040 + 55
SCAN = table(
    "at,x_mm,p1_um,p2_um", X_MM[:-1], Z_UM[:-1], Z_UM[1:], row="9:30:00,{:g},{:g},{:g}"
).splitlines(keepends=True)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """A command on a file with this content, in this process. A refusal is raised."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("trueway.agent.runtime.logs.configure_logs", lambda level: None)
    (tmp_path / "trueway.toml").write_text(CONFIG)

    def command(content, options="", name="evaluate", file="file.csv", as_json=True):
        (tmp_path / file).write_bytes(content.encode() if isinstance(content, str) else content)
        arguments = [name, file, *options.split(), *(["--json"] if as_json else [])]
        done = CliRunner().invoke(app, arguments, catch_exceptions=False)
        if done.exit_code == 2:
            raise InputError(done.stderr)
        return json.loads(done.stdout) if as_json else done.stdout

    return command


PROFILES = {
    "y flickers": (table("x_mm,y_mm,z_um", X_MM, 7.501 + (Z_UM > 5) / 1e3, Z_UM), ""),
    "a diagonal": (table("x_mm,y_mm,z_um", *np.outer([0.8, -0.6], X_MM + 0.4).round(2), Z_UM), ""),
    "an edge probed in y": (EDGE, "--column z=2"),
    "one of two tables": (RAILS, "--table 1"),
    "a repeated header": (PROFILE.replace("\n80,", "\nx_mm,z_um\n80,"), ""),
    "height headed y": (table("x (mm),y (um)", X_MM, Z_UM), "--column z=2"),
    "semicolon comments": (
        "; way 2\n; 19.8\n" + table("", X_MM, Z_UM, row="{:.2f}  {:.2f}") + "; end\n",
        "--column x=1 --column z=2 --unit x=mm --unit z=um",
    ),
    "a line break in a note": (
        table("x_mm,z_um,note", X_MM, Z_UM, row="{:g},{:g},ok").replace("ok", '"oil,\n\nwiped"', 2),
        "",
    ),
    "ditto marks": (table("x_mm,z_um,note", X_MM, Z_UM, row='{:g},{:g},"'), ""),
    "a scaled unit": (table("x_mm,Abmaß in 1/100 mm", X_MM, Z_UM / 10), "--column z=2"),
    "a stated unit": (table("x_mm,Dial (mm)", X_MM, Z_UM), "--column z=2 --unit z=um"),
    "a stated scale": (table("x_mm,z", X_MM, Z_UM / 2.54), "--unit z=0.0001in"),
    "a workbook": (workbook(Cover=[["Order", 12, 7]], Way=[["Way 2"], [], *ROWS]), ""),
    "one of two worksheets": (workbook(A=ROWS[:5], Way=ROWS), "--table way"),
    "a worksheet with a margin and a remark": (
        workbook(Way=[[None, *row, None, "burr" if row[0] == 80 else None] for row in ROWS]),
        "",
    ),
    "a level": (table("Station,Level (mm/m)", range(8), SLOPES / 1e3), "--foot-mm 40"),
    "a level, walked back": (table("x_mm,z_urad", X_MM[-2::-1], SLOPES[::-1]), "--foot-mm 40"),
    "an autocollimator": (table("", SLOPES / 4.848136811), "--foot-mm 40 --unit z=arcsec"),
    "a vial's divisions": (
        table("Teilung (0,02 mm/m)", SLOPES / 20).replace(".", ","),
        "--foot-mm 40 --decimal ,",
    ),
}
MAPS = {
    "a grid nine wide": (grid(), "--grid-mm 20,30 --unit z=mm"),
    "a grid with positions": (LABELLED, "--unit x=mm --unit z=um"),
    "a grid with a corner of 0": (LABELLED.replace("y\\x", "0"), "--grid-mm 20,30 --unit z=um"),
    "a grid with names": ("row,a,b,c,d,e,f,g,h,i\n" + grid("R,"), "--grid-mm 25 --unit z=mm"),
    "a grid in a workbook": (
        workbook(Plate=[[None, *row] for row in GRID_UM]),
        "--grid-mm 25 --unit z=um",
    ),
    "a narrow strip": (table("x_mm,y_mm,z_um", 10 * GRID_X, GRID_Y / 30, GRID_UM.ravel()), ""),
    "bCNC": (BCNC, ""),
    "bCNC, mapped": (BCNC, "--column x=1 --column y=2 --column z=3 --unit z=mm"),
    "Duet": (DUET + grid("  "), ""),
    "Duet with named axes": (DUET_3 + grid("  "), ""),
    "Klipper": (PRINTER + klipper("default") + "#*# [extruder]\n#*# control = pid\n", ""),
    "one of Klipper's": (PRINTER + klipper("a").replace("0.0", "0.1") + klipper("b"), "--table b"),
}


@pytest.mark.parametrize("name", PROFILES)
def test_a_profile(run, name):
    result = run(*PROFILES[name])
    assert (result["points"], result["straightness_um"]) == (9, pytest.approx(STRAIGHTNESS, 1e-4))


@pytest.mark.parametrize("name", MAPS)
def test_a_map(run, name):
    result = run(*MAPS[name])
    assert (result["points"], result["flatness_um"]) == (36, pytest.approx(FLATNESS))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (EDGE, "", "z never changes.*--column z=2"),
        (RAILS, "", r'1 "Front way" \(lines 3 to 11\) and 2 "Rear way" \(lines 15 to 23\)'),
        (RAILS, "--table 3", "holds 2 tables"),
        (PROFILE * 2, "", "same positions, in lines 2 to 10 and 12 to 20"),
        (PROFILE + table("x_mm,z_mm", X_MM + 400, Z_UM), "", "holds 2 tables"),
        ("# " + PROFILE + table("# x_mm,z_mm", X_MM + 400, Z_UM), "", "holds 2 tables"),
        (
            table("z_um,x_mm", Z_UM, X_MM).replace("13,", "#DIV/0!,"),
            "",
            'line 4: z_um is "#DIV/0!"',
        ),
        (table("z_um,x_mm", Z_UM, X_MM).replace("\n2,", "\n#NV,"), "", 'line 2: z_um is "#NV"'),
        (PROFILE.replace("80,13", "probe lifted"), "", "line 4 is neither a row nor a header"),
        (RAILS + "Total,1440,5\n", "--table 2", 'line 24: no is "Total". That is no point'),
        (RAILS + "Max,320,1.625\n", "--table 2", 'line 24: no is "Max"'),
        (PROFILE.replace("\n80", "\nwiped\n80").replace("\n120", "\nx_mm,z_um\n120"), "", "wiped"),
        ("x_mm,z_um\n-40,\n" + PROFILE, "", "line 2 is below a header, but is not a whole row"),
        (grid(), "", "--grid-mm"),
        (grid(), "--grid-mm 20", "--unit z="),
        (grid(), "--grid-mm 0 --unit z=mm", "above 0"),
        ("," + grid()[6:], "--grid-mm 20 --unit z=mm", "line 1: column 1 is empty"),
        (BCNC[:-13], "", "35 rows of heights, and its settings say 36"),
        (DUET + grid()[:-7], "", "line 7 should be 9 numbers"),
        (PRINTER, "", "no saved mesh"),
        (PRINTER + klipper("a") + klipper("b"), "", "meshes a and b"),
        (workbook(A=ROWS, B=ROWS), "", r'sheet "A", rows 2 to 10.*sheet "B"'),
        (workbook(A=[*ROWS, ["=A10+40", "=B10"]]), "", 'sheet "A", row 11: x .mm. is "=A10'),
        (workbook(A=[ROWS[0], [0], *ROWS[2:]]), "", "row 2: z .µm. is empty"),
        (workbook(A=ROWS)[:900], "", "cut off"),
        (zipped("xl/workbook.xml"), "", "cannot be read as a workbook"),
        (zipped("main.xml"), "", "not a sound X3P"),
        (zipped("content.xml"), "", "OpenDocument"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1\0\0", "", r"\.xls"),
        ("aISO-1.0\nNumPoints = 3\n*\n1 2 3\n4 5\n*\n", "", r"surface data file \(SDF\)"),
        ("X,CH1,Start,Increment,\nSequence,Volt,0,1e-6\n0,0.2,\n1,0.4,\n", "", "oscilloscope"),
        ('{"x": [1, 2, 3]}', "", "is JSON"),
        (table("x_mm,z (µm/m)", X_MM, Z_UM), "", "slopes.*--foot-mm"),
        (table("x_mm,z_urad", np.delete(X_MM, 3), SLOPES), "--foot-mm 40", "line 5.*one foot"),
        (PROFILE, "--foot-mm 40", 'unit of "z_um" must be urad'),
        (table("x_mm,z x1000 (mm)", X_MM, Z_UM), "--column z=2", "the unit of"),
        (PROFILE, "--unit z=mm", "Remove one of the two"),
        (PROFILE, "--filter-mm 700", "must fit 2 times into the length"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_refusal_names_its_cause(run, content, options, message):
    with pytest.raises(InputError, match=message) as refusal:
        run(content, options)
    assert "damaged" not in str(refusal.value)


@pytest.mark.parametrize(
    ("content", "options", "warning"),
    [
        ("Gauge,1,2\n" + PROFILE, "", "line 1 were left out, as a title"),
        (PROFILE.replace("\n80", "\n#80"), "", "line 4 were left out, as a comment"),
        (RAILS, "--table 2", "Other tables were left out: lines 3 to 11"),
        (DUET + "0," + grid()[6:], "", "not probed: 1 in line 4"),
        (*PROFILES["y flickers"], "a profile and not a map"),
        (*PROFILES["a stated unit"], "given as um, which was used"),
        (
            table("x_mm,z_um", 10.0 * np.arange(33), np.arange(33.0) % 5),
            "--filter-mm 100",
            "takes away some of the form",
        ),
    ],
    ids=lambda value: str(value)[:24],
)
def test_what_was_left_out_or_presumed_is_said(run, content, options, warning):
    (said,) = run(content, options)["warnings"]
    assert warning in said


def test_a_height_that_never_changes_passes_only_with_the_gauges_noise(run):
    level = table("x_mm,z_um", X_MM, 0 * Z_UM)
    assert run(level, "--tolerance-um 5")["verdict"] == "undecided"
    assert run(level, "--tolerance-um 5 --noise-um 0.3")["verdict"] == "pass"


def test_the_noise_of_slopes_adds_up_along_the_part(run):
    result = run(table("z_urad", np.zeros(400)), "--foot-mm 40 --noise-um 1")
    # The range of a Brownian bridge of n steps averages sqrt(pi n / 2), less about one step.
    assert result["least_squares_bias_um"] == pytest.approx(np.sqrt(np.pi * 200) - 1, rel=0.15)


@pytest.mark.parametrize(
    ("heading", "name", "kind", "size"),
    [
        ("z in 1/1000 mm", "z", "length", 1),
        ("z [0,01 mm]", "z", "length", 10),
        ("z (x0.0001 in)", "z", "length", 2.54),
        ("z_0.001mm", "z", "length", 1),
        ("z (10⁻³ mm)", "z", "length", 1),
        ("z micro-inch", "z", "length", 0.0254),
        ("z / µin", "z", "length", 0.0254),
        ("z_thou", "z", "length", 25.4),
        ("u_in", "u", "length", 25400),
        ("U_inch", "u", "length", 25400),
        ("u_uin", "u", "length", 0.0254),
        ("Probe 2 mm", "probe 2", "length", 1000),
        ("Probe 10 um", "probe 10", "length", 1),
        ("tilt µm/m", "tilt", "angle", 1),
        ("tilt (0.0005 in/ft)", "tilt", "angle", 500 / 12),
    ],
)
def test_a_headings_unit(heading, name, kind, size):
    found = heading_of(heading)
    assert (found.name, found.unit.kind, found.unit.size) == (name, kind, pytest.approx(size))


def test_a_scan_keeps_the_rows_above_a_repeated_header_and_says_what_was_read(run):
    scan = "".join([*SCAN[:3], SCAN[0], *SCAN[3:]])
    result = run(scan, name="reconstruct")
    assert result["surfaces"]["way"]["straightness_um"] == pytest.approx(STRAIGHTNESS)
    (read,) = result["read"]
    assert (read["rows"], read["place"]) == (8, "lines 2 to 10")
    assert [list(column.values()) for column in read["columns"][:2]] == [
        ["x", 'column 2 "x_mm"', "mm", 0, 280],
        ["p1", 'column 3 "p1_um"', "um", -5, 13],
    ]
    assert json.loads(json.dumps(document_of(result_from(result)))) == result
    assert 'p2: column 4 "p2_um", -5 to 13 um' in run(scan, name="reconstruct", as_json=False)
    assert "Read 9 rows of file.csv (table, lines 2 to 10)" in run(PROFILE, as_json=False)
    with pytest.raises(InputError, match="same positions"):
        run("".join(SCAN * 2), name="reconstruct")


def test_a_report_says_what_was_read_whatever_the_files_name(run, tmp_path):
    name = os.fsdecode("bäd.csv".encode("latin-1"))
    run("".join(SCAN), "-o page.html", "report", name, as_json=False)
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "8 rows of bäd.csv" in page and "0 to 280 mm" in page


@pytest.mark.parametrize(("raw", "sign"), [("", 1), ("false", 1), ("true", -1)])
def test_a_probes_sign_is_applied_to_lengths_or_said_not_to_be(run, tmp_path, raw, sign):
    upright = np.array(run("".join(SCAN), name="reconstruct")["surfaces"]["way"]["z_um"])
    files = f"[files]\nraw_lengths = {raw}" if raw else ""
    (tmp_path / "trueway.toml").write_text(CONFIG.replace("noise", "sign = -1\nnoise") + files)
    result = run("".join(SCAN), name="reconstruct")
    np.testing.assert_allclose(result["surfaces"]["way"]["z_um"], sign * upright)
    assert ("upside down" in str(result["warnings"])) == (not raw)


def test_the_x3p_that_we_write_reads_back(run, tmp_path):
    run("".join(SCAN), "-o way.x3p", "export", as_json=False)
    result = run((tmp_path / "way.x3p").read_bytes())
    assert (result["points"], result["straightness_um"]) == (9, pytest.approx(STRAIGHTNESS))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("床身", "gbk"), ("案内面", "shift_jis"), ("стол", "cp1251"), ("Größe", "cp1252")],
)
def test_a_name_in_a_legacy_code_page_is_right_or_refused(tmp_path, name, encoding):
    path = tmp_path / "trueway.toml"
    path.write_bytes(f"# {name}{CONFIG}".encode(encoding))
    assert load_config(path).probes[0].surface == "way"
    path.write_bytes(CONFIG.replace("way", name).encode(encoding))
    if encoding == "cp1252":
        assert load_config(path).probes[0].surface == name
    else:
        with pytest.raises(InputError, match=r"line 7.*Save it as UTF-8"):
            load_config(path)


def test_limits(run, monkeypatch):
    with pytest.raises(InputError, match="line 2 is over 1 MB"):
        run("x_mm,z_um\n" + "1," * 600_000)
    monkeypatch.setattr(formats, "MOST_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to over"):
        run(workbook(A=ROWS))


def test_reading_takes_a_few_times_the_files_room(tmp_path):
    path, x_mm = tmp_path / "long.csv", np.arange(80_000) / 7
    path.write_text(table("x_mm,z_um", x_mm, np.sin(x_mm)))
    tracemalloc.start()
    try:
        points = read_points(path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    np.testing.assert_allclose(points.z_um, np.sin(x_mm), atol=1e-9)
    assert peak < 6 * path.stat().st_size


@pytest.mark.parametrize("axes", [1, 2])
@pytest.mark.parametrize("noise_um", [0, 1])
def test_the_lean_zones_of_many_points_are_the_usual_ones(axes, noise_um):
    random = np.random.default_rng(axes)
    mm = random.uniform(100, 400, (axes, 3000))
    z_um = 3 * mm[0] + (mm**3).sum(axis=0) / 1e6 + random.normal(0, noise_um, 3000)
    form = evaluate(mm[0], z_um, *mm[1:])
    usual = (form.minimum_zone.value, form.least_squares.value)
    assert zones_um(z_um, list(mm)) == pytest.approx(usual, rel=1e-7)


HARMLESS = ["header", "", "# wiped, then went on", "// 20 °C"]
NOTES = ["probe wiped", "Page 2", "wiped|then went on", "a|b|c", "a|b|c|d", "Rear way\nheader"]
FAILURES = ["", "OVER", "n/a", "nan", "---", "9.9E+37", "#DIV/0!", "#N/A", "#WERT!", "####", "lost"]


@settings(max_examples=400)
@given(
    st.permutations(["x_mm", "y_mm", "z_um", "point"]),
    st.sampled_from([",", ";", "\t", " "]),
    st.booleans(),
    st.sampled_from([0, 90]) | st.floats(0, 360),
    st.integers(0, 2**16),
    st.lists(st.tuples(st.integers(0, 10), st.sampled_from(HARMLESS)), max_size=3),
    st.lists(st.tuples(st.integers(0, 10), st.sampled_from(NOTES)), max_size=1),
    st.lists(
        st.tuples(
            st.integers(0, 8), st.sampled_from([0, 1, 2, 3, None]), st.sampled_from(FAILURES)
        ),
        max_size=2,
    ),
)
def test_a_disturbed_table_gives_the_clean_form_or_a_refusal(
    tmp_path_factory, order, delimiter, by_number, degrees, seed, harmless, notes, failures
):
    turn = np.radians(degrees)
    jitter_mm = np.random.default_rng(seed).integers(-1, 2, (2, 9)) / 1e3
    x_mm, y_mm = np.outer([np.cos(turn), np.sin(turn)], X_MM) + jitter_mm + 17
    cells = {"x_mm": x_mm.round(3), "y_mm": y_mm.round(3), "z_um": Z_UM, "point": ["P"] * 9}
    rows = [[str(cells[name][row]) for name in order] for row in range(9)]
    for row, column, failure in failures:
        if column is None:
            rows[row] = [failure or "?"] * 4
        else:
            rows[row][column] = failure
    lines = ["header", *map("|".join, rows)]
    for at, line in harmless + notes:
        lines.insert(at, line)
    path = tmp_path_factory.getbasetemp() / "disturbed.csv"
    text = "\n".join(lines).replace("header", "|".join(order)).replace("|", delimiter)
    path.write_text(text + "\n", "utf-8")
    numbered = FilesSection(
        columns={name[0]: order.index(name) + 1 for name in order if name != "point"},
        units={"x": "mm", "y": "mm", "z": "um"},
    )
    try:
        points = read_points(path, numbered if by_number else None)
    except InputError as error:
        assert notes or failures, error
        return
    assert points.y_mm is None and len(points.z_um) == 9
    form = evaluate(points.x_mm, points.z_um)
    assert form.minimum_zone.value == pytest.approx(STRAIGHTNESS, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "options", "right"),
    [
        ("line-with-y-jitter.csv", "", 15.5),
        ("edge-probed-in-y.txt", "", "z never changes"),
        ("edge-probed-in-y.txt", "--column z=2", 15.5),
        ("two-tables.csv", "", "Left rail.*Right rail"),
        ("two-tables.csv", "--table 1", 15.5),
        ("two-tables.csv", "--table 2", 2.2),
        ("spreadsheet-error.csv", "", "line 4"),
        ("nine-wide-grid.csv", "", "steps and unit"),
        ("nine-wide-grid.csv", "--grid-mm 25 --unit z=mm", 261.7),
        ("bcnc.probe", "--column x=1 --column y=2 --column z=3 --unit x=mm", 32.6),
        ("scaled-unit.csv", "--column z=2", 15.5),
        ("scaled-unit.csv", "--column z=2 --unit z=um", 15.5),
        ("height-headed-y.csv", "--column z=2", 15.5),
        ("duet-heightmap.csv", "", 32.6),
        ("semicolon-comments.dat", "--column x=1 --column z=2 --unit x=mm --unit z=um", 15.5),
        ("line-break-in-note.csv", "", 3),
    ],
)
def test_the_reference_files(run, reference, name, options, right):
    content = (reference / "cases/files" / name).read_bytes()
    if isinstance(right, str):
        with pytest.raises(InputError, match=right):
            run(content, options)
    else:
        result = run(content, options)
        assert round(result.get("straightness_um") or result["flatness_um"], 1) == right
