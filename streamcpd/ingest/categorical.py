"""A column as its distinct cells and a number for each row, so that work on a cell is done once for a batch."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np


class Categorical(Sequence[Any]):
    """``codes`` index ``categories``, which are all in use and stand in the order of their first rows.

    Two categories may be equal, as ``1`` and ``1.0`` are, unless it comes from ``of``.

    >>> hosts = Categorical.of(["b", "a", "b"])
    >>> hosts.categories, hosts.codes.tolist(), hosts.take(np.array([1, 2])).categories
    (['b', 'a'], [0, 1, 0], ['a', 'b'])
    """

    def __init__(self, categories: list[Any], codes: np.ndarray) -> None:
        self.categories, self.codes = categories, codes

    @staticmethod
    def of(cells: Sequence[Any]) -> Categorical:
        """With no two categories equal."""
        if isinstance(cells, Categorical):
            if len(set(cells.categories)) == len(cells.categories):
                return cells
            merged = Categorical.of(cells.categories)
            return Categorical(merged.categories, merged.codes[cells.codes])
        numbers = {cell: number for number, cell in enumerate(dict.fromkeys(cells))}
        return Categorical(list(numbers), np.fromiter(map(numbers.__getitem__, cells), np.intp, len(cells)))

    @staticmethod
    def picked(cells: Sequence[Any], numbers: np.ndarray) -> Categorical:
        """The cells that stand at these numbers."""
        firsts = np.full(len(cells), len(numbers))
        np.minimum.at(firsts, numbers, np.arange(len(numbers)))
        used = numbers[np.sort(firsts[firsts < len(numbers)])]
        firsts[used] = np.arange(len(used))
        return Categorical(list(map(cells.__getitem__, used.tolist())), firsts[numbers])

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, row: Any) -> Any:
        return self.take(row).tolist() if isinstance(row, slice) else self.categories[self.codes[row]]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.tolist())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, list | Categorical) and self.tolist() == list(other)

    def __repr__(self) -> str:
        return repr(self.tolist())

    def tolist(self) -> list[Any]:
        return np.fromiter(self.categories, object, len(self.categories))[self.codes].tolist()

    def take(self, rows: np.ndarray | slice) -> Categorical:
        return Categorical.picked(self.categories, self.codes[rows])

    def last_rows(self) -> np.ndarray:
        """For each category."""
        rows = np.zeros(len(self.categories), np.intp)
        np.maximum.at(rows, self.codes, np.arange(len(self)))
        return rows


def distinct(cells: Sequence[Any]) -> Sequence[Any]:
    """Each cell at least once."""
    return cells.categories if isinstance(cells, Categorical) else cells


def spread(found: Any, cells: Sequence[Any]) -> Any:
    """What was found for each of ``distinct(cells)``, a list or an array, for each row."""
    if not isinstance(cells, Categorical):
        return found
    return found[cells.codes] if isinstance(found, np.ndarray) else Categorical(found, cells.codes)


def mapped(function: Callable[[Any], Any], cells: Sequence[Any]) -> Sequence[Any]:
    return spread(list(map(function, distinct(cells))), cells)


def tested(test: Callable[[Any], object], cells: Sequence[Any]) -> np.ndarray:
    return spread(np.fromiter(map(test, distinct(cells)), bool), cells)


def taken(cells: Sequence[Any], rows: np.ndarray) -> Sequence[Any]:
    return cells.take(rows) if hasattr(cells, "take") else list(map(cells.__getitem__, rows.tolist()))


def zipped(columns: Sequence[Any]) -> Sequence[tuple[Any, ...]]:
    """A tuple for each row."""
    if not all(isinstance(column, Categorical) for column in columns):
        return list(zip(*columns, strict=True))
    codes = columns[0].codes
    for column in columns[1:]:
        codes = codes * len(column.categories) + column.codes
        if (count := int(codes.max(initial=0)) + 1) > 4 * len(codes):
            count, codes = len(codes), np.unique(codes, return_inverse=True)[1]
        codes = Categorical.picked(range(count), codes).codes
    rows = np.zeros(codes.max(initial=-1) + 1, np.intp)
    rows[codes] = np.arange(len(codes))
    parts: Iterable[Any] = (Categorical(column.categories, column.codes[rows]) for column in columns)
    return Categorical(list(zip(*parts, strict=True)), codes)
