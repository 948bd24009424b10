"""Copies what a scrape shows out of the Monitors, so that the scrape never has to touch them."""

from __future__ import annotations

import math
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from streamcpd.events import Event
from streamcpd.labels import labels_of
from streamcpd.metrics.labels import key_label, valid_labels

if TYPE_CHECKING:
    from streamcpd.monitor import Monitor, Status

DEFAULT_MAX_KEYS = 1000

Held = Sequence[tuple["Monitor", "Status"]]
Band = tuple[float, float, float]  # low, expected and high, which may be NaN


class Change(NamedTuple):
    """A series' last change, and when it was confirmed (NaN if that is not known)."""

    confirmed: float
    event: Event


class KeyRow(NamedTuple):
    """What is shown under one key label."""

    score: float
    alarm: bool
    change: Change | None
    unusual: Event | None  # how it has moved, if it is unusual now
    labels: Mapping[str, str]
    band: Band


@dataclass(frozen=True)
class View:
    """One named monitor at one moment. Never altered, so any thread may read it."""

    series: int
    alarms: int
    rows: dict[str, KeyRow]
    unusual: dict[Hashable, float]  # with their severities, the worst first


class Viewer:
    """Keeps the ``view`` of one named monitor, whose series may be spread over several Monitors."""

    def __init__(self, max_keys: int) -> None:
        if isinstance(max_keys, bool) or not isinstance(max_keys, int) or max_keys < 0:
            raise ValueError(f"max_keys must be a whole number from 0, not {max_keys!r}")
        self.view = View(series=0, alarms=0, rows={}, unusual={})
        self.became_unusual = 0
        self.labels_of: Callable[[Hashable], Mapping[str, str]] = partial(labels_of, names=())
        self._max_keys = max_keys
        self._confirmed: OrderedDict[Hashable, tuple[float, int]] = OrderedDict()  # when and at which input, in order

    def take(self, event: Event) -> None:
        """Date the event now. By the data's own times, a change met in a backlog would never page."""
        if event.kind != "change":
            return
        self._confirmed[event.key] = time.time(), event.detected_index
        self._confirmed.move_to_end(event.key)
        if len(self._confirmed) > self._max_keys:
            self._confirmed.popitem(last=False)

    def refresh(self, held: Held) -> None:
        """Take a new view. Only for the thread that feeds these Monitors."""
        keys: list[Hashable] = []
        monitors, statuses = [monitor for monitor, _ in held], [status for _, status in held]
        for status in statuses:
            keys += status.keys
        alarm = np.concatenate([np.empty(0, bool), *(status.alarm.astype(bool) for status in statuses)])
        changed_at = np.concatenate([np.empty(0), *(status.last_change_time for status in statuses)])
        self._confirmed = OrderedDict(
            (key, when) for key, when in self._confirmed.items() if any(key in monitor for monitor in monitors)
        )
        severities = {
            status.keys[row]: float(status.severity[row])
            for status in statuses
            for row in np.flatnonzero(status.away | status.unusual).tolist()
        }
        unusual = dict(sorted(severities.items(), key=lambda pair: -pair[1]))
        self.became_unusual += len(unusual.keys() - self.view.unusual.keys())
        by_urgency = self._by_urgency(keys, alarm, changed_at, unusual)
        chosen = set(islice(_distinct(by_urgency), self._max_keys))

        rows: dict[str, KeyRow] = {}
        for monitor, status in held:
            its = monitor.status(chosen.intersection(status.keys))
            bands = zip(its.low.tolist(), its.expected.tolist(), its.high.tolist(), strict=True)
            states = zip(its.score.tolist(), its.alarm.tolist(), its.last_change_index.tolist(), strict=True)
            for key, band, (score, in_alarm, changed) in zip(its.keys, bands, states, strict=True):
                before = self.view.rows.get(label := key_label(key))
                labels = before.labels if before else valid_labels(self.labels_of(key), ("monitor", "key"))
                event = monitor.inspect(key).last_change if changed >= 0 else None
                change = Change(self._confirmed_at(key, event), event) if event else None
                move = _move(monitor, key, band[1], event) if key in unusual else None
                row = KeyRow(score, in_alarm, change, move, labels, band)
                rows[label] = _merged(rows[label], row) if label in rows else row
        self.view = View(series=len(keys), alarms=int(alarm.sum()), rows=rows, unusual=unusual)

    def _by_urgency(
        self, keys: list[Hashable], alarm: np.ndarray, changed_at: np.ndarray, unusual: Mapping[Hashable, float]
    ) -> Iterator[Hashable]:
        changed = np.flatnonzero(~np.isnan(changed_at))
        alarmed, latest = np.flatnonzero(alarm).tolist(), changed[np.argsort(-changed_at[changed])].tolist()
        newsworthy = [*(keys[row] for row in alarmed), *reversed(self._confirmed), *(keys[row] for row in latest)]
        yield from (key for key in newsworthy if key in unusual)
        yield from unusual
        yield from newsworthy
        # Not by score: a choice that differed at every scrape would fill Prometheus with short-lived series.
        yield from keys

    def _confirmed_at(self, key: Hashable, event: Event) -> float:
        when, index = self._confirmed.get(key, (math.nan, None))
        if index == event.detected_index:
            return when
        # A change that came with restored state has only its input's time. One in the future would page for ever.
        return (
            event.detected_time if event.detected_time is not None and event.detected_time <= time.time() else math.nan
        )


def _move(monitor: Monitor, key: Hashable, expected: float, change: Event | None) -> Event:
    """From what was expected to the newest sample, or where nothing is expected, the last change."""
    event = Event(kind="alarm", episode=-1, index=-1, detected_index=-1)
    if not math.isnan(expected):
        return replace(event, before={"mean": expected}, after={"mean": monitor.recent(key).values.item(-1)})
    return change if change and change.unusual else event


def _distinct(keys: Iterator[Hashable]) -> Iterator[Hashable]:
    seen = set()
    for key in keys:
        if key not in seen:
            seen.add(key)
            yield key


def _merged(first: KeyRow, second: KeyRow) -> KeyRow:
    """One row for series that share a label, such as 1 and "1", or one key in two partitions."""
    changes = [row.change for row in (first, second) if row.change is not None]
    latest = max(changes, key=lambda change: np.nan_to_num(change.confirmed), default=None)
    score = float(np.fmax(first.score, second.score))
    return KeyRow(score, first.alarm or second.alarm, latest, first.unusual or second.unusual, first.labels, first.band)
