"""The report and the status page, in headless Chromium.

Set TRUEWAY_SCREENSHOTS to a folder to keep pictures of them.
"""

import os
import urllib.error
import urllib.request
from pathlib import Path

import pytest
from plant import plant_config
from playwright.sync_api import expect, sync_playwright
from running import agent_process, peer, trueway, trueway_json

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
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture
def page():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=peer("chromium"), args=QUIET)
        page = browser.new_page(viewport={"width": 1000, "height": 800})
        page.set_default_timeout(60_000)
        expect.set_options(timeout=60_000)
        page.problems, page.fetched = [], []
        page.on("pageerror", lambda error: page.problems.append(error))
        page.on("console", lambda message: page.problems.append(message.text))
        page.on("request", lambda request: page.fetched.append(request.url))
        yield page
        browser.close()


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
        "[store]": "[trend]\nlimit_um = 1.5\n[store]",
    }
    if method == "f3s":
        changes['surface = "workpiece"'] = 'surface = "<i>$top$"'
    address = f"http://127.0.0.1:{plant_config(tmp_path, method, changes, web='').web.port}/"
    with agent_process(tmp_path):
        page.goto(address)
        expect(page.locator("#state")).to_have_text("idle")
        expect(page.locator("#table-note")).to_have_text("No table is active.")
        trueway("measure", cwd=tmp_path)
        trueway("compensation", "apply", cwd=tmp_path)
        (result,) = trueway_json("measure", "--part-id", PART, cwd=tmp_path)
        expect(page.locator("#history tr")).to_have_count(3)
        expect(page.locator("#history td").nth(1)).to_have_text(PART)
        expect(page.locator("#table-note")).to_contain_text("Table 1 for the slide")
        expect(page.locator("#trend circle")).to_have_count(2 * len(result["motion"]))
        expect(page.locator("#live")).to_contain_text("p1")
        assert page.locator("b, img").count() == 0
        keep_picture(page, f"page-{method}")

        page.get_by_role("link", name="report").first.click()
        expect(page.locator("h1")).to_have_text(f"Form report: {PART}")
        served = page.content()
    assert all(url.startswith((address, "data:")) for url in page.fetched)

    page.fetched.clear()
    report = tmp_path / trueway("report", "--plot", "part.png", cwd=tmp_path).stdout.strip()
    page.goto(report.as_uri())
    assert page.content() == served
    expect(page.locator(".verdict")).to_have_text("PASS")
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
    assert page.problems == []
    assert page.pdf(prefer_css_page_size=True).count(b"/Type /Page\n") <= 4
    assert (tmp_path / "part.png").read_bytes().startswith(b"\x89PNG")
    keep_picture(page, f"report-{method}")


def test_the_page_only_reads_and_only_for_its_own_name(tmp_path):
    address = f"http://127.0.0.1:{plant_config(tmp_path, web='').web.port}/"
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with agent_process(tmp_path):
        for path, options, code in (
            ("status.json", {"data": b"measure"}, 501),
            ("status.json", {"headers": {"Host": "lathe.example"}}, 421),
            ("report/nothing", {}, 404),
            ("../trueway.toml", {}, 404),
        ):
            with pytest.raises(urllib.error.HTTPError) as refusal:
                opener.open(urllib.request.Request(address + path, **options), timeout=30)
            assert refusal.value.code == code
            refusal.value.close()
