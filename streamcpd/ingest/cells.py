"""The cells of a table."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Literal, NamedTuple

import numpy as np

MISSING: Any = object()
PLAIN_NUMBERS = {float, int}

Role = Literal["label", "time", "value"]


class Problem(NamedTuple):
    reason: str
    detail: str


class Fields(NamedTuple):
    """The cells that match a pattern. ``positions`` ascend, and count among the rows that were asked for."""

    positions: Any
    paths: Sequence[str]
    cells: Sequence[Any]


class NumberSlot(int):
    """In the template that messages of one shape share, it stands for their scalar of this number."""


class TextSlot:
    """In a template, the message's scalar of this number."""

    __slots__ = ("number",)

    def __init__(self, number: int) -> None:
        self.number = number

    def __int__(self) -> int:
        return self.number


def plain_numbers(cells: Sequence[Any]) -> np.ndarray | None:
    if isinstance(cells, np.ndarray):
        return cells
    if set(map(type, cells)) <= PLAIN_NUMBERS:
        with suppress(OverflowError):
            return np.array(cells, float)
    return None
