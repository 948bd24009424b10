"""The page in a real Chromium, on real Monitors."""

import json
import time
import urllib.error
import urllib.request
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from playwright.sync_api import expect

from streamcpd import Monitor
from streamcpd.config import MonitorConfig
from streamcpd.engine.outcome import Raised
from streamcpd.metrics.alerts import link
from streamcpd.metrics.server import serve
from streamcpd.metrics.worker import WorkerMetrics
from streamcpd.views.page import Page, app
from streamcpd.views.page.search import Index
from tests.alerts.browser import chromium, tab
from tests.deploy.files import DEPLOY
from tests.servers.gateway import Gateway
from tests.servers.prometheus import get

pytestmark = pytest.mark.xdist_group("page")

MARKUP = '<img src=x onerror="document.title=1"></bdi><script>alert(1)</script> & %41 #é\u202e'


class Worker:
    """What the loop does for the page, by hand."""

    def __init__(self, stack, **config):
        self.config = MonitorConfig(**{"name": "latency", "key": "host"} | config)
        self.monitor = Monitor(self.config.build_detector())
        self.metrics = WorkerMetrics([self.config.name])
        self.page = Page([self.config], self.metrics)
        self.metrics.followers.append(self.page.follow)
        self.metrics.ready = True
        self.url = f"http://127.0.0.1:{stack.enter_context(serve(self.metrics, '127.0.0.1:0', self.page))}"

    def feed(self, key, values, times=None):
        events = self.monitor.update_many([key] * len(values), values, times)
        self.page.write([Raised(0, self.config.name, "", event) for event in events])
        self.metrics.count_events(self.config.name, events)
        self.refresh()

    def refresh(self):
        self.metrics.refresh([(self.config.name, self.monitor)], force=True)

    def link(self, key):
        return link(self.url, self.config.name, key, "")


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    with tab(browser) as page:
        yield page


