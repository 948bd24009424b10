"""A real Chromium, which reaches nothing but loopback."""

from contextlib import contextmanager

import numpy as np
from playwright.sync_api import expect, sync_playwright

from tests.plots.browser import chromium_path


@contextmanager
def chromium():
    options = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    expect.set_options(timeout=60_000)
    with sync_playwright() as driver, driver.chromium.launch(executable_path=chromium_path(), args=options) as browser:
        yield browser


@contextmanager
def tab(browser, **options):
    """Notes what it `requested`. A script's error or a breach of the page's policy fails the test."""
    with browser.new_context(**{"timezone_id": "UTC", "viewport": {"width": 1100, "height": 800}} | options) as context:
        page, errors = context.new_page(), []
        page.requested = []
        page.on("request", lambda request: page.requested.append(request.url))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("console", lambda line: line.type == "error" and "net::" not in line.text and errors.append(line.text))
        yield page
        assert errors == []


def charted(page, within="main", number=0):
    """What a chart draws: places, values, expected, low and high."""
    data = page.locator(f"{within} .plot > div").nth(number).evaluate("holder => holder.plot.data")
    return np.array(data, float)[[0, 4, 3, 2, 1]]
