"""How long a series is away, for the detectors whose samples have no severity: from an unusual event to its undoing."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from streamcpd.events import Event
from streamcpd.incidents.signals import AWAY, BACK, DEAD, OUTAGE
from streamcpd.monitor import Monitor

_ESTIMATES = {"mean": "mean", "rate": "rate", "speed": "speed", "variance": "sd"}
_MISSED = 20  # events, which chance does not leave out
_CERTAIN = 12.0  # a log-likelihood ratio
_BLOCK, _OF_A_BLOCK = 20.0, 4.0  # Events may come in bursts. So many seconds of them add this much to it at most.
_STEADY = 7200.0  # seconds for which a season leaves the rate from before a fair yardstick
_LATELY = 1800.0  # for which the releases without incidents kept an alert
_OPEN = -2  # an episode whose number is not known


class Shift(NamedTuple):
    time: float
    episode: int  # whose alarm began it, or -1 once that is confirmed
    expected: float
    owed: float  # by the confirmed changes
    # Of a rate, which later events test:
    channel: int = -1
    seen: float = 0.0
    severity: float = 0.0
    last: float = -math.inf  # when the open block of them began
    events: int = 0
    lasting: float = 0.0  # this and the next: CUSUMs for the new rate, and for the old
    returning: float = 0.0

    @property
    def has_stopped(self) -> bool:
        """Whether its events have all but ceased."""
        return self.channel >= 0 and self.seen <= DEAD * self.expected

    def is_tested_at(self, time: float) -> bool:
        return self.channel >= 0 and self.returning < _CERTAIN and (self.has_stopped or time < self.time + _STEADY)


def moved_in(event: Event) -> tuple[float, float]:
    """The estimate that changed most plainly, before and after."""
    names = [_ESTIMATES[word] for word in event.what if _ESTIMATES.get(word) in event.after]
    name = next(iter(names or event.after))
    before: Any = event.before[name]
    after: Any = event.after[name]
    if isinstance(before, list | tuple):
        return max(zip(before, after, strict=True), key=lambda pair: abs(pair[1] - pair[0]))
    return before, after


def inherited(monitor: Monitor, now: float) -> Iterator[tuple[Hashable, Shift, float]]:
    """The shifts that a monitor is in before anyone follows it, as at an upgrade, each with the value that is seen."""
    status = monitor.status()
    changed = (status.last_change_time > now - _LATELY) & ~status.alarm
    for row in np.flatnonzero((status.unusual | changed) & (status.last_time > now - _LATELY)).tolist():
        key = status.keys[row]
        if status.unusual[row]:
            recent = monitor.recent(key)
            before, after = (float(np.ravel(side[-1])[0]) for side in (recent.expected, recent.values))
            yield key, Shift(now, _OPEN, before, 0.0), after
        elif (change := monitor.inspect(key).last_change) and change.unusual:
            before, after = moved_in(change)
            yield key, Shift(min(change.time or now, now), -1, before, after - before), after


def follow(shifts: dict[Hashable, Shift], event: Event, time: float, accept_after: float) -> str | None:
    """Takes an event into the shifts, and gives the kind of its signal, if it has one."""
    shift = shifts.get(event.key)
    is_over = shift and shift.returning >= _CERTAIN
    if shift and is_over and (event.time or 0.0) <= shift.last:
        return None  # The detector is still telling of that shift, or of its end.
    if shift and (is_over or (time - shift.time > accept_after and not shift.has_stopped)):
        shift = None
        del shifts[event.key]
    if event.kind == "cleared":
        return BACK if shift and shift.episode in (event.episode, _OPEN) and shifts.pop(event.key) else None
    before, after = moved_in(event)
    confirmed = event.kind == "change"
    if shift and shift.owed and (after - before) / shift.owed < 0:
        if confirmed and (after - before) / shift.owed < -0.5:
            del shifts[event.key]
            return BACK
        return None
    if not event.unusual:
        return None
    shift = shift or Shift(time, event.episode, before, 0.0)
    shift = shift._replace(episode=-1, owed=shift.owed + after - before) if confirmed else shift
    channel = np.ravel(event.before["rate"]).tolist().index(before) if "rate" in event.what else -1
    if channel >= 0 and shift.channel in (-1, channel):
        shift = Shift(*shift[:4], channel, after, event.severity, last=event.detected_time or time)
    shifts[event.key] = shift
    return OUTAGE if confirmed and shift.has_stopped and before * (event.window or 0) >= _MISSED else AWAY


def weigh(shifts: dict[Hashable, Shift], key: Hashable, time: float, channel: float = 0) -> str | None:
    """Takes a point event, and gives a kind of signal once the events since an alarm have borne it out or undone it.

    The detector cannot: its false alarms look like its true ones, and it may miss the way back.
    """
    shift = shifts.get(key)
    if not (shift and shift.channel == channel and shift.last <= time and shift.is_tested_at(time)):
        return None
    shifts[key] = shift = shift._replace(events=shift.events + 1)
    if time < shift.last + _BLOCK:
        return None
    old, span = max(shift.expected, DEAD * shift.seen), time - shift.last
    new = max(shift.seen, DEAD * old)
    half = math.sqrt(old * new)  # Each is tested against this, since rates that raised an alarm are extremes.
    lasting, returning = (
        max(total + min(shift.events * math.log(rate / half) - (rate - half) * span, _OF_A_BLOCK), 0.0)
        if total < _CERTAIN
        else total
        for total, rate in ((shift.lasting, new), (shift.returning, old))
    )
    shifts[key] = shift._replace(last=time, events=0, lasting=lasting, returning=returning)
    if returning >= _CERTAIN:
        return BACK
    # A rise may be the end of a lull that raised nothing, and a stop is borne out only by the event that ends it.
    return AWAY if shift.lasting < _CERTAIN <= lasting and new < old and not shift.has_stopped else None
