"""What Prometheus' metrics cost a worker's loop, beside one sample for each of its series."""

from __future__ import annotations

import time
from collections.abc import Callable

import numpy as np
from prometheus_client import CollectorRegistry, generate_latest

from streamcpd import Monitor
from streamcpd.detectors import MeanVariance
from streamcpd.metrics.worker import WorkerMetrics

SIZES = (1000, 100_000)


def milliseconds(call: Callable[[], object]) -> float:
    """CPU time, the median of five calls."""
    times = []
    for _ in range(5):
        began = time.thread_time()
        call()
        times.append(time.thread_time() - began)
    return 1000 * float(np.median(times))


def row(series: int) -> str:
    keys, values = [f"web-{number}" for number in range(series)], np.random.default_rng(0).normal(size=series)
    monitor, metrics, registry = Monitor(MeanVariance()), WorkerMetrics(["latency"]), CollectorRegistry()
    registry.register(metrics)
    monitor.update_many(keys, values)
    feed = milliseconds(lambda: monitor.update_many(keys, values))
    copy = milliseconds(lambda: metrics.refresh([("latency", monitor)], force=True))
    scrape = milliseconds(lambda: generate_latest(registry))
    return f"| {series:,} | {feed:.1f} ms | {copy:.1f} ms | {scrape:.1f} ms |"


def main() -> None:
    print("| Series | A sample for each | The loop's pause for a copy | A scrape, in another thread |")
    print("|---|---|---|---|", *map(row, SIZES), sep="\n")


if __name__ == "__main__":
    main()
