"""Series with a change so clear that any detector made for it finds the place."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl

START = datetime(2024, 3, 1)


def minutes(count):
    return [START + timedelta(minutes=minute) for minute in range(count)]


def step(at=300, count=600, seed=0, size=12):
    """Noise of sd 1 about 50, and from `at` on about 50 + `size`."""
    return (np.random.default_rng(seed).normal(50, 1, count) + size * (np.arange(count) >= at)).round(3)


def latency():
    return pl.DataFrame({"time": minutes(600), "ms": step()})


def fleet(changes):
    """For each host in `changes`, a series that steps at the place given. The hosts' rows are interleaved."""
    frames = [
        pl.DataFrame({"time": minutes(600), "host": host, "ms": step(at, seed=seed)})
        for seed, (host, at) in enumerate(changes.items())
    ]
    return pl.concat(frames).sort("time", maintain_order=True)


def arrivals(before=1.0, after=4.0, seed=0):
    """The seconds of events that come at one rate for 1,000 s, and at another for as long."""
    rng = np.random.default_rng(seed)
    halves = rng.uniform(0, 1000, round(1000 * before)), rng.uniform(1000, 2000, round(1000 * after))
    return np.sort(np.concatenate(halves)).round(3)


def dated(seconds):
    return [START + timedelta(seconds=second) for second in seconds]
