"""Where samples lie in time."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from streamcpd.durations import DAY, HOUR, WEEK
from streamcpd.recorded.fitting.noise import EVEN, excerpt
from streamcpd.recorded.fitting.search import SHORTEST, Places
from streamcpd.recorded.recording import Floats
from streamcpd.recorded.timeline import Timeline

_CALENDAR = (HOUR, DAY, WEEK)
_ROUND_STEPS = np.array([1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, HOUR, 2 * HOUR, 4 * HOUR, DAY])
# Times in UTC do not say whose working day the series follows. Most clocks that change do so with one of these.
_SUMMER_TIMES = ("Europe/Berlin", "America/New_York", "Australia/Sydney")
_BETTER_CLOCK = 50  # In units of the noise's variance: how much more of the day another clock must explain.
# Clocks are compared on so many samples and times of day. With finer times, chance would explain as much as a clock.
_COMPARED, _PHASES = 50_000, 96
# Samples count as repeated runs if this share has the time of the one before, or if so many have one time.
_TIED, _MANY_RUNS = 0.1, 4
_EPOCHS = (1e9, 4e9)  # Plain numbers in this range are seconds since 1970.


class Clock:
    """The time of each row, in steps: the usual interval between samples. Without usable times, rows are counted.

    ``runs`` holds the first row at each time, if many rows share theirs. ``periods`` are an hour, a day and a week.
    """

    def __init__(self, timeline: Timeline | None = None) -> None:
        self.runs: Places | None = None
        self.periods: tuple[float, ...] = ()
        self.ticks: Floats | None = None
        self._slots: Places | None = None
        self._zones: list[str] = []
        if timeline is None:
            return
        if (seconds := _seconds(timeline)) is None:
            self.runs = None if timeline.numeric else _runs(timeline.repeats())
            return
        gaps = np.diff(seconds)
        self.runs = _runs(gaps == 0)
        dated = timeline.dated or (not timeline.temporal and _EPOCHS[0] < seconds[0] <= seconds[-1] < _EPOCHS[1])
        temporal = dated or timeline.temporal
        moves = excerpt(gaps)
        # A local clock goes back once a year. Times that do so often are labels only.
        if not (moves > 0).any() or np.count_nonzero(gaps < 0) > 1 + len(gaps) / 2000:
            return
        step = float(np.median(moves[moves > 0]))
        if not np.ptp(seconds) < 1e9 * step:
            return
        if np.ptp(gaps) > 1e-6 * step:
            self.ticks = np.concatenate([[0.0], np.cumsum(np.where(gaps < 0, 1.0, gaps / step))])
            step = self._lay_grid(seconds, gaps, step, temporal)
        if temporal and step:
            cycles = [length / step for length in _CALENDAR]
            self.periods = tuple(float(round(p)) for p in cycles if abs(p - round(p)) < 0.002 * p)
        if dated and 0 < step <= HOUR and np.ptp(seconds) > 3 * DAY:
            self._seconds, self._step = seconds, step
            own = getattr(timeline.zone, "key", None) or getattr(timeline.zone, "zone", None)
            self._zones = [*filter(None, [own]), *_SUMMER_TIMES]

    def times(self, rows: Places) -> Floats:
        """Those of these rows, or none if they are one step apart."""
        if self.ticks is not None:
            return self.ticks[rows]
        return EVEN if rows[-1] - rows[0] == len(rows) - 1 else rows.astype(float)

    def slots(self, rows: Places, x: Floats) -> Places:
        """The samples' places on a regular grid, by the clock that the daily cycle of ``x`` follows."""
        slots = rows if self._slots is None else self._slots[rows]
        if slots[-1] - slots[0] > 20 * len(rows):
            return np.arange(len(rows))
        if zones := [zone for zone in dict.fromkeys(self._zones) if self._changes_clocks(zone, rows)]:
            some = slice(None, None, len(x) // _COMPARED + 1)
            x, day = x[some] - x[some].mean(), round(DAY / self._step)
            shifts = [np.zeros(len(x), np.int64), *(self._shifts(zone, rows[some]) for zone in zones)]
            plain, *others = (_explained(x, (slots[some] + shift) % day * _PHASES // day) for shift in shifts)
            if len(x) * (max(others) - plain) > _BETTER_CLOCK * (x @ x - max(others)):
                slots = slots + self._shifts(zones[int(np.argmax(others))], rows)
        return slots - first if (first := slots.min()) else slots

    def _lay_grid(self, seconds: Floats, gaps: Floats, step: float, temporal: bool) -> float:
        """Gives each row a slot, so that neither a lost row nor a new rate shifts the season. Returns their width."""
        if np.mean(np.abs(gaps / step - 1) < 0.2) > 0.7 and not ((gaps >= 0) & (gaps < step / 2)).any():
            slots = np.concatenate([[0], np.cumsum(np.rint(gaps / step))])
        elif temporal and step < DAY:
            usual = float(np.quantile(excerpt(gaps[gaps > 0]), 0.8))
            step = float(_ROUND_STEPS[min(int(np.searchsorted(_ROUND_STEPS, 0.9 * usual)), len(_ROUND_STEPS) - 1)])
            slots = np.floor((seconds - seconds[0]) / step + 0.01)
        else:
            return 0.0
        if np.ptp(slots) > 3 * len(slots):
            return 0.0
        self._slots = slots.astype(np.int64)
        return step

    def _changes_clocks(self, zone: str, rows: Places) -> bool:
        return bool(np.ptp(np.searchsorted(_offsets(zone)["since"], self._seconds[rows[[0, -1]]])))

    def _shifts(self, zone: str, rows: Places) -> Places:
        """The zone's offsets at these rows, in slots."""
        table = _offsets(zone)
        offsets = table["seconds"][np.searchsorted(table["since"], self._seconds[rows], "right") - 1]
        return np.rint(offsets / self._step).astype(np.int64)


def _offsets(zone: str) -> np.ndarray:
    from streamcpd.kernels.core.calendar import offsets_of  # A series without dates need not load the kernels.

    return offsets_of(zone)


def _runs(repeats: NDArray[np.bool_]) -> Places | None:
    """``repeats`` says for each row but the first whether it has the label of the one before."""
    if not repeats.any():
        return None
    starts = np.flatnonzero(np.concatenate([[True], ~repeats]))
    return starts if repeats.mean() > _TIED or np.diff(starts, append=len(repeats) + 1).max() >= _MANY_RUNS else None


def _seconds(timeline: Timeline) -> Floats | None:
    """With the missing ones filled in, or ``None`` if the labels are no times."""
    try:
        seconds = timeline.seconds if timeline.numeric else EVEN
    except TypeError:  # Labels of mixed kinds are labels only.
        return None
    known = np.flatnonzero(np.abs(seconds) < math.sqrt(np.finfo(float).max))
    if len(known) < max(2 * SHORTEST, len(seconds) / 2):
        return None
    return seconds if len(known) == len(seconds) else np.interp(np.arange(len(seconds)), known, seconds[known])


def _explained(x: Floats, phases: Places) -> float:
    return float(np.sum(np.bincount(phases, x) ** 2 / np.maximum(np.bincount(phases), 1)))
