"""The service's metrics for Monitors that run in someone else's loop."""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
from prometheus_client import REGISTRY, CollectorRegistry
from prometheus_client.core import Metric

from streamcpd.incidents import Incident, Incidents
from streamcpd.metrics.alerts import Style
from streamcpd.metrics.families import Tally, monitor_families
from streamcpd.metrics.incidents import incident_families
from streamcpd.metrics.view import DEFAULT_MAX_KEYS
from streamcpd.monitor import Monitor

SKIPPED_REASON = "not_finite"
MOST_RESOLVED = 20


class MonitorMetrics:
    """Shows your own Monitors on your own Prometheus registry, under the service's metric names.

    Your loop has nothing to call: a scrape takes its turn with the Monitor's other calls. A change is dated by the
    first scrape that sees it.

    Parameters
    ----------
    monitors
        The Monitors, by the value of their ``monitor`` label. A registry takes one ``MonitorMetrics``, so name all.
        ``Incidents`` in place of its Monitor adds the metrics on which the shipped rule pages.
    registry
        Where to register. The default is prometheus-client's own; ``None`` registers nowhere.
    max_keys
        How many series of each Monitor get metrics of their own: the unusual first, then those in alarm, then
        those that changed last.

    Examples
    --------
    >>> from prometheus_client import CollectorRegistry
    >>> from streamcpd import Monitor
    >>> from streamcpd.detectors import MeanVariance
    >>> monitor, registry = Monitor(MeanVariance()), CollectorRegistry()
    >>> metrics = MonitorMetrics({"latency": monitor}, registry=registry)
    >>> events = monitor.update_many(["web-1"] * 2000, [20.0] * 1000 + [35.0] * 1000)
    >>> registry.get_sample_value("streamcpd_events_total", {"monitor": "latency", "kind": "change"})
    1
    >>> labels = {"monitor": "latency", "key": "web-1", "estimate": "mean"}
    >>> round(registry.get_sample_value("streamcpd_last_change_after", labels))
    35
    """

    def __init__(
        self,
        monitors: Mapping[str, Monitor | Incidents],
        *,
        registry: CollectorRegistry | None = REGISTRY,
        max_keys: int = DEFAULT_MAX_KEYS,
    ) -> None:
        named = isinstance(monitors, Mapping) and all(isinstance(name, str) for name in monitors)
        if not named or not all(isinstance(monitor, Monitor | Incidents) for monitor in monitors.values()):
            raise TypeError('monitors must map names to Monitors, such as {"latency": monitor}')
        self._incidents = {name: one for name, one in monitors.items() if isinstance(one, Incidents)}
        self._monitors = {name: one.monitor if isinstance(one, Incidents) else one for name, one in monitors.items()}
        self._tallies = {name: Tally(max_keys, [SKIPPED_REASON]) for name in monitors}
        self._known_changes = {name: _last_changes(monitor) for name, monitor in self._monitors.items()}
        self._scraping = threading.Lock()
        if registry is not None:
            registry.register(self)

    def collect(self) -> list[Metric]:
        """The metrics as they are now. The registry calls this, from any thread."""
        with self._scraping:
            for name, monitor in self._monitors.items():
                with monitor._lock:  # or a series could be dropped between being chosen and being read
                    self._copy(name, monitor)
            return monitor_families(self._tallies) + self._of_incidents()

    def describe(self) -> list[Metric]:
        """The metrics without samples, by which the registry notices a clash of names."""
        return monitor_families({})

    def _of_incidents(self) -> list[Metric]:
        kept = [_named(one, name) for name, incidents in self._incidents.items() for one in incidents.kept()]
        current = [one for one in kept if one.resolved is None]
        resolved = sorted((one for one in kept if one.paged and one.resolved), key=lambda one: -(one.resolved or 0))
        ended = dict.fromkeys(one.id for one in resolved[:MOST_RESOLVED])
        paged = [one for one in current if one.paged]
        return incident_families(Style(), paged, ended, current) if self._incidents else []

    def _copy(self, name: str, monitor: Monitor) -> None:
        tally = self._tallies[name]
        known, present = self._known_changes[name], _last_changes(monitor)
        self._known_changes[name] = present
        if monitor.event_counts["change"] != tally.events["change"]:  # or else they came by load()
            for key, index in present.items():
                if known.get(key) != index and (change := monitor.inspect(key).last_change):
                    tally.viewer.take(change)
        tally.viewer.refresh([(monitor, monitor.status())])
        tally.samples = monitor.samples_count
        tally.rejected[SKIPPED_REASON] = monitor.skipped_count
        tally.events = Counter({kind: monitor.event_counts.get(kind, 0) for kind in tally.events})


def _named(incident: Incident, monitor: str) -> Incident:
    if incident.resolved is not None or not incident.paged:
        return incident
    return replace(incident, series=tuple(replace(finding, monitor=monitor) for finding in incident.series))


def _last_changes(monitor: Monitor) -> dict[Hashable, int]:
    status = monitor.status()
    rows = np.flatnonzero(status.last_change_index >= 0)
    return dict(zip((status.keys[row] for row in rows), status.last_change_index[rows].tolist(), strict=True))
