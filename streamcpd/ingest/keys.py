"""From the cells of a row to the key of its series. A cell that can be no part of one raises ``ValueError``."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any
from uuid import UUID

import msgspec

from streamcpd.config.conditions import spelling
from streamcpd.labels import NAME, selector

MAX_KEY_LENGTH = 1000  # of one field
MAX_SELECTOR_LENGTH = 4000


def key_part(cell: Any) -> Hashable:
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    if type(cell) is int and -(2**63) <= cell < 2**63:
        return cell
    text = str(cell) if isinstance(cell, UUID) else spelling(cell)
    if text is None or len(text) > MAX_KEY_LENGTH:
        raise ValueError
    text.encode()  # Half a surrogate pair could not be stored.
    return text


def are_key_parts(cells: Sequence[Any], kinds: set[type]) -> bool:
    """Whether cells of these types can certainly stay as they are, which the extreme ones show."""
    with suppress(ValueError):
        if kinds == {str}:
            "".join(cells).encode()
            return max(map(len, cells)) <= MAX_KEY_LENGTH
        return kinds == {int} and all(key_part(cell) is cell for cell in (min(cells), max(cells)))
    return False


def key_of(names: Sequence[str], cells: Sequence[Any]) -> Hashable:
    """An object among the cells gives all its entries, and the key is then written with its labels' names.

    >>> key_of(["a", "b"], ["x", 1.0]), key_of(["name", "tags"], ["cpu", {"host": "web-1", "rack": None}])
    (('x', 1), '{host="web-1",name="cpu"}')
    """
    if not any(isinstance(cell, Mapping) for cell in cells):
        return tuple(map(key_part, cells)) if len(cells) > 1 else key_part(cells[0])
    labels: dict[str, str] = {}
    for name, cell in zip(names, cells, strict=True):
        for label, text in entries(cell) if isinstance(cell, Mapping) else [(name, str(key_part(cell)))]:
            while label in labels:
                label = f"{name}.{label}"
            labels[label] = text
    return short_enough(selector(labels))


def with_field(labels: Mapping[str, str], field: str) -> str:
    """The key of a field that a pattern found.

    >>> with_field({"host": "a"}, "idle"), with_field({"__name__": "cpu"}, "idle")
    ('idle{host="a"}', 'cpu.idle')
    """
    return short_enough(selector({**labels, NAME: f"{labels[NAME]}.{field}" if NAME in labels else field}))


def entries(inner: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """An object as labels. Nested names are joined by dots, an array is its JSON, and null is no label."""
    for name, cell in inner.items():
        if isinstance(cell, Mapping):
            yield from entries(cell, f"{prefix}{name}.")
        elif isinstance(cell, list):
            yield f"{prefix}{name}", msgspec.json.encode(cell).decode()
        elif cell is not None:
            yield f"{prefix}{name}", str(cell) if (text := spelling(cell)) is None else text


def short_enough(key: str) -> str:
    if len(key) > MAX_SELECTOR_LENGTH:
        raise ValueError
    return key
