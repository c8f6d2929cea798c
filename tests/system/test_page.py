"""An operator at the page, in headless Chromium."""

import asyncio
import csv
from concurrent.futures import ThreadPoolExecutor

import pytest
from browser import DESK, PHONE, chromium, look, new_page
from plant import SHORT, plant_config
from playwright.sync_api import expect
from running import agent_process, trueway, trueway_json

from trueway.agent.assembly import running_agent
from trueway.agent.runtime.commands import Measure

PART = "<b>=1+1</b><img src=x onerror=alert(1)> 100%_'\"" + "W" * 60
BY_HAND = {'# operator = "ask"': 'reference_stage = "hand"\noperator = "ask"'}
TOLERANCE = {"# straightness_um = 10.0": "straightness_um = 10.0"}
DIAL = {
    '# source = "operator"': 'unit = "mm"\nsign = 1\nsource = "operator"',
    "step_mm = 5.0": "step_mm = 50.0",
    "noise_um = 0.1": "noise_um = 0.5",
}


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def opened(browser, config, viewport=DESK):
    page = new_page(browser, viewport)
    page.goto(f"http://127.0.0.1:{config.web.port}/")
    return page


def edit(folder, old, new):
    path = folder / "trueway.toml"
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def press(page, name):
    page.get_by_role("button", name=name, exact=True).filter(visible=True).last.click()


def measure(page, part_id):
    page.get_by_label("Part", exact=True).fill(part_id)
    press(page, "Measure")
    expect(page.locator("#subject")).to_contain_text(f"Part {part_id} ·")


def confirm_shifts(page, *shifts_mm):
    for shift_mm in shifts_mm:
        expect(page.locator("#reason")).to_contain_text(f"reference stage to {shift_mm} mm")
        press(page, "Confirm")


def assert_on_the_first_screen(page, *selectors):
    page.evaluate("scrollTo(0, 0)")
    for selector in selectors:
        expect(page.locator(selector)).to_be_in_viewport(ratio=1)


