"""The report, in headless Chromium."""

import base64
import os
from pathlib import Path

import pytest
from browser import chromium, new_page
from plant import plant_config
from playwright.sync_api import expect
from running import agent_process, trueway, trueway_json

PART = "<b>=1+1</b><img src=x onerror=alert(1)> $\\x$"
PANELS = {
    "f3s": [
        "Form of <i>$top$",
        "Error of the x slide",
        "One probe alone",
        "Sensitivity to each harmonic",
    ],
    "four-probe": ["Form of left", "Form of right", "Error of the x slide", "One probe alone"],
    "displacement-2d": [
        "Height of",
        "Error of the x slide",
        "Error of the y slide",
        "One probe alone",
    ],
}


@pytest.fixture
def page():
    with chromium() as browser:
        yield new_page(browser)


def keep_picture(page, name):
    if folder := os.environ.get("TRUEWAY_SCREENSHOTS"):
        page.screenshot(path=Path(folder, f"{name}.png"), full_page=True)
        page.pdf(path=Path(folder, f"{name}.pdf"), prefer_css_page_size=True)


@pytest.mark.parametrize("method", PANELS)
def test_the_page_follows_the_agent_and_links_to_a_whole_report(tmp_path, page, method):
    changes = {
        "um = 10.0": "um = 9.0",
        "# flatness" if "2d" in method else "# straightness": "flatness"
        if "2d" in method
        else "straightness",
        "[store]": "[features.rail]\nnumber = 2\n[store]",
        'driver = "simulated"': 'driver = "simulated"\nname = "<i>Lathe 3"',
    }
    if method == "f3s":
        changes['surface = "workpiece"'] = 'surface = "<i>$top$"'
    address = f"http://127.0.0.1:{plant_config(tmp_path, method, changes, web='').web.port}/"
    with agent_process(tmp_path):
        page.goto(address)
        expect(page.locator("#word")).to_have_text("Ready")
        trueway("measure", cwd=tmp_path)
        trueway("compensation", "apply", cwd=tmp_path)
        (result,) = trueway_json("measure", "--part-id", PART, "--feature", "rail", cwd=tmp_path)
        expect(page.locator("#subject")).to_have_text(f"Part {PART} · feature rail")
        expect(page.locator("#layers")).to_contain_text("Table 1 for the x")
        expect(page.locator("#profile figure").first).to_contain_text(PANELS[method][0])
        assert page.locator("b, i, img").count() == 0

        page.get_by_role("link", name="report").click()
        expect(page.locator("h1")).to_have_text(f"Form report: {PART}")
        served = page.content()
    assert all(url.startswith((address, "data:")) for url in page.fetched)

    page.fetched.clear()
    report = tmp_path / trueway("report", "--plot", "part.png", cwd=tmp_path).stdout.strip()
    page.goto(report.as_uri())
    assert page.content() == served
    expect(page.locator(".verdict")).to_have_text("PASS")
    expect(page.locator("#subject")).to_have_text("Machine <i>Lathe 3 · Feature rail")
    first = page.locator("img").first.get_attribute("src").partition(",")[2]
    assert "tolerance zone, 9 µm" in base64.b64decode(first).decode()
    pictures = page.eval_on_selector_all(
        "img", "all => all.map(one => [one.alt, one.naturalWidth])"
    )
    assert [
        alt[: len(title)] for (alt, _), title in zip(pictures, PANELS[method], strict=True)
    ] == PANELS[method]
    assert all(width > 0 for _, width in pictures)
    for words in (
        "Simulated",
        "Uncertainty budget",
        "Not stated",
        result["id"],
        f'method = "{method}"',
    ):
        expect(page.locator("body")).to_contain_text(words)
    assert page.locator("b, i, script").count() == 0
    assert [url for url in page.fetched if not url.startswith("data:")] == [report.as_uri()]
    assert page.errors + page.logged == []
    assert page.pdf(prefer_css_page_size=True).count(b"/Type /Page\n") <= 4
    assert (tmp_path / "part.png").read_bytes().startswith(b"\x89PNG")
    keep_picture(page, f"report-{method}")
