"""Finds series by their keys. It runs on the server's threads, and costs the loop nothing while nobody looks."""

from __future__ import annotations

import heapq
import time
from collections.abc import Hashable, Sequence
from operator import itemgetter
from typing import NamedTuple

from streamcpd.metrics.labels import key_label, key_text
from streamcpd.monitor import Monitor

MAX_AGE_SECONDS = 10.0  # for series that came and went in equal numbers

Monitors = Sequence[tuple[str, Monitor]]


class Place(NamedTuple):
    name: str
    monitor: Monitor
    key: Hashable


class Index:
    """For one thread at a time."""

    def __init__(self) -> None:
        self._texts: dict[Monitor, dict[Hashable, str]] = {}
        self._made = 0.0
        self._searches: dict[str, tuple[int, list[Place]]] = {}

    def search(self, monitors: Monitors, text: str, most: int) -> tuple[int, list[Place]]:
        """How many series have every word of the text in their monitor's name or their key, and the first of them."""
        self._renew(monitors)
        if text not in self._searches:
            total, first = 0, []
            for name, monitor in monitors:
                matches: list[tuple[Hashable, str]] | None = None
                for word in text.casefold().split():
                    if word not in name.casefold():
                        among = self._texts[monitor].items() if matches is None else matches
                        matches = [pair for pair in among if word in pair[1]]
                found = self._texts[monitor].items() if matches is None else matches
                total += len(found)
                first += [
                    ((name, its), Place(name, monitor, key)) for key, its in heapq.nsmallest(most, found, itemgetter(1))
                ]
            if len(self._searches) >= 100:
                self._searches.clear()
            self._searches[text] = total, [place for _, place in sorted(first, key=itemgetter(0))[:most]]
        return self._searches[text]

    def find(self, monitors: Monitors, name: str, label: str) -> Place | None:
        """The series whose key has this label."""
        named = [monitor for its, monitor in monitors if key_label(its) == name]
        name = next((its for its, _ in monitors if key_label(its) == name), name)
        if holder := next((monitor for monitor in named if label in monitor), None):
            return Place(name, holder, label)
        self._renew(monitors)
        start = label[:100].casefold()  # A long key's label ends in a hash.
        for monitor in named:
            for key in [key for key, text in self._texts[monitor].items() if text.startswith(start)]:
                if key_label(key) == label:
                    return Place(name, monitor, key)
        return None

    def _renew(self, monitors: Monitors) -> None:
        sizes = {monitor: len(monitor) for _, monitor in monitors}
        same = sizes == {monitor: len(texts) for monitor, texts in self._texts.items()}
        if same and time.monotonic() - self._made < MAX_AGE_SECONDS:
            return
        before, self._texts = self._texts, {}
        for monitor in sizes:
            known = before.get(monitor, {})
            keys = monitor.keys()
            self._texts[monitor] = {key: known.get(key) or key_text(key).casefold() for key in keys}
        self._made = time.monotonic()
        self._searches.clear()
