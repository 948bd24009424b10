"""What a sample costs in ``Monitor.update_many`` when the keys are mixed, beside a dict of river's ADWIN."""

from __future__ import annotations

import time
from collections.abc import Callable

import numpy as np
from river.drift import ADWIN

from streamcpd import Monitor
from streamcpd.detectors import MeanVariance

SERIES = (10, 1000, 10_000)
BATCHES = (500, 20_000)
SAMPLES, REPEATS = 100_000, 3
HISTORY = 400  # fills the largest double window

Feed = Callable[[list[str], list[float]], object]


def monitor_of(names: list[str], rng: np.random.Generator) -> Feed:
    monitor = Monitor(MeanVariance())
    for name in names:
        monitor.update_many([name] * HISTORY, rng.normal(size=HISTORY))
    return monitor.update_many


def adwins_of(names: list[str], rng: np.random.Generator) -> Feed:
    detectors = {name: ADWIN() for name in names}

    def feed(keys: list[str], values: list[float]) -> None:
        for key, value in zip(keys, values, strict=True):
            detectors[key].update(value)

    for name in names:
        feed([name] * HISTORY, rng.normal(size=HISTORY).tolist())
    return feed


def nanoseconds(feed: Feed, names: list[str], size: int, rng: np.random.Generator) -> float:
    times = []
    for _ in range(REPEATS):
        batches = [
            ([names[number] for number in rng.integers(0, len(names), size)], rng.normal(size=size).tolist())
            for _ in range(SAMPLES // size)
        ]
        start = time.process_time()
        for keys, values in batches:
            feed(keys, values)
        times.append(time.process_time() - start)
    return 1e9 * min(times) / SAMPLES


def table() -> str:
    rng = np.random.default_rng(1)
    lines = [
        "| Series, with text keys in random order | Batch | `Monitor`, ns a sample | ADWIN | Times faster |",
        "|--:|--:|--:|--:|--:|",
    ]
    for count in SERIES:
        names = [f"host-{number}" for number in range(count)]
        feeds = monitor_of(names, rng), adwins_of(names, rng)
        for size in BATCHES:
            ours, peer = (nanoseconds(feed, names, size, rng) for feed in feeds)
            lines.append(f"| {count:,} | {size:,} | {ours:.0f} | {peer:.0f} | {peer / ours:.1f} |")
    return "\n".join(lines)


def main() -> None:
    print(table())


if __name__ == "__main__":
    main()
