"""The severity of changes that no detector raised, on the detectors' scale: a size over the series' routine.

The past is cut into 14 parts of a day at most. Routine is the fourth largest of their largest changes of that
component, kind and direction, or the noise if that is larger. A return has severity 0: it comes within two days of an
unusual change, goes the other way, and is less than 1.5 times as large. A day has 1,440 samples if there are no times,
and never fewer than 96.
"""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from streamcpd.durations import DAY
from streamcpd.events import UNUSUAL, Event, severity_of

_DAYS = 14  # The past is so many parts, each a day at most.
_RANK = 4  # Routine is what so many of them have seen.
_WAY_BACK, _RETURN_WITHIN = 1.5, 2.0  # a return is less than so many times the way out, and comes within so many days
_FEWEST_SAMPLES, _UNTIMED_SAMPLES = 96, 1440  # in a day
_OUTAGE = 2.0  # times the routine, at least
_MOST_RECALLED = 1000  # changes of one kind

MEMORY = 7.5  # days


def is_routine(ages: Iterable[float]) -> bool:
    """Whether a thing that also happened so many days ago belongs to most days, or to this time of day.

    >>> is_routine([0.4]), is_routine([1.01]), is_routine([0.4, 2.3, 3.5, 6.2]), is_routine([0, 0.01, 0.02, 0.03])
    (False, True, True, False)
    """
    recalled = [age for age in ages if 0 <= age < MEMORY]
    hours = {int(24 * age) for age in recalled}  # One incident counts once.
    return len(hours) >= _RANK or any(min(abs(age - 1), abs(age - 7)) < 1.5 / 24 for age in recalled)


def graded(changes: Sequence[Event], seconds: np.ndarray | None, outages: Container[int]) -> list[Event]:
    """Each change with the severity of its worst component, judged by the changes before it.

    Those at the places ``outages`` are never routine.
    """
    records: defaultdict[tuple[int, str], _Precedents] = defaultdict(_Precedents)
    places, found = [change.index for change in changes], []
    for change, today, since in zip(changes, days_at(places, seconds), np.diff([0, *places]).tolist(), strict=True):
        severities = [
            records[kind].take(size, noise, today, change.index in outages)
            for kind, size, noise in sizes(change, since)
        ]
        found.append(replace(change, severity=(worst := max(severities, default=0.0)), unusual=worst >= UNUSUAL))
    return found


def days_at(places: Sequence[int], seconds: np.ndarray | None) -> list[float]:
    """A series' age at each place. A day without times, or with few samples, is one of so many samples."""
    samples = np.diff([0, *places])
    passed = np.full(len(places), np.nan) if seconds is None else np.diff(seconds[[0, *places]]) / DAY
    passed = np.where(np.isnan(passed), samples / _UNTIMED_SAMPLES, np.clip(passed, 0, samples / _FEWEST_SAMPLES))
    return passed.cumsum().tolist()


class _Precedents:
    """One kind of change in one component."""

    def __init__(self) -> None:
        self._earlier: deque[tuple[float, float]] = deque(maxlen=_MOST_RECALLED)
        self._away, self._away_since = 0.0, -math.inf

    def take(self, size: float, noise: float, today: float, outage: bool) -> float:
        extremes, part = [0.0] * _DAYS, min(today / _DAYS, 1.0) or 1.0
        for day, old in self._earlier:
            if (k := int((today - day) / part)) < _DAYS and old * size > 0:
                extremes[k] = max(extremes[k], abs(old))
        self._earlier.append((today, size))
        away = self._away if today - self._away_since < _RETURN_WITHIN else 0.0
        if not outage and away != 0 and -_WAY_BACK < size / away < 0:
            self._away = away + size if _WAY_BACK * abs(size) < abs(away) else 0.0
            return 0.0
        ratio = abs(size) / max(sorted(extremes)[-_RANK], noise, 1e-6 * abs(size))
        severity = severity_of(max(ratio, _OUTAGE * outage))
        if severity >= UNUSUAL:
            self._away, self._away_since = size + away * (not outage), today
        return severity


def sizes(change: Event, since: int) -> Iterator[tuple[tuple[int, str], float, float]]:
    """Each with its noise. Slope and spread often follow the level, so they are judged only by themselves."""
    name = "mean" if "mean" in change.what else "slope" if "trend" in change.what else "sd"
    before, after, sds = (
        values if isinstance(values, list) else [values]
        for values in (change.before.get(name, 0.0), change.after.get(name, 0.0), change.before["sd"])
    )
    for component in change.components or range(len(before)):
        if 0 < abs(size := after[component] - before[component]) < math.inf:
            # A turn counts by how far it would have led in the segment before it.
            yield (component, name), size, sds[component] / (since if name == "slope" else 1)
