"""The cells of a table, and how they become times and numbers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from operator import attrgetter
from typing import Any, Literal, NamedTuple

import numpy as np

from streamcpd.ingest.times import parse_time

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


def plain_numbers(cells: Sequence[Any]) -> np.ndarray | None:
    if isinstance(cells, np.ndarray):
        return cells
    if set(map(type, cells)) <= PLAIN_NUMBERS:
        with suppress(OverflowError):
            return np.array(cells, float)
    return None


def dates_with_zones(cells: Sequence[Any]) -> np.ndarray | None:
    with suppress(TypeError, ValueError, OverflowError):
        dates = cells if set(map(type, cells)) == {datetime} else list(map(datetime.fromisoformat, cells))
        if all(map(attrgetter("tzinfo"), dates)):
            return np.fromiter(map(datetime.timestamp, dates), float, len(dates))
    return None


def as_number(cell: Any) -> float:
    return math.nan if cell is None else float(cell)


def as_time(cell: Any) -> float:
    if cell is MISSING or isinstance(cell, bool):
        raise TypeError
    return math.nan if cell is None else parse_time(cell)
