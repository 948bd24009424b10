"""A cache for what is slow to work out of a series and the same in each of its messages."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")

MAX_CHARACTERS = 64 << 20
_CHARACTERS_AN_ENTRY = 150  # which stand for its overhead


class Memo(dict[_Key, _Value]):
    """``memo[key]`` is ``make(key)``. Keys come from messages, so it is bounded by their size and not their count."""

    def __init__(self, make: Callable[[_Key], _Value]) -> None:
        self._make = make
        self._size = 0

    def __missing__(self, key: _Key) -> _Value:
        value = self._make(key)
        if self._size > MAX_CHARACTERS:
            self.clear()
            self._size = 0
        self._size += len(repr(key)) + _CHARACTERS_AN_ENTRY
        self[key] = value
        return value
