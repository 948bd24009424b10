"""The metrics of a running service. Internal: the public part is the metrics' names.

The loop owns a ``WorkerMetrics`` and is its only writer; scrapes read copies from other threads::

    metrics = WorkerMetrics(["latency"], reasons=["malformed"], max_keys=1000)
    with serve(metrics, "127.0.0.1:9464"):            # streamcpd.metrics.server; leave out if there is no address
        metrics.ready = True                          # False while starting, restoring or without a broker
        while running:
            metrics.count_samples("latency", 500)     # count nothing during a silent replay
            metrics.count_rejected("latency", "malformed")
            metrics.count_events("latency", events)   # once they have gone to the sinks
            metrics.count_gap()                       # input was lost, as when offsets age out
            metrics.set_lag({("telemetry", 0): 12})   # all partitions now held; the others leave
            metrics.checkpointed()                    # progress is saved, or there is nothing to save
            metrics.refresh([("latency", monitor)])   # every turn, idle ones too, with all Monitors now held
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TYPE_CHECKING

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from streamcpd.events import Event
from streamcpd.metrics.families import Tally, monitor_families
from streamcpd.metrics.view import DEFAULT_MAX_KEYS

if TYPE_CHECKING:
    from streamcpd.monitor import Monitor, Status

MIN_REFRESH_SECONDS = 0.5
MAX_REFRESH_SHARE = 0.02  # of the loop's time
STALL_SECONDS = 300.0


class WorkerMetrics:
    """What one worker reports. ``reasons`` are those for which a message may be rejected, so that they start at 0."""

    def __init__(self, monitors: Iterable[str], reasons: Iterable[str] = (), max_keys: int = DEFAULT_MAX_KEYS) -> None:
        reasons = tuple(reasons)
        self._ready = self.has_been_ready = False
        self._tallies = {name: Tally(max_keys, reasons) for name in monitors}
        self._gaps = 0
        self._lag: dict[tuple[str, int], int] = {}
        self._checkpointed = self._turned = time.monotonic()
        self._next_refresh = -math.inf

    def describe_series(self, monitor: str, labels_of: Callable[[Hashable], Mapping[str, str]]) -> None:
        """How a key gives labels."""
        self._tallies[monitor].viewer.labels_of = labels_of

    def count_samples(self, monitor: str, count: int) -> None:
        self._tallies[monitor].samples += count

    def count_rejected(self, monitor: str, reason: str, count: int = 1) -> None:
        rejected = self._tallies[monitor].rejected
        rejected[reason] = rejected.get(reason, 0) + count

    def count_events(self, monitor: str, events: Iterable[Event]) -> None:
        if not (tally := self._tallies.get(monitor)):  # A monitor that was removed still ends its alarms.
            return
        for event in events:
            tally.events[event.kind] = tally.events.get(event.kind, 0) + 1
            tally.viewer.take(event)

    def count_gap(self) -> None:
        self._gaps += 1

    def set_lag(self, lag: Mapping[tuple[str, int], int]) -> None:
        """The messages still unread in each (topic, partition) that this worker holds."""
        self._lag = dict(lag)

    def checkpointed(self) -> None:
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
        held: dict[str, list[tuple[Monitor, Status]]] = {name: [] for name in self._tallies}
        for name, monitor in monitors:
            held[name].append((monitor, monitor.status()))
        for name, tally in self._tallies.items():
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
        lag = GaugeMetricFamily("streamcpd_lag_messages", "Messages not yet read.", labels=["topic", "partition"])
        for (topic, partition), messages in self._lag.items():
            lag.add_metric([topic, str(partition)], messages)
        age = time.monotonic() - self._checkpointed
        return [
            *monitor_families(self._tallies),
            lag,
            GaugeMetricFamily("streamcpd_checkpoint_age_seconds", "Time since all progress was last saved.", age),
            CounterMetricFamily("streamcpd_input_gaps", "Times that input was gone before it was read.", self._gaps),
        ]
