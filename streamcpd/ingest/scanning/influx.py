"""Influx line protocol as a table of its numbers.

This is ours because line-protocol-parser, the one library for it, ends the process on a string that is not UTF-8.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from streamcpd.ingest.scanning import scan, step
from streamcpd.ingest.scanning.spans import Spans

# The columns of the table. The head is the measurement with its tags. A bad line has one row, with a FAULT.
MESSAGE, LINE, FAULT, HEAD, HEAD_END, NAME, NAME_END, VALUE, VALUE_END, TIME = range(10)
FAULTS = (
    "",
    "its measurement or a tag is not whole",
    "a field has no name",
    "a field has no valid value",
    "a bad time",
)
NO_TIME = -(2**63)
MAX_BREAKS = 100  # within the strings of one point

_BAD_HEAD, _BAD_NAME, _BAD_VALUE, _BAD_TIME = range(1, 5)
_BREAK, _SPACE, _COMMA, _EQUALS, _QUOTE, _BACKSLASH, _HASH, _MINUS, _PLUS, _POINT, _ZERO, _NINE = b'\n ,="\\#-+.09'
_E, _I, _U, _T, _F = b"eiutf"
_LOWER_CASE = 0x20
_TRUE, _FALSE = np.frombuffer(b"true", np.uint8), np.frombuffer(b"false", np.uint8)
_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # all that a double holds exactly


def point_table(messages: Spans) -> tuple[np.ndarray, np.ndarray]:
    """A row and a value for each field that is a number or a boolean. Lines count from 1 in each message."""
    bytes_used = messages.array[messages.starts.min(initial=len(messages.data)) : max(messages.ends.max(initial=0), 0)]
    most = np.count_nonzero((bytes_used == _EQUALS) | (bytes_used == _BREAK)) + len(messages) + 1
    table, values = np.empty((most, TIME + 1), np.int64), np.empty(most)
    count = _points(messages.array, messages.starts, messages.ends, table, values)
    table, values = table[:count], values[:count]
    if len(hard := np.flatnonzero(np.isnan(values))):
        numerals = Spans(messages.data, table[hard, VALUE], table[hard, VALUE_END])
        values[hard] = list(map(float, numerals.joined(b" ").split()))
    return table, values


@scan
def _points(data: Any, starts: Any, ends: Any, table: Any, values: Any) -> int:
    row = 0
    for message in range(len(starts)):
        at, end, line = starts[message], ends[message], 0
        if end - at > 2 and data[at] == 0xEF and data[at + 1] == 0xBB and data[at + 2] == 0xBF:
            at += 3
        while at < end:
            head, first, line = _past_blanks(data, at, end), row, line + 1
            if head == end or data[head] == _BREAK or data[head] == _HASH:
                at = _end_of_line(data, head, end) + 1
                continue
            head_end, time, breaks = _head(data, head, end), NO_TIME, 0
            fault, at = _BAD_HEAD * (head_end >= end), _past_blanks(data, head_end, end)
            while not fault:
                name, name_end = at, _name(data, at, end, True)
                if name_end == name or name_end + 1 >= end or data[name_end] != _EQUALS:
                    fault = _BAD_NAME
                    break
                if data[name_end + 1] == _QUOTE:
                    at, breaks = _string(data, name_end + 2, end, breaks)
                else:
                    values[row], table[row, VALUE_END], at = _value(data, name_end + 1, end)
                    table[row, NAME], table[row, NAME_END], table[row, VALUE] = name, name_end, name_end + 1
                    row += 1
                if at == end or (at < end and data[at] <= _SPACE):
                    time, at = _time(data, _past_blanks(data, at, end), end)
                    fault = _BAD_TIME * (at > end)
                    break
                fault, at = _BAD_VALUE * (at > end or data[at] != _COMMA), at + 1
            if fault:
                row, breaks, at, values[first] = first + 1, 0, _end_of_line(data, head, end), 0.0
            for field in range(first, row):
                table[field, MESSAGE], table[field, LINE], table[field, FAULT] = message, line, fault
                table[field, HEAD], table[field, HEAD_END], table[field, TIME] = head, head_end, time
            at, line = at + 1, line + breaks
    return row


@step
def _past_blanks(data: Any, at: int, end: int) -> int:
    while at < end and (data[np.uint64(at)] == _SPACE or data[at] == 0x09 or data[at] == 0x0D):
        at += 1
    return at


@step
def _end_of_line(data: Any, at: int, end: int) -> int:
    while at < end and data[np.uint64(at)] != _BREAK:
        at += 1
    return at


@step
def _name(data: Any, start: int, end: int, until_equals: bool) -> int:
    """The place of a zero or a line break, or of a space, comma or equals sign that has no backslash in front."""
    at, escaped = start, False
    while at < end:
        byte = data[np.uint64(at)]
        if byte in (0, _BREAK) or (not escaped and (byte in (_SPACE, _COMMA) or (until_equals and byte == _EQUALS))):
            break
        at, escaped = at + 1, byte == _BACKSLASH
    return at


@scan
def _head(data: Any, start: int, end: int) -> int:
    """The place of the space after it, or ``end``."""
    at = _name(data, start, end, False)
    while start < at < end and data[at] == _COMMA:
        equals = _name(data, at + 1, end, True)
        if equals == at + 1 or equals == end or data[equals] != _EQUALS:
            return end
        start = equals + 1
        at = _name(data, start, end, False)
    return at if start < at < end and data[at] == _SPACE else end


@scan
def _string(data: Any, at: int, end: int, breaks: int) -> tuple[int, int]:
    """The place after its closing quote, or beyond ``end``, and the point's line breaks so far."""
    escaped = False
    while at < end and breaks <= MAX_BREAKS:
        byte = data[np.uint64(at)]
        if byte == _QUOTE and not escaped:
            return at + 1, breaks
        at, breaks, escaped = at + 1, breaks + (byte == _BREAK), byte == _BACKSLASH and not escaped
    return end + 1, breaks


