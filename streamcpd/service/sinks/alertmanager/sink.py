"""The sink: the alerts of paged incidents, and a thread for each Alertmanager that tells it what it has yet to hear."""

from __future__ import annotations

import logging
import threading
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial

import msgspec
from prometheus_client.core import Metric

from streamcpd.config.web import AlertmanagerSink
from streamcpd.errors import InputError
from streamcpd.incidents import Notice
from streamcpd.logs import Throttle
from streamcpd.metrics.alerts import Alert, Style
from streamcpd.metrics.families import gauge
from streamcpd.remote.endpoint import Answer, Endpoint, Unavailable
from streamcpd.remote.retrying import persist
from streamcpd.service.announcer import Receipt
from streamcpd.service.sinks.alertmanager.delivery import Delivery

log = logging.getLogger(__name__)

LOOK_SECONDS = 0.5
MAX_RETRY_SECONDS = 5.0
TIMEOUT_SECONDS = 10.0
ALERTS_A_POST = 500
CLOSING_SECONDS = 3.0
_EARLIER = ""  # in place of the id of an incident


def endpoints(config: AlertmanagerSink) -> list[Endpoint]:
    return [config.endpoint_at("Alertmanager", url, "/api/v2") for url in config.url]


class Alertmanager:
    """A display. No call waits for the network, but ``wait``."""

    def __init__(self, config: AlertmanagerSink, style: Style) -> None:
        servers = self._servers = endpoints(config)
        self.name = repr((sorted(server.url for server in servers), config.monitors))
        self._config, self._style = config, style
        self._pages: Mapping[str, Notice] = {}
        self._deliveries: dict[str, Delivery] = {}  # by incident. Whoever alters them holds `_changed`
        self._changed, self._closed = threading.Condition(), threading.Event()
        self._throttle = Throttle(log, 60.0)
        for number in range(len(servers)):
            threading.Thread(target=self._serve, args=(number,), name="alertmanager", daemon=True).start()

    def show(self, pages: Mapping[str, Notice], receipts: Mapping[str, Receipt]) -> dict[str, Receipt]:
        deliveries, now, found = self._deliveries, time.time(), {}
        with self._changed:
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
        with self._changed:
            if alerts:
                one = self._deliveries[_EARLIER] = Delivery(None, self._config.resolve_after)
                one.alerts, one.over = alerts, True

    def unsent(self) -> int:
        """The incidents of which no Alertmanager has the latest, or whose end has yet to be sent."""
        with self._changed:
            now, servers = time.time(), range(len(self._servers))
            return sum(
                (one.over and one.post(now).firing) or all(one.is_news_to(server, now) for server in servers)
                for one in self._deliveries.values()
            )

    def behind(self) -> dict[str, int]:
        """How many alerts each Alertmanager has yet to get."""
        with self._changed:
            now, deliveries = time.time(), self._deliveries.values()
            return {
                server.url: sum(len(one.alerts) for one in deliveries if one.is_news_to(number, now))
                for number, server in enumerate(self._servers)
            }

    def wait(self, seconds: float = CLOSING_SECONDS) -> None:
        """Until every Alertmanager is up to date, or so long."""
        with self._changed:
            self._changed.wait_for(lambda: not any(self.behind().values()), seconds)

    def close(self) -> None:
        self._closed.set()
        with self._changed:
            self._changed.notify_all()

    def _put(self, last: Notice, receipt: Receipt | None) -> None:
        own, deliveries = self._config.narrowed(last), self._deliveries
        if own or last.id in deliveries or (receipt and receipt.labels):
            receipt = receipt if receipt and receipt.shown else None
            one = deliveries.setdefault(last.id, Delivery(receipt, self._config.resolve_after))
            one.alerts = self._style.alerts(own, self._config.labels) if own else ()
            one.over = last.state == "resolved"
            self._changed.notify_all()

    def _serve(self, number: int) -> None:
        server, failing = self._servers[number], threading.Event()

        def tell(error: Exception, pause: float) -> None:
            failing.set()
            self._throttle.warn(number, "%s. Its alerts are kept, and sent when it is back", error)

        send = partial(self._send, number)
        with suppress(InputError):  # which ends the tries when it is closed
            while not self._closed.is_set():
                sent = persist(send, on=InputError, longest=MAX_RETRY_SECONDS, wait=self._closed.wait, tell=tell)
                if sent and failing.is_set():
                    log.info("%s takes alerts again", server)
                    failing.clear()

    def _send(self, number: int) -> bool:
        """What is due to this server now. If nothing is, it waits a moment."""
        with self._changed:
            now, server = time.time(), self._servers[number]
            due = [(one, one.post(now)) for one in self._deliveries.values() if one.is_due(number, now)]
            if not (body := [alert for one, post in due for alert in one.body(post)]):
                self._changed.wait(LOOK_SECONDS)
                return False
        for first in range(0, len(body), ALERTS_A_POST):
            part = msgspec.json.encode(body[first : first + ALERTS_A_POST])
            check_answer(server, server.ask("alerts", {}, TIMEOUT_SECONDS, part))
        with self._changed:
            for one, post in due:
                one.note(number, post, time.time())
            self._changed.notify_all()
        return True


def check_answer(server: Endpoint, answer: Answer) -> None:
    status = answer.status
    if status in (401, 403):
        raise InputError(f"{server} refused access (HTTP {status}). Give the sink username and password, or headers")
    if status == 429 or status >= 500:
        raise Unavailable(f"{server} is unavailable (HTTP {status})", answer.retry_after)
    if status in (400, 413, 422):
        raise InputError(f"{server} refused the request (HTTP {status}): {answer.text}")
    # A page that asks people to log in comes with 200.
    if status >= 300 or "html" in answer.headers.get("Content-Type", ""):
        raise InputError(f"{server.url} does not answer as Alertmanager does (HTTP {status}). Check the path")


class Backlog:
    """The sinks' metric."""

    def __init__(self, sinks: Sequence[Alertmanager]) -> None:
        self._sinks = sinks

    def collect(self) -> list[Metric]:
        counts: Counter[str] = Counter()
        for sink in self._sinks:
            counts.update(sink.behind())
        unsent = [({"alertmanager": url}, count) for url, count in counts.items()]
        return [gauge("alerts_unsent", "Alerts that it has yet to get.", unsent)]
