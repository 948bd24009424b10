"""How long a series is away, for the detectors whose samples have no severity: from an unusual event to its undoing."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from streamcpd.events import Event
from streamcpd.incidents.signals import AWAY, BACK, OUTAGE
from streamcpd.monitor import Monitor

_ESTIMATES = {"mean": "mean", "rate": "rate", "speed": "speed", "variance": "sd"}
_DEAD = 0.02  # of the rate before
_LATELY = 1800.0  # for which the releases without incidents kept an alert
_OPEN = -2  # an episode whose number is not known


class Shift(NamedTuple):
    time: float
    episode: int  # whose alarm began it, or -1 once that is confirmed
    expected: float
    owed: float  # by the confirmed changes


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
    if shift and time - shift.time > accept_after:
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
    shifts[event.key] = shift._replace(episode=-1, owed=shift.owed + after - before) if confirmed else shift
    return OUTAGE if "rate" in event.what and confirmed and after <= _DEAD * before else AWAY
