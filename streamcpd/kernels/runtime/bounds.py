"""Pointers that know their section, for tests. ``STREAMCPD_CHECK_BOUNDS=1`` compiles the kernels with them.

A checked pointer is an address with the start and end of the section that it leads into. An access outside of those
is sent to an unmapped page, so that the process dies at the fault and not some time after it.
"""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any

import numpy as np
from llvmlite import ir

CHECKED = os.environ.get("STREAMCPD_CHECK_BOUNDS") == "1"

_WORD, _BYTES = ir.IntType(64), ir.IntType(8).as_pointer()
_UNMAPPED = 8  # not 0, as the compiler may assume that null is never read
POINTER = ir.LiteralStructType([_BYTES, _WORD, _WORD]) if CHECKED else _BYTES


def section_map(extents: Iterable[tuple[int, int]], size: int) -> np.ndarray:
    """For each word of a block, and one beyond, the start and end of its section. The first row holds their count."""
    table = np.zeros((size // 8 + 3, 2), np.int64)
    table[0, 0] = len(table) - 2
    for start, end in extents:
        table[1 + start // 8 : 1 + -(-end // 8)] = start, end
    return table


def pointer(builder: Any, address: Any, start: Any = None, end: Any = None) -> Any:
    """A pointer to the bytes at an address. Without a start and an end it may go anywhere."""
    if not CHECKED:
        return address
    made = POINTER(None)
    for number, part in enumerate((address, _WORD(0) if start is None else start, _WORD(-1) if end is None else end)):
        made = builder.insert_value(made, part, number)
    return made


def moved(builder: Any, base: Any, offset: Any) -> Any:
    """A pointer so many bytes further on, in the same section."""
    if not CHECKED:
        return builder.gep(base, [offset])
    return builder.insert_value(base, builder.gep(builder.extract_value(base, 0), [offset]), 0)


def into_section(builder: Any, block: Any, offset: Any) -> Any:
    """A pointer into a block, whose own pointer holds its ``section_map`` in place of a start."""
    if not CHECKED:
        return builder.gep(block, [offset])
    address = builder.extract_value(block, 0)
    table = builder.inttoptr(builder.extract_value(block, 1), _WORD.as_pointer())
    word, last = builder.lshr(offset, _WORD(3)), builder.load(table)
    row = builder.add(builder.select(builder.icmp_unsigned("<", word, last), word, last), _WORD(1))
    start, end = (builder.load(builder.gep(table, [builder.add(builder.add(row, row), _WORD(n))])) for n in (0, 1))
    origin = builder.ptrtoint(address, _WORD)
    return pointer(builder, builder.gep(address, [offset]), builder.add(origin, start), builder.add(origin, end))


def reach(builder: Any, base: Any, size: int, trusted: bool = False) -> Any:
    """The address at which to read or write ``size`` bytes."""
    if not CHECKED:
        return base
    address, start, end = (builder.extract_value(base, number) for number in range(3))
    if trusted:
        return address
    first = builder.ptrtoint(address, _WORD)
    inside = builder.and_(
        builder.icmp_unsigned(">=", first, start), builder.icmp_unsigned("<=", builder.add(first, _WORD(size)), end)
    )
    return builder.select(inside, address, builder.inttoptr(_WORD(_UNMAPPED), _BYTES))
