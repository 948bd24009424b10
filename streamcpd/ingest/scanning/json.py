"""Parts JSON messages into shapes and scalars. ``{"host":"a","ms":1.5}`` has the shape ``{"host":TEXT,"ms":NUMBER}``.

This does not judge a message's structure. It cuts out only scalars that are certainly valid, and leaves all else in
the shape, for the general decoder to read or refuse.
"""

from __future__ import annotations

from typing import Any

import msgspec
import numpy as np

from streamcpd.ingest.scanning import scan, step
from streamcpd.ingest.scanning.spans import Spans

NUMBER, TEXT = 1, 2  # the bytes that stand for scalars in a shape. JSON allows neither anywhere
LONGEST_NUMBER = 40  # characters. With two digits of exponent at most, no number is out of range

_QUOTE, _BACKSLASH, _COLON, _MINUS, _PLUS, _POINT, _ZERO, _NINE, _E, _U, _D = b'"\\:-+.09eud'
_LOWER_CASE = 0x20
_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # all that a double holds exactly
_IS_ESCAPE, _IS_HEX = (np.isin(np.arange(256), list(some)) for some in (b'"\\/bfnrt', b"0123456789abcdefABCDEF"))


def split(messages: Spans) -> tuple[Spans, Spans, np.ndarray]:
    """Each message's shape, all scalars, and where each message's scalars begin among them.

    A message that is null, or has something odd such as a control character, has the shape ``None``.
    """
    size = messages.size
    text, shapes = np.empty(size, np.uint8), np.empty((3, len(messages)), np.int64)
    starts, ends = (np.empty(size // 4 + len(messages), np.int64) for _ in range(2))
    written, count = _split(messages.array, messages.starts, messages.ends, text, shapes, starts, ends)
    return Spans(text[:written].tobytes(), *shapes[:2]), Spans(messages.data, starts[:count], ends[:count]), shapes[2]


def decoded(scalars: Spans) -> list[Any]:
    return msgspec.json.decode(b"[%s]" % scalars.joined(b","))


def doubles(numbers: Spans) -> np.ndarray:
    found = np.empty(len(numbers))
    _doubles(numbers.array, numbers.starts, numbers.ends, found)
    if len(hard := np.flatnonzero(np.isnan(found))):
        found[hard] = np.array(decoded(numbers[hard]), float)
    return found


@scan
def _split(data: Any, starts: Any, ends: Any, text: Any, shapes: Any, firsts: Any, lasts: Any) -> tuple[int, int]:
    written = count = 0
    for row in range(len(starts)):
        at, end = starts[row], ends[row]
        shapes[0, row], shapes[2, row] = written, count
        # Most messages have the shape of the one before, which then need not be written again.
        if row and shapes[0, row - 1] < shapes[1, row - 1]:
            first, last = shapes[0, row - 1], shapes[1, row - 1]
            more = _fit(data, at, end, text, first, last, firsts, lasts, count)
            if more >= 0:
                shapes[0, row], shapes[1, row], count = first, last, more
                continue
        while at < end:
            byte, mark, after = data[np.uint64(at)], 0, at + 1
            if byte == _QUOTE:
                after, valid = _string(data, at + 1, end)
                if valid and (after == end or data[np.uint64(after)] != _COLON):
                    mark = TEXT
            elif byte == _MINUS or _ZERO <= byte <= _NINE:
                after, mark = past_number(data, at, end), NUMBER
            if after > end or byte <= TEXT or count == len(firsts):
                at = end + 1
            elif mark:
                firsts[count], lasts[count], text[written] = at, after, mark
                at, count, written = after, count + 1, written + 1
            else:
                while at < after:
                    text[np.uint64(written)] = data[np.uint64(at)]
                    at, written = at + 1, written + 1
        if at > end:
            written, count = shapes[0, row], shapes[2, row]
        shapes[1, row] = written - (at > end)
    return written, count


@step
def _fit(data: Any, at: int, end: int, text: Any, first: int, last: int, firsts: Any, lasts: Any, count: int) -> int:
    """The count of scalars with those of this message, or -1 unless it has the shape ``text[first:last]``."""
    for place in range(first, last):
        if at >= end:
            return -1
        wanted, byte = text[np.uint64(place)], data[np.uint64(at)]
        if wanted > TEXT:
            if byte != wanted:
                return -1
            at += 1
            continue
        if wanted == NUMBER:
            after, valid = past_number(data, at, end), True
        else:
            after, valid = _string(data, at + 1, end)
            valid &= byte == _QUOTE
        if not valid or after > end or count == len(firsts):
            return -1
        firsts[np.uint64(count)], lasts[np.uint64(count)] = at, after
        at, count = after, count + 1
    return count if at == end else -1


@step
def _string(data: Any, at: int, end: int) -> tuple[int, bool]:
    """The place after its closing quote, or beyond ``end``, and whether it is certainly valid."""
    valid = True
    while at < end:
        byte = data[np.uint64(at)]
        at += 1
        if byte == _QUOTE:
            return at, valid
        if 0x20 <= byte < 0x80 and byte != _BACKSLASH:
            continue
        if byte < 0x20 or end - at < 2 or data[at] < 0x20:
            break
        if byte != _BACKSLASH:
            # UTF-8 of two or three bytes, but for the leads E0 and ED, after which not all may follow.
            more = 1 + (byte >= 0xE0)
            if 0xC2 <= byte < 0xF0 and byte != 0xE0 and byte != 0xED and data[at] >> 6 == data[at + more - 1] >> 6 == 2:
                at += more
            else:
                valid = False
        elif data[at] == _U and end - at > 4 and data[at + 1] | _LOWER_CASE != _D:  # Surrogates begin with that.
            at += 1
            for place in range(at, at + 4):
                valid &= _IS_HEX[data[place]]
        else:
            valid &= _IS_ESCAPE[data[at]]
            at += 1
    return end + 1, False


@step
def past_number(data: Any, start: int, end: int) -> int:
    """The place after it, or beyond ``end`` unless it is certainly valid."""
    first = start + (data[np.uint64(start)] == _MINUS)
    at = _digits(data, first, end)
    if at > end or (at > first + 1 and data[np.uint64(first)] == _ZERO):
        return end + 1
    if at < end and data[np.uint64(at)] == _POINT:
        at = _digits(data, at + 1, end)
    if at + 1 < end and data[np.uint64(at)] | _LOWER_CASE == _E:
        first = at + 1 + (data[at + 1] == _MINUS or data[at + 1] == _PLUS)
        at = _digits(data, first, end)
        if at > first + 2:
            return end + 1
    return at if at - start <= LONGEST_NUMBER else end + 1


@step
def _digits(data: Any, start: int, end: int) -> int:
    at = start
    while at < end and _ZERO <= data[np.uint64(at)] <= _NINE:
        at += 1
    return at if at > start else end + 1


@scan
def _doubles(data: Any, starts: Any, ends: Any, found: Any) -> None:
    """NaN where it takes more than one operation on exact numbers, which rounds correctly (Clinger, 1990)."""
    for row in range(len(starts)):
        at, end = starts[row], ends[row]
        negative = data[at] == _MINUS
        at, digits, point = at + negative, 0, end - 1
        while at < end and digits < 2**53 // 10:
            byte = data[np.uint64(at)]
            if byte == _POINT:
                point = at
            elif byte <= _NINE:
                digits = 10 * digits + (byte - _ZERO)
            else:
                break
            at += 1
        if at < end or end - 1 - point >= len(_POWERS_OF_TEN) or (negative and not digits):
            found[row] = np.nan
        else:
            found[row] = (-digits if negative else digits) / _POWERS_OF_TEN[end - 1 - point]
