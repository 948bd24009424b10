"""The sink: from events to episodes to alerts."""

from __future__ import annotations

import logging
import time
from collections import Counter
from collections.abc import Mapping, Sequence

from prometheus_client.core import GaugeMetricFamily, Metric

from streamcpd.config import MonitorConfig
from streamcpd.config.web import AlertmanagerSink
from streamcpd.engine.outcome import Raised
from streamcpd.metrics.episodes import Episode, Episodes, Held
from streamcpd.remote.endpoint import Endpoint
from streamcpd.service.sinks.alertmanager.alerts import Alert, alert_of, identity_of
from streamcpd.service.sinks.alertmanager.outbox import Outbox

log = logging.getLogger(__name__)

CLOSING_SECONDS = 3.0


def endpoints(config: AlertmanagerSink) -> list[Endpoint]:
    return [config.endpoint_at("Alertmanager", url, "/api/v2") for url in config.url]


class Alertmanager:
    """``write`` returns at once. ``page`` is the address of the worker's page, if it has one."""

    def __init__(self, config: AlertmanagerSink, monitors: Sequence[MonitorConfig]) -> None:
        self.page: str | None = None
        self._config = config
        self._monitors = {monitor.name: monitor for monitor in monitors}
        self._episodes = {name: Episodes(config.resolve_after) for name in self._monitors}
        self._outbox = Outbox(endpoints(config))

    def write(self, events: Sequence[Raised]) -> None:
        now, events = time.time(), [raised for raised in events if raised.monitor in self._monitors]
        touched = {
            one: raised.monitor for raised in events for one in self._episodes[raised.monitor].take(raised.event, now)
        }
        if touched:
            self._outbox.put([self._alert(monitor, episode) for episode, monitor in touched.items()])

    def follow(self, held: Mapping[str, Held]) -> None:
        """Take over the alerts of series that came with restored state, and leave those of series that went."""
        for name, episodes in self._episodes.items():
            found, forgotten = episodes.follow(held[name], time.time())
            self._outbox.release([identity_of(name, episode.event) for episode in forgotten])
            if found:
                self._outbox.put([self._alert(name, episode) for episode in found])

    def behind(self) -> dict[str, int]:
        return self._outbox.behind()

    def unsent(self, wait: float = 0.0) -> list[Alert]:
        """The alerts that a stop would lose, after trying for ``wait`` seconds."""
        if wait:
            self._outbox.wait(wait)
        return self._outbox.unsent()

    def make_up_for(self, alerts: Sequence[Alert]) -> None:
        """Send what an earlier run could not."""
        self._outbox.put(alerts)

    def drain(self) -> None:
        """Wait for as long as it takes: at the end of the input, nobody would send the alerts later."""
        if unsent := self.unsent(CLOSING_SECONDS):
            log.warning("%d alerts or resolutions are still to be sent. Ctrl-C stops the wait", len(unsent))
        while unsent:
            unsent = self.unsent(1.0)

    def close(self) -> None:
        if unsent := self.unsent(CLOSING_SECONDS):
            log.warning("%d alerts or resolutions have reached no Alertmanager", len(unsent))
        self._outbox.close()

    def _alert(self, monitor: str, episode: Episode) -> Alert:
        return alert_of(episode, self._monitors[monitor], self._config.labels, self.page)


class Backlog:
    """The sinks' metric."""

    def __init__(self, sinks: Sequence[Alertmanager]) -> None:
        self._sinks = sinks

    def collect(self) -> list[Metric]:
        counts: Counter[str] = Counter()
        for sink in self._sinks:
            counts.update(sink.behind())
        unsent = GaugeMetricFamily("streamcpd_alerts_unsent", "Alerts that it has yet to get.", labels=["alertmanager"])
        for url, count in counts.items():
            unsent.add_metric([url], count)
        return [unsent]
