"""Headless Chromium, and an agent's page in it.

Set TRUEWAY_SCREENSHOTS to a folder to keep pictures of what the tests saw.
"""

import os
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import expect, sync_playwright
from running import peer

PHONE, DESK = {"width": 375, "height": 667}, {"width": 1280, "height": 800}
_QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
]


@contextmanager
def chromium():
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=peer("chromium"), args=_QUIET)
        try:
            yield browser
        finally:
            browser.close()


def new_page(browser, viewport=DESK, **options):
    """It keeps its scripts' errors in `errors`, its console in `logged`, and what it `fetched`."""
    page = browser.new_page(viewport=viewport, **options)
    page.set_default_timeout(60_000)
    page.errors, page.logged, page.fetched = [], [], []
    page.on("pageerror", lambda error: page.errors.append(error))
    page.on("console", lambda message: page.logged.append(message.text))
    page.on("request", lambda request: page.fetched.append(request.url))
    return page


def look(page, name):
    """Nothing may stick out sideways, be cut off, or have been taken for markup."""
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    width = page.viewport_size["width"]
    if folder := os.environ.get("TRUEWAY_SCREENSHOTS"):
        page.screenshot(path=Path(folder, f"{name}-{width}.png"), full_page=True)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    overfull = (
        "(all) => all.filter((one) => one.scrollWidth > one.clientWidth).map((one) => one.id)"
    )
    assert page.eval_on_selector_all("section, #word", overfull) == []
    assert page.locator("body b, body i, body script, img[src=x]").count() == 0
    assert page.errors == []
