"""How long a series is away, for the detectors whose samples have no severity: from an unusual event to its undoing."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

from streamcpd.events import Event
from streamcpd.incidents.signals import AWAY, BACK, OUTAGE

_ESTIMATES = {"mean": "mean", "rate": "rate", "speed": "speed", "variance": "sd"}
_DEAD = 0.02  # of the rate before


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


def follow(shifts: dict[Hashable, Shift], event: Event, time: float, accept_after: float) -> str | None:
    """Takes an event into the shifts, and gives the kind of its signal, if it has one."""
    shift = shifts.get(event.key)
    if shift and time - shift.time > accept_after:
        shift = None
        del shifts[event.key]
    if event.kind == "cleared":
        return BACK if shift and shift.episode == event.episode and shifts.pop(event.key) else None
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
