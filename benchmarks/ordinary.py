"""How often ``detect`` without a detector is right about the kinds of series that people bring.

Each kind draws its own length, sizes and noise, so that no one setting can be tuned to.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from streamcpd import detect

Rng = np.random.Generator

RUNS = 100


class Case(NamedTuple):
    """Each of ``truths`` needs a change within ``margin``. Further changes may lie only within ``excused``."""

    values: Any
    times: Any = None
    truths: Sequence[int] = ()
    margin: float = 0
    excused: range = range(0)


def _between(rng: Rng, low: float, high: float) -> float:
    """Uniform in logarithms."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _length_and_place(rng: Rng, shortest: int, longest: int) -> tuple[int, int]:
    n = int(_between(rng, shortest, longest))
    return n, int(n * rng.uniform(0.3, 0.7))


def _jobs(rng: Rng, n: int, regular: bool = False) -> np.ndarray:
    length = int(_between(rng, 1, 9))
    every = min(int(length * _between(rng, 6, 25)), n // 50)
    starts = np.arange(3, n, every) if regular else np.flatnonzero(rng.random(n) < 1 / every)
    load, height, uneven = np.zeros(n), _between(rng, 20, 2000), rng.uniform(0, 0.3)
    for start in starts:
        duration = length if regular else rng.integers(length, 2 * length + 1)
        load[start : start + duration] += height * rng.uniform(1 - uneven, 1 + uneven)
    return load


def _teeth(rng: Rng, n: int, fewest: int) -> tuple[np.ndarray, float]:
    """A heap of height 1 that is collected when it is full, and the length of a tooth."""
    length = _between(rng, 12, n / fewest)
    growth = rng.gamma(shape := _between(rng, 0.7, 20), 1 / shape / length, n)
    heap, level, floor = np.empty(n), rng.random(), rng.choice([0, 0.1])
    for t in range(n):
        heap[t] = level = level + growth[t] if level < 1 else floor * rng.random()
    return heap + rng.normal(0, rng.choice([0, 0.01, 0.03]), n), length


def _uneven_times(rng: Rng, n: int) -> np.ndarray:
    rate_changes = np.where(np.arange(n) < n * rng.uniform(0.2, 0.8), 1, rng.choice([0.1, 0.25, 2, 5]))
    outages = 1 + (rng.random(n) < 3 / n) * n / 10
    return np.cumsum([rate_changes, outages, rng.exponential(1, n)][rng.integers(3)]).astype(float)


def _days(rng: Rng, start: str, days: int, zone: str | None = None) -> pd.DatetimeIndex:
    minutes = int(rng.choice([10, 15, 30, 60]))
    return pd.date_range(str(start), periods=days * 1440 // minutes, freq=f"{minutes}min", tz=zone and str(zone))


def _daily(rng: Rng, times: pd.DatetimeIndex) -> np.ndarray:
    """Office hours or a wave, from 0 to 1."""
    hours = np.asarray(times.hour + times.minute / 60)
    office = (hours >= rng.integers(6, 10)) & (hours < rng.integers(16, 20))
    return office * 1.0 if rng.random() < 0.5 else 0.5 - 0.5 * np.cos((hours - rng.uniform(0, 6)) * np.pi / 12)


def two_modes(rng: Rng) -> Case:
    n = int(_between(rng, 60, 3000))
    return Case(_between(rng, 5, 100) * (rng.random(n) < rng.uniform(0.08, 0.92)) + rng.standard_normal(n))


def idle_with_short_jobs(rng: Rng) -> Case:
    n = int(_between(rng, 1000, 6000))
    load = _jobs(rng, n) * rng.uniform(1 - rng.choice([0, 0.3]), 1, n)
    return Case(lfilter([1], [1, -rng.choice([0, 0, 0.5])], load) + rng.standard_normal(n))


def sawtooth(rng: Rng) -> Case:
    return Case(rng.choice([-1, 1]) * _teeth(rng, int(_between(rng, 300, 5000)), 7)[0])


def slow_wave(rng: Rng) -> Case:
    n = int(_between(rng, 150, 4000))
    angle = np.linspace(0, 2 * np.pi * rng.uniform(1.2, 5), n) + rng.uniform(0, 7)
    wave = np.sin(angle) + rng.choice([0, 0.4]) * np.sin(angle * rng.uniform(0.3, 1.7))
    return Case(_between(rng, 2, 100) * wave + lfilter([1], [1, -rng.choice([0, 0.5])], rng.standard_normal(n)))


def trend_at_uneven_times(rng: Rng) -> Case:
    times = _uneven_times(rng, int(_between(rng, 60, 2000)))
    return Case(_between(rng, 0.05, 10) * times + rng.standard_normal(len(times)), times)


def repeated_runs_of_a_build(rng: Rng) -> Case:
    count = int(_between(rng, 15, 200))
    runs = rng.choice([[1, 1, 1, 12], [5], [2, 3, 8], [20]][rng.integers(4)], count)
    builds = np.repeat(np.arange(count), runs)
    values = _between(rng, 0.3, 10) * rng.standard_normal(count)[builds] + rng.standard_normal(len(builds))
    return Case(values, builds if rng.random() < 0.5 else [f"v1.{build}" for build in builds])


def change_of_clocks(rng: Rng) -> Case:
    zone = rng.choice(["Europe/London", "America/Chicago", "Australia/Sydney"])
    times = _days(rng, rng.choice(["2023-03-02", "2023-09-24"]), int(rng.integers(45, 60)), zone)
    values = _between(rng, 8, 60) * _daily(rng, times) + rng.standard_normal(len(times))
    epochs = [time.timestamp() for time in times]
    return Case(values, [times, times.tz_convert("UTC"), times.tz_localize(None), epochs][rng.integers(4)])


def steady_counter(rng: Rng) -> Case:
    return Case(np.cumsum(rng.poisson(_between(rng, 1, 1000), int(_between(rng, 40, 3000)))))


def one_odd_day(rng: Rng) -> Case:
    times = _days(rng, "2024-06-03", days := int(rng.integers(7, 25)))
    day, height = len(times) // days, _between(rng, 15, 60)
    values = height * _daily(rng, times) + rng.standard_normal(len(times))
    odd = slice(first := day * int(rng.integers(1, days - 1)), first + day)
    values[odd] = [height * rng.random(), rng.standard_normal(day), 2 * values[odd]][rng.integers(3)]
    return Case(values, times, [first + day // 2], day // 2 + 3, range(first - day // 3, first + day + day // 3))


def small_step_beside_a_large_one(rng: Rng) -> Case:
    lengths = rng.integers(5, rng.choice([15, 60, 300]), rng.integers(3, 7))
    steps = [_between(rng, *sizes) * rng.choice([-1, 1]) for sizes in [(8, 20), (50, 2000)] * 3][: len(lengths) - 1]
    levels = np.cumsum([0, *rng.permutation(steps)])
    return Case(np.repeat(levels, lengths) + rng.standard_normal(lengths.sum()), None, lengths.cumsum()[:-1], 0)


def many_steps_among_a_few_levels(rng: Rng) -> Case:
    lengths = rng.integers(15, 120, rng.integers(10, 40))
    levels = _between(rng, 10, 50) * (np.cumsum(rng.integers(1, 4, len(lengths))) % 4)
    return Case(np.repeat(levels, lengths) + rng.standard_normal(lengths.sum()), None, lengths.cumsum()[:-1], 0)


def spread_beside_a_large_step(rng: Rng) -> Case:
    size, order = int(_between(rng, 60, 500)), rng.choice([-1, 1])
    spreads = np.repeat([_between(rng, 4, 15), 1, _between(rng, 1, 6)], size)
    values = rng.normal(np.repeat([0, 0, _between(rng, 40, 400)], size), spreads)
    return Case(values[::order], None, [size, 2 * size], 10)


def season_that_scales(rng: Rng) -> Case:
    times = _days(rng, "2024-06-03", days := int(rng.integers(8, 35)))
    n, height = len(times), _between(rng, 25, 80)
    place, factor = int(n * rng.uniform(0.3, 0.8)), rng.choice([0.5, 0.7, 1.3, 2])
    values = height * (rng.uniform(0.3, 1) + _daily(rng, times)) * np.where(np.arange(n) < place, 1, factor)
    return Case(values + rng.standard_normal(n), [times, None][rng.integers(2)], [place], max(n / days / 24, 3))


def job_that_stops(rng: Rng) -> Case:
    n, place = _length_and_place(rng, 1000, 5000)
    load = _jobs(rng, n, regular=rng.random() < 0.6) * (np.arange(n) < place)
    return Case(load + rng.standard_normal(n), None, [place], n / 15)


def step_under_short_jobs(rng: Rng) -> Case:
    n, place = _length_and_place(rng, 1000, 5000)
    return Case(_jobs(rng, n) + rng.normal(_between(rng, 2, 10) * (np.arange(n) >= place)), None, [place], 25)


def jobs_and_then_always_busy(rng: Rng) -> Case:
    n, place = _length_and_place(rng, 1000, 5000)
    load = _jobs(rng, n)
    load[place:] = np.median(load[load > 0])
    return Case(load + rng.standard_normal(n), None, [place], 25)


def slower_mode_takes_over(rng: Rng) -> Case:
    n, place = _length_and_place(rng, 300, 2000)
    shares = np.where(np.arange(n) < place, rng.uniform(0.05, 0.2), rng.uniform(0.6, 0.9))
    return Case(_between(rng, 10, 100) * (rng.random(n) < shares) + rng.standard_normal(n), None, [place], 25)


def surge_with_a_long_tail(rng: Rng) -> Case:
    n, place = _length_and_place(rng, 150, 4000)
    age, life = np.maximum(np.arange(n) - place, 0), _between(rng, 8, n / 8)
    tail = np.exp(-age / life) if rng.random() < 0.6 else 1 / (1 + 2 * age / life)
    values = _between(rng, 12, 300) * tail * (np.arange(n) >= place) + rng.standard_normal(n)
    return Case(values, None, [place], 2, range(place, n))


def counter_that_speeds_up(rng: Rng) -> Case:
    n, place = _length_and_place(rng, 40, 2000)
    rates = np.where(np.arange(n) < place, 1, rng.choice([0.6, 1.3, 1.8, 4])) * _between(rng, 200, 5000)
    return Case(np.cumsum(rng.poisson(rates)), None, [place], 3)


def kink_at_uneven_times(rng: Rng) -> Case:
    n, place = _length_and_place(rng, 100, 2000)
    times = _uneven_times(rng, n)
    turn = _between(rng, 60, 600) * rng.choice([-1, 1]) / min(times[place] - times[0], times[-1] - times[place])
    values = turn * (rng.uniform(-5, 5) * times + np.maximum(times - times[place], 0))
    return Case(values + rng.standard_normal(n), times, [place], n / 20)


def step_between_builds(rng: Rng) -> Case:
    count, place = _length_and_place(rng, 16, 100)
    builds = np.repeat(np.arange(count), rng.integers(3, 10, count))
    levels = rng.normal(4 * (np.arange(count) >= place), rng.choice([0, 0.5]))
    return Case(rng.normal(levels[builds]), builds, [int(np.searchsorted(builds, place))], 0)


def leak_under_a_sawtooth(rng: Rng) -> Case:
    n, place = _length_and_place(rng, 1000, 5000)
    heap, length = _teeth(rng, n, 25)
    leak = _between(rng, 0.6, 5) * np.maximum(np.arange(n) - place, 0) / (n - place)
    return Case(heap + leak, None, [place], max(n / 20, 2 * length))


def step_in_a_few_samples(rng: Rng) -> Case:
    n = int(rng.integers(7, 13))
    after = np.arange(n) >= (place := int(rng.integers(3, n - 2)))
    return Case(rng.normal(_between(rng, 25, 200) * after, np.where(after, rng.uniform(1, 3), 1)), None, [place], 0)


def column_with_holes(rng: Rng) -> Case:
    n, place = _length_and_place(rng, 100, 1000)
    values = rng.standard_normal((n, 3))
    values[place:, 0] += 6
    values[[slice(n // 4, n), slice(3 * n // 4), slice(place - 20, place + 20)][rng.integers(3)], 1] = np.nan
    values[rng.random(n) < 0.5, 2] = np.nan
    return Case(values, None, [place], 1)


KINDS: list[Callable[[Rng], Case]] = [
    *(two_modes, idle_with_short_jobs, sawtooth, slow_wave, trend_at_uneven_times, repeated_runs_of_a_build),
    *(change_of_clocks, steady_counter, one_odd_day, small_step_beside_a_large_one, spread_beside_a_large_step),
    *(season_that_scales, job_that_stops, step_under_short_jobs, surge_with_a_long_tail, counter_that_speeds_up),
    *(kink_at_uneven_times, step_between_builds, leak_under_a_sawtooth, step_in_a_few_samples, column_with_holes),
    *(jobs_and_then_always_busy, slower_mode_takes_over, many_steps_among_a_few_levels),
]


def is_right(case: Case, found: Sequence[int]) -> bool:
    others = list(found)
    for truth in case.truths:
        if not others or abs((nearest := min(others, key=lambda place: abs(place - truth))) - truth) > case.margin:
            return False
        others.remove(nearest)
    return len(others) <= 3 and all(place in case.excused for place in others)


def right_share(kind: Callable[[Rng], Case], runs: int) -> float:
    cases = (kind(np.random.default_rng([run, *kind.__name__.encode()])) for run in range(runs))
    return float(np.mean([is_right(case, detect(case.values, times=case.times).change_points) for case in cases]))


def main(runs: int = RUNS) -> None:
    print(f"| Kind of series | Right, % of {runs:,} |\n|---|--:|")
    for kind in KINDS:
        print(f"| {kind.__name__.replace('_', ' ').capitalize()} | {100 * right_share(kind, runs):.0f} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
