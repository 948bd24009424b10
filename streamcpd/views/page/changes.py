"""The latest changes, of all series and of each, in bounded memory."""

from __future__ import annotations

import threading
from collections import OrderedDict, deque
from collections.abc import Hashable, Iterable

from streamcpd.events import Event

LATEST = 50
OF_A_SERIES = 8
MAX_SERIES = 5000


class Changes:
    """The loop writes, and the server's threads read."""

    def __init__(self) -> None:
        self._latest: deque[tuple[str, Event]] = deque(maxlen=LATEST)
        self._of: OrderedDict[tuple[str, Hashable], dict[int, Event]] = OrderedDict()  # by episode
        self._lock = threading.Lock()

    def take(self, events: Iterable[tuple[str, Event]]) -> None:
        """An episode is told by its last event."""
        with self._lock:
            for monitor, event in events:
                if event.kind == "stale":
                    continue
                known = self._of.setdefault((monitor, event.key), {})
                self._of.move_to_end((monitor, event.key))
                if _is_repeat(event, known.get(event.episode)):
                    continue
                known.pop(event.episode, None)
                if event.kind == "change":
                    self._latest.append((monitor, event))
                if event.kind != "cleared" or event.unusual:
                    known[event.episode] = event
                if len(known) > OF_A_SERIES:
                    del known[next(iter(known))]
                if len(self._of) > MAX_SERIES:
                    self._of.popitem(last=False)

    def latest(self) -> list[tuple[str, Event]]:
        """The newest first."""
        with self._lock:
            return list(reversed(self._latest))

    def of(self, monitor: str, key: Hashable) -> dict[int, Event]:
        with self._lock:
            return dict(self._of.get((monitor, key), {}))


def _is_repeat(event: Event, known: Event | None) -> bool:
    """A sink gets an event at least once. A later time tells a series that was evicted and counts from 0 again."""
    if known is None or known.kind != "change":
        return False
    return event.detected_index <= known.detected_index and (event.detected_time or 0) <= (known.detected_time or 0)
