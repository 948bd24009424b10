"""Counters and histograms: what a record says of its value, and the sample that two such records give."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from operator import sub

import msgspec

QUANTILE = 0.95
SHORTEST_PERIOD = 0.1  # of the one before


class _Reading(msgspec.Struct, array_like=True, gc=False):
    """Stored as it stands, by tag and position."""

    source: int  # tells apart the counters that share a series
    start: float  # when it was last 0, or 0 if that is not known


class Delta(_Reading, tag=0):
    """The value is the growth since ``start``, or else since the last record. Its sample is a rate."""


class Total(_Reading, tag=1):
    """The value is a running total. Its sample is a rate."""


class RunningMean(_Reading, tag=2):
    """The value is a histogram's running count. Its sample is the mean of what was added."""

    sum: float


class Buckets(_Reading, tag=3):
    """The value is a histogram's running count. Its sample is the high quantile of what was added."""

    bounds: list[float]
    counts: list[int]  # up to each bound, and above the last


Reading = Delta | Total | RunningMean | Buckets
Last = tuple[float, float, Reading]  # with its time and value


def sample_of(time: float, value: float, now: Reading, last: Last | None) -> float:
    """NaN where nothing can be known: at a first reading, and after a reset.

    A new start time is often a collector's guess, with a total from long before, and so no rate is taken from it.
    """
    if type(now) is Delta:
        since = now.start if 0 < now.start < time else last[0] if last else math.nan
        # A program that stops sends its last moment at once, and a rate in so short a time is noise.
        is_moment = last and last[2].start > 0 and SHORTEST_PERIOD * (last[0] - last[2].start) > time - since
        return math.nan if is_moment else value / (time - since)
    if last is None:
        return math.nan
    since, had, before = last
    anew = now.start != before.start and (since < now.start < time or 0 < before.start < now.start < since)
    if anew or value < had or type(before) is not type(now):
        return math.nan
    if type(now) is Total:
        return (value - had) / (time - since)
    if value == had:
        return math.nan
    if isinstance(now, RunningMean) and isinstance(before, RunningMean):
        return (now.sum - before.sum) / (value - had)
    assert isinstance(now, Buckets) and isinstance(before, Buckets)
    counts = list(map(sub, now.counts, _rebucketed(before, now.bounds)))
    return quantile(now.bounds, counts) if min(counts) >= 0 else math.nan


def quantile(bounds: Sequence[float], counts: Sequence[int]) -> float:
    """As Prometheus estimates it: evenly within a bucket, from 0 in the first, and never above the last bound.

    >>> quantile([10, 20], [50, 50, 0]), quantile([10, 20], [0, 50, 50])
    (19.0, 20)
    """
    rank = QUANTILE * sum(counts)
    lower = min(bounds[0], 0)
    for upper, count in zip(bounds, counts, strict=False):
        if count and rank <= count:
            return lower + (upper - lower) * rank / count
        rank, lower = rank - count, upper
    return lower


def _rebucketed(before: Buckets, bounds: list[float]) -> Sequence[int]:
    """An exponential histogram adds buckets and merges them as its range grows."""
    if before.bounds == bounds:
        return before.counts
    below = [0, *accumulate(before.counts)]
    reached = [below[bisect_right(before.bounds, bound)] for bound in bounds]
    return list(map(sub, [*reached, below[-1]], [0, *reached]))
