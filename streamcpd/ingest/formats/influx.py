"""Influx line protocol. Each field that is a number or a boolean is a record, named ``measurement.field``."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np

from streamcpd.ingest.cells import Problem
from streamcpd.ingest.formats.base import Format, Payloads
from streamcpd.ingest.keys import LabelSet
from streamcpd.ingest.memo import Memo
from streamcpd.ingest.records import Metric, Records
from streamcpd.ingest.scanning.influx import (
    FAULT,
    FAULTS,
    HEAD,
    HEAD_END,
    MESSAGE,
    NAME,
    NAME_END,
    NO_TIME,
    TIME,
    point_table,
)
from streamcpd.ingest.scanning.spans import Spans
from streamcpd.ingest.table import Envelopes
from streamcpd.ingest.times import epoch_seconds

if TYPE_CHECKING:
    from streamcpd.config.inputs import Limits


class Influx(Format):
    name = "influx"
    batched = True

    def __init__(self, limits: Limits) -> None:
        super().__init__(limits)
        self._series = InfluxSeries()
        point_table(Spans.of([]))  # which compiles it, before a worker holds partitions

    def read(self, payloads: Payloads, envelopes: Envelopes) -> Records:
        (offsets, timestamps, _), (messages, refused) = envelopes, self._admitted(payloads)
        table, values = point_table(messages)
        owners, is_bad = table[:, MESSAGE], table[:, FAULT] > 0
        records = np.bincount(owners, minlength=len(messages))
        repeated = np.bincount(owners, (table[:, HEAD_END] - table[:, HEAD]) * ~is_bad, len(messages))
        refused |= self._refusing(repeated > self.most_repeated, self._swollen())
        refused |= self._refusing(records > self.limits.records, self._too_many())
        faults = list(refused.items())
        if refused or is_bad.any():
            admitted = ~np.isin(owners, list(refused))
            bad = np.bincount(owners[is_bad], minlength=len(messages))
            for message, line, fault in table[is_bad & admitted, : FAULT + 1].tolist():
                cause = f"line {line}: " * (line > 1 or records.item(message) > 1)
                cause += f"not Influx line protocol: {FAULTS[fault]}"
                if bad[message] < records[message]:
                    faults.append((message, Problem("malformed", cause)))
                elif not faults or faults[-1][0] != message:  # It may be in another format altogether.
                    faults.append((message, self._malformed(messages[message], cause)))
            table, values = table[admitted & ~is_bad], values[admitted & ~is_bad]
        rows, metrics, numbers = self._series.points(messages.data, table)
        owners, times = table[rows, MESSAGE], table[rows, TIME]
        times = np.where(times == NO_TIME, timestamps[owners], epoch_seconds(times, self.dialect.options.time_unit))
        found = Records(metrics, numbers, offsets[owners], times, values[rows])
        found.timestamps = timestamps[owners]
        found.faults = [(offsets.item(message), fault) for message, fault in sorted(faults, key=lambda one: one[0])]
        return found


class InfluxSeries:
    """Names the series of a ``point_table``, and remembers them."""

    def __init__(self) -> None:
        self._heads: Memo[bytes, Metric] = Memo(_head)
        self._fields: Memo[tuple[Metric, bytes], Metric] = Memo(_field)

    def points(self, data: bytes, table: np.ndarray) -> tuple[np.ndarray, list[Metric], np.ndarray]:
        """The rows that count, the metrics, and each row's. Of a repeated field the last counts, as in InfluxDB."""
        begins = np.diff(table[:, HEAD], prepend=-1) != 0
        lines, heads = np.cumsum(begins) - 1, Spans(data, table[begins, HEAD], table[begins, HEAD_END])
        codes, firsts = heads.factorize()
        known = list(map(self._heads.__getitem__, heads[firsts]))
        codes, names = codes[lines], Spans(data, table[:, NAME], table[:, NAME_END])
        numbers, firsts = names.factorize(codes)
        pairs = zip(map(known.__getitem__, codes[firsts].tolist()), names[firsts], strict=True)
        rows = np.arange(len(table))
        if not begins.all():
            rows = np.sort(rows[::-1][np.unique((lines * len(firsts) + numbers)[::-1], return_index=True)[1]])
        return rows, list(map(self._fields.__getitem__, pairs)), numbers[rows]


def _head(head: bytes) -> Metric:
    measurement, *tags = re.split(rb"(?<!\\),", head)
    pairs = (map(_unescaped, re.split(rb"(?<!\\)=", tag, maxsplit=1)) for tag in tags)
    return Metric(_unescaped(measurement, rb"\\(?=[ ,])"), LabelSet(pairs))  # type: ignore[arg-type]


def _field(found: tuple[Metric, bytes]) -> Metric:
    return Metric(f"{found[0].name}.{_unescaped(found[1])}", found[0].labels)


def _unescaped(name: bytes, escape: bytes = rb"\\(?=[ ,=])") -> str:
    return re.sub(escape, b"", name).decode(errors="backslashreplace")
