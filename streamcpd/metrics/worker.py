"""The metrics of a running service. Internal: the public part is the metrics' names.

The loop owns a ``WorkerMetrics`` and is its only writer; scrapes read copies from other threads.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from prometheus_client.core import Metric

from streamcpd.events import Event
from streamcpd.metrics.families import Tally, counter, gauge, monitor_families
from streamcpd.metrics.view import DEFAULT_MAX_KEYS

if TYPE_CHECKING:
    from streamcpd.monitor import Monitor, Status

MIN_REFRESH_SECONDS = 0.5
MAX_REFRESH_SHARE = 0.02  # of the loop's time
STALL_SECONDS = 300.0


class WorkerMetrics:
    """What one worker reports. ``reasons`` are those for which a message may be rejected, so that they start at 0.

    Nothing is counted during a silent replay. ``ready`` is False while starting, restoring or without a broker.
    """

    def __init__(self, monitors: Iterable[str], reasons: Iterable[str] = (), max_keys: int = DEFAULT_MAX_KEYS) -> None:
        reasons = tuple(reasons)
        self._ready = self.has_been_ready = False
        self.tallies = {name: Tally(max_keys, reasons) for name in monitors}
        self.gaps = 0  # times that input was lost, as when offsets age out
        self.lag: Mapping[tuple[str, int], int] = {}  # by topic and partition. It is replaced, never altered
        self._checkpointed = self._turned = time.monotonic()
        self._next_refresh = -math.inf

    def count_events(self, monitor: str, events: Iterable[Event]) -> None:
        if not (tally := self.tallies.get(monitor)):  # A monitor that was removed still ends its alarms.
            return
        for event in events:
            tally.events[event.kind] += 1
            tally.viewer.take(event)

    def checkpointed(self) -> None:
        """Progress is saved, or there is nothing to save."""
        self._checkpointed = time.monotonic()

    def refresh(self, monitors: Iterable[tuple[str, Monitor]], *, force: bool = False) -> None:
        """Note that the loop turns and, now and then, copy the per-key state of these (name, Monitor) pairs.

        Most calls return at once without reading ``monitors``, so pass a generator. A name may come many times, once
        for each partition. The series of a Monitor that is no longer passed leave the metrics.
        """
        started = self._turned = time.monotonic()
        if started < self._next_refresh and not force:
            return
        cpu_at_start = time.thread_time()
        held: dict[str, list[tuple[Monitor, Status]]] = {name: [] for name in self.tallies}
        for name, monitor in monitors:
            held[name].append((monitor, monitor.status()))
        for name, tally in self.tallies.items():
            tally.viewer.refresh(held[name])
        cost = time.thread_time() - cpu_at_start
        self._next_refresh = started + max(MIN_REFRESH_SECONDS, cost / MAX_REFRESH_SHARE)

    @property
    def ready(self) -> bool:
        return self._ready

    @ready.setter
    def ready(self, ready: bool) -> None:
        if not self._ready:
            self._turned = time.monotonic()  # the wait until now was no stall
        self._ready = ready
        self.has_been_ready |= ready

    @property
    def stalled(self) -> bool:
        """Whether the loop claims to be at work but has not turned for minutes, which only a restart will cure."""
        return self.ready and time.monotonic() - self._turned > STALL_SECONDS

    def collect(self) -> list[Metric]:
        lag = [({"topic": topic, "partition": str(number)}, count) for (topic, number), count in self.lag.items()]
        age = time.monotonic() - self._checkpointed
        return [
            *monitor_families(self.tallies),
            gauge("lag_messages", "Messages not yet read.", lag),
            gauge("checkpoint_age_seconds", "Time since all progress was last saved.", [({}, age)]),
            counter("input_gaps", "Times that input was gone before it was read.", [({}, self.gaps)]),
        ]
