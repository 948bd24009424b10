"""From a week of history in a real Prometheus to a webhook behind a real Alertmanager, and the link in Chromium."""

import os
import re
import time
from contextlib import ExitStack
from datetime import datetime
from email.utils import formatdate

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.alerts.browser import chromium, tab
from tests.alerts.history import store
from tests.alerts.shipped import alertmanager_config
from tests.servers.gateway import Gateway, Webhook
from tests.servers.process import Process
from tests.servers.prometheus import Alertmanager, Prometheus
from tests.service.service import COMMAND

DAY = 1440
MINUTES = np.arange(-7 * DAY, 1)  # from the last sample
OLD_OUTAGE = range(-3 * DAY - 500, -3 * DAY - 380)
START = -300
JOB = range(-280, -260)  # and on every day before
OUTAGE = range(-150, -80)


def traffic(seed, outage=()):
    values = 100 + 30 * np.sin(2 * np.pi * MINUTES / DAY) + np.random.default_rng(seed).normal(0, 2, len(MINUTES))
    values[np.isin(MINUTES % DAY, np.array(JOB) % DAY)] += 150
    values[np.isin(MINUTES, outage)] *= 0.02
    return values


class FastClock(Gateway):
    """The worker keeps behind the Date of Prometheus' answers. This makes a minute pass each second, or leaps."""

    def __init__(self, upstream, last):
        super().__init__(upstream, self._dated)
        self._last, self.minute = last, START

    def _dated(self, request):
        status, headers, text = self.forward(request)
        if len(self.requests) > 1:  # The first is asked by the worker's own clock.
            self.minute = max(self.minute, min((float(request.parameters["end"][0]) - self._last) / 60, -2))
        return status, headers | {"Date": formatdate(self._last + 60 * self.minute + 88, usegmt=True)}, text


def test_only_the_new_outage_pages_with_its_labels_and_a_link_and_then_resolves(tmp_path):
    last = int(time.time() - 120) // 86400 * 86400  # the same time of day in every run
    hosts = {"web-1": traffic(1, OLD_OUTAGE), "web-2": traffic(2, OUTAGE), "web-3": traffic(3)}
    series = {
        f'requests{{instance="{host}:9100",team="shop"}}': (last + 60 * MINUTES, one) for host, one in hosts.items()
    }
    with ExitStack() as stack:
        start = stack.enter_context
        clock = start(FastClock(start(Prometheus(storage=store(tmp_path / "tsdb", series))).url, last))
        webhook = start(Webhook())
        alertmanager = start(Alertmanager(alertmanager_config(webhook)))
        command = [
            *COMMAND,
            "run",
            "--prometheus",
            clock.url,
            "--query",
            "requests",
            "--alertmanager",
            alertmanager.url,
        ]
        worker = start(
            Process([*command, "--listen", "127.0.0.1:0"], tmp_path / "log", env=os.environ | {"no_proxy": "*"})
        )
        worker.wait_until(lambda: "following 3 series" in worker.output(), "the history", timeout=300)
        assert "0 series are unusual now" in worker.output()

        clock.minute = OUTAGE.start - 2
        [alert] = worker.wait_until(webhook.alerts, "the alert")
        own = {"alertname": "StreamcpdUnusual", "instance": "web-2:9100", "host": "web-2", "team": "shop"}
        assert alert["labels"].items() >= (own | {"metric": "requests"}).items()
        told = re.search(r"mean went from (\S+) to (\S+) .*at (.*)", alert["annotations"]["summary"])
        assert float(told[1]) == pytest.approx(hosts["web-2"][OUTAGE.start - 2], abs=20) and float(told[2]) < 20
        assert datetime.fromisoformat(told[3]).timestamp() == pytest.approx(last + 60 * OUTAGE.start, abs=120)

        with chromium() as browser, tab(browser) as page:
            page.goto(alert["generatorURL"])
            expect(page.locator("h1")).to_have_text('requests{instance="web-2:9100",team="shop"} unusual')
            expect(page.locator("figure .mark.unusual")).to_have_count(1)
            clock.minute = OUTAGE.stop + 60
            expect(page.locator("h1 .badge")).to_have_text("quiet")

        worker.wait_until(lambda: webhook.alerts("resolved"), "the resolution")
        told = [(one["status"], one["fingerprint"]) for one in webhook.alerts()]
        assert told == [("firing", alert["fingerprint"]), ("resolved", alert["fingerprint"])]
        assert {request.path for request in webhook.requests} == {"/on-call"}
