"""Queries that are followed step by step. A position is a time in epoch milliseconds, before which all is read."""

from __future__ import annotations

import hashlib
import json
import logging
import math
import threading
import time
from concurrent.futures import Future, wait

from streamcpd.config.web import PrometheusSource
from streamcpd.errors import InputError
from streamcpd.logs import Throttle
from streamcpd.remote.endpoint import Unavailable
from streamcpd.remote.retrying import persist
from streamcpd.service.background import in_background
from streamcpd.service.prometheus.queries import Queries
from streamcpd.service.sources.base import Source, Stretch

log = logging.getLogger(__name__)

WAIT_SECONDS = 0.1
HIDDEN_SECONDS = 1.0  # between two looks for a step that the server does not show yet
MAX_RETRY_SECONDS = 10.0


class Prometheus(Source):
    """A thread does the asking, so that a slow server holds up neither the loop nor a stop."""

    origin = "prometheus"
    place = "Prometheus, millisecond"
    timed = True

    def __init__(self, config: PrometheusSource) -> None:
        self.in_touch = True
        self.queries = Queries(config)
        self._config = config
        self._step = self.queries.step_ms
        self._history_end = 0  # the first step that is no history
        self._pause_at = 0
        self._untried = False
        self._answered = False
        self._pending: tuple[int, Future[Stretch]] | None = None
        self._closed = threading.Event()
        self._throttle = Throttle(log, 30.0)

    def witness(self, position: int) -> str:
        """Not the address: a Prometheus that has moved is still the same."""
        return json.dumps([self._step, {name: _digest(query) for name, query in self._config.queries.items()}])

    def continues(self, witness: str, position: int) -> bool:
        """Under other queries too. The last release stored one digest of them all."""
        earlier = _digest(json.dumps([self._step, sorted(self._config.queries.items())]))
        return witness == earlier or witness.startswith(f"[{self._step}, {{")

    def edits(self, witness: str) -> tuple[set[str], Prometheus | None]:
        """The queries that were removed or changed since the witness, and a source of those added or changed."""
        now = json.loads(self.witness(0))[1]
        before = json.loads(witness)[1] if witness.startswith("[") else now
        new = {name: query for name, query in self._config.queries.items() if before.get(name) != now[name]}
        outdated = {name for name in before if before[name] != now.get(name)}
        return outdated, Prometheus(self._config.model_copy(update={"queries": new})) if new else None

    def begin(self) -> int:
        """The position at which a first run starts."""
        self._history_end, self._untried = self.queries.newest() + 1, True
        return (self._history_end - math.ceil(self._config.history * 1000 / self._step)) * self._step

    @property
    def history_end(self) -> int:
        """The position that ends the history."""
        return (min(self._history_end, self.queries.newest() + 1) - 1) * self._step + 1

    def pause_at(self, position: int) -> None:
        """End a stretch here, so that what is replayed and what is new come apart."""
        self._pause_at = position

    def read(self, position: int) -> Stretch:
        if self._pending and self._pending[0] != position and not wait([self._pending[1]], WAIT_SECONDS).done:
            return Stretch(None, position)  # What was asked for ahead is not wanted, but two must not ask at once.
        if not (future := self._requested(position)):
            time.sleep(WAIT_SECONDS)
            return Stretch(None, position, drained=self.in_touch)
        if not wait([future], WAIT_SECONDS).done:
            return Stretch(None, position)
        self._pending = None
        stretch = future.result()
        self._requested(stretch.position)  # The server works on the next while the detectors take this one.
        return stretch

    def close(self) -> None:
        self._closed.set()

    def _requested(self, position: int) -> Future[Stretch] | None:
        if self._pending and self._pending[0] == position:
            return self._pending[1]
        first, last = -(-position // self._step), self.queries.newest()
        if first > last and not self._untried:
            return None
        if position < self._pause_at:
            last = min(last, (self._pause_at - 1) // self._step)
        if first < self._history_end:
            # Silence is judged between stretches. They shrink towards the end, so that an old one is not news later.
            last = min(last, (first + self._history_end - 1) // 2)
        self._pending = position, in_background(self._fetch, position, first, last)
        return self._pending[1]

    def _fetch(self, position: int, first: int, last: int) -> Stretch:
        stretch = persist(
            lambda: self._stretch(position, first, last),
            on=InputError if self._answered else Unavailable,  # What never worked is a fault of the config.
            longest=MAX_RETRY_SECONDS,
            wait=self._closed.wait,
            tell=self._note_outage,
        )
        if not self.in_touch:
            log.info("%s answers again, and no step is lost", self.queries.api.endpoint)
        self.in_touch = self._answered = True
        return stretch

    def _stretch(self, position: int, first: int, last: int) -> Stretch:
        if self._untried:
            for warning in self.queries.try_out()[1]:
                log.warning("%s", warning)
            self._untried = False
        elif page := self.queries.follow(first, last):
            return Stretch(*page)
        else:
            self._closed.wait(HIDDEN_SECONDS)
        return Stretch(None, position)

    def _note_outage(self, error: Exception, pause: float) -> None:
        self.in_touch = False
        self._throttle.warn(type(error).__name__, "%s. Waiting for it, to go on where we stopped", error)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