@scan
def _value(data: Any, start: int, end: int) -> tuple[float, int, int]:
    """Its number, or NaN if that takes more than one exact operation; the end of its numeral; and its own end."""
    letter = data[start] | _LOWER_CASE
    if letter in (_T, _F):
        word, at = _TRUE if letter == _T else _FALSE, start
        while at < end and at - start < len(word) and data[at] | _LOWER_CASE == word[at - start]:
            at += 1
        return 1.0 if letter == _T else 0.0, at, at if at - start == 1 or at - start == len(word) else end + 1
    negative = data[start] == _MINUS
    at, digits, count, point, exact = start + negative, 0, 0, -1, True
    while at < end:
        byte = data[np.uint64(at)]
        if _ZERO <= byte <= _NINE:
            exact &= digits < 2**53 // 10
            digits, count = 10 * digits + (byte - _ZERO) if exact else digits, count + 1
        elif byte == _POINT and point < 0:
            point = count
        else:
            break
        at += 1
    decimals, after = count - point if point >= 0 else 0, at
    if at + 1 < end and data[at] | _LOWER_CASE == _E:
        first = at = at + 1 + (data[at + 1] == _MINUS or data[at + 1] == _PLUS)
        while at < end and _ZERO <= data[at] <= _NINE:
            at += 1
        exact, after = False, at if at > first else end + 1
    elif at < end and point < 0 and (data[at] == _I or (data[at] == _U and not negative)):
        after += 1
    number = digits / _POWERS_OF_TEN[decimals] if exact and decimals < len(_POWERS_OF_TEN) else np.nan
    return -number if negative else number, at, after if count else end + 1


@scan
def _time(data: Any, start: int, end: int) -> tuple[Any, int]:
    """The time, if there is one, and the end of its line, or a place beyond ``end``."""
    if start == end or data[start] == _BREAK:
        return NO_TIME, start
    first = at = start + (data[start] == _MINUS)
    time = np.uint64(0)
    while at < min(end, first + 19) and _ZERO <= data[np.uint64(at)] <= _NINE:
        time, at = np.uint64(10) * time + np.uint64(data[np.uint64(at)] - _ZERO), at + 1
    after = _past_blanks(data, at, end)
    valid = at > first and np.int64(time) >= 0 and (after == end or data[after] == _BREAK)
    return -np.int64(time) if first > start else np.int64(time), after if valid else end + 1
