"""The page in a real Chromium, on a real engine. Kafka is in tests/service, and Prometheus in tests/alerts."""

import json
import re
from contextlib import ExitStack

import numpy as np
import pytest
from playwright.sync_api import expect
from typer.testing import CliRunner

from streamcpd.cli.app import app
from streamcpd.metrics.alerts import link
from tests.alerts.browser import charted, chromium, tab
from tests.alerts.fleet import DAY, MONITOR, START, STEP, rows, values
from tests.page.worker import Worker
from tests.servers.gateway import Gateway
from tests.servers.process import wait_until
from tests.service.service import Service, write_config
from tests.service.streams import lines

pytestmark = pytest.mark.xdist_group("page")

MARKUP = '<img src=x onerror="document.title=1"></bdi></script><script>alert(1)</script> & %41 #é'
PHONE = {"viewport": {"width": 360, "height": 640}, "has_touch": True, "is_mobile": True, "color_scheme": "dark"}

X = values(5)
X[3 * DAY : 3 * DAY + 24, 1, 1] *= 6
X[3 * DAY + 2 : 3 * DAY + 24, 1, 0] *= 0.1
X[3 * DAY + 8 : 3 * DAY + 24, 0, 0] *= 3
X[-60:, 2] = np.nan
X[-20:, 3, 0] = 0


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    with tab(browser) as page:
        page.clock.install()
        yield page


