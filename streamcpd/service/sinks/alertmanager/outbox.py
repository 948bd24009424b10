"""What each Alertmanager has yet to hear, and a thread for each that tells it."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Hashable, Iterable, Sequence

import msgspec

from streamcpd.errors import InputError
from streamcpd.logs import Throttle
from streamcpd.remote.endpoint import Answer, Endpoint, Unavailable
from streamcpd.service.sinks.alertmanager.alerts import Alert
from streamcpd.service.sinks.alertmanager.delivery import Delivery

log = logging.getLogger(__name__)

LOOK_SECONDS = 0.5
MAX_RETRY_SECONDS = 5.0
MAX_RETRY_AFTER = 60.0
TIMEOUT_SECONDS = 10.0
ALERTS_A_POST = 500
MAX_ALERTS = 100_000


class Outbox:
    """No call waits for the network, but ``wait``."""

    def __init__(self, servers: Sequence[Endpoint]) -> None:
        self._servers = servers
        self._entries: dict[Hashable, Delivery] = {}
        self._changed = threading.Condition()
        self._closed = threading.Event()
        self._throttle = Throttle(log, 60.0)
        for number in range(len(servers)):
            threading.Thread(target=self._serve, args=(number,), name="alertmanager", daemon=True).start()

    def put(self, alerts: Iterable[Alert]) -> None:
        """Each takes the place of any with its identity."""
        with self._changed:
            for alert in alerts:
                entry = self._entries.setdefault(alert.identity, Delivery(alert))
                entry.alert, entry.resend = alert, True
            while len(self._entries) > MAX_ALERTS:
                del self._entries[next(iter(self._entries))]
                self._throttle.warn("full", "more than %s alerts are kept, so the oldest is dropped", f"{MAX_ALERTS:,}")
            self._changed.notify_all()

    def release(self, identities: Iterable[Hashable]) -> None:
        """These are no longer ours to repeat. What is still news goes out all the same."""
        with self._changed:
            for identity in identities:
                if entry := self._entries.get(identity):
                    entry.resend = False

    def unsent(self) -> list[Alert]:
        """The alerts of which no Alertmanager has the latest."""
        with self._changed:
            servers = range(len(self._servers))
            return [entry.alert for entry in self._entries.values() if all(map(entry.is_news_to, servers))]

    def behind(self) -> dict[str, int]:
        """How many alerts each Alertmanager has yet to get."""
        with self._changed:
            entries = list(self._entries.values())
        return {one.url: sum(entry.is_news_to(number) for entry in entries) for number, one in enumerate(self._servers)}

    def wait(self, seconds: float) -> None:
        """Until every Alertmanager is up to date, or so long."""
        with self._changed:
            self._changed.wait_for(lambda: not any(self.behind().values()), seconds)

    def close(self) -> None:
        self._closed.set()
        with self._changed:
            self._changed.notify_all()

    def _serve(self, number: int) -> None:
        server, pause = self._servers[number], 0.0
        while not self._closed.is_set():
            # With very many alerts, looking them over must not take the loop's time.
            self._closed.wait(len(self._entries) * 2e-5)
            with self._changed:
                if not (due := self._due(number)):
                    self._changed.wait(LOOK_SECONDS)
                    continue
            try:
                for first in range(0, len(due), ALERTS_A_POST):
                    self._post(number, due[first : first + ALERTS_A_POST])
            except InputError as error:
                self._throttle.warn(number, "%s. Its alerts are kept, and sent when it is back", error)
                pause = min(2 * pause or 0.5, MAX_RETRY_SECONDS)
                self._closed.wait(max(pause, min(getattr(error, "retry_after", 0.0), MAX_RETRY_AFTER)))
            else:
                if pause:
                    log.info("%s takes alerts again", server)
                pause = 0.0

    def _due(self, number: int) -> list[Delivery]:
        now = time.time()
        for identity in [identity for identity, entry in self._entries.items() if entry.is_done(now)]:
            del self._entries[identity]
        return [entry for entry in self._entries.values() if entry.is_due(number, now)]

    def _post(self, number: int, entries: list[Delivery]) -> None:
        with self._changed:
            now, alerts = time.time(), [entry.alert for entry in entries]
            body = [entry.posted(number, now) for entry in entries]
        server = self._servers[number]
        check_answer(server, server.ask("alerts", {}, TIMEOUT_SECONDS, msgspec.json.encode(body)))
        with self._changed:
            for entry, alert in zip(entries, alerts, strict=True):
                entry.note(number, alert, now)
            self._changed.notify_all()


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