@pytest.fixture
def stack(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def worker(stack):
    return Worker(stack)


def levels(*parts, seed=0):
    """Noise around each (level, length), with a sample a minute up to now."""
    values = np.concatenate([np.full(length, float(level)) for level, length in parts])
    return values + np.random.default_rng(seed).normal(size=len(values)), time.time() - 60 * np.arange(len(values))[
        ::-1
    ]


def points(page, line):
    path = page.locator(f"path.{line}").first.get_attribute("d").replace("h0", "").replace("M", "L")
    return np.array([point.split(",") for point in path.split("L")[1:]], float)


def test_it_updates_by_itself_from_calm_to_an_outage_and_says_when_the_worker_is_gone(page, worker, stack):
    values, times = levels((100, 900), (10, 120))
    worker.feed("web-1", values[:900], times[:900])
    page.goto(worker.url)
    expect(page.locator("#unusual")).to_contain_text("Nothing is unusual")
    worker.feed("web-1", values[900:], times[900:])
    expect(page.locator("#unusual li")).to_contain_text("latency web-1mean went from")
    expect(page.locator("#unusual li path.samples")).to_be_visible()
    expect(page.locator("#changes tbody tr")).to_have_count(1)
    expect(page).to_have_title("(1) streamcpd")
    assert all(url.startswith(worker.url) for url in page.requested)
    stack.close()
    expect(page.locator("#notice")).to_contain_text("The worker does not answer")


def test_the_chart_has_the_samples_what_was_expected_and_the_place_of_the_change(page, worker):
    worker.feed("web-1", *levels((100, 900), (10, 120)))
    page.goto(worker.url)
    page.locator("#unusual a").click()
    expect(page.locator("h1")).to_have_text("web-1 unusual")
    samples, expected = points(page, "samples"), points(page, "expected")
    recent = worker.monitor.recent("web-1")
    assert np.corrcoef(samples[:, 1], recent.values)[0, 1] < -0.999  # On a screen, up is down.
    assert abs(expected[0, 1] - samples[:20, 1].mean()) < 10
    assert float(page.locator(".mark.unusual line").get_attribute("x1")) == pytest.approx(samples[-120, 0], abs=6)
    page.locator("figure svg").hover()
    expect(page.locator(".readout")).to_contain_text("expected")


def test_a_change_that_the_detector_has_forgotten_can_still_be_seen(page, worker):
    values, _ = levels((100, 900), (10, 5000))
    worker.refresh()
    for part in np.split(values, 59):
        worker.feed("web-1", part)
    page.goto(worker.link("web-1"))
    expect(page.locator("figure h2")).to_have_text(["When it changed", "Now"])
    assert [one.locator(".mark.unusual").count() for one in page.locator("figure").all()] == [1, 0]


def test_the_search_takes_words_in_any_order_and_case(page, worker):
    for number in range(60):
        worker.feed(f"Web-{number} {'eu' if number % 2 else 'us'}", [1.0])
    page.goto(worker.url)
    expect(page.locator("#found")).to_contain_text("And 10 more")
    page.get_by_role("searchbox").fill("EU web-5 latency")
    expect(page.locator("#found tbody a")).to_have_text([f"latency Web-{n} eu" for n in (5, 51, 53, 55, 57, 59)])
    page.reload()
    expect(page.locator("#found tbody a")).to_have_count(6)
    page.get_by_role("searchbox").fill("nowhere")
    expect(page.locator("#found")).to_contain_text("This worker holds none")


def test_keys_labels_and_names_stay_text(page, stack):
    worker = Worker(stack, name=f"m {MARKUP}", key=MARKUP)
    worker.feed(MARKUP, *levels((100, 900), (10, 120)))
    for url in (worker.url, worker.link(MARKUP), worker.link(f"not {MARKUP}"), f"{worker.url}/?q=<img"):
        page.goto(url)
        expect(page.locator("main")).to_contain_text(MARKUP)
        assert page.locator("main img, main script").count() == 0 and page.title().endswith("streamcpd")


@pytest.mark.parametrize("key", [None, 7, ("a,b", 80), "x" * 900, "half \ud800"], ids=range(5))
def test_a_link_finds_any_key(worker, key):
    for one in ("other", key, "x" * 899):
        worker.feed(one, [1.0, 2.0] if one == key else [3.0])
    state = json.loads(get(worker.link(key).replace("/?", "/page/state?"))[1])
    assert state["series"]["samples"] == 2


def test_a_worker_says_that_it_does_not_hold_a_series_until_it_does(page, worker):
    worker.refresh()
    page.goto(worker.link("web-1"))
    expect(page.locator("h1")).to_have_text("This worker does not hold that series")
    worker.feed("web-1", [1.0, 2.0, float("nan"), 2.0])
    expect(page.locator("h1")).to_have_text("web-1 quiet")
    expect(page.locator("figcaption")).to_contain_text("by the number of the sample")
    worker.metrics.refresh([], force=True)
    expect(page.locator("#missing")).to_contain_text("may be with another worker")


def test_restored_state_shows_its_changes(page, worker, stack):
    worker.feed("web-1", *levels((100, 900), (10, 120)))
    after_restart = Worker(stack)
    after_restart.monitor = Monitor.restore(worker.monitor.snapshot())
    after_restart.refresh()
    page.goto(after_restart.url)
    expect(page.locator("#changes tbody tr")).to_contain_text("web-1")


def test_a_vector_has_a_panel_for_each_field_and_a_rate_its_counts(page, stack):
    rng = np.random.default_rng(0)
    vectors = Worker(stack, value=["cpu", "memory"], detector="mean")
    vectors.feed("a", rng.normal(size=(500, 2)))
    rates = Worker(stack, detector={"type": "rate", "windows": ["1m"]})
    rates.feed("a", time.time() - 1000 + np.sort(rng.uniform(0, 1000, 5000)))
    for worker, names in ((vectors, ["cpu", "memory"]), (rates, ["(events a step)"])):
        page.goto(worker.link("a"))
        expect(page.locator("figure h3")).to_have_text(names)
        assert len(points(page, "samples")) > 20


def test_it_fits_a_phone_and_works_under_a_path_of_a_proxy(browser, worker):
    worker.feed("web-1." * 30, *levels((100, 900), (10, 120)))

    def strip(request):
        if not request.path.startswith("/monitor/"):
            return 404, {}, ""
        request.path = request.path.removeprefix("/monitor")

    with Gateway(worker.url, strip) as proxy, tab(browser, viewport={"width": 360, "height": 700}) as page:
        page.goto(f"{proxy.url}/monitor/")
        for shown in ("#unusual a", "figure svg"):
            expect(page.locator(shown)).to_be_visible()
            assert page.evaluate("document.documentElement.scrollWidth") == 360
            page.locator(shown).click()


def test_it_is_read_only_and_off_by_default(worker):
    with pytest.raises(urllib.error.HTTPError, match="405"):
        urllib.request.urlopen(f"{worker.url}/page/state", b"{}")
    assert get(f"{worker.url}/page/../app.py")[0] == 404
    with serve(worker.metrics, "127.0.0.1:0") as port:
        assert get(f"http://127.0.0.1:{port}/")[0] == 404
        assert get(f"http://127.0.0.1:{port}/page/state")[0] == 404
    assert yaml.safe_load((DEPLOY.parent / "config.yaml").read_text())["metrics"]["page"] is True


def test_a_search_of_many_series_gives_a_page_of_them_and_reads_only_their_keys():
    class Keys(set):
        __hash__, __eq__ = object.__hash__, object.__eq__
        reads = 0

        def keys(self):
            self.reads += 1
            return list(self)

    index, monitors = Index(), [("m", Keys(f"web-{number}" for number in range(100_000)))]
    total, found = index.search(monitors, "web-99", 50)
    assert (total, len(found), found[0].key) == (1111, 50, "web-99")
    assert index.search(monitors, "", 50)[0] == 100_000 and monitors[0][1].reads == 1


def test_onlookers_get_a_tenth_of_the_time(worker, monkeypatch):
    spent, slept = iter(np.arange(100) * 0.02), []
    clock = SimpleNamespace(thread_time=lambda: next(spent), monotonic=lambda: sum(slept), sleep=slept.append)
    monkeypatch.setattr(app, "time", clock)
    for _ in range(3):
        assert get(f"{worker.url}/page/state")[0] == 200
    assert slept == pytest.approx([0, 0.18, 0.18])
