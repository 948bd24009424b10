"""Range queries in pages that suit the server and our memory. Step n is at n times the step."""

from __future__ import annotations

import logging
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property, partial

import numpy as np

from streamcpd import wording
from streamcpd.errors import InputError
from streamcpd.logs import Throttle
from streamcpd.remote.endpoint import Unavailable
from streamcpd.remote.retrying import persist
from streamcpd.service.prometheus.api import Api, Labels, Matrix, Refused
from streamcpd.service.prometheus.repeats import without_repeats

log = logging.getLogger(__name__)

PAGE_SAMPLES, MOST_PAGE_SAMPLES = 250_000, 2_500_000
FEWEST_PAGE_STEPS = (
    120  # Each series has a cost in each page, here and at the server, which would grow with their square.
)
PAGE_STEPS = 2000
TRIES = 5
SETTLED_SECONDS = 900.0  # No store hides what is older.

Found = dict[tuple[str, Labels], np.ndarray]  # for a query's name and a series, the rows of time and value


class RangeReader:
    """Gives samples only: no repeat, and no NaN."""

    def __init__(self, api: Api, queries: Mapping[str, str], step_ms: int) -> None:
        self.api, self.step_ms = api, step_ms
        self._queries = queries
        self._steps, self._series = 16, 1  # of a page
        self._spans = dict.fromkeys(queries, PAGE_STEPS)  # the steps that the server takes in one request
        self._answered: set[str] = set()
        self._unchecked: set[str] = set()
        self._throttle = Throttle(log, 60.0)

    def try_out(self, step: int) -> Found:
        """All that the server has at this step. Raises ``InputError`` if it refuses a query."""
        found: Found = {}
        for name, query in self._queries.items():
            try:
                result = self._ask(query, step, step)
            except Refused as error:
                raise self._named(name, error) from None
            self._answered.add(name)
            found |= {(name, labels): result[labels] for labels in sorted(result)}
        self._series = max(len(found), 1)
        self._steps = _steps_for(self._series) if found else 16
        return found

    def pages(self, first: int, last: int) -> Iterator[tuple[Found, int]]:
        """Each page, with the step that it reaches. A failure that may pass gets a few more tries."""

        def tell(error: Exception, pause: float) -> None:
            if not self.api.endpoint.reached:
                raise error  # It is likely a mistyped address, which no wait will mend.
            log.info("%s. Trying again in %s", error, wording.duration(pause))

        patiently = partial(persist, tries=TRIES, tell=tell)
        last = patiently(partial(self.visible, first, last))
        patiently(partial(self.try_out, last))
        while first <= last:
            found, reached = patiently(partial(self.page, first, last))
            yield found, reached
            first = reached + 1

    def page(self, first: int, last: int, overlap: int = 0) -> tuple[Found, int]:
        """The samples from ``overlap`` steps before ``first``, and the step reached, which is at most ``last``."""
        last = min(last, first + self._steps - 1)
        parts = defaultdict(list)
        for name in self._queries:
            for result in self._read(name, first - overlap, last):
                for labels, rows in result.items():
                    if len(rows := rows.compress(np.isfinite(rows[:, 1]), axis=0)):
                        parts[name, labels].append(rows)
        # Old pages may be empty and the next one full, so the number of series at the end counts too.
        self._steps = min(_steps_for(max(len(parts), self._series)), 2 * self._steps)
        return {series: np.concatenate(parts[series]) for series in sorted(parts)}, last

    def visible(self, first: int, last: int) -> int:
        """The last of these steps that the server shows, or the one before them.

        VictoriaMetrics blanks or repeats its newest points, for as long as it is set to. It does so to the time itself.
        """
        settled = math.ceil((self.api.now() - SETTLED_SECONDS) * 1000 / self.step_ms)
        while last >= (start := max(first, settled, last - 31)):
            for rows in self._ask("vector(time())", start, last, divisible=False).values():
                if len(shown := rows[abs(rows[:, 1] * 1000 - rows[:, 0]) < self.step_ms / 2]):
                    return round(shown[-1, 0] / self.step_ms)
            last = start - 1
        return last

    def _read(self, name: str, first: int, last: int) -> Iterator[Matrix]:
        """Whatever the failure, a shorter range may get past it. So no store's limits need be known."""
        while first <= last:
            end = min(last, first + self._spans[name] - 1)
            try:
                result = self._samples(name, first, end)
            except (Refused, Unavailable) as error:
                self._spans[name] = max((end - first + 1) // 2, 1)
                if not isinstance(error, Refused):
                    raise
                if first < end:
                    continue
                if error.status != 422 and name not in self._answered:
                    raise self._named(name, error) from None
                # As when a join finds two matches. That stays so, and to wait for it would be for ever.
                at = wording.moment(first * self.step_ms / 1000)
                self._throttle.warn(name, "%s. It has no sample at %s", self._named(name, error), at)
            else:
                self._answered.add(name)
                self._spans[name] = min(self._spans[name] * 5 // 4 + 1, PAGE_STEPS)
                yield result
            first = end + 1

    def _samples(self, name: str, first: int, last: int) -> Matrix:
        query, ask = self._queries[name], partial(self._ask, first=first, last=last)
        result = ask(query)
        if name in self._unchecked:
            return result
        try:
            return without_repeats(query, result, self.step_ms, self._ranges_are_closed, ask)
        except Refused as error:
            if first < last:
                raise
            log.warning("query %s: repeated points cannot be told from samples. %s", name, error)
            self._unchecked.add(name)
            return result

    @cached_property
    def _ranges_are_closed(self) -> bool:
        """Before Prometheus 3, a range holds the samples at both its ends."""
        minute = int(self.api.now() - SETTLED_SECONDS) // 60 * 60_000
        ends = self.api.query_range("count_over_time(vector(1)[1m:1m])", minute, minute, 60_000)
        return any(rows[0, 1] > 1 for rows in ends.values())

    def _ask(self, query: str, first: int, last: int, divisible: bool = True) -> Matrix:
        ask = partial(self.api.query_range, end_ms=last * self.step_ms, step_ms=self.step_ms)
        try:
            return ask(query, first * self.step_ms)
        except Refused:
            # Whose fault it is shows in whether a query that asks nothing of the storage is refused too.
            try:
                ask("streamcpd_no_such_metric", last * self.step_ms)
            except Refused as error:
                kind = Unavailable if error.status == 422 else InputError
                raise kind(f"{self.api.endpoint} answers no query. {error}") from None
            if divisible and first < last:
                raise
        return ask(query, first * self.step_ms)  # The storage may just have come back.

    @staticmethod
    def _named(name: str, error: Refused) -> InputError:
        return InputError(f"query {name}: {error}" if name else str(error))


def _steps_for(series: int) -> int:
    """Those of a page.

    >>> [_steps_for(series) for series in (1, 1000, 10_000, 100_000, 10_000_000)]
    [2000, 250, 120, 25, 1]
    """
    return max(min(max(PAGE_SAMPLES // series, FEWEST_PAGE_STEPS), MOST_PAGE_SAMPLES // series, PAGE_STEPS), 1)
