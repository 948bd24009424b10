"""Fetches a series' state into the processor's cache a few inputs before its turn.

Among a thousand series, little of one is still in the cache when its next input comes. The parts say what they will
touch and how often, which only matters for speed.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from streamcpd.kernels.core.layout import SERIES
from streamcpd.kernels.runtime.compiling import inline
from streamcpd.kernels.runtime.memory import INT, View, at, prefetch, record

LINE = 64  # bytes
# Inputs ahead at which the fixed lines are fetched, and then those that follow from the ticks. More suits slow memory.
_FAR, _NEAR = 8, 4
_OFTEN = 16  # ticks. Rare work is due at a multiple of them

# The line at `offset + (8 * (place - lag) & wrap)`, for the ticks whose count has none of the bits of `every`.
_FETCH = record(every=INT, offset=INT, lag=INT, wrap=INT)
# The line at `offset + size * number`, where the series has the number at `number_at`.
_CURSOR = record(offset=INT, size=INT, number_at=INT)


class Fetches:
    """Collects the lines."""

    def __init__(self) -> None:
        self._untimed, self._timed = {0}, set[int]()  # those of each tick. The first is the start of `SERIES`
        self._others: dict[tuple[int, int, int], int] = {}
        self._cursors: list[tuple[int, int, int]] = []

    def span(self, offset: int, size: int, every: int = 1, timed: bool = False) -> None:
        """Bytes of a series that each so many ticks use. ``timed`` ones are used only by inputs with times."""
        for line in range(offset - offset % LINE, offset + size, LINE):
            if every == 1:
                (self._timed if timed else self._untimed).add(line)
            else:
                self._add((line, 0, 0), every)

    def ring(self, offset: int, length: int, lags: Iterable[int], every: int = 1) -> None:
        """The floats at these lags in a ring whose length is a power of two."""
        for lag in lags:
            self._add((offset, lag, 8 * length - 1), every)

    def cursor(self, offset: int, size: int, number_at: int) -> None:
        """The record of an array whose number the series keeps, for inputs with times."""
        self._cursors.append((offset, size, number_at))

    def _add(self, entry: tuple[int, int, int], every: int) -> None:
        self._others[entry] = min(every, self._others.get(entry, every))

    def tables(self) -> tuple[dict[str, np.ndarray], dict[str, int]]:
        """For ``RUN``: each tick's fixed lines, the cursors, all other lines from the most used on, and counts."""
        each = [*sorted(self._untimed), *sorted(self._timed - self._untimed)]
        others = sorted(
            (every - 1, offset, lag, wrap)
            for (offset, lag, wrap), every in self._others.items()
            if wrap or offset not in self._untimed
        )
        counts = {
            "untimed_lines": len(self._untimed),
            "timed_lines": len(each),
            "ring_lines": sum(not every for every, *_ in others),
            "cursor_count": len(self._cursors),
        }
        never, cursors = (-1, 0, 0, 0), np.array(self._cursors, _CURSOR)
        lines, fetches = np.array(each, INT), np.array([*others, never], _FETCH)
        return {"lines_at": lines, "cursors_at": cursors, "fetches_at": fetches}, counts


@inline
def fetch_fixed(run: View, row: int) -> None:
    """Call before each row of a job with many series."""
    each = at(INT, run.each_series, 0)
    if row + _FAR < run.rows and each[row + _FAR] != each[row + _FAR - 1]:
        address, lines = each[row + _FAR], at(INT, run, run.lines_at)
        for number in range(run.timed_lines if run.times else run.untimed_lines):
            prefetch(address + lines[number])


@inline
def fetch_moving(run: View, row: int, place: int) -> int:
    """Call after the row, since a processor drops requests when too many come at once.

    It takes what it gave for the row before: the place that it fetched for.
    """
    if row + _NEAR >= run.rows:
        return place
    each, fetches = at(INT, run.each_series, 0), at(_FETCH, run, run.fetches_at)
    address = each[row + _NEAR]
    if address == each[row + _NEAR - 1]:
        place += 1
    else:
        series = at(SERIES, address, 0)
        place = series.ticks
        for number in range(run.ring_lines):
            _fetch(address, fetches[number], place)
        for number in range(run.cursor_count if run.times else 0):
            cursor = at(_CURSOR, run, run.cursors_at)[number]
            prefetch(address + cursor.offset + cursor.size * at(INT, address, cursor.number_at)[0])
        prefetch(address + run.times_at + 8 * series.mark)
        prefetch(address + run.indexes_at + 4 * series.mark)
    if (place + 1) % _OFTEN == 0:
        number = run.ring_lines
        while (place + 1) & fetches[number].every == 0:
            _fetch(address, fetches[number], place)
            number += 1
    return place


@inline
def _fetch(address: int, line: View, place: int) -> None:
    prefetch(address + line.offset + (8 * (place - line.lag) & line.wrap))
