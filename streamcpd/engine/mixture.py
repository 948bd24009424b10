"""Refuses to watch as one series what plainly is several, where even a large change of one would go unseen."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from streamcpd.config import MonitorConfig
from streamcpd.errors import InputError
from streamcpd.ingest.messages import Messages
from streamcpd.ingest.samples import Batch, Rejection, Samples
from streamcpd.ingest.table import Table
from streamcpd.labels import NAME
from streamcpd.wording import printable

FEWEST_ROWS, MOST_ROWS, MOST_FIELDS = 100, 20_000, 12
ROWS_A_LABEL = 5  # at least, on average

Row = tuple[Hashable, float, float]  # a label, a time and a value


class Mixture:
    """Studies the first records of a monitor that has no ``key``, if their messages have none either."""

    def __init__(self, monitor: MonitorConfig) -> None:
        self.monitor = monitor
        self._rows: dict[str, list[Row]] = defaultdict(list)  # by field
        self._name: str | None = None  # of the first field that a pattern finds
        self._seen, self._due = 0, FEWEST_ROWS
        self._done = monitor.key is not None or monitor.counts_events or bool(monitor.every)  # Those pool on purpose.

    def samples(self, batch: Batch, rejections: list[Rejection]) -> Samples:
        """What the monitor takes of a batch. ``check`` goes only this far, which needs no compiled detector."""
        self._study(batch)
        return batch.samples(self.monitor, rejections)

    def _study(self, batch: Batch) -> None:
        table = None if self._done else batch.table if isinstance(batch, Messages) else batch
        if not isinstance(table, Table) or not len(table.offsets):
            return
        monitor = self.monitor
        fields = [path for path in table.text_fields() if path not in (monitor.time, *(monitor.value or ["value"]))]
        self._seen += len(table.offsets)
        self._done = self._seen >= MOST_ROWS
        if any(table.message_keys()):
            self._done = True
            return
        for path in fields[:MOST_FIELDS]:
            self._collect(path, table)
        if self._seen >= self._due or self._done:
            self._due = self._seen * 5 // 4
            for path, rows in self._rows.items():
                if len(rows) >= FEWEST_ROWS and are_several(rows):
                    some = ", ".join(map(str, list(dict.fromkeys(label for label, _, _ in rows))[:3]))
                    found = printable(f"the records are several series, told apart by {path} ({some})")
                    raise InputError(
                        f"monitor {monitor.name}: {found}. Set key: {path}, or key: [] to watch them as one"
                    )

    def _collect(self, path: str, table: Table) -> None:
        keyed = self.monitor.model_copy(update={"key": [path]})
        samples = table.samples(keyed, [])
        samples = samples.take(np.flatnonzero(np.isfinite(samples.values[:, 0]))[:MOST_ROWS])
        rows = zip(samples.keys, samples.times.tolist(), samples.values[:, 0].tolist(), strict=True)
        if keyed.patterns and samples:
            self._name = self._name or keyed.labels(samples.keys[0]).get(NAME)
            self._rows[path] += (row for row in rows if keyed.labels(row[0]).get(NAME) == self._name)
        else:
            self._rows[path] += rows


def are_several(rows: Sequence[Row]) -> bool:
    """Whether the labels share their times, take turns, or come mixed and lie far apart. Those of requests do none.

    >>> are_several([("ab"[n % 2], n, 0.0) for n in range(100)])
    True
    """
    numbers: dict[Hashable, int] = {}
    labels = np.array([numbers.setdefault(row[0], len(numbers)) for row in rows])
    times, values = np.array([row[1:] for row in rows]).T
    if not 2 <= len(numbers) <= len(rows) / ROWS_A_LABEL:
        return False
    if np.isfinite(times).all():
        moments, cells = len(set(times.tolist())), len({row[:2] for row in rows})
        if cells >= 0.99 * len(rows) and cells >= max(1.5, 0.8 * len(numbers)) * moments:
            return True
        if np.median(abs(np.diff(times))) >= 3600:  # Weekdays and months take turns too.
            return False
    if np.mean(labels[1:] != labels[:-1]) < 0.25:
        return False
    # At random, the gaps between a label's rows would be geometric, with the variance m(m - 1) for a mean m.
    order, counts = np.argsort(labels, kind="stable"), np.bincount(labels)
    gaps = [np.diff(its) for its in np.split(order, np.cumsum(counts)[:-1]) if len(its) > 2]
    found = sum(len(its) * its.var(ddof=1) for its in gaps)
    take_turns = found < 0.3 * sum(len(its) * its.mean() * (its.mean() - 1) for its in gaps)
    within = np.sum((values - (np.bincount(labels, values) / counts)[labels]) ** 2) / (len(rows) - len(numbers))
    return bool(take_turns or (within < 0.1 * values.var() and np.ptp(values) > 0))