@pytest.mark.parametrize("viewport", [PHONE, DESK], ids=["375", "1280"])
def test_an_operator_measures_by_hand_applies_the_table_and_finds_it(tmp_path, browser, viewport):
    config = plant_config(tmp_path, changes=BY_HAND | TOLERANCE, web="commands = true")
    with agent_process(tmp_path), opened(browser, config, viewport) as page:
        word = page.locator("#word")
        expect(word).to_have_text("Ready")
        expect(page.locator(".probe .needle")).to_have_count(2)
        look(page, "ready")

        measure(page, "A-17")
        confirm_shifts(page, 0)
        expect(page.locator("#reason")).to_contain_text("reference stage to 2 mm")
        expect(page.locator("#profile")).to_contain_text("Pass 1 of 3")
        expect(page.locator("#confirm")).to_be_enabled()
        assert page.locator("#profile .trace").first.get_attribute("d").count("L") == 100
        before = page.locator(".probe output").all_inner_texts()
        expect(page.locator(".probe output")).not_to_have_text(before)
        assert_on_the_first_screen(page, "#word", "#reason", "#confirm", "#abort")
        look(page, "waiting")
        confirm_shifts(page, 2, 20)

        expect(word).to_have_text("pass")
        expect(page.locator("#reason")).to_contain_text("within the tolerance of 10 µm")
        for kind in ("profile", "band", "zone"):
            expect(page.locator(f"#profile .{kind}")).to_have_count(1)
        expect(page.locator("#tables .proposed")).to_have_count(1)
        assert page.locator("#profile .outside, #tables .active").count() == 0
        assert_on_the_first_screen(page, "#word", "#subject", "#reason")
        assert word.evaluate("(one) => parseFloat(getComputedStyle(one).fontSize)") >= 96
        look(page, "pass")

        press(page, "Apply table 1")
        press(page, "Cancel")
        assert trueway_json("status", cwd=tmp_path)[0]["active_table"] == 0
        press(page, "Apply table 1")
        press(page, "Apply")
        expect(page.locator("#layers")).to_contain_text("Table 1 for the x slide. Active")
        assert trueway_json("status", cwd=tmp_path)[0]["active_table"] == 1

        edit(tmp_path, "straightness_um = 10.0", "straightness_um = 5.0")
        measure(page, PART)
        confirm_shifts(page, 0, 2, 20)
        expect(word).to_have_text("fail")
        expect(page.locator("#reason")).to_contain_text("outside the tolerance of 5 µm")
        expect(page.locator("#profile .outside")).not_to_have_count(0)
        expect(page.locator("#tables .active, #tables .proposed")).to_have_count(2)
        expect(page.locator("#trend circle")).to_have_count(2)
        look(page, "fail")

        page.get_by_role("link", name="History").click()
        rows = page.locator("#history li")
        expect(rows).to_have_count(2)
        for box in (rows.nth(0), rows.nth(1)):
            box.get_by_role("checkbox").click()
            expect(box).to_have_class("chosen")
        expect(page.locator("#chosen h3")).to_contain_text(["A: Part A-17", f"B: Part {PART}"])
        expect(page.locator("#chosen figure").first.locator(".profile")).to_have_count(2)
        look(page, "overlay")
        for text, part in (("a-1", "A-17"), ("%_'", PART)):
            page.get_by_label("Part, job or feature").fill(text)
            expect(rows.locator("strong")).to_have_text([f"Part {part} · feature 0"])
        rows.get_by_role("link").click()
        expect(page.locator("#chosen h2")).to_have_text("Result")
        look(page, "history")
        with page.expect_download() as download:
            press(page, "Download")
        points = list(csv.DictReader(download.value.path().read_text().splitlines()))
        stored = trueway_json("results", cwd=tmp_path)[-1]
        assert download.value.suggested_filename == f"{stored['id']}.csv"
        assert {(one["result_id"], one["part_id"]) for one in points} == {(stored["id"], PART)}
        assert stored["requested_by"] == "web:anonymous@127.0.0.1"

        page.get_by_role("link", name="Now").click()
        press(page, "Roll back table 1")
        press(page, "Roll back")
        expect(page.locator("#table-note")).to_contain_text("No table is active.")
        assert trueway_json("status", cwd=tmp_path)[0]["active_table"] == 0
        assert page.logged == []
        assert all(url.startswith((page.url.rstrip("#"), "data:")) for url in page.fetched)


def test_a_typed_reading_an_abort_a_fault_and_a_lost_agent_never_show_a_pass(tmp_path, browser):
    level = {"step_mm = 2.0": "step_mm = 2.0\nlevel_noise_urad = 0.5"} | TOLERANCE
    level["[store]"] = '[level]\nsource = "operator"\nurad_per_unit = 10.0\n[store]'
    config = plant_config(tmp_path, changes=level, web="commands = true")
    with new_page(browser, PHONE) as page:
        word = page.locator("#word")
        with agent_process(tmp_path):
            page.goto(f"http://127.0.0.1:{config.web.port}/")
            measure(page, "typed")
            for shift_mm, typed in ((0, "0,01"), (2, "0.02"), (20, "-0.03")):
                expect(page.locator("#reason")).to_contain_text(f"its shift of {shift_mm} mm")
                if shift_mm == 2:
                    page.get_by_label("Reading").fill("1e3")
                    press(page, "Confirm")
                    expect(page.locator("#refused")).to_contain_text("Type a plain number")
                    look(page, "reading")
                page.get_by_label("Reading").fill(typed.lstrip("-"))
                if typed.startswith("-"):
                    press(page, "Change the sign")
                press(page, "Confirm")
            expect(word).to_have_text("pass")
            scan = trueway("export", "--format", "scan", cwd=tmp_path).stdout.splitlines()
            tilts = {float(row["reference_tilt_urad"]) for row in csv.DictReader(scan)}
            assert sorted(tilts) == pytest.approx([-0.3, 0.1, 0.2])

            page.get_by_label("Part", exact=True).press("Enter")
            assert trueway_json("status", cwd=tmp_path)[0]["state"] == "idle"
            measure(page, "aborted")
            press(page, "Abort")
            expect(word).to_have_text("Aborted")
            expect(page.locator("#reason")).to_contain_text("Aborted by web:anonymous")

            feature = "[features.rail]\nnumber = 2\nscan.confirm_timeout_s = 0.1\n[store]"
            edit(tmp_path, "[store]", feature)
            page.reload()
            page.get_by_label("Feature").first.select_option("rail")
            measure(page, "late")
            expect(word).to_have_text("Fault")
            expect(page.locator("#subject")).to_have_text("Part late · feature rail")
            expect(page.locator("#reason")).to_contain_text("Nobody confirmed")
            assert page.locator("#profile .zone").count() == 0
            look(page, "fault")

            edit(tmp_path, "[store]", "[stor]")
            press(page, "Measure")
            expect(page.locator("#refused")).to_contain_text("store")
            edit(tmp_path, "[stor]", "[store]")
        expect(word).to_have_text("No connection")
        expect(page.locator("#measure")).to_be_disabled()
        assert page.locator(".probe").count() == 0
        look(page, "lost")
        with agent_process(tmp_path):
            expect(word).to_have_text("Ready")
            expect(page.locator("#when")).to_contain_text("Last stored: Part typed")
            expect(page.locator("#profile .zone")).to_have_count(1)
            look(page, "restarted")


