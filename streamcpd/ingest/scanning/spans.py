"""Many strings of bytes that lie in one buffer."""

from __future__ import annotations

import secrets
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from streamcpd.ingest.scanning import scan, step

_SEED = secrets.randbits(63)  # so that nobody can choose keys that share a hash


class Spans(Sequence[bytes | None]):
    """``None`` ends before it starts.

    >>> spans = Spans.of([b"ab", None, b"", b"ab"])
    >>> list(spans), spans.factorize()[0].tolist()
    ([b'ab', None, b'', b'ab'], [0, 1, 2, 0])
    """

    def __init__(self, data: bytes, starts: np.ndarray, ends: np.ndarray) -> None:
        self.data, self.starts, self.ends = data, np.ascontiguousarray(starts), np.ascontiguousarray(ends)

    @staticmethod
    def of(strings: Sequence[bytes | None]) -> Spans:
        if isinstance(strings, Spans):
            return strings
        sizes = np.array([-1 if string is None else len(string) for string in strings], np.int64)
        starts = np.cumsum(sizes.clip(0)) - sizes.clip(0)
        return Spans(b"".join(filter(None, strings)), starts, starts + sizes)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, row: Any) -> Any:
        if isinstance(row, slice | np.ndarray):
            return self.take(row)
        start, end = self.starts.item(row), self.ends.item(row)
        return None if end < start else self.data[start:end]

    def __iter__(self) -> Iterator[bytes | None]:
        data, spans = self.data, zip(self.starts.tolist(), self.ends.tolist(), strict=True)
        return iter([None if end < start else data[start:end] for start, end in spans])

    def take(self, rows: np.ndarray | slice) -> Spans:
        return Spans(self.data, self.starts[rows], self.ends[rows])

    @property
    def array(self) -> np.ndarray:
        return np.frombuffer(self.data, np.uint8)

    @property
    def size(self) -> int:
        """Their bytes in all."""
        return int(np.maximum(self.ends - self.starts, 0).sum())

    def factorize(self, groups: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """A code for each span, and the first row of each code. Equal spans share one if they are of one group."""
        codes, firsts = np.empty((2, len(self)), np.int64)
        table = np.zeros(2 << len(self).bit_length(), np.int32)
        groups = np.zeros(len(self), np.int64) if groups is None else groups
        count = _factorize(self.array, self.starts, self.ends, groups, _SEED, table, codes, firsts)
        return codes, firsts[:count]

    def joined(self, separator: bytes) -> bytes:
        """With one byte between them, or none."""
        out = np.empty(self.size + len(self) * len(separator), np.uint8)
        _join(self.array, self.starts, self.ends, separator[0] if separator else -1, out)
        return out[: len(out) - len(separator)].tobytes()


@scan
def _factorize(data: Any, starts: Any, ends: Any, groups: Any, seed: int, table: Any, codes: Any, firsts: Any) -> int:
    """``table`` is open addressing: a code plus one, or 0."""
    count, mask = 0, len(table) - 1
    for row in range(len(starts)):
        if row and _same(data, starts, ends, groups, row, row - 1):
            codes[row] = codes[row - 1]
            continue
        hashed = np.uint64(seed ^ groups[row])
        for at in range(starts[row], ends[row]):
            hashed = (hashed ^ np.uint64(data[np.uint64(at)])) * np.uint64(0x9E3779B97F4A7C15)
        hashed = (hashed ^ hashed >> np.uint64(32)) * np.uint64(0x9E3779B97F4A7C15)
        place = np.int64(hashed >> np.uint64(32)) & mask
        while table[place] and not _same(data, starts, ends, groups, row, firsts[table[place] - 1]):
            place = (place + 1) & mask
        if not table[place]:
            firsts[count] = row
            count += 1
            table[place] = count
        codes[row] = table[place] - 1
    return count


@step
def _same(data: Any, starts: Any, ends: Any, groups: Any, row: int, other: int) -> bool:
    ours, theirs, left = starts[row], starts[other], ends[row] - starts[row]
    if left != ends[other] - theirs or groups[row] != groups[other]:
        return False
    if ours == theirs:
        return True
    while left > 0 and data[np.uint64(ours + left - 1)] == data[np.uint64(theirs + left - 1)]:
        left -= 1
    return left <= 0


@scan
def _join(data: Any, starts: Any, ends: Any, separator: int, out: Any) -> None:
    size = 0
    for row in range(len(starts)):
        for at in range(starts[row], ends[row]):
            out[size] = data[at]
            size += 1
        if separator >= 0:
            out[size] = separator
            size += 1
