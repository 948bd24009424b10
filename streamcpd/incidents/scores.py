"""How bad a group is at one moment.

False pages are mostly one series alone, and real incidents many series of one group at once. So the worst series counts
only as far as its earlier samples back it up, and one sample of one series never pages. A move that took many samples
to see counts by half, and is not summed: the series of a host drift together all the time.
"""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Collection, Iterator
from typing import NamedTuple

from streamcpd.events import UNUSUAL
from streamcpd.incidents.grouping import metric_of
from streamcpd.incidents.signals import BLIP, OUTAGE, SILENT, Group, Series, Signal

Unit = tuple[Group, str]  # what is scored: a group's series under one budget

_LEAST_SCORE = 0.1  # that makes an incident
# What a group always has somewhere by chance, and must not add up: at least, and for each e-fold of its series.
_BY_CHANCE, _FOR_SIZE, _SMALL_GROUP = 0.025, 0.07, 13
_AT_FIRST, _BACKED = 0.75, 0.5  # what a further series counts for, and what is added as its earlier samples back it up
_AT_ONCE = 30.0  # seconds, for series whose samples come sooner
_LONGEST_QUIET, _QUIET_STEPS, _FEWEST_STEPS = 1800.0, 30, 2


class GroupTrouble(NamedTuple):
    """A group at a moment at which it deserves an incident."""

    unit: Unit
    score: float
    signals: list[Signal]
    metrics: tuple[str, ...]

    @property
    def is_plain(self) -> bool:
        """Whether it is a plain outage, or begins like one."""
        return any(signal.outside or signal.kind in (OUTAGE, SILENT) for signal in self.signals)


def score_of(signals: Collection[Signal]) -> float:
    """Of one signal for each series."""
    size = sum({signal.source: signal.peers for signal in signals}.values())
    chance = max(_FOR_SIZE * math.log(size / _SMALL_GROUP), _BY_CHANCE)
    total = most = steady = held = 0.0
    for signal in signals:
        if signal.sudden > chance:
            backed = max(min(signal.sudden, signal.held) - chance, 0.0)
            worth = _AT_FIRST * (signal.sudden - chance) + _BACKED * backed
            total, most, steady = total + worth, max(worth, most), max(backed, steady)
        held = max(signal.held, held)
    return max(total - most + steady, held / 2)


def quiet_after(signal: Signal) -> float:
    """The seconds without news that end an incident: half an hour, or less where samples come quickly."""
    return max(min(_LONGEST_QUIET, _QUIET_STEPS * signal.step), _FEWEST_STEPS * signal.step, _AT_ONCE)


def _counts_until(signal: Signal) -> float:
    """Until just before the series' next sample."""
    return signal.time + max(0.99 * signal.step, _AT_ONCE)


class Scoreboard:
    """Each series' signal for as long as it counts, since a group's samples need not come at the same time."""

    def __init__(self) -> None:
        self._units: OrderedDict[Unit, dict[Series, Signal]] = OrderedDict()  # the longest unchanged first

    def __iter__(self) -> Iterator[Signal]:
        return (signal for signals in self._units.values() for signal in signals.values())

    def add(self, unit: Unit, signal: Signal) -> None:
        signals = self._units.setdefault(unit, {})
        self._units.move_to_end(unit)
        last = signals.get(signal.series)
        if last and _counts_until(last) > signal.time and last.severity > signal.severity:
            signal = last._replace(kind=signal.kind, held=max(last.held, signal.held))
        signals[signal.series] = signal

    def end(self, unit: Unit, series: Series) -> None:
        """A series is back, so its last signal must not make it away again."""
        if last := self._units.get(unit, {}).get(series):
            self._units[unit][series] = last._replace(kind=BLIP)

    def trouble_in(self, unit: Unit, time: float) -> GroupTrouble | None:
        self._units[unit] = {series: one for series, one in self._units[unit].items() if _counts_until(one) > time}
        signals = list(self._units[unit].values())
        if (score := score_of(signals)) < _LEAST_SCORE and all(signal.kind != OUTAGE for signal in signals):
            return None
        signals = [signal for signal in signals if signal.severity >= UNUSUAL or signal.kind == OUTAGE] or signals
        return GroupTrouble(unit, score, signals, tuple(sorted(set(map(metric_of, signals)))))

    def expire(self, time: float) -> None:
        while self._units and all(_counts_until(one) <= time for one in next(iter(self._units.values())).values()):
            self._units.popitem(last=False)
