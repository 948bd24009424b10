"""Takes page.png in Chromium, of made-up traffic: ``python -m docs.images.page``."""

import time
from pathlib import Path

import numpy as np

from streamcpd import Monitor
from streamcpd.config import MonitorConfig
from streamcpd.engine.outcome import Raised
from streamcpd.metrics.server import serve
from streamcpd.metrics.worker import WorkerMetrics
from streamcpd.views.notices import link
from streamcpd.views.page import Page
from tests.alerts.browser import chromium, tab

STEP, DAY, OUTAGE = 300, 86400, 45

config, metrics = MonitorConfig(name="all"), WorkerMetrics(["all"])
monitor, page = Monitor(config.build_detector()), Page([config], metrics)
metrics.followers.append(page.follow)
metrics.ready = True
times = time.time() // STEP * STEP - STEP * np.arange(15 * DAY // STEP)[::-1]
for host in range(12):
    key = f'requests{{instance="web-{host}:9100",team="shop"}}'
    values = 900 + 450 * np.cos(2 * np.pi * (times - times[-1] + 3 * 3600) / DAY)
    values += np.random.default_rng(host).normal(0, 25, len(times))
    values[-OUTAGE:] *= 0.55 if host == 11 else 1
    events = monitor.update_many([key] * len(times), values, times)
    page.write([Raised(0, "all", "", event) for event in events])
    metrics.count_events("all", [event for event in events if event.time > times[-2 * OUTAGE]])
metrics.refresh([("all", monitor)], force=True)

view = {"viewport": {"width": 1000, "height": 660}}
with serve(metrics, "127.0.0.1:0", page) as port, chromium() as browser, tab(browser, **view) as shown:
    shown.goto(link(f"http://127.0.0.1:{port}", "all", key))
    shown.wait_for_selector("figure svg")
    shown.screenshot(path=Path(__file__).with_name("page.png"), mask=[shown.locator("#worker")], mask_color="#f6f7f9")
