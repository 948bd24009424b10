"""What the formats have in common whose records describe themselves."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streamcpd.ingest.cells import Problem
from streamcpd.ingest.formats.base import Format, Payloads
from streamcpd.ingest.readings import Reading
from streamcpd.ingest.records import Metric, Records
from streamcpd.ingest.times import epoch_seconds


@dataclass(slots=True)
class Rows:
    """Records as they are decoded. A time is an epoch in any unit, or NaN for that of the message."""

    metrics: list[Metric] = field(default_factory=list)
    times: list[float] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    readings: list[Reading | None] = field(default_factory=list)  # empty in a format that has none
    problems: list[Problem] = field(default_factory=list)  # of the present message

    def add(self, metric: Metric, time: float, value: float, reading: Reading | None = None) -> None:
        self.metrics.append(metric)
        self.times.append(time)
        self.values.append(value)
        self.readings.append(reading)

    def cut(self, length: int) -> None:
        del self.metrics[length:], self.times[length:], self.values[length:], self.readings[length:]


class Described(Format):
    batched = True

    @abstractmethod
    def _decode(self, payload: bytes, rows: Rows) -> None:
        """Add the message's records, and a problem for each that is bad."""

    def _decode_all(self, payloads: Any, rows: Rows) -> Iterator[int]:
        """For each message, as soon as it is added, the number of rows up to its end."""
        for payload in payloads:
            first = len(rows.values)
            self._decode(payload, rows)
            if len(rows.values) - first + len(rows.problems) > self.limits.records:
                rows.cut(first)
                rows.problems[:] = [self._too_many()]
            yield len(rows.values)

    def read(self, offsets: np.ndarray, payloads: Payloads, keys: Payloads | None, timestamps: np.ndarray) -> Records:
        faults: list[tuple[int, Problem]] = []
        payloads = list(payloads)
        if not self._within_limits(payloads):
            refusals = list(map(self._refusal, payloads))
            faults += ((offset, why) for offset, why in zip(offsets.tolist(), refusals, strict=True) if why)
            payloads = [b"" if why else payload for payload, why in zip(payloads, refusals, strict=True)]
        rows, ends = Rows(), [0]
        values, problems = rows.values, rows.problems
        for end in self._decode_all(payloads, rows):
            if problems:
                faults += ((offsets.item(len(ends) - 1), problem) for problem in problems)
                problems.clear()
            ends.append(end)
        owners = np.repeat(np.arange(len(offsets)), np.diff(ends))
        number = {metric: number for number, metric in enumerate(dict.fromkeys(rows.metrics))}
        numbers = np.fromiter(map(number.__getitem__, rows.metrics), np.intp, len(values))
        times = epoch_seconds(np.array(rows.times, float))
        times = np.where(np.isnan(times), timestamps[owners], times)
        readings = rows.readings if any(rows.readings) else None
        table = Records(list(number), numbers, offsets[owners], times, np.array(values, float), readings)
        table.timestamps, table.faults = timestamps[owners], faults
        return table
