"""One pass from a list of Python's objects to an array, several times as fast as numpy's."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir

from streamcpd.kernels.runtime.builtin import BODY_AT, TYPE_AT, WORD, Builtin
from streamcpd.kernels.runtime.memory import emit_prefetch

MISSING = -1
_AHEAD, _KEY_BYTES = 16, 24  # items at which one is fetched, and how far into a text its hash lies


def floats_of(values: list[Any]) -> np.ndarray | None:
    """The list as an array, if it holds nothing but floats."""
    floats = np.empty(len(values))
    return floats if _copy_floats()(values, floats, len(floats)) else None


def as_floats(array: np.ndarray) -> np.ndarray:
    """As a kernel can read them from ``address_of``."""
    array = np.ascontiguousarray(array, float)
    return array if array.flags.aligned else array.copy()


def look_up(table: dict[Any, int], keys: list[Any]) -> tuple[np.ndarray, int]:
    """The table's integer for each key, or ``MISSING``, and how many are missing."""
    if not isinstance(keys, list):
        raise TypeError(f"expected a list of keys, not {type(keys).__name__}")
    found = np.empty(len(keys), np.int64)
    return found, _look_up()(keys, found, len(found), table)


def address_of(array: np.ndarray) -> int:
    """Where an array's memory begins. numpy's own ways to say so take microseconds."""
    return _address_of()(array)


@contextmanager
def _each_item(code: Builtin) -> Iterator[tuple[Any, Any]]:
    """Over the arguments ``list, array, count``: each item, and its place in the array.

    The list is read anew for each, since a key's own ``__eq__``, or another thread during it, may change it.
    """
    items, array = code.argument(0), code.word(code.argument(1), BODY_AT)
    count, entry = code.python("PyLong_AsLongLong", WORD, code.argument(2)), code.block
    head, body, end = (code.append_basic_block() for _ in range(3))
    code.branch(head)
    code.position_at_end(head)
    number = code.phi(WORD)
    number.add_incoming(WORD(0), entry)
    code.cbranch(code.icmp_signed("<", number, count), body, end)
    code.position_at_end(body)
    with code.if_then(code.icmp_signed(">=", number, code.word(items, BODY_AT)), likely=False):
        code.ret(code.python("PyList_GetItem", WORD, items, number))  # which raises IndexError
    offset = code.mul(number, WORD(8))
    later = code.add(number, WORD(_AHEAD))
    with code.if_then(code.icmp_signed("<", later, code.word(items, BODY_AT)), likely=True):
        item = code.word(code.word(items, BODY_AT + 8), code.mul(later, WORD(8)))
        for offset_in_item in 0, _KEY_BYTES:
            emit_prefetch(code, code.add(item, WORD(offset_in_item)))
    yield code.word(code.word(items, BODY_AT + 8), offset), code.address(array, offset)
    number.add_incoming(code.add(number, WORD(1)), code.block)
    code.branch(head)
    code.position_at_end(end)


@cache
def _copy_floats() -> Any:
    code = Builtin("copy_floats")
    with _each_item(code) as (item, target):
        with code.if_then(code.icmp_unsigned("!=", code.word(item, TYPE_AT), WORD(id(float))), likely=False):
            code.return_integer(WORD(0))
        code.store(code.word(item, BODY_AT), target)
    code.return_integer(WORD(1))
    return code.bind()


@cache
def _look_up() -> Any:
    code = Builtin("look_up")
    table, missing = code.argument(3), code.alloca(WORD)
    code.store(WORD(0), missing)
    with _each_item(code) as (key, target):
        code.python("Py_IncRef", ir.VoidType(), key)
        held = code.python("PyDict_GetItemWithError", WORD, table, key)
        with code.if_else(code.icmp_unsigned("!=", held, WORD(0)), likely=True) as (known, unknown):
            with known:
                code.store(code.python("PyLong_AsLongLong", WORD, held), target)
                code.python("Py_DecRef", ir.VoidType(), key)
            with unknown:
                code.python("Py_DecRef", ir.VoidType(), key)
                with code.if_then(code.has_raised(), likely=False):
                    code.ret(WORD(0))
                code.store(WORD(MISSING), target)
                code.store(code.add(code.load(missing), WORD(1)), missing)
    code.return_integer(code.load(missing))
    return code.bind()


@cache
def _address_of() -> Any:
    code = Builtin("address_of")
    code.return_integer(code.word(code.argument(0), BODY_AT))
    return code.bind()
