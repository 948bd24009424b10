"""A batch of JSON messages as a few shapes and many scalars. Only the shapes, and distinct labels, become objects."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any

import msgspec
import numpy as np

from streamcpd.ingest.categorical import Categorical
from streamcpd.ingest.cells import Fields, NumberSlot, Role, TextSlot, plain_numbers
from streamcpd.ingest.documents import Documents
from streamcpd.ingest.scanning import json
from streamcpd.ingest.scanning.spans import Spans
from streamcpd.ingest.table import Envelopes, Table

_SLOTS = {NumberSlot, TextSlot}


def template_of(shape: bytes) -> Any:
    """What each message of this shape decodes to, with slots for its scalars. Raises if they are not valid JSON."""
    numbers = count()
    text = shape.replace(bytes([json.NUMBER]), b" 0.0 ").replace(bytes([json.TEXT]), b" 1.0 ")
    kinds = {"0.0": NumberSlot, "1.0": TextSlot}
    return msgspec.json.Decoder(float_hook=lambda mark: kinds[mark](next(numbers))).decode(text)


class Shaped(Table):
    """``templates`` are the records of the shapes, whose numbers are their offsets. Paths are looked up in them.

    For each message, ``shapes`` has the number of its shape and ``firsts`` that of its first scalar.
    """

    def __init__(
        self, templates: Documents, shapes: np.ndarray, scalars: Spans, firsts: np.ndarray, envelopes: Envelopes
    ) -> None:
        owners, self._records = _expanded(templates.offsets, shapes)
        super().__init__(envelopes.take(owners))
        self._templates, self._scalars, self._firsts = templates, scalars, firsts[owners]
        self.most_records = templates.most_records
        if faults := templates.faults:
            owners, numbers = _expanded(np.array([shape for shape, _ in faults]), shapes)
            self.faults = [
                (envelopes.offsets.item(owner), faults[at][1]) for owner, at in zip(owners, numbers, strict=True)
            ]

    def column(self, path: str, role: Role) -> Sequence[Any]:
        return self._cells(self._templates.column(path, role), self._records, self._firsts)

    def numbers(self, path: str, role: Role, rows: np.ndarray) -> np.ndarray | None:
        chosen = slice(None) if len(rows) == len(self._records) else rows
        return self._numbers(self._templates.column(path, role), self._records[chosen], self._firsts[chosen])

    def fields(self, patterns: Sequence[str], rows: np.ndarray) -> Fields:
        found = self._templates.fields(patterns, np.arange(len(self._templates.offsets)))
        positions, which = _expanded(np.array(found.positions, int), self._records[rows])
        wanted = found.cells, which, self._firsts[rows][positions]
        cells: Any = self._numbers(*wanted)
        return Fields(
            positions, Categorical.picked(found.paths, which), self._cells(*wanted) if cells is None else cells
        )

    def text_fields(self) -> list[str]:
        return self._templates.text_fields()

    def outline(self) -> str:
        return self._templates.outline()

    def _numbers(self, cells: Sequence[Any], which: np.ndarray, firsts: np.ndarray) -> np.ndarray | None:
        """``cells`` are the templates'. For each row, ``which`` picks one and ``firsts`` has its first scalar."""
        slots = _for_each([int(cell) if type(cell) is NumberSlot else -1 for cell in cells], which)
        if not (fixed := slots < 0).any():
            return json.doubles(self._scalars[firsts + slots])
        others = Categorical.picked(cells, which[fixed])
        if (constants := plain_numbers(others.categories)) is None:
            return None
        found = np.full(len(which), math.nan)
        found[fixed], found[~fixed] = constants[others.codes], json.doubles(self._scalars[(firsts + slots)[~fixed]])
        return found

    def _cells(self, cells: Sequence[Any], which: np.ndarray, firsts: np.ndarray) -> Categorical:
        slots = [_slots_in(cell) for cell in cells]
        # Rows have the same cell if they have the same template, and the same text from its first scalar to its last.
        groups = _for_each([-1 if type(cell) in _SLOTS else number for number, cell in enumerate(cells)], which)
        low, high = (_for_each([pick(some, default=-1) for some in slots], which) for pick in (min, max))
        starts, ends = np.zeros((2, len(which)), np.int64)
        open_rows = slice(None) if all(slots) else low >= 0
        starts[open_rows] = self._scalars.starts[(firsts + low)[open_rows]]
        ends[open_rows] = self._scalars.ends[(firsts + high)[open_rows]]
        codes, rows = Spans(self._scalars.data, starts, ends).factorize(groups)

        holders = np.repeat(np.arange(len(cells)), list(map(len, slots)))
        owners, numbers = _expanded(holders, which[rows])
        wanted = firsts[rows][owners] + np.array([slot for some in slots for slot in some], int)[numbers]
        found = json.decoded(self._scalars[wanted])
        if (groups[rows] >= 0).any():
            scalars = iter(found)
            found = [_filled(cells[number], scalars) for number in which[rows].tolist()]
        return Categorical(found, codes)


def _for_each(numbers: list[int], picks: np.ndarray) -> np.ndarray:
    """Most batches have one shape, and to fill an array is several times as fast as to gather it."""
    return np.full(len(picks), numbers[0]) if len(set(numbers)) == 1 else np.array(numbers, int)[picks]


def _expanded(holders: np.ndarray, picks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Items belong to ``holders``, which ascend. For each item of each pick: the pick's position, and the item's.

    >>> [some.tolist() for some in _expanded(np.array([0, 2, 2]), np.array([2, 1, 0]))]
    [[0, 0, 2], [1, 2, 0]]
    """
    sizes = np.bincount(holders, minlength=picks.max(initial=0) + 1)
    if (sizes == 1).all():
        return np.arange(len(picks)), picks
    counts = sizes[picks]
    positions = np.repeat(np.arange(len(picks)), counts)
    return positions, np.arange(len(positions)) + (np.cumsum(sizes)[picks] - np.cumsum(counts))[positions]


def _slots_in(cell: Any) -> list[int]:
    if isinstance(cell, dict | list):
        return [slot for inner in (cell.values() if isinstance(cell, dict) else cell) for slot in _slots_in(inner)]
    return [int(cell)] if type(cell) in _SLOTS else []


def _filled(cell: Any, scalars: Iterator[Any]) -> Any:
    if isinstance(cell, dict):
        return {name: _filled(inner, scalars) for name, inner in cell.items()}
    if isinstance(cell, list):
        return [_filled(inner, scalars) for inner in cell]
    return next(scalars) if type(cell) in _SLOTS else cell
