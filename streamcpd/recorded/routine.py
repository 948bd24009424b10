"""``unusual`` for events that no detector raised. The rules are those of the detectors' record, made plainer."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from streamcpd.events import Event

DAY = 86_400.0
MEMORY = 7.5  # days
_TIMES = 4  # in that memory, which is most days
_SAME_TIME = 1.5 / 24  # of day
_MARGIN = 1.25  # times an earlier size, up to which a change is like it
_WAY_BACK, _RETURN_WITHIN = 1.5, 2.0  # a return is less than so many times the way out, and comes within so many days
_FEWEST_SAMPLES, _UNTIMED_SAMPLES = 96, 1440  # in a day
_MOST_RECALLED = 1000  # changes of one kind


def is_routine(ages: Iterable[float]) -> bool:
    """Whether a thing that also happened so many days ago belongs to most days, or to this time of day.

    >>> is_routine([0.4]), is_routine([1.01]), is_routine([0.4, 2.3, 3.5, 6.2]), is_routine([0, 0.01, 0.02, 0.03])
    (False, True, True, False)
    """
    recalled = [age for age in ages if 0 <= age < MEMORY]
    hours = {int(24 * age) for age in recalled}  # One incident counts once.
    return len(hours) >= _TIMES or any(min(abs(age - 1), abs(age - 7)) < _SAME_TIME for age in recalled)


def days_at(places: Sequence[int], seconds: np.ndarray | None) -> list[float]:
    """A series' age at each place. A day without times, or with few samples, is one of so many samples."""
    samples = np.diff([0, *places])
    passed = np.full(len(places), np.nan) if seconds is None else np.diff(seconds[[0, *places]]) / DAY
    passed = np.where(np.isnan(passed), samples / _UNTIMED_SAMPLES, np.clip(passed, 0, samples / _FEWEST_SAMPLES))
    return passed.cumsum().tolist()


def unusual(changes: Iterable[Event], days: Iterable[float]) -> Iterator[bool]:
    """For each change in order, whether any of its components goes beyond its routine, and is not on its way back."""
    records: defaultdict[tuple[int, str], _Record] = defaultdict(_Record)
    for change, today in zip(changes, days, strict=True):
        verdicts = [records[kind].take(size, today) for kind, size in _sizes(change)]
        yield any(verdicts) or not verdicts


class _Record:
    """One kind of change in one component."""

    def __init__(self) -> None:
        self._earlier: deque[tuple[float, float]] = deque(maxlen=_MOST_RECALLED)
        self._away, self._away_since = 0.0, -math.inf

    def take(self, size: float, today: float) -> bool:
        while self._earlier and today - self._earlier[0][0] >= MEMORY:
            self._earlier.popleft()
        away = self._away if today - self._away_since < _RETURN_WITHIN else 0.0
        returns = away != 0 and -_WAY_BACK < size / away < 0
        news = not returns and not is_routine(today - day for day, old in self._earlier if _MARGIN * old / size >= 1)
        if news:
            self._away, self._away_since = away + size, today
        elif returns:
            self._away = away + size if _WAY_BACK * abs(size) < abs(away) else 0.0
        self._earlier.append((today, size))
        return news


def _sizes(change: Event) -> Iterator[tuple[tuple[int, str], float]]:
    """Slope and spread often follow the level, so they are judged only by themselves."""
    name = "mean" if "mean" in change.what else "slope" if "trend" in change.what else "sd"
    before, after = (np.atleast_1d(side.get(name, 0.0)).tolist() for side in (change.before, change.after))
    for component in change.components or range(len(before)):
        if 0 < abs(size := after[component] - before[component]) < math.inf:
            yield (component, name), size
