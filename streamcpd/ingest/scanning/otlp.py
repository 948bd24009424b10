"""The points of OTLP requests in protobuf that hold only gauges and sums. All others are left to the library."""

from __future__ import annotations

from typing import Any

import numpy as np

from streamcpd.ingest.scanning import scan, step
from streamcpd.ingest.scanning.spans import Spans

# The columns of the table. The first four are spans, whose ends follow them. VALUE has the bits of a double or an int.
RESOURCE, SCOPE, NAME, ATTRIBUTES = range(0, 8, 2)
MESSAGE, KIND, START, TIME, VALUE, IS_INT = range(8, 14)
LEVEL, TOTAL, DELTA = range(3)

_SMALLEST_POINT = 11  # bytes
# A field's tag is eight times its number in metrics.proto, plus 0 for a varint, 1 for eight bytes and 2 for a length.
_FIRST, _SECOND, _GAUGE, _SUM, _TEMPORALITY, _MONOTONIC = 10, 18, 42, 58, 16, 24
_START, _TIME, _DOUBLE, _INT, _ATTRIBUTE, _FLAGS = 17, 25, 33, 49, 58, 64
_HISTOGRAM, _SUMMARY = 74, 90
_DAMAGED = -1


def number_points(messages: Spans) -> np.ndarray:
    """A message has a row for each of its points, or none if anything in it is unusual."""
    table = np.empty((messages.size // _SMALLEST_POINT + 1, IS_INT + 1), np.int64)
    return table[: _requests(messages.array, messages.starts, messages.ends, table)]


@scan
def _requests(data: Any, starts: Any, ends: Any, table: Any) -> int:
    row = 0
    for message in range(len(starts)):
        at, first = starts[message], row
        while at < ends[message] and row >= 0:
            tag, inner, at = _field(data, at, ends[message])
            row = _resource(data, inner, at, table, row) if tag == _FIRST else -1
        row = max(row, first)
        for point in range(first, row):
            table[point, MESSAGE] = message
    return row


@scan
def _resource(data: Any, at: int, end: int, table: Any, row: int) -> int:
    """Each of these gives the next row, or -1."""
    first, resource, resource_end = row, 0, 0
    while at < end and row >= 0:
        tag, inner, at = _field(data, at, end)
        if tag == _FIRST:
            resource, resource_end = inner, at
        row = _scope(data, inner, at, table, row) if tag == _SECOND else -1 if tag == _DAMAGED else row
    _fill(table, first, row, RESOURCE, resource, resource_end)
    return row


@scan
def _scope(data: Any, at: int, end: int, table: Any, row: int) -> int:
    first, scope, scope_end = row, 0, 0
    while at < end and row >= 0:
        tag, inner, at = _field(data, at, end)
        if tag == _FIRST:
            scope, scope_end = inner, at
        row = _metric(data, inner, at, table, row) if tag == _SECOND else -1 if tag == _DAMAGED else row
    _fill(table, first, row, SCOPE, scope, scope_end)
    return row


@scan
def _metric(data: Any, at: int, end: int, table: Any, row: int) -> int:
    first, name, name_end, has_data = row, 0, 0, False
    while at < end and row >= 0:
        tag, inner, at = _field(data, at, end)
        if tag == _FIRST:
            name, name_end = inner, at
        elif tag in (_GAUGE, _SUM):
            row, has_data = -1 if has_data else _data(data, inner, at, table, row, tag == _SUM), True
        elif tag == _DAMAGED or _HISTOGRAM <= tag <= _SUMMARY:
            return -1
    _fill(table, first, row, NAME, name, name_end)
    return row


@scan
def _data(data: Any, at: int, end: int, table: Any, row: int, is_sum: bool) -> int:
    first, is_delta, is_monotonic = row, False, False
    while at < end and row >= 0:
        tag, inner, at = _field(data, at, end)
        if tag == _FIRST:
            row = _point(data, inner, at, table, row)
        elif tag in (_TEMPORALITY, _MONOTONIC) and at == inner + 1:
            is_delta = data[inner] == 1 if tag == _TEMPORALITY else is_delta
            is_monotonic = data[inner] != 0 if tag == _MONOTONIC else is_monotonic
        else:
            return -1
    for point in range(first, row):
        table[point, KIND] = LEVEL if not is_sum else DELTA if is_delta else TOTAL if is_monotonic else LEVEL
    return row


@step
def _point(data: Any, at: int, end: int, table: Any, row: int) -> int:
    first = last = start = time = value = 0
    is_int = -1
    while at < end:
        before = at
        tag, inner, at = _field(data, at, end)
        if tag == _ATTRIBUTE and last in (0, before):
            first, last = first or before, at
        elif tag in (_START, _TIME, _DOUBLE, _INT):
            bits: Any = 0
            for place in range(8):
                bits |= np.int64(data[np.uint64(inner + place)]) << 8 * place
            start, time = bits if tag == _START else start, bits if tag == _TIME else time
            if tag >= _DOUBLE:
                value, is_int = bits, int(tag == _INT)
        elif tag in (_DAMAGED, _ATTRIBUTE) or (tag == _FLAGS and data[inner]):
            return -1
    table[row, ATTRIBUTES], table[row, ATTRIBUTES + 1], table[row, START], table[row, TIME] = first, last, start, time
    table[row, VALUE], table[row, IS_INT] = value, is_int
    return row + 1 if is_int >= 0 and start >= 0 and time >= 0 else -1


@scan
def _fill(table: Any, first: int, end: int, column: int, span: int, span_end: int) -> None:
    for row in range(first, end):
        table[row, column], table[row, column + 1] = span, span_end


@scan
def _field(data: Any, at: int, end: int) -> tuple[Any, int, int]:
    """Its tag, and where its content starts and ends. No field of these messages has a tag of two bytes."""
    size: Any = 0
    tag, start, shift = np.int64(data[np.uint64(at)]), at + 1, 0
    if tag & 7 == 1:
        at = start + 8
    else:
        at = start
        while at < end and shift < 28 and data[np.uint64(at)] >= 0x80:
            size, at, shift = size | np.int64(data[at] & 0x7F) << shift, at + 1, shift + 7
        if at >= end or data[np.uint64(at)] >= 0x80:
            return _DAMAGED, end, end
        size, at = size | np.int64(data[np.uint64(at)]) << shift, at + 1
        if tag & 7 == 2:
            start, at = at, at + size
    return (tag, start, at) if 8 <= tag < 0x80 and tag & 7 <= 2 and at <= end else (_DAMAGED, end, end)
