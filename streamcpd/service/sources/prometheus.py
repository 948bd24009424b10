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
from streamcpd.ingest.files.endpoint import Unavailable
from streamcpd.logs import Throttle
from streamcpd.service.sources.base import Source, Stretch
from streamcpd.service.sources.queries import Queries

log = logging.getLogger(__name__)

WAIT_SECONDS = 0.1
MAX_RETRY_SECONDS = 10.0
MAX_RETRY_AFTER = 120.0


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
        self._backoff = self._retry_at = 0.0
        self._throttle = Throttle(log, 30.0)

    def witness(self, position: int) -> str:
        """Not the address: a Prometheus that has moved is still the same."""
        asked = json.dumps([self._step, sorted(self._config.queries.items())])
        return hashlib.sha256(asked.encode()).hexdigest()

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
        if not (future := self._requested(position)):
            time.sleep(WAIT_SECONDS)
            return Stretch(None, position, drained=self.in_touch)
        if not wait([future], WAIT_SECONDS).done:
            return Stretch(None, position)
        self._pending = None
        try:
            stretch = future.result()
        except InputError as error:
            self._endure(error)
            return Stretch(None, position)
        if not self.in_touch:
            log.info("%s answers again, and no step is lost", self.queries.api.endpoint)
        self.in_touch, self._answered, self._backoff = True, True, 0.0
        self._requested(stretch.position)  # The server works on the next while the detectors take this one.
        return stretch

    def _endure(self, error: InputError) -> None:
        """What never worked is a fault of the config. What did work is waited for."""
        if not self._answered and not isinstance(error, Unavailable):
            raise error
        self.in_touch = False
        self._backoff = min(2 * self._backoff or 0.5, MAX_RETRY_SECONDS)
        asked_for = min(getattr(error, "retry_after", 0.0), MAX_RETRY_AFTER)
        self._retry_at = time.monotonic() + max(self._backoff, asked_for)
        self._throttle.warn(type(error).__name__, "%s. Waiting for it, to go on where we stopped", error)

    def _requested(self, position: int) -> Future[Stretch] | None:
        if self._pending and self._pending[0] == position:
            return self._pending[1]
        first, last = -(-position // self._step), self.queries.newest()
        if (first > last and not self._untried) or time.monotonic() < self._retry_at:
            return None
        if position < self._pause_at:
            last = min(last, (self._pause_at - 1) // self._step)
        if first < self._history_end:
            # Silence is judged between stretches. They shrink towards the end, so that an old one is not news later.
            last = min(last, (first + self._history_end - 1) // 2)
        future: Future[Stretch] = Future()
        self._pending = position, future
        threading.Thread(
            target=self._fetch, args=(future, position, first, last), name="prometheus", daemon=True
        ).start()
        return future

    def _fetch(self, future: Future[Stretch], position: int, first: int, last: int) -> None:
        try:
            if self._untried:
                for warning in self.queries.try_out()[1]:
                    log.warning("%s", warning)
                self._untried = False
                future.set_result(Stretch(None, position))
            else:
                records, last = self.queries.page(first, last)
                future.set_result(Stretch(records, last * self._step + 1))
        except Exception as error:
            future.set_exception(error)
