"""What each Alertmanager has yet to hear, and a thread for each that tells it."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import msgspec

from streamcpd.errors import InputError
from streamcpd.logs import Throttle
from streamcpd.remote.endpoint import Answer, Endpoint, Unavailable
from streamcpd.remote.retrying import persist
from streamcpd.service.sinks.alertmanager.delivery import Delivery

log = logging.getLogger(__name__)

LOOK_SECONDS = 0.5
MAX_RETRY_SECONDS = 5.0
TIMEOUT_SECONDS = 10.0
ALERTS_A_POST = 500


class Outbox:
    """``deliveries`` are by incident. Whoever alters them holds ``changed``, and notifies it."""

    def __init__(self, servers: Sequence[Endpoint]) -> None:
        self.deliveries: dict[str, Delivery] = {}
        self.changed = threading.Condition()
        self._servers = servers
        self._closed = threading.Event()
        self._throttle = Throttle(log, 60.0)
        for number in range(len(servers)):
            threading.Thread(target=self._serve, args=(number,), name="alertmanager", daemon=True).start()

    def unsent(self) -> int:
        """The incidents of which no Alertmanager has the latest, or whose end has yet to be sent."""
        with self.changed:
            now, servers = time.time(), range(len(self._servers))
            return sum(
                (one.over and one.post(now).firing) or all(one.is_news_to(server, now) for server in servers)
                for one in self.deliveries.values()
            )

    def behind(self) -> dict[str, int]:
        """How many alerts each Alertmanager has yet to get."""
        with self.changed:
            now, deliveries = time.time(), self.deliveries.values()
            return {
                server.url: sum(len(one.alerts) for one in deliveries if one.is_news_to(number, now))
                for number, server in enumerate(self._servers)
            }

    def wait(self, seconds: float) -> None:
        """Until every Alertmanager is up to date, or so long."""
        with self.changed:
            self.changed.wait_for(lambda: not any(self.behind().values()), seconds)

    def close(self) -> None:
        self._closed.set()
        with self.changed:
            self.changed.notify_all()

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
        with self.changed:
            now, server = time.time(), self._servers[number]
            due = [(one, one.post(now)) for one in self.deliveries.values() if one.is_due(number, now)]
            if not (body := [alert for one, post in due for alert in one.body(post)]):
                self.changed.wait(LOOK_SECONDS)
                return False
        for first in range(0, len(body), ALERTS_A_POST):
            part = msgspec.json.encode(body[first : first + ALERTS_A_POST])
            check_answer(server, server.ask("alerts", {}, TIMEOUT_SECONDS, part))
        with self.changed:
            for one, post in due:
                one.note(number, post, time.time())
            self.changed.notify_all()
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
