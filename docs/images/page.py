"""Takes page.png in Chromium, of made-up traffic: ``python -m docs.images.page``."""

import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from tests.alerts.browser import chromium, tab
from tests.page.worker import Worker

STEP, DAY, OUTAGE = 300, 86400, 34
# Each metric's level, daily swing and noise, and on db-1 the factor of the trouble and its delay in samples.
METRICS = {
    "disk_wait_ms": (4, 0.3, 0.07, 3.4, 0),
    "latency_ms": (38, 0.2, 0.04, 2.3, 2),
    "queries": (900, 0.5, 0.03, 0.5, 3),
}

times, rng = time.time() // STEP * STEP - STEP * np.arange(15 * DAY // STEP)[::-1], np.random.default_rng(1)
wave, hosts = np.cos(2 * np.pi * (times - times[-1] + 2 * 3600) / DAY), {}
for host in ("db-1", "db-2", "db-3"):
    hosts[host] = {}
    for name, (level, swing, noise, factor, later) in METRICS.items():
        hosts[host][name] = values = level * (1 + swing * wave) * rng.lognormal(0, noise, len(times))
        values[later - OUTAGE :] *= factor if host == "db-1" else 1

worker = Worker(value="*", key=["host", "zone"])
worker.feed(
    [
        {"ts": at, "host": host, "zone": "eu-west"} | {name: values[n].round(2) for name, values in metrics.items()}
        for n, at in enumerate(times)
        for host, metrics in hosts.items()
    ]
)
view = {"viewport": {"width": 1000, "height": 880}, "device_scale_factor": 1.5}
with ExitStack() as stack, chromium() as browser, tab(browser, **view) as shown:
    shown.goto(f"{worker.serve(stack).url}/?incident={worker.paged()[-1].id}&range=all")
    shown.wait_for_selector("#series canvas")
    shown.screenshot(path=Path(__file__).with_name("page.png"))
