"""Any of three workers shows the whole fleet, in a real Chromium."""

import json
from contextlib import closing
from types import SimpleNamespace

import pytest
from kafka.errors import TopicAuthorizationFailedError
from playwright.sync_api import expect

from streamcpd.service.kafka.sharing import Sharing
from tests.alerts.browser import charted, chromium, tab
from tests.alerts.fleet import DAY, MONITOR, rows, values
from tests.page.worker import Worker
from tests.servers.process import wait_until

pytestmark = pytest.mark.xdist_group("service-paging")


def test_every_worker_has_the_fleets_incidents_and_series_and_one_that_comes_later_has_their_charts(scene):
    x = values(4, hosts=6)
    x[2 * DAY : 2 * DAY + 24, :, 1] *= 6
    x[-10:, 2, 0] = 0
    config = scene.config([MONITOR], metrics={"page": True})

    def state(worker, query=""):
        status, body = worker.get(f"/page/state?{query}")
        return json.loads(body) if status == 200 else {}

    def holds_all(worker):
        now = state(worker)
        wide = [one["id"] for one in now.get("past", ()) if one["paged"] and one["group_count"] == 6]
        charts = state(worker, f"incident={wide[-1]}").get("charts", {}) if wide else {}
        whole = sum(max(chart["columns"][1]) > 100 > chart["columns"][1][-1] for chart in charts.values()) >= 6
        return whole and any(one["paged"] for one in now["open"]) and now["fleet"]["total"] == 12 and wide[-1]

    scene.create(partitions=3)
    workers = [scene.start(config) for _ in range(3)]
    workers[0].wait_until(
        lambda: all(len(one.metric("streamcpd_lag_messages")) == 1 for one in workers), "a share each"
    )
    scene.produce(rows(x))
    [incident] = {one.wait_until(lambda one=one: holds_all(one), "the whole fleet") for one in workers}

    with chromium() as browser, tab(browser) as page:

        def shows_the_outage(worker):
            page.goto(f"{worker.url}/?incident={incident}")
            for host in range(3):
                assert (charted(page, f"#series .panel:has-text('latency web-{host}')")[1] > 80).sum() == 24

        for worker in workers:
            shows_the_outage(worker)
            page.get_by_role("link", name="All incidents").click()
            expect(page.locator("#fleet")).to_contain_text("12 series on 3 workers")
            page.locator("#fleet a", has_text="web-2").click()
            expect(page.locator("#found .panel").first).to_contain_text("requests unusual0 expected")
            assert charted(page)[1, -1] == 0
        page.goto("about:blank")
        assert [worker.stop() for worker in workers] == [0, 0, 0]
        heir = scene.start(config)
        heir.wait_until(lambda: holds_all(heir), "the whole fleet")
        shows_the_outage(heir)
    assert not any("Traceback" in one.output() or "the page lacks" in one.output() for one in scene.workers)


def test_without_its_topic_a_page_shows_its_own_series_and_says_so(caplog):
    def refuse():
        raise TopicAuthorizationFailedError("g-signals-page")

    worker = Worker()
    worker.feed(rows(values(1), 0, 10))
    with closing(Sharing(SimpleNamespace(admin=refuse), SimpleNamespace(signals="g-signals"), worker.page)):
        wait_until(lambda: "cannot use g-signals-page" in caplog.text, "the warning")
        state = worker.state()
    assert state["worker"]["alone"] and state["fleet"]["total"] == 8
