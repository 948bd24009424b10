"""What users run: 1,000 series with a daily season and times, every five minutes for two weeks, beside ADWINs."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from river.drift import ADWIN

from streamcpd import Incidents, Monitor
from streamcpd.detectors import MeanVariance

SERIES, DAY, DAYS, ROUNDS = 1000, 288, 14, 3


def seconds(work: Callable[..., Any], *arguments: Any) -> float:
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def one_round(rng: np.random.Generator) -> list[float]:
    """Seconds for ADWINs, then for a monitor and for incidents: a step at a time, and in one call."""
    wave = 1 - 0.5 * np.cos(2 * np.pi * np.arange(DAYS * DAY) / DAY)
    values = rng.uniform(10, 1000, SERIES) * wave[:, None] * rng.lognormal(0, 0.04, (len(wave), SERIES))
    times = np.repeat(1.7e9 + 300.0 * np.arange(len(wave)), SERIES).reshape(values.shape)
    keys = [f'm{number % 10}{{host="h{number // 10}"}}' for number in range(SERIES)]
    peers = {key: ADWIN() for key in keys}

    def adwins(keys: list[str], step: np.ndarray, _: np.ndarray) -> None:
        for key, value in zip(keys, step.tolist(), strict=True):
            peers[key].update(value)

    def days(feed: Callable[..., Any], first: int) -> None:
        for step in range(first, first + DAY):
            feed(keys, values[step], times[step])

    # They take turns by the day, since a machine's speed changes.
    feeds = adwins, Monitor(MeanVariance()).update_many, Incidents(Monitor(MeanVariance())).update_many
    stepped = np.sum([[seconds(days, feed, first) for feed in feeds] for first in range(0, len(wave), DAY)], axis=0)
    batch = pd.Categorical.from_codes(np.tile(np.arange(SERIES), len(wave)), keys), values.ravel(), times.ravel()
    whole = Monitor(MeanVariance()).update_many, Incidents(Monitor(MeanVariance())).update_many
    return [*stepped, *(seconds(feed, *batch) for feed in whole)]


def main() -> None:
    Incidents(Monitor(MeanVariance())).update("loads the kernels", 0.0, 0.0)
    rng = np.random.default_rng(1)
    peer, *ours = np.transpose([one_round(rng) for _ in range(ROUNDS)])
    print("| Fed | `Monitor`, ns a sample | Times as fast as ADWINs | `Incidents` over its time |\n|---|--:|--:|--:|")
    for name, monitor, incidents in (("A step at a time", *ours[:2]), ("In one call", *ours[2:])):
        ns, ratios = (
            1e9 * np.median(monitor) / (SERIES * DAY * DAYS),
            np.median([peer / monitor, incidents / monitor], 1),
        )
        print(f"| {name} | {ns:.0f} | {ratios[0]:.2f} | {ratios[1]:.2f} |")


if __name__ == "__main__":
    main()
