"""A config's queries as records, in pages that suit the server and our memory. Step n is at n times the step."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator, Sequence

import numpy as np

from streamcpd.config.web import PrometheusSource
from streamcpd.errors import InputError
from streamcpd.ingest.files.endpoint import Unavailable
from streamcpd.ingest.files.prometheus_api import Ambiguous, Api, Labels, Overloaded, TooLarge
from streamcpd.ingest.files.promql import looks_like_counter, metric_names
from streamcpd.ingest.records import Metric, Records
from streamcpd.labels import NAME
from streamcpd.logs import Throttle
from streamcpd.wording import moment

log = logging.getLogger(__name__)

PAGE_SAMPLES = 250_000
PAGE_STEPS = 2000
_LOGIN_HINT = "Give a login as https://USER:PASSWORD@HOST, or a token in source.headers or with --http-header"

Found = tuple[str, Labels, np.ndarray]  # a query's name, a series, and its rows of time and value


class Queries:
    def __init__(self, config: PrometheusSource) -> None:
        self.api = Api(config.url, config.all_headers(), _LOGIN_HINT, config.tls())
        self.step_ms = round(config.step * 1000)
        self._config = config
        self._named = {
            name: set() if NAME in query else set(metric_names(query)) for name, query in config.queries.items()
        }
        self._metrics: dict[tuple[str, Labels], Metric] = {}
        self._steps, self._most_steps = 16, PAGE_STEPS
        self._series_now = 1
        self._throttle = Throttle(log, 60.0)

    def newest(self) -> int:
        """The last step whose samples are in."""
        return int((time.time() - self.api.clock_ahead - self._config.delay) * 1000) // self.step_ms

    def try_out(self) -> tuple[Records, list[str]]:
        """The newest step, and what looks wrong with the queries. Raises ``InputError`` if one is refused."""
        step, found, warnings = self.newest(), [], []
        for name, query in self._config.queries.items():
            series = self._ask(name, step, step)
            found += series
            if not series:
                warnings.append(f"query {name} has no series now: {query}")
            metrics = {dict(labels).get(NAME, "") for _, labels, _ in series}
            if counter := next(filter(looks_like_counter, sorted(metrics)), None):
                warnings.append(f"query {name}: {counter} looks like a counter. Its rate(...) is likely what you want")
        self._series_now = max(len(found), 1)
        self._steps = max(min(PAGE_SAMPLES // self._series_now, self._most_steps), 1)
        return self._records(found), warnings

    def page(self, first: int, last: int) -> tuple[Records, int]:
        """All queries from the step ``first``, and the step reached, which is at most ``last``."""
        while True:
            last = min(last, first + self._steps - 1)
            try:
                found = [series for name in self._config.queries for series in self._around_faults(name, first, last)]
                break
            except (TooLarge, Overloaded) as error:
                self._steps = max((last - first + 1) // 2, 1)
                if first == last or isinstance(error, Overloaded):
                    raise
                self._most_steps = self._steps
        # Old pages may be empty and the next one full, so today's number of series counts too.
        fitting = PAGE_SAMPLES // max(len(found), self._series_now)
        self._steps = max(min(fitting, 2 * self._steps, self._most_steps), 1)
        return self._records(found), last

    def _around_faults(self, name: str, first: int, last: int) -> Iterator[Found]:
        """A step at which the data gives the query no answer stays so, and to wait for it would be for ever."""
        try:
            yield from self._ask(name, first, last)
        except Ambiguous as error:
            if first == last:
                self._throttle.warn(name, "%s. It has no sample at %s", error, moment(first * self.step_ms / 1000))
            else:
                yield from self._around_faults(name, first, middle := (first + last) // 2)
                yield from self._around_faults(name, middle + 1, last)

    def _ask(self, name: str, first: int, last: int) -> list[Found]:
        step = self.step_ms
        try:
            result = self.api.query_range(self._config.queries[name], first * step, last * step, step)
        except InputError as error:
            if not isinstance(error, Unavailable):
                error.args = (f"query {name}: {error}",)
            raise
        return [(name, labels, result[labels]) for labels in sorted(result)]

    def _records(self, found: Sequence[Found]) -> Records:
        known, self._metrics = self._metrics, {}
        for name, labels, _ in found:
            self._metrics[name, labels] = known.get((name, labels)) or self._metric(name, dict(labels))
        metrics = [self._metrics[name, labels] for name, labels, _ in found]
        rows = np.concatenate([np.empty((0, 2)), *(rows for _, _, rows in found)])
        numbers = np.repeat(np.arange(len(found)), [len(rows) for _, _, rows in found]).astype(np.intp)
        order = np.argsort(rows[:, 0], kind="stable")
        stamps = rows[order, 0]
        return Records(metrics, numbers[order], stamps.astype(np.int64), stamps / 1000, rows[order, 1])

    def _metric(self, name: str, labels: dict[str, str]) -> Metric:
        """A series is called by its query's name. Its own name stays if the query may give several."""
        if (own := labels.pop(NAME, None)) and own not in self._named[name]:
            labels["exported_metric" if "metric" in labels else "metric"] = own
        return Metric(name, labels)