def test_a_dial_is_typed_in_at_each_stop_without_touching_the_page(tmp_path, browser):
    config = plant_config(tmp_path, "reversal", DIAL, web="commands = true")
    stops_mm, edge_um, slide_um = range(0, 201, 50), (0, 2, 1, 3, 0), (0, 6, 8, 6, 0)
    with agent_process(tmp_path), opened(browser, config, PHONE) as page:
        measure(page, "edge")
        for side in (1, -1):
            for x_mm, edge, slide in zip(stops_mm, edge_um, slide_um, strict=True):
                expect(page.locator("#reason")).to_contain_text(f"x = {x_mm} mm")
                expect(page.locator("#confirm")).to_be_enabled()
                if (side, x_mm) == (-1, 150):
                    look(page, "dial")
                page.keyboard.type(f"{(edge + side * slide) / 1000}\n")
        expect(page.locator("#reason")).to_contain_text("Straightness of x slide is 8.0")
        expect(page.locator("#profile figcaption strong")).to_have_text(["Error of the x slide"])
        look(page, "edge")


def test_a_hasty_hand_neither_loses_a_sign_nor_aborts(tmp_path, browser):
    config = plant_config(tmp_path, "reversal", DIAL, web="commands = true")
    with agent_process(tmp_path), opened(browser, config, PHONE) as page:
        measure(page, "edge")
        expect(page.locator("#reason")).to_contain_text("x = 0 mm")
        expect(page.locator("#confirm")).to_be_enabled()
        assert_on_the_first_screen(page, "#abort", "#reason", "#confirm")
        look(page, "hasty")
        confirm = page.locator("#confirm").bounding_box()

        # The move to the next stop lasts for as long as the test needs.
        live = page.request.get(f"{page.url}page/live").json()
        page.route("**/page/live*", lambda route: route.fulfill(json=live))
        with page.expect_response("**/page/command"):
            page.keyboard.type("0.001\n-0")
        live |= {"state": "measuring", "message": ""}
        expect(page.locator("#word")).to_have_text("measuring")
        abort = page.locator("#abort").bounding_box()
        assert abort["y"] + abort["height"] < confirm["y"]
        page.unroute_all(behavior="wait")

        expect(page.locator("#reason")).to_contain_text("x = 50 mm")
        page.keyboard.type(".0125")
        expect(page.get_by_label("Reading")).to_have_value("-0.0125")

        # What was typed for a step that another door answers is not for the next.
        trueway("confirm", "--reading", "0", cwd=tmp_path)
        expect(page.locator("#reason")).to_contain_text("x = 100 mm")
        expect(page.get_by_label("Reading")).to_have_value("")


