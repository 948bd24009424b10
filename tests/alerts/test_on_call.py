"""From a week of history in a real Prometheus, through two replicas and a real Alertmanager, to a webhook."""

import json
import os
import re
import subprocess
import time
from contextlib import ExitStack
from datetime import datetime
from email.utils import formatdate

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.alerts.browser import charted, chromium, tab
from tests.alerts.history import store
from tests.alerts.shipped import alertmanager_config
from tests.deploy.files import DEPLOY
from tests.servers.gateway import Gateway, Webhook
from tests.servers.process import Process, free_port
from tests.servers.prometheus import Alertmanager, Prometheus
from tests.service.service import COMMAND, write_config

DAY = 1440
MINUTES = np.arange(-7 * DAY, 1)  # from the last sample
OLD_OUTAGE = range(-3 * DAY - 500, -3 * DAY - 380)
START = -300
JOB = range(-280, -260)  # and on every day before
OUTAGE = range(-230, -180)
SILENCE = range(-110, -60)


def traffic(seed, outage=()):
    values = 100 + 30 * np.sin(2 * np.pi * MINUTES / DAY) + np.random.default_rng(seed).normal(0, 2, len(MINUTES))
    values[np.isin(MINUTES % DAY, np.array(JOB) % DAY)] += 150
    values[np.isin(MINUTES, outage)] = 0
    return values


class FastClock(Gateway):
    """The worker keeps behind the Date of Prometheus' answers. This makes a minute pass each second, or leaps."""

    def __init__(self, upstream, last):
        super().__init__(upstream, self._dated)
        self._last, self.minute, self.stops_at = last, START, OUTAGE.start - 10

    def _dated(self, request):
        status, headers, text = self.forward(request)
        asked = (float(request.parameters["end"][0]) - self._last) / 60
        if asked < self.minute + 2:  # The first are asked by the worker's own clock.
            self.minute = max(self.minute, min(asked, self.stops_at))
        return status, headers | {"Date": formatdate(self._last + 60 * self.minute + 88, usegmt=True)}, text


