"""Records that describe themselves, ``{name, labels, time, value}``, as Influx, OTLP and Prometheus have them."""

from __future__ import annotations

import zlib
from collections.abc import Hashable, Mapping, Sequence
from itertools import repeat
from typing import Any

import numpy as np

from streamcpd.ingest.categorical import Categorical
from streamcpd.ingest.cells import MISSING, Role
from streamcpd.ingest.keys import LabelSet, parted_labels
from streamcpd.ingest.options import listed
from streamcpd.ingest.readings import Reading, Total
from streamcpd.ingest.table import Envelopes, Table
from streamcpd.labels import NAME


class Metric:
    """A name with its labels. Making one is slow, so keep it from batch to batch."""

    __slots__ = ("key", "labels", "name")

    def __init__(self, name: str, labels: Mapping[str, str]) -> None:
        self.name = name
        self.labels = labels if isinstance(labels, LabelSet) and NAME not in labels else parted_labels(labels)[1]
        self.key = self.labels.key(name)

    def __repr__(self) -> str:
        return self.key  # by which a memo weighs it

    def field(self, path: str) -> Any:
        """A label may go without ``labels.`` in front, unless it is called as a field is."""
        if path in ("name", NAME):
            return self.name
        if path == "labels":
            return self.labels
        return self.labels.get(path.removeprefix("labels."), MISSING)

    def narrowed(self, paths: Sequence[str]) -> str:
        """The key with only these labels."""
        if "labels" in paths:
            return self.key
        names = [path.removeprefix("labels.") for path in paths if path != "name"]
        return LabelSet({name: self.labels[name] for name in names if name in self.labels}).key(self.name)


class Records(Table):
    """A row for each record, in the order of ``offsets``, which rows may share. ``numbers`` index ``metrics``.

    >>> from streamcpd.config import MonitorConfig
    >>> metrics = [Metric("load", {"host": "a"}), Metric("load", {"host": "b"})]
    >>> records = Records(metrics, np.array([0, 1]), np.array([7, 7]), np.array([60.0, 60.0]), np.array([0.5, 0.7]))
    >>> records.samples(MonitorConfig(name="m", where={"host": "b"}), []).keys
    ['load{host="b"}']
    """

    def __init__(
        self,
        metrics: Sequence[Metric],
        numbers: np.ndarray,
        offsets: np.ndarray,
        times: np.ndarray,
        values: np.ndarray,
        readings: list[Reading | None] | None = None,
    ) -> None:
        super().__init__(Envelopes(offsets, times))
        self.metrics, self._numbers, self._values = metrics, numbers, values
        self._readings = readings

    def column(self, path: str, role: Role) -> Sequence[Any]:
        if path in ("value", "time"):
            cells: Any = self._values if path == "value" else self.times
            return cells.tolist() if role == "label" else cells
        return self._by_row([metric.field(path) for metric in self.metrics])

    def own_keys(self, paths: Sequence[str] | None) -> Sequence[Hashable]:
        return self._by_row([metric.narrowed(paths) if paths else metric.key for metric in self.metrics])

    def readings(self, all_counters: bool) -> list[Reading | None] | None:
        if not all_counters:
            return self._readings
        totals = self._by_row([Total(zlib.crc32(metric.key.encode()), 0.0) for metric in self.metrics])
        return [own or total for own, total in zip(self._readings or repeat(None), totals, strict=False)]

    def outline(self) -> str:
        names = list(dict.fromkeys(metric.name for metric in self.metrics))
        labels = list(dict.fromkeys(label for metric in self.metrics[:1000] for label in metric.labels))
        return f"The metrics are {listed(names, 20)}, with {f'the labels {listed(labels)}' if labels else 'no labels'}"

    def _by_row(self, cells: list[Any]) -> Categorical:
        return Categorical.picked(cells, self._numbers)