def test_a_parts_table_is_named_and_does_not_end_unasked(tmp_path, browser):
    rail = (
        '[features.rail]\nnumber = 1\ncompensation = { target = "form", scope = "part" }\n[store]'
    )
    config = plant_config(tmp_path, changes={"[store]": rail}, web="commands = true")
    with new_page(browser) as page:
        with agent_process(tmp_path):
            page.goto(f"http://127.0.0.1:{config.web.port}/")
            page.get_by_label("Feature").first.select_option("rail")
            page.get_by_label("Part", exact=True).press_sequentially("S-0\nS-1\n")
            press(page, "Measure")
            named = "1 for the form of feature rail, part S-1"
            expect(page.locator("#table-note")).to_contain_text(named)
            press(page, "Apply table 1")
            expect(page.locator("#question")).to_contain_text(named)
            press(page, "Apply")
            expect(page.locator("#layers")).to_contain_text(named)

            page.reload()
            press(page, "Measure")
            expect(page.locator("#question")).to_contain_text('Table 1 belongs to part "S-1"')
            press(page, "Cancel")
            assert trueway_json("status", cwd=tmp_path)[0]["active_table"] == 1

            edit(tmp_path, "features.rail", "features.way")
            page.get_by_label("Part", exact=True).fill("S-1")
            press(page, "Measure")
            expect(page.locator("#layers")).to_contain_text("Not followed")
            expect(page.locator("#refused")).to_contain_text('no feature "rail"')
            expect(page.locator("#profile-title")).to_have_text("Profile")
        with agent_process(tmp_path):
            expect(page.locator("#profile-title")).to_have_text("Last stored result")


def test_a_bar_shows_where_its_probe_is_within_its_range(tmp_path, browser):
    changes = {"noise_um = 0.1": 'unit = "um"\nrange = [-60.0, 140.0]\nnoise_um = 0.1'}
    changes["seed = 1"] = "keyway_mm = [-5.0, 5.0]"
    config = plant_config(tmp_path, "two-point", changes, web="")
    needle = """(probe) => {
        const box = (one) => probe.querySelector(one).getBoundingClientRect();
        const [bar, needle] = [box(".bar"), box(".needle")];
        const share = (needle.x + needle.width / 2 - bar.x) / bar.width;
        return [parseFloat(probe.querySelector("output").textContent), share];
    }"""
    with agent_process(tmp_path), opened(browser, config) as page:
        expect(page.locator(".probe").first).to_contain_text("out of range")
        expect(page.locator(".probe .small")).to_have_text(["-60 µm, far", "140 µm, near"] * 2)
        expect(page.locator(".needle")).to_have_count(1)
        reading_um, share = page.evaluate(f"({needle})(document.querySelectorAll('.probe')[1])")
        assert -60 + 200 * share == pytest.approx(reading_um, abs=0.5)


def test_a_pair_shows_both_surfaces_and_their_gap(tmp_path, browser):
    changes = {"# straightness_um = 10.0": "straightness_um = 10.0\nparallelism_um = 3.0"}
    config = plant_config(tmp_path, "four-probe", changes, web="")
    with agent_process(tmp_path), opened(browser, config) as page:
        trueway("measure", "--part-id", "slot 4", cwd=tmp_path, code=3)
        expect(page.locator("#reason")).to_contain_text("Parallelism of the pair")
        titles = ["Form of left", "Form of right", "Gap between the pair"]
        expect(page.locator("#profile figcaption strong")).to_have_text(titles)
        expect(page.locator("#profile .zone")).to_have_count(3)
        expect(page.locator("#no-commands")).to_contain_text("Commands are off")
        expect(page.get_by_role("button")).to_have_count(0)
        for viewport in (DESK, PHONE):
            page.set_viewport_size(viewport)
            look(page, "pair")
        page.get_by_role("link", name="History").click()
        expect(page.locator("#history li")).to_contain_text("parallelism")


