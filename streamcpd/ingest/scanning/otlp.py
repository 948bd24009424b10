"""The objects of OTLP requests, from the request down to its points, in protobuf or JSON.

The scan knows no field by itself. For each type of object, ``fields`` has rows of a key and a role. The key is a tag,
or ``name_key`` of a name. The role is a column of the table, or minus the type of the objects that the field holds.
It finds damage that could move or cut a value, and passes over that within what it does not read.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from streamcpd.ingest.scanning import scan, step
from streamcpd.ingest.scanning.json import doubles, past_number
from streamcpd.ingest.scanning.spans import Spans
from streamcpd.ingest.scanning.varints import unsigned

# OWN is the span of the fields that describe an object, such as its name. FORM is the column that has a point's value.
MESSAGE, TYPE, PARENT, BEGIN, END, OWN, OWN_END, FORM = range(8)
TEMPORALITY, MONOTONIC, START, TIME, FLAGS, INT, DOUBLE = range(8, 15)
NUMERAL, ODD = 15, 16  # Further forms: the text from INT to DOUBLE, and what only the library can read or refuse.

_DAMAGED, _FULL = -1, -2
_OPEN, _CLOSE, _OPEN_LIST, _CLOSE_LIST, _QUOTE, _COLON, _COMMA, _SPACE = b'{}[]":, '
_ZERO, _NINE, _ONE, _N, _T, _A, _BACKSLASH = b"091ntA\\"
_BETWEEN = -2  # values. A bracket has the levels that it adds.
_NESTING = np.array([(byte in b"[{") - (byte in b"]}") + _BETWEEN * (byte in b",: \t\r\n") for byte in range(256)])


def objects(messages: Spans, fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A row for each object, after that of its parent, and whether each message is JSON, which ``fields[1]`` is for.

    A damaged message has no row.
    """
    is_json = np.zeros(len(messages), bool)
    for smallest in (32, 2):  # the bytes of an object: as a rule, and at the least
        table = np.empty((messages.size // smallest + len(messages), DOUBLE + 1), np.int64)
        if (count := _objects(messages.array, messages.starts, messages.ends, is_json, fields, table)) != _FULL:
            break
    return table[:count], is_json


def values(data: bytes, points: np.ndarray) -> np.ndarray:
    found = np.where(points[:, FORM] == INT, points[:, INT], points[:, DOUBLE].view(float))
    if len(written := np.flatnonzero(points[:, FORM] == NUMERAL)):
        found[written] = doubles(Spans(data, points[written, INT], points[written, DOUBLE]))
    return found


@step
def name_key(data: Any, at: int, end: int) -> tuple[int, int]:
    """A number for the name that begins here, and the place after its closing quote."""
    key = 0
    while at < end:
        byte = data[np.uint64(at)]
        if byte == _QUOTE:
            break
        if byte == _BACKSLASH:
            key, at = key + 1, at + 1
        key, at = (33 * key + byte) & 2**57 - 1, at + 1
    return key, at + 1


@scan
def _objects(data: Any, starts: Any, ends: Any, is_json: Any, fields: Any, table: Any) -> int:
    row = 0
    for message in range(len(starts)):
        first, at, end = row, starts[message], ends[message]
        brace = _past_space(data, at + 3 * (end - at > 3 and data[at] == 0xEF), end)  # past a byte-order mark
        row = _of_json(data, brace, end, fields[1], table, row) if brace < end and data[brace] == _OPEN else _DAMAGED
        is_json[message] = row >= 0
        if row == _DAMAGED and at < end and data[at] != _OPEN:  # Protobuf may begin as JSON does, with a line break.
            row = _of_protobuf(data, at, end, fields[0], table, first)
        if row == _FULL:
            break
        row = max(row, first)
        for own in range(first, row):
            table[own, MESSAGE] = message
    return row


@scan
def _of_protobuf(data: Any, at: int, end: int, fields: Any, table: Any, row: int) -> int:
    """The next row, or what went wrong."""
    owner, row = row, _added(table, row, 0, -1, at, end)
    while owner >= 0 and row >= 0:
        limit = table[owner, END]
        if at == limit:
            owner = table[owner, PARENT]
            continue
        tag, start = unsigned(data, at, limit)
        wire, number = tag & 7, 0
        stop = start + (8 if wire == 1 else 4)
        if wire in (0, 2):
            number, stop = unsigned(data, start, limit)
        if wire == 2:
            start = stop
            stop += number if 0 <= number <= limit else limit + 1
        if stop > limit or tag < 8 or (wire > 2 and wire != 5):
            return _DAMAGED
        role = _role(fields, table[owner, TYPE], tag)
        if role < 0:
            owner, row = row, _added(table, row, -role, owner, start, stop)
        elif role == OWN:
            table[owner, OWN], table[owner, OWN_END] = table[owner, OWN] or at, stop
        elif role:
            for place in range(8 * wire):
                number |= np.int64(data[np.uint64(start + place)]) << 8 * place  # type: ignore[assignment]
            table[owner, role], table[owner, FORM] = number, role if role >= INT else table[owner, FORM]
        at = start if role < 0 else stop
    return row


@scan
def _of_json(data: Any, at: int, end: int, fields: Any, table: Any, row: int) -> int:
    """``opens`` is the type of the objects that may come next, or -1 where a field must."""
    owner, opens, in_list = -1, 0, False
    while at < end and row >= 0:
        byte = data[np.uint64(at)]
        stop = at + 1
        if byte == _OPEN and opens >= 0:
            owner, row = row, _added(table, row, opens, owner, at, 1 * in_list)  # END keeps that until it is known.
            opens, in_list = -1, False
        elif byte == _CLOSE and opens < 0:
            in_list, table[owner, END] = table[owner, END] == 1, stop
            opens, owner = table[owner, TYPE] if in_list else -1, table[owner, PARENT]
            if owner < 0:
                return row if _past_space(data, stop, end) == end else _DAMAGED
        elif byte == _CLOSE_LIST and in_list:
            opens, in_list = -1, False
        elif byte > _SPACE and byte != _COMMA:
            named = _past_value(data, at, end) if in_list else at
            if named > at:  # It stands where an object belongs.
                row, at = _added(table, row, opens, owner, at, named), named
                continue
            key, named = name_key(data, at + 1, end)
            colon = _past_space(data, named, end)
            start = _past_space(data, colon + 1, end)
            if byte != _QUOTE or start >= end or data[colon] != _COLON:
                return _DAMAGED
            role = 0 if data[start] == _N else _role(fields, table[owner, TYPE], key)
            in_list = role < 0 and data[start] == _OPEN_LIST
            stop = start + in_list if role < 0 else _past_value(data, start, end)
            if stop >= end or (stop == start and (role >= 0 or data[start] != _OPEN)):
                return _DAMAGED
            if role < 0:
                opens = -role
            elif role == OWN:
                table[owner, OWN], table[owner, OWN_END] = at, stop
            elif role:
                _take(data, start, stop, table[owner], role)
        at = stop
    return min(row, _DAMAGED)


@step
def _take(data: Any, start: int, stop: int, row: Any, role: int) -> None:
    """A scalar of JSON, which has its 64-bit integers as text."""
    quoted = data[start] == _QUOTE
    first, last = start + quoted, stop - quoted
    if role <= MONOTONIC:  # true, 1 or AGGREGATION_TEMPORALITY_DELTA
        row[role] = data[first] == _T or data[first] == _ONE or data[last - 1] == _A
    elif role == DOUBLE:
        row[INT], row[DOUBLE] = first, last
        row[FORM] = max(row[FORM], NUMERAL if past_number(data, first, last) == last else ODD)
    elif row[FORM] != NUMERAL or role != INT:
        number, valid = 0, 0 < last - first <= 19
        for place in range(first, last):
            byte = data[np.uint64(place)]
            number, valid = 10 * number + (byte - _ZERO), valid & (_ZERO <= byte <= _NINE)
        row[role], row[FORM] = number, max(row[FORM], INT * (role == INT) if valid and number >= 0 else ODD)


@step
def _added(table: Any, row: int, kind: int, parent: int, begin: int, end: int) -> int:
    if row == len(table):
        return _FULL
    for column in range(OWN, DOUBLE + 1):
        table[row, column] = 0
    table[row, TYPE], table[row, PARENT], table[row, BEGIN], table[row, END] = kind, parent, begin, end
    return row + 1


@step
def _role(fields: Any, kind: int, key: int) -> int:
    for field in range(fields.shape[1]):
        if fields[kind, field, 0] == key:
            return fields[kind, field, 1]
    return 0


@step
def _past_space(data: Any, at: int, end: int) -> int:
    while at < end and data[np.uint64(at)] <= _SPACE:
        at += 1
    return at


@step
def _past_value(data: Any, at: int, end: int) -> int:
    depth = 0
    while at < end:
        byte = data[np.uint64(at)]
        if byte == _QUOTE:
            at += 1
            while at < end and data[np.uint64(at)] != _QUOTE:
                if data[np.uint64(at)] == _BACKSLASH:
                    at += 1
                at += 1
        elif _NESTING[byte] < 0 and not depth:
            break
        elif _NESTING[byte] != _BETWEEN:
            depth += _NESTING[byte]
        at += 1
    return at