@pytest.fixture
def stack(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with ExitStack() as stack:
        yield stack


@pytest.fixture(scope="module")
def troubled():
    with ExitStack() as stack:
        worker = Worker(annotations={"runbook_url": "https://wiki.example/a", "other": "javascript:alert(1)"})
        worker.feed(rows(X))
        yield worker.serve(stack)


def outage_of(worker, host="web-1"):
    return next(one for one in worker.paged() if one.labels.get("host") == host and one.started >= START + 86400)


def test_it_goes_from_calm_to_trouble_under_a_selection_and_the_focus_stays_with_its_row(page, stack):
    worker = Worker().serve(stack)
    worker.feed(rows(X, 0, 3 * DAY - 50))
    page.goto(worker.url)
    expect(page.locator("h1")).to_have_text("No incident is going on")
    page.locator("#fleet a", has_text="web-3").focus()
    page.evaluate("getSelection().selectAllChildren(document.querySelector('#fleet h2'))")
    worker.feed(rows(X, 3 * DAY - 50))
    page.clock.fast_forward(2000)
    expect(page.locator("h1")).to_have_text("2 paged incidents going on")
    expect(page.locator("#now .open")).to_contain_text(["web-2 pagedsilent", "web-3 pagedrequests 0, expected "])
    expect(page.locator("#fleet a")).to_have_text(["web-2silent", "web-31 unusual", "web-0", "web-1"])
    expect(page.locator("#budget")).to_contain_text("2 pages in 24 h, budget 4")
    expect(page).to_have_title("2 paged · streamcpd")
    expect(page.locator(":focus")).to_contain_text("web-3")
    assert page.evaluate("String(getSelection())") == "Fleet"
    assert all(url.startswith(worker.url) for url in page.requested)


def test_a_link_shows_its_incident_days_later_with_what_moved_first_and_what_else_did(page, troubled):
    incident = outage_of(troubled)
    page.goto(link(troubled.url, "fleet", ("requests", "web-1"), incident.id))
    expect(page.locator("h1")).to_have_text("web-1 pagedresolved")
    expect(page.locator("#series .panel", has_text="moved first")).to_contain_text("latency")
    expect(page.locator("#series .marked")).to_contain_text(re.compile("requests.*began 10 min later"))
    expect(page.locator("#others .panel", has_text="web-0")).to_contain_text("began 40 min later")
    assert page.locator(".annotation a").all_inner_texts() == ["https://wiki.example/a"]
    page.locator("#series .u-over").first.hover()
    with page.expect_response("**/page/state*"):
        page.clock.fast_forward(2000)
    expect(page.locator("#series output")).to_contain_text([", expected "] * 2)
    times, seen, expected, low, high = charted(page, "#series .marked")
    assert seen == pytest.approx(X[((times - START) / STEP).astype(int), 1, 0], abs=0.02)
    assert times[0] < incident.started - 100 * STEP and times[-1] == incident.resolved
    assert np.all((low > 75) & (low < expected) & (abs(expected - 100) < 6) & (expected < high) & (high < 125))
    spans = page.locator(".plot > div").evaluate_all(
        "all => all.map(one => [one.plot.scales.x.min, one.plot.scales.x.max])"
    )
    assert len(spans) >= 3 and all(span == spans[0] for span in spans)


def test_a_time_range_is_in_the_address_and_the_timeline_leads_to_incidents(page, troubled):
    page.goto(troubled.url)
    page.get_by_role("link", name="24h").click()
    expect(page).to_have_url(re.compile(r"\?range=24h$"))
    expect(page.locator("#paged a")).to_have_count(2)
    page.get_by_text("Dates").click()
    expect(page.get_by_label("From")).to_have_value(re.compile("2023-11-18T23:5"))
    page.get_by_label("From").fill("2023-11-17T22:00")
    page.get_by_label("To", exact=True).fill("2023-11-18T06:00")
    page.get_by_role("button", name="Show", exact=True).click()
    expect(page).to_have_url(re.compile(f"from={START + 70 * 3600}&to={START + 78 * 3600}$"))
    page.reload()
    expect(page.locator("#paged b")).to_have_text(["web-0", "web-1"])
    box = (over := page.locator("#timeline .u-over")).bounding_box()
    page.mouse.move(box["x"] + box["width"] / 8, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 3 / 8, box["y"] + 50, steps=3)
    page.mouse.up()
    expect(page).not_to_have_url(re.compile(f"from={START + 70 * 3600}"))
    assert list(map(int, re.findall(r"=(\d+)", page.url))) == pytest.approx(START + 3600 * np.array([71, 73]), abs=90)
    # Not wait_for_function, which after a first miss polls by eval, and the page's policy forbids that.
    plot = page.locator("#timeline .plot > div").first
    wait_until(lambda: plot.evaluate("holder => holder.plot.scales.x.max") < START + 74 * 3600, "the zoom")
    over.click(position={"x": box["width"] / 2 + 3, "y": 20})
    expect(page.locator("h1")).to_contain_text("web-1")


def test_back_and_reload_keep_the_place_and_back_leaves_a_search(page, troubled):
    page.set_viewport_size({"width": 900, "height": 400})
    page.goto(troubled.url)
    (tile := page.locator("#fleet a", has_text="web-3")).scroll_into_view_if_needed()
    top = page.evaluate("scrollY")
    tile.click()
    expect(page.locator("h1")).to_have_text("2 series with host=web-3")
    expect(page.locator("#found .panel")).to_contain_text(
        [re.compile(r"requests unusual0 expected (9|10)\d"), "latency"]
    )
    assert top > 200 and page.evaluate("scrollY") == 0
    for step in (page.go_back, page.reload):
        step()
        expect(tile).to_be_in_viewport()
        assert page.evaluate("scrollY") == top
    page.get_by_role("searchbox").press_sequentially("web-1 lat")
    expect(page.locator("h1")).to_have_text("1 series with web-1 lat")
    expect(page.locator("#related")).to_contain_text("web-1")
    page.go_back()
    expect(tile).to_be_visible()
    expect(page.get_by_role("searchbox")).to_have_value("")


def test_on_a_phone_behind_a_proxy_it_fits_a_tap_gives_a_value_and_an_absent_worker_is_in_view(browser, troubled):
    def strip(request):
        if not request.path.startswith("/monitor/"):
            return 404, {}, ""
        request.path = request.path.removeprefix("/monitor")

    with Gateway(troubled.url, strip) as proxy, tab(browser, **PHONE) as page:
        page.goto(f"{proxy.url}/monitor/")
        for shown in (".open:has-text('web-3')", "#series .u-over"):
            expect(page.locator(shown)).to_be_visible()
            assert page.evaluate("document.documentElement.scrollWidth") == 360
            page.locator(shown).tap()
        expect(page.locator("#series output")).to_have_text(re.compile(r"19 Nov 2023, [\d:]+ · [\d.]+, expected \d"))
        assert page.evaluate("getComputedStyle(document.body).backgroundColor") == "rgb(17, 20, 24)"
        page.locator("footer").scroll_into_view_if_needed()
        page.route("**/page/state*", lambda route: route.abort())
        expect(page.locator("#notice")).to_contain_text("The worker does not answer. This is how it stood at")
        expect(page.locator("#notice")).to_be_in_viewport(ratio=1)
        assert page.evaluate("scrollY") > 0


def marked_up():
    return [row | {"host": MARKUP + row["host"] * 40, "name": MARKUP} for row in rows(X[:, 3:, :1])]


def assert_only_text(page):
    expect(page.locator("main")).to_contain_text(MARKUP)
    assert page.locator("body img, body script").count() == 0 and page.title().endswith("streamcpd")
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_keys_labels_and_names_stay_text(browser, stack):
    worker = Worker(name=f"m {MARKUP}", annotations={"note": MARKUP}).serve(stack)
    worker.feed(marked_up())
    with tab(browser, **PHONE) as page:
        page.goto(worker.url)
        for step in ("#fleet a", "#found .name a", "#related a", ".chips a"):
            assert_only_text(page)
            page.locator(step).first.click()
        expect(page.locator("h1")).to_contain_text("1 series with")
        page.goto(link(worker.url, MARKUP, MARKUP, MARKUP))
        expect(page.locator("h1")).to_have_text("That incident is not here")
        page.get_by_role("link", name="as it is now").click()
        assert_only_text(page)


def test_the_report_of_a_backtest_is_the_same_view_in_one_file(browser, tmp_path):
    (tmp_path / "in.jsonl").write_text(lines(rows(X) + marked_up()))
    config, report = write_config(tmp_path / "c.yaml", {"monitors": [MONITOR]}), tmp_path / "report.html"
    command = ["backtest", "-c", str(config), str(tmp_path / "in.jsonl"), "--since", "3d", "--format", "json"]
    assert "that is the input" in CliRunner().invoke(app, [*command, "--report", str(config)]).stderr
    paged = [one for one in json.loads(CliRunner().invoke(app, [*command, "--report", report]).stdout) if one["paged"]]
    with tab(browser, **PHONE) as page:
        page.goto(report.as_uri())
        expect(page.locator("h1")).to_have_text(f"{len(paged)} pages in 3 days")
        assert_only_text(page)
        page.locator("#paged a", has_text="web-1").click()
        page.reload()
        assert (charted(page, "#series .panel:has-text('latency')")[1] > 80).sum() == 24
        page.go_back()
        expect(page.locator("#budgets li")).to_have_count(4)
        assert all(url.startswith(report.as_uri()) for url in page.requested)


def test_a_restart_keeps_the_charts_and_what_is_still_wrong(page, tmp_path):
    config = {"source": {"type": "stdin"}, "monitors": [MONITOR], "metrics": {"page": True}}
    config |= {"state": {"path": str(tmp_path / "state.sqlite")}}
    with Service(config, tmp_path, stdin=-1) as first:
        first.popen.stdin.write(lines(rows(X)).encode())
        first.popen.stdin.close()
        assert first.popen.wait(300) == 0, first.output()
    incident = first.logged(r"(?s).*incident (\w+) opened. web-1")[1]
    with Service(config, tmp_path, stdin=-1) as second:
        page.goto(f"{second.wait_until_ready().url}/?incident={incident}")
        assert (charted(page, "#series .panel:has-text('latency')")[1] > 80).sum() == 24
        page.goto(f"{second.url}/?monitor=fleet&key=requests,web-3")
        expect(page.locator("#one .panel")).to_contain_text(re.compile(r"unusual0 expected (9|10)\d"))
        assert charted(page)[2] == pytest.approx(100, abs=6)
        second.popen.stdin.close()