def test_a_map_is_a_heat_map_with_y_upward_and_high_in_red(tmp_path, browser):
    rows = (f"{x},{y},{6 * (x > 62 and y > 42)}" for x in range(0, 81, 5) for y in range(0, 61, 5))
    (tmp_path / "corner.csv").write_text("\n".join(["x_mm,y_mm,z_um", *rows]))
    changes = {'# workpiece_file = "part.csv"': 'workpiece_file = "corner.csv"'} | BY_HAND
    changes["# flatness_um = 10.0"] = "flatness_um = 3.0"
    config = plant_config(tmp_path, "displacement-2d", changes, web="commands = true")
    corners = """async (image) => {
        const loaded = Object.assign(new Image(), { src: image.getAttribute("href") });
        await loaded.decode();
        const pen = new OffscreenCanvas(loaded.width, loaded.height).getContext("2d");
        pen.drawImage(loaded, 0, 0);
        const pixel = (x, y) => [...pen.getImageData(x, y, 1, 1).data];
        return [loaded.width, loaded.height, pixel(13, 3), pixel(13, 9), pixel(3, 3)];
    }"""
    with agent_process(tmp_path), opened(browser, config) as page:
        measure(page, "plate")
        confirm_shifts(page, 0)
        expect(page.locator("#reason")).to_contain_text("reference stage to 5 mm")
        expect(page.locator("#profile .heat")).to_have_count(1)
        look(page, "map-growing")
        confirm_shifts(page, 5, 20)
        expect(page.locator("#word")).to_have_text("fail")
        expect(page.locator("#profile .outside")).to_have_count(1)
        columns, lines, raised, *others = page.locator("#profile .heat").evaluate(corners)
        assert (columns, lines) == (17, 13)
        assert raised[0] > raised[2] + 50
        assert all(one[0] < one[2] for one in others)
        press(page, "Apply table 1")
        press(page, "Apply")
        measure(page, "plate")
        confirm_shifts(page, 0, 5, 20)
        expect(page.locator("#tables .heat")).to_have_count(3)
        for viewport in (DESK, PHONE):
            page.set_viewport_size(viewport)
            look(page, "map")
        ids = [one["id"] for one in trueway_json("results", cwd=tmp_path)]
        page.goto(f"{page.url}#history/{'/'.join(ids)}")
        expect(page.locator("#chosen figure").first).to_contain_text("B less A")
        look(page, "map-overlay")


def test_the_history_is_paged_through_whole_while_results_arrive(tmp_path, browser):
    config = plant_config(tmp_path, "two-point", SHORT, web="")

    async def fill_the_store():
        async with running_agent(config) as agent:
            for number in range(53):
                tolerance_um = 0.01 if number % 10 == 0 else 1000.0
                command = Measure(f"P{number}", f"job {number // 50}", tolerance_um=tolerance_um)
                await (await agent.submit(command, "test")).outcome

    with ThreadPoolExecutor() as thread:
        thread.submit(asyncio.run, fill_the_store()).result()
    with agent_process(tmp_path), opened(browser, config) as page:

        def expect_parts(numbers):
            names = [f"Part P{number} · feature 0" for number in numbers]
            expect(page.locator("#history strong")).to_have_text(names)

        page.get_by_role("link", name="History").click()
        expect_parts(range(52, 27, -1))
        press(page, "Older")
        expect_parts(range(27, 2, -1))
        trueway("measure", "--part-id", "P53", cwd=tmp_path)
        expect(page.locator("#subject")).to_contain_text("P53")
        press(page, "Older")
        expect_parts([2, 1, 0])
        expect(page.locator("#older")).to_be_disabled()
        press(page, "Newer")
        expect_parts(range(27, 2, -1))
        page.get_by_label("Verdict").select_option("fail")
        expect_parts(range(50, -1, -10))
        page.get_by_label("Part, job or feature").fill("JOB 1")
        expect_parts([50])
        page.locator("#history a").click()
        page.get_by_label("Format").select_option("siemens")
        expect(page.locator("#chosen form")).to_contain_text("untried on a control")
        page.get_by_label("Axis offset").fill("AX1")
        press(page, "Download")
        expect(page.locator("#chosen form")).to_contain_text("Name two different axes")
        look(page, "export")
