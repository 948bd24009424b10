"""Records that are nested objects, as JSON and Avro have them, read by dotted path."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from functools import cache
from itertools import islice
from typing import Any

import numpy as np

from streamcpd.ingest.cells import MISSING, Fields, NumberSlot, Role, TextSlot
from streamcpd.ingest.conditions import field_matcher, stem_of
from streamcpd.ingest.keys import MAX_KEY_LENGTH
from streamcpd.ingest.memo import Memo
from streamcpd.ingest.options import listed
from streamcpd.ingest.table import Envelopes, Table

_NUMBERS = {float, int, Decimal, NumberSlot}
_DOCUMENTS_TO_OUTLINE = 100
_is_place = re.compile(r"-?[0-9]{1,9}").fullmatch


class Documents(Table):
    def __init__(self, documents: list[dict[str, Any]], envelopes: Envelopes) -> None:
        super().__init__(envelopes)
        self.documents = documents

    def column(self, path: str, role: Role) -> Sequence[Any]:
        if "." not in path:
            return [document.get(path, MISSING) for document in self.documents]
        head, rest = path.split(".", 1)
        return [
            inner[rest] if type(inner := document.get(head)) is dict and rest in inner else lookup(document, path)
            for document in self.documents
        ]

    def fields(self, patterns: Sequence[str], rows: np.ndarray) -> Fields:
        found: Any = Fields([], [], [])
        matches, stem = _matching(tuple(patterns)), stem_of(patterns)
        holders = self.column(stem[:-1], "value") if stem else self.documents
        for position, row in enumerate(rows.tolist()):
            holder = holders[row]
            # Names may hold dots themselves: "fields.cpu" can stand at the top.
            cells, end = leaves(self.documents[row]) if holder is MISSING else leaves(holder, stem), len(found.cells)
            for path, cell in cells:
                if type(cell) in _NUMBERS and matches[path]:
                    found.positions.append(position)
                    found.paths.append(path)
                    found.cells.append(cell)
                    if len(found.cells) - end > self.most_records:  # enough to refuse it
                        break
        return found

    def text_fields(self) -> list[str]:
        return list(dict.fromkeys(path for path, cell in self._first_cells() if isinstance(cell, str | TextSlot)))

    def _first_cells(self) -> Iterator[tuple[str, Any]]:
        return (leaf for one in self.documents[:_DOCUMENTS_TO_OUTLINE] for leaf in islice(leaves(one, "", 0), 100))

    def outline(self) -> str:
        some = self.documents[:_DOCUMENTS_TO_OUTLINE]
        paths = dict(self._first_cells())
        words = f"The fields are {listed(list(paths), 20)}" if paths else "The records are empty"
        if some and "resourceMetrics" in some[0]:
            return f"{words}. This is OTLP: set source.format: otlp"
        if batch := next(filter(None, map(batch_field, some)), None):
            return f"{words}. If the records are those in {batch!r}, set source.each: {batch}"
        return words


def leaves(inner: Any, prefix: str = "", arrays: int = 32) -> Iterator[tuple[str, Any]]:
    """The path and cell of all that holds nothing else. Arrays count as such, below so many levels of them."""
    is_array = isinstance(inner, list)
    for name, cell in enumerate(inner) if is_array else inner.items() if isinstance(inner, dict) else ():
        if (isinstance(cell, dict) or (isinstance(cell, list) and arrays > is_array)) and (
            len(prefix) + len(str(name)) < MAX_KEY_LENGTH
        ):
            yield from leaves(cell, f"{prefix}{name}.", arrays - is_array)
        else:
            yield f"{prefix}{name}", cell


def batch_field(document: Mapping[str, Any]) -> str | None:
    """The path of the longest array of objects."""
    arrays = {path: cell for path, cell in leaves(document, "", 0) if isinstance(cell, list) and cell}
    batches = {path: len(cell) for path, cell in arrays.items() if isinstance(cell[0], dict)}
    return max(batches, key=batches.__getitem__, default=None)


def lookup(inner: Any, path: str) -> Any:
    """Follow a dotted path. A name may hold dots itself, and a number picks from an array."""
    while True:
        if isinstance(inner, Mapping) and path in inner:
            return inner[path]
        head, dot, path = path.partition(".")
        while dot and isinstance(inner, Mapping) and head not in inner:
            more, dot, path = path.partition(".")
            head = f"{head}.{more}"
        if isinstance(inner, Mapping) and head in inner:
            inner = inner[head]
        elif isinstance(inner, list | tuple) and _is_place(head) and -len(inner) <= int(head) < len(inner):
            inner = inner[int(head)]
        else:
            return MISSING
        if not dot:
            return inner


@cache
def _matching(patterns: tuple[str, ...]) -> Memo[str, bool]:
    return Memo(field_matcher(patterns))
