"""A config's queries as records. A position is a time in epoch milliseconds, before which all is read."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator, Mapping

import numpy as np

from streamcpd.config.web import PrometheusSource
from streamcpd.ingest.records import Metric, Records
from streamcpd.labels import NAME
from streamcpd.logs import Throttle
from streamcpd.remote.promql import looks_like_counter, metric_names
from streamcpd.service.prometheus.api import Api, Labels
from streamcpd.service.prometheus.paging import Found, RangeReader
from streamcpd.wording import moment

log = logging.getLogger(__name__)

LATE_SECONDS = 300.0
LATE_STEPS = 30


class Queries:
    def __init__(self, config: PrometheusSource) -> None:
        self.api = Api(config.endpoint())
        self.step_ms = round(config.step * 1000)
        self._config = config
        self._reader = RangeReader(self.api, config.queries, self.step_ms)
        self._records = Namer(config.queries).records
        self._overlap = min(math.ceil(LATE_SECONDS / config.step), LATE_STEPS)
        self._followed = range(0)  # the steps that it has given in a row
        self._latest: dict[tuple[str, Labels], float] = {}  # the time of each series' last sample, while it is recent
        self._throttle = Throttle(log, 3600.0)

    def now(self) -> float:
        """The latest time whose samples should be in."""
        return self.api.now() - self._config.delay

    def newest(self) -> int:
        return int(self.now() * 1000) // self.step_ms

    def try_out(self, until: float = math.inf) -> tuple[Records, list[str]]:
        """The newest step, and what looks wrong with the queries. Raises ``InputError`` if one is refused."""
        last = int(min(until, self.now()) * 1000) // self.step_ms
        found, warnings = self._reader.try_out(self._reader.visible(0, last)), []
        when = "now" if until == math.inf else f"at {moment(last * self.step_ms / 1000)}"
        for name, query in self._config.queries.items():
            metrics = {dict(labels).get(NAME, "") for owner, labels in found if owner == name}
            if not metrics:
                warnings.append(f"query {name} has no series {when}: {query}")
            if counter := next(filter(looks_like_counter, sorted(metrics)), None):
                warnings.append(f"query {name}: {counter} looks like a counter. streamcpd init makes a rate of each")
        return self._records(found), warnings

    def pages(self, since: float, until: float) -> Iterator[tuple[Records, int]]:
        """The samples between these times, each page with the position after it."""
        first, last = -(-round(since * 1000) // self.step_ms), round(until * 1000) // self.step_ms
        for found, reached in self._reader.pages(first, last):
            yield self._records(found), reached * self.step_ms + 1

    def follow(self, first: int, last: int) -> tuple[Records, int] | None:
        """The next page, or ``None`` if the server does not show that yet.

        Recent steps are read again, for the samples that reached the store late.
        """
        if first != self._followed.stop:
            self._followed, self._latest = range(first, first), {}
        if (last := self._reader.visible(first, last)) < first:
            return None
        overlap = min(self._overlap, len(self._followed)) if first + self._overlap >= self.newest() else 0
        found, last = self._reader.page(first, last, overlap)
        self._followed = range(self._followed.start, last + 1)
        news = {}
        for series, rows in found.items():
            if len(rows := rows[rows[:, 0] > self._latest.get(series, -math.inf)]):
                news[series], self._latest[series] = rows, rows[-1, 0]
        self._latest = {one: at for one, at in self._latest.items() if at >= (last - self._overlap) * self.step_ms}
        if late := next((name for (name, _), rows in news.items() if rows[0, 0] < first * self.step_ms), None):
            self._throttle.warn(late, "query %s: samples reach the store later than source.delay allows for", late)
        return self._records(news, first * self.step_ms), last * self.step_ms + 1


class Namer:
    """Calls a series by its query's name. Its own name stays as a label if the query may give several."""

    def __init__(self, queries: Mapping[str, str]) -> None:
        self._named = {name: set() if NAME in query else set(metric_names(query)) for name, query in queries.items()}
        self._metrics: dict[tuple[str, Labels], Metric] = {}

    def records(self, found: Found, first_offset: int = 0) -> Records:
        known = self._metrics
        self._metrics = {series: known.get(series) or self._metric(series[0], dict(series[1])) for series in found}
        rows = np.concatenate([np.empty((0, 2)), *found.values()])
        numbers = np.repeat(np.arange(len(found)), [len(rows) for rows in found.values()]).astype(np.intp)
        order = np.argsort(rows[:, 0], kind="stable")
        stamps = rows[order, 0]
        offsets = np.maximum(stamps.astype(np.int64), first_offset)
        return Records(list(self._metrics.values()), numbers[order], offsets, stamps / 1000, rows[order, 1])

    def _metric(self, name: str, labels: dict[str, str]) -> Metric:
        if (own := labels.pop(NAME, None)) and own not in self._named.get(name, ()):
            labels["exported_metric" if "metric" in labels else "metric"] = own
        return Metric(name, labels)
