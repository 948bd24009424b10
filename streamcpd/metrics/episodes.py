"""What is unusual now: one rule for the metrics, the page and the alerts."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal
from weakref import WeakSet

import numpy as np

from streamcpd.events import Event

if TYPE_CHECKING:
    from streamcpd.monitor import Monitor, Status

DEFAULT_RESOLVE_AFTER = 1800.0
UNKNOWN = -1  # the number of an episode whose alarm was raised before we followed its series

Held = Sequence[tuple["Monitor", "Status"]]

_ESTIMATE_OF = {"variance": "sd", "trend": "slope", "dependence": "autocorrelation"}


@dataclass(eq=False)
class Episode:
    """An unusual episode, told by its latest alarm or change, if we saw one. Its times are the clock's."""

    event: Event
    began: float
    deadline: float
    ended: float = math.inf
    ending: Literal["cleared", "returned", None] = None
    ended_by: Event | None = None
    decided: bool = False  # whether its alarm has had its change or cleared

    @property
    def until(self) -> float:
        return min(self.deadline, self.ended)

    def end(self, ending: Literal["cleared", "returned"], event: Event | None, now: float) -> None:
        self.ending, self.ended_by, self.ended = ending, event, min(self.ended, now)

    def resume(self) -> None:
        self.ending, self.ended_by, self.ended = None, None, math.inf


class Episodes:
    """The unusual episodes of one named monitor.

    One goes on until it is cleared, its series returns, or ``resolve_after`` has passed since its latest event.
    """

    def __init__(self, resolve_after: float = DEFAULT_RESOLVE_AFTER) -> None:
        self.resolve_after = resolve_after
        self.begun = 0
        self._of: dict[Hashable, list[Episode]] = {}
        self._followed: WeakSet[Monitor] = WeakSet()

    def __iter__(self) -> Iterator[Episode]:
        return (episode for episodes in self._of.values() for episode in episodes)

    def going_on(self, now: float) -> list[Episode]:
        return [episode for episode in self if now < episode.until]

    def take(self, event: Event, now: float) -> list[Episode]:
        """The episodes that the event began, altered or ended."""
        if event.kind not in ("alarm", "change", "cleared"):
            return []
        known = self._of.get(event.key, [])
        own = next((one for one in known if _belongs(event, one)), None)
        touched = [one for one in known if one is not own and _judge_return(one, event, now)]
        if own is None:
            if not event.unusual:
                return touched
            own = Episode(event, now, now + self.resolve_after)
            self._of.setdefault(event.key, []).append(own)
            self.begun += event.kind != "cleared"
        own.decided, over = event.kind != "alarm", now >= own.until
        if event.kind != "cleared" or own.event.episode == UNKNOWN:
            own.event = event
        if event.kind == "cleared":
            own.end("cleared", event, now)
        elif not over:
            own.deadline = now + self.resolve_after
        # One that is over has had its alert, and a late confirmation must not page again.
        return touched if over and own.event.kind != "cleared" else [*touched, own]

    def follow(self, held: Held, now: float) -> tuple[list[Episode], list[Episode]]:
        """Agree with the Monitors now held. Gives the episodes that their state brought, and those now forgotten."""
        forgotten = self._forget(held, now)
        found: list[Episode] = []
        for monitor, status in held:
            restored = monitor not in self._followed
            self._followed.add(monitor)
            if restored:
                found += self._adopt_changes(monitor, status, now)
            self._adopt_alarms(status, now, restored)
        return found, forgotten

    def _forget(self, held: Held, now: float) -> list[Episode]:
        forgotten = []
        for key, episodes in list(self._of.items()):
            holder = next((monitor for monitor, _ in held if key in monitor), None)
            for one in list(episodes):
                if holder is not None and one.event.episode == UNKNOWN and not holder.inspect(key).alarm:
                    one.decided, one.deadline = True, now  # Its end came by no event, as in someone else's loop.
                if holder is None or (one.decided and now >= one.deadline):
                    forgotten.append(one)
                    episodes.remove(one)
            if not episodes:
                del self._of[key]
        return forgotten

    def _adopt_changes(self, monitor: Monitor, status: Status, now: float) -> Iterator[Episode]:
        lately = (now - self.resolve_after < status.last_change_time) & (status.last_change_time <= now)
        # An open alarm that is not unusual is most likely the return.
        for row in np.flatnonzero(lately & (status.unusual | ~status.alarm)).tolist():
            key = status.keys[row]
            if key not in self._of and (event := monitor.inspect(key).last_change) and event.unusual:
                began = event.detected_time
                self._of[key] = [Episode(event, began, began + self.resolve_after, decided=True)]
                yield self._of[key][0]

    def _adopt_alarms(self, status: Status, now: float, restored: bool) -> None:
        for row in np.flatnonzero(status.unusual).tolist():
            key = status.keys[row]
            if all(one.decided for one in self._of.get(key, ())):
                began = float(np.fmin(status.last_time[row], now)) if restored else now
                event = Event(kind="alarm", episode=UNKNOWN, index=-1, detected_index=-1, key=key, unusual=True)
                self._of.setdefault(key, []).append(Episode(event, began, began + self.resolve_after))
                self.begun += not restored


def _belongs(event: Event, episode: Episode) -> bool:
    number = episode.event.episode
    return number == event.episode or (number == UNKNOWN and event.kind != "alarm")


def _judge_return(episode: Episode, later: Event, now: float) -> bool:
    """A return counts from its alarm, as its confirmation can take an hour. One that does not last is taken back."""
    if now >= episode.deadline:
        return False
    back = later.kind != "cleared" and is_return(episode.event, later)
    if back and episode.ending is None:
        episode.end("returned", later, now)
    elif not back and episode.ending == "returned" and episode.ended_by and episode.ended_by.episode == later.episode:
        episode.resume()
    else:
        return False
    return True


def changed_estimates(event: Event) -> list[str]:
    """The names of the estimates that moved, or of all if the event does not say."""
    known = [name for name in event.before if name in event.after]
    return [name for word in event.what if (name := _ESTIMATE_OF.get(word, word)) in known] or known


def is_return(change: Event, later: Event) -> bool:
    """Whether the later event leaves what changed nearer to where it was before than to where it went.

    >>> def step(before, after):
    ...     estimates = {"before": {"mean": before}, "after": {"mean": after}}
    ...     return Event(kind="change", episode=0, index=0, detected_index=0, **estimates)
    >>> is_return(step(100, 0), step(0, 90)), is_return(step(100, 0), step(0, 20))
    (True, False)
    """
    for name in changed_estimates(change)[:1]:
        if name in later.before and name in later.after:
            sides = (np.array(side[name], float) for side in (change.before, change.after, later.before, later.after))
            old, new, lately, now = (np.exp(1j * side) if name == "direction" else side for side in sides)
            # A season moves the level meanwhile, so the next episode also counts by the size of its own step.
            places = [now, new + now - lately] if later.episode == change.episode + 1 else [now]
            return any(np.nansum(abs(place - old) ** 2) < np.nansum(abs(place - new) ** 2) for place in places)
    return False
