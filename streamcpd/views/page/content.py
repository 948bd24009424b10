"""What the page shows, as plain data."""

from __future__ import annotations

import socket
import time
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any
from weakref import WeakSet

import numpy as np

from streamcpd.config import MonitorConfig
from streamcpd.engine.outcome import Raised
from streamcpd.events import Event
from streamcpd.metrics.labels import key_label
from streamcpd.metrics.view import Held
from streamcpd.metrics.worker import WorkerMetrics
from streamcpd.monitor import Monitor
from streamcpd.views import notices
from streamcpd.views.page.changes import LATEST, Changes
from streamcpd.views.page.charts import Excerpts, chart, shows
from streamcpd.views.page.search import Index, Place

ROWS = 50
PREVIEWS = 12
COMPONENTS = 8
EXCERPTS_AT_ONCE = 200


class Content:
    """``take`` and ``follow`` are for the loop, and the rest for one of the server's threads at a time.

    The samples are the detectors' own. A Monitor's calls take turns, so a series may go between two of them.
    """

    def __init__(self, configs: Sequence[MonitorConfig], metrics: WorkerMetrics) -> None:
        self._changes = Changes()
        self._excerpts = Excerpts()
        self._configs = {config.name: config for config in configs}
        self._metrics = metrics
        self._monitors: list[tuple[str, Monitor]] = []
        self._followed: WeakSet[Monitor] = WeakSet()
        self._index = Index()

    def take(self, events: Sequence[Raised]) -> None:
        self._changes.take((raised.monitor, raised.event) for raised in events)
        unusual = (raised for raised in events if raised.event.unusual)
        for name, event in ((raised.monitor, raised.event) for raised in islice(unusual, EXCERPTS_AT_ONCE)):
            if monitor := self._holder(name, event.key):
                self._excerpts.keep(name, event, monitor.recent(event.key))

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
                        restored += [(name, event)] if event and not self._changes.of(name, event.key) else []
        self._changes.take(sorted(restored, key=lambda pair: pair[1].detected_time or 0))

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
        worst = [(size, name, key) for name, view in views.items() for key, size in islice(view.unusual.items(), ROWS)]
        worst.sort(key=lambda one: -one[0])
        unusual = [self._unusual(name, key, preview=row < PREVIEWS) for row, (_, name, key) in enumerate(worst[:ROWS])]
        changes = [self._named(name, event.key) | self._told(name, event) for name, event in self._changes.latest()]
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
                return self._standing(place) | self._charts(place)
        return None

    def _named(self, monitor: str, key: Hashable) -> dict[str, Any]:
        labels = [list(map(key_label, pair)) for pair in self._configs[monitor].labels(key).items()]
        return {"monitor": key_label(monitor), "key": key_label(key), "labels": labels}

    def _unusual(self, name: str, key: Hashable, preview: bool) -> dict[str, Any]:
        row = self._named(name, key) | self._trouble(name, key)
        if preview and (monitor := self._holder(name, key)):
            with suppress(KeyError):
                return row | self._charts(Place(name, monitor, key), components=1)
        return row

    def _trouble(self, name: str, key: Hashable) -> dict[str, Any]:
        if event := next((one for one in reversed(self._changes.of(name, key).values()) if one.unusual), None):
            return self._told(name, event)
        return {"kind": "alarm", "unusual": True, "text": "far from what it has been doing"}

    def _holder(self, name: str, key: Hashable) -> Monitor | None:
        return next((monitor for its, monitor in self._monitors if its == name and key in monitor), None)

    def _standing(self, place: Place) -> dict[str, Any]:
        status = place.monitor.inspect(place.key)
        unusual = place.key in self._metrics.views()[place.name].unusual
        return self._named(place.name, place.key) | {
            "unusual": self._trouble(place.name, place.key) if unusual else None,
            "alarm": status.alarm,
            "samples": status.samples,
            "last_time": status.last_time,
            "last_change": status.last_change and self._told(place.name, status.last_change),
        }

    def _charts(self, place: Place, components: int = COMPONENTS) -> dict[str, Any]:
        """Its events, its recent samples, and those around its last unusual event if they are no longer recent."""
        known = self._changes.of(place.name, place.key)
        if change := place.monitor.inspect(place.key).last_change:
            known[change.episode] = change
        events = sorted(known.values(), key=lambda event: event.episode, reverse=True)
        draw = partial(chart, self._configs[place.name], moved=events[0].components if events else (), most=components)
        recent, kept = place.monitor.recent(place.key), self._excerpts.of(place.name, place.key)
        then = draw(kept.recent) if kept and not shows(recent, kept.event) else None
        return {"events": [self._told(place.name, event) for event in events], "chart": draw(recent), "then": then}

    def _told(self, monitor: str, event: Event) -> dict[str, Any]:
        text = (
            "an alarm that did not last" if event.kind == "cleared" else notices.movement(self._configs[monitor], event)
        )
        return {"kind": event.kind, "unusual": event.unusual, "text": text, "time": event.time, "index": event.index}
