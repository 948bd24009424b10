"""The sink: from the notices of paged incidents to alerts."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Mapping, Sequence

from prometheus_client.core import GaugeMetricFamily, Metric

from streamcpd.config.web import AlertmanagerSink
from streamcpd.incidents import Notice
from streamcpd.metrics.alerts import Alert, Style
from streamcpd.remote.endpoint import Endpoint
from streamcpd.service.announcer import Receipt
from streamcpd.service.sinks.alertmanager.delivery import Delivery
from streamcpd.service.sinks.alertmanager.outbox import Outbox

CLOSING_SECONDS = 3.0
_EARLIER = ""  # in place of the id of an incident


def endpoints(config: AlertmanagerSink) -> list[Endpoint]:
    return [config.endpoint_at("Alertmanager", url, "/api/v2") for url in config.url]


class Alertmanager:
    """A display. No call waits for the network, but ``wait`` and ``close``."""

    def __init__(self, config: AlertmanagerSink, style: Style) -> None:
        servers = endpoints(config)
        self.name = repr((sorted(server.url for server in servers), config.monitors))
        self._config, self._style = config, style
        self._outbox = Outbox(servers)
        self._pages: Mapping[str, Notice] = {}

    def show(self, pages: Mapping[str, Notice], receipts: Mapping[str, Receipt]) -> dict[str, Receipt]:
        deliveries, now, found = self._outbox.deliveries, time.time(), {}
        with self._outbox.changed:
            for name, last in pages.items():
                if last is not self._pages.get(name):
                    self._put(last, receipts.get(name))
                if receipt := deliveries[name].receipt if name in deliveries else Receipt(0.0, ended=True):
                    found[name] = receipt
            for name in deliveries.keys() - pages.keys():
                one = deliveries[name]
                # An end is still owed to the members that lack it. All else has passed to another worker.
                if one.is_done(now) if one.receipt and one.receipt.ended else name != _EARLIER:
                    del deliveries[name]
        self._pages = pages
        return found

    def make_up_for(self, alerts: Sequence[Alert]) -> None:
        """Fire these, and end them as soon as they have been seen."""
        with self._outbox.changed:
            if alerts:
                one = self._outbox.deliveries[_EARLIER] = Delivery(None, self._config.resolve_after)
                one.alerts, one.over = alerts, True

    def behind(self) -> dict[str, int]:
        return self._outbox.behind()

    def unsent(self) -> int:
        return self._outbox.unsent()

    def wait(self, seconds: float = CLOSING_SECONDS) -> None:
        self._outbox.wait(seconds)

    def close(self) -> None:
        self._outbox.close()

    def _put(self, last: Notice, receipt: Receipt | None) -> None:
        own, deliveries = self._config.narrowed(last), self._outbox.deliveries
        if own or last.id in deliveries or (receipt and receipt.labels):
            receipt = receipt if receipt and receipt.shown else None
            one = deliveries.setdefault(last.id, Delivery(receipt, self._config.resolve_after))
            one.alerts = self._style.alerts(own, self._config.labels) if own else ()
            one.over = last.state == "resolved"
            self._outbox.changed.notify_all()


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