def test_only_new_trouble_pages_once_from_two_replicas_as_the_rule_and_a_backtest_would(tmp_path):
    last = int(time.time() - 120) // 86400 * 86400  # the same time of day in every run
    hosts = {"web-1": traffic(1, OLD_OUTAGE), "web-2": traffic(2, OUTAGE), "web-3": traffic(3)}
    hosts["web-3"][np.isin(MINUTES, SILENCE)] = np.nan
    series = {
        f'requests{{instance="{host}:9100",job="shop"}}': (last + 60 * MINUTES, one) for host, one in hosts.items()
    }
    address, environment = f"127.0.0.1:{free_port()}", os.environ | {"no_proxy": "*"}
    scraping = {
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [str(DEPLOY / "prometheus/rules.yml")],
        "scrape_configs": [{"job_name": "streamcpd", "static_configs": [{"targets": [address]}]}],
    }
    with ExitStack() as stack:
        start = stack.enter_context
        prometheus = start(Prometheus(scraping, storage=store(tmp_path / "tsdb", series)))
        clocks = [start(FastClock(prometheus.url, last)) for _ in range(2)]
        webhook = start(Webhook())
        alertmanager = start(Alertmanager(alertmanager_config(webhook)))

        def replica(clock, *options):
            command = ["run", "--prometheus", clock.url, "--query", "requests", "--alertmanager", alertmanager.url]
            return start(Process([*COMMAND, *command, *options], tmp_path / clock.address, env=environment))

        def leap(minute, which=clocks):
            for clock in which:
                clock.minute, clock.stops_at = max(minute, clock.minute), -2

        def of_the_rule():
            return [
                one for one in prometheus.api("alerts")["alerts"] if one["labels"]["alertname"] == "StreamcpdUnusual"
            ]

        workers = (
            replica(clocks[0], "--listen", address),
            replica(clocks[1], "--listen", "127.0.0.1:0", "--history", "6d"),
        )
        for worker in workers:
            worker.wait_until(lambda one=worker: "following 3 series" in one.output(), "the history", timeout=300)
            assert "Paged incidents going on: 0" in worker.output()

        # The scraped replica goes first. The other has a day less of history, so it expects a little otherwise.
        leap(OUTAGE.start + 10, clocks[:1])
        [alert] = worker.wait_until(webhook.alerts, "the alert")
        own = {"alertname": "StreamcpdUnusual", "instance": "web-2:9100", "host": "web-2", "job": "shop"}
        assert alert["labels"].items() >= (own | {"metric": "requests"}).items()
        told = re.fullmatch(r"web-2: requests (\S+), expected (\S+)\. Since (.*)", alert["annotations"]["summary"])
        assert float(told[2]) == pytest.approx(hosts["web-2"][OUTAGE.start - 2], abs=20) and float(told[1]) < 5
        assert datetime.fromisoformat(told[3]).timestamp() == pytest.approx(last + 60 * OUTAGE.start, abs=120)
        [ruled] = worker.wait_until(of_the_rule, "the rule's alert")
        assert ruled["labels"] == alert["labels"]
        assert ruled["annotations"]["summary"] == alert["annotations"]["summary"]
        leap(OUTAGE.start + 10)
        worker.wait_until(lambda: f"{alert['labels']['incident']} opened" in worker.output(), "the other replica")

        # The docs' query has the band of the panel's own series, as it was expected before the outage.
        [overlay] = re.findall(r"```promql\n(.*)\n", (DEPLOY.parent / "docs/alerting.md").read_text())
        overlay = overlay.replace("$instance", "web-2:9100")
        panel = f"last_over_time(requests[1h] @ {last})"

        def band():
            found = {own["band"]: at for own, at in prometheus.query(f"{overlay} and on (job, instance) {panel}")}
            return abs(found.get("middle", 0) - float(told[2])) < 8 and found

        found = worker.wait_until(band, "the band")
        assert found["low"] < found["middle"] < found["high"] and len(prometheus.query(overlay)) == 3
        marks = json.loads((DEPLOY / "grafana/streamcpd.json").read_text())["annotations"]["list"][0]
        expression = marks["expr"].replace("$job", ".*").replace("$__rate_interval", "1m")
        [(tags, start_ms)] = worker.wait_until(lambda: prometheus.query(expression), "the annotation")
        assert start_ms == pytest.approx(1000 * datetime.fromisoformat(told[3]).timestamp(), abs=1000)
        assert [tags.get(name) for name in marks["tagKeys"].split(",")] == ["web-2", None, "shop", "requests", None]
        assert tags["link"] == f"http://{address}/?incident={alert['labels']['incident']}"

        with chromium() as browser, tab(browser) as page:
            page.goto(alert["generatorURL"])
            expect(page.locator("h1")).to_have_text("web-2 paged")
            _, values, expected, _, _ = charted(page, "#series")
            assert values[-1] < 5 < 60 < values[0] and expected[-1] == pytest.approx(float(told[2]), abs=5)
            old = re.compile(r"\dweb-1 requests \d(\.\d+)?, expected")  # days before the worker started
            page.goto(f"{page.url.partition('?')[0]}?all=paged")
            page.locator("#paged a", has_text=old).click()
            expect(page.locator("h1")).to_have_text("web-1 pagedresolved")
            assert (charted(page, "#series")[1] < 10).sum() == len(OLD_OUTAGE)

        leap(SILENCE.start + 20)
        worker.wait_until(lambda: "web-3: silent" in str(webhook.alerts()), "the silent host")
        leap(-2)
        worker.wait_until(lambda: len(webhook.alerts("resolved")) == 2, "the resolutions")
        told = sorted((one["labels"]["host"], one["status"]) for one in webhook.alerts())
        assert told == [(host, status) for host in ("web-2", "web-3") for status in ("firing", "resolved")]
        assert {request.path for request in webhook.requests} == {"/on-call"}
        paged = [one["labels"]["incident"] for one in webhook.alerts("firing")]
        assert [re.findall(r"incident (\w+) opened", one.output()) for one in workers] == [paged, paged]

        source = {"type": "prometheus", "url": prometheus.url, "queries": {"requests": "requests"}}
        config = write_config(tmp_path / "config.yaml", {"source": source, "monitors": [{"name": "all"}]})
        options = ["--since", "1d", "--until", str(last), "--format", "json"]
        done = subprocess.run([*COMMAND, "backtest", "-c", config, *options], capture_output=True, env=environment)
        assert [one["id"] for one in json.loads(done.stdout) if one["paged"]] == paged, done.stderr
        assert b"no series" not in done.stderr, "it has none now, but it had in that span"
