"""Influx line protocol. Each field that is a number or a boolean is a record, named ``measurement.field``."""

from __future__ import annotations

import codecs
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, groupby, repeat
from typing import Any

import numpy as np

from streamcpd.config.inputs import Limits
from streamcpd.ingest.cells import Problem
from streamcpd.ingest.files.influx import LINE_ERRORS, parse_point, point_with_breaks
from streamcpd.ingest.formats.described import Described, Rows
from streamcpd.ingest.memo import Memo
from streamcpd.ingest.records import Metric

_FIELD = rb'[^\0- \\",=]++=(?:-?[0-9]{1,18}+(?:\.[0-9]++(?:[eE][-+]?[0-9][0-9]?)?+|i|)|[0-9]{1,18}+u)'
_LINE = rb'[^\0- \\"#][^\0- \\"]*+ %s(?:,%s)*+ (?:[1-8][0-9]{18}|[0-9]{1,18})' % (_FIELD, _FIELD)
# Lines of numbers with a timestamp and no escapes, as nearly all are. To split many at once is several times quicker.
_is_plain = re.compile(rb"(?:%s\n++)*+" % _LINE).fullmatch


class Influx(Described):
    name = "influx"

    def __init__(self, limits: Limits) -> None:
        super().__init__(limits)
        self._metrics: Memo[tuple[str, tuple[tuple[str, str], ...], str], Metric] = Memo(_metric)
        self._plain_metrics: Memo[tuple[bytes, bytes], Metric] = Memo(self._plain_metric)

    def _decode_all(self, payloads: Any, rows: Rows) -> Iterator[int]:
        def are_plain(some: list[bytes]) -> bool:
            few = max(map(len, some), default=0) <= 4 * self.limits.records  # A field takes four bytes or more.
            return few and all(some) and bool(_is_plain(b"\n".join([*some, b""])))

        runs = (
            [(True, payloads)] if payloads and are_plain(payloads) else groupby(payloads, lambda one: are_plain([one]))
        )
        for plain, run in runs:
            some, first = list(run), len(rows.values)
            if plain and (fields := self._add_plain(some, rows)) is not None:
                lines = np.cumsum(list(map(bytes.count, some, repeat(b" ")))) // 2
                yield from (first + np.cumsum([0, *fields])[lines]).tolist()
            else:
                yield from super()._decode_all(some, rows)

    def _decode(self, payload: bytes, rows: Rows) -> None:
        lines = payload.removeprefix(codecs.BOM_UTF8).strip().split(b"\n")
        first, done = len(rows.values), 0
        for number, line in enumerate(lines, 1):
            if len(rows.values) - first + len(rows.problems) > self.limits.records:
                return
            try:
                if number > done:
                    self._add(line, rows)
            except LINE_ERRORS as error:
                if not (done := self._add_with_line_breaks(lines, number, rows)):
                    where = f"line {number} of {len(lines)}: " * (len(lines) > 1)
                    rows.problems.append(Problem("malformed", f"{where}not Influx line protocol: {error}"[:200]))
        if rows.problems and len(rows.values) == first:
            rows.problems[:] = [self._malformed(payload, rows.problems[0].detail)]

    def _add_plain(self, payloads: list[bytes], rows: Rows) -> list[int] | None:
        """How many fields each line has, or ``None`` if the library refuses a name or a tag."""
        words = b" ".join(payloads).split()
        heads, fields, times = words[0::3], words[1::3], map(float, words[2::3])
        counts = list(map(bytes.count, fields, repeat(b"=")))
        cells = b",".join(fields).replace(b"=", b",").split(b",")

        def for_each_field(by_line: Iterable[Any]) -> Iterable[Any]:
            return by_line if len(cells) == 2 * len(fields) else chain.from_iterable(map(repeat, by_line, counts))

        try:
            rows.metrics += list(
                map(self._plain_metrics.__getitem__, zip(for_each_field(heads), cells[0::2], strict=True))
            )
        except LINE_ERRORS:
            return None
        rows.times += for_each_field(times)
        rows.values += map(float, b",".join(cells[1::2]).translate(None, b"iu").split(b","))
        return counts

    def _plain_metric(self, found: tuple[bytes, bytes]) -> Metric:
        point = parse_point(b"%s %s=0" % found)
        [field] = point["fields"]
        return self._metrics[point["measurement"], tuple(point["tags"].items()), field]

    def _add(self, line: bytes, rows: Rows) -> None:
        if (line := line.strip()) and (point := parse_point(line)):
            tags, time = tuple(point["tags"].items()), math.nan if point["time"] is None else point["time"]
            for name, value in reversed(point["fields"].items()):  # The library gives the last first.
                if not isinstance(value, str):
                    rows.metrics.append(self._metrics[point["measurement"], tags, name])
                    rows.times.append(time)
                    rows.values.append(value)

    def _add_with_line_breaks(self, lines: list[bytes], number: int, rows: Rows) -> int:
        """A string that the line opens may end in a later one. The number of that, or 0."""
        if whole := point_with_breaks(lines, number - 1):
            with suppress(*LINE_ERRORS):
                self._add(whole[0], rows)
                return number + whole[1]
        return 0


def _metric(found: tuple[str, tuple[tuple[str, str], ...], str]) -> Metric:
    measurement, tags, field = found
    return Metric(f"{measurement}.{field}", dict(tags))
