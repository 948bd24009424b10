"""What the page shows, as plain data."""

from __future__ import annotations

import socket
import time
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any
from weakref import WeakSet

import numpy as np

from streamcpd.events import Event
from streamcpd.metrics.episodes import UNKNOWN, Episode, Held
from streamcpd.metrics.labels import key_label
from streamcpd.metrics.worker import WorkerMetrics
from streamcpd.monitor import Monitor
from streamcpd.service import notices
from streamcpd.service.config import MonitorConfig
from streamcpd.service.page.changes import LATEST, Changes
from streamcpd.service.page.search import Index, Place

ROWS = 50
PREVIEWS = 12
COMPONENTS = 8


class Content:
    """``follow`` is for the loop, and the rest for one of the server's threads at a time.

    The samples are the detectors' own. A Monitor's calls take turns, so a series may go between two of them.
    """

    def __init__(self, configs: Sequence[MonitorConfig], metrics: WorkerMetrics) -> None:
        self.changes = Changes()
        self._configs = {config.name: config for config in configs}
        self._metrics = metrics
        self._monitors: list[tuple[str, Monitor]] = []
        self._followed: WeakSet[Monitor] = WeakSet()
        self._index = Index()

    def follow(self, held: Mapping[str, Held]) -> None:
        self._monitors = [(name, monitor) for name, pairs in held.items() for monitor, _ in pairs]
        restored = []
        for name, pairs in held.items():
            for monitor, status in pairs:
                if monitor not in self._followed:
                    self._followed.add(monitor)
                    changed = np.flatnonzero(status.last_change_index >= 0)
                    for row in changed[np.argsort(status.last_change_time[changed])[-LATEST:]].tolist():
                        event = monitor.inspect(status.keys[row]).last_change
                        restored += [(name, event)] if event and not self.changes.of(name, event.key) else []
        self.changes.take(sorted(restored, key=lambda pair: pair[1].detected_time or 0))

    def worker(self) -> dict[str, Any]:
        series = sum(len(monitor) for _, monitor in self._monitors)
        return {
            "name": key_label(socket.gethostname()),
            "ready": self._metrics.ready,
            "series": series,
            "now": time.time(),
        }

    def overview(self, search: str) -> dict[str, Any]:
        views = self._metrics.views()
        newest = [(name, one) for name, view in views.items() for one in islice(view.unusual.values(), ROWS)]
        newest.sort(key=lambda pair: pair[1].began, reverse=True)
        unusual = [self._unusual(name, one, preview=row < PREVIEWS) for row, (name, one) in enumerate(newest[:ROWS])]
        changes = [self._named(name, event.key) | _told(event) for name, event in self.changes.latest()]
        total, places = self._index.search(self._monitors, search, ROWS)
        found = []
        for place in places:
            with suppress(KeyError):
                found.append(self._standing(place))
        return {
            "unusual": {"total": sum(len(view.unusual) for view in views.values()), "rows": unusual},
            "changes": changes,
            "found": {"total": total, "rows": found},
        }

    def series(self, monitor: str, label: str) -> dict[str, Any] | None:
        if place := self._index.find(self._monitors, monitor, label):
            with suppress(KeyError):
                return self._standing(place) | {"chart": self._chart(place)}
        return None

    def _named(self, monitor: str, key: Hashable) -> dict[str, Any]:
        labels = [list(map(key_label, pair)) for pair in self._configs[monitor].labels(key).items()]
        return {"monitor": key_label(monitor), "key": key_label(key), "labels": labels}

    def _unusual(self, name: str, episode: Episode, preview: bool) -> dict[str, Any]:
        key = episode.event.key
        row = self._named(name, key) | _told(episode.event)
        for its, monitor in self._monitors if preview else ():
            if its == name:
                with suppress(KeyError):
                    return row | {"chart": self._chart(Place(name, monitor, key), components=1)}
        return row

    def _standing(self, place: Place) -> dict[str, Any]:
        status = place.monitor.inspect(place.key)
        episode = self._metrics.views()[place.name].unusual.get(place.key)
        return self._named(place.name, place.key) | {
            "unusual": episode and _told(episode.event),
            "alarm": status.alarm,
            "samples": status.samples,
            "last_time": status.last_time,
            "last_change": status.last_change and _told(status.last_change),
        }

    def _chart(self, place: Place, components: int = COMPONENTS) -> dict[str, Any]:
        config, status = self._configs[place.name], place.monitor.inspect(place.key)
        recent = place.monitor.recent(place.key)  # type: ignore[attr-defined]
        known = self.changes.of(place.name, place.key)
        if status.last_change:
            known[status.last_change.episode] = status.last_change
        events = sorted(known.values(), key=lambda event: event.episode, reverse=True)
        values, expected = (np.atleast_2d(array.T) for array in (recent.values, recent.expected))
        moved = events[0].components if events else ()
        shown = sorted(sorted(range(len(values)), key=lambda number: number not in moved)[:components])
        names = config.channels or config.value or []
        if len(names) != len(values) or any("*" in name for name in names):
            names = [f"component {number}" for number in range(len(values))] if len(values) > 1 else [""]
        unit = " (events a step)" if config.counts_events else " (a second)" if config.transform else ""
        panels = [
            {"name": key_label(names[n] + unit).strip(), "values": values[n].tolist(), "expected": expected[n].tolist()}
            for n in shown
        ]
        # Sampled series are taken in the order of their messages, whatever their times say.
        timed = len(recent.times) > 1 and bool((np.diff(recent.times) >= 0).all() and np.ptp(recent.times) > 0)
        places = (recent.times if timed else recent.indices).tolist()
        hidden = len(values) - len(shown)
        return {
            "timed": timed,
            "places": places,
            "panels": panels,
            "hidden": hidden,
            "events": list(map(_told, events)),
        }


def _told(event: Event) -> dict[str, Any]:
    if event.episode == UNKNOWN:
        return {"kind": "alarm", "unusual": True, "text": "an alarm was open when this worker took the series up"}
    text = "an alarm that did not last" if event.kind == "cleared" else notices.movement(event)
    return {"kind": event.kind, "unusual": event.unusual, "text": text, "time": event.time, "index": event.index}
