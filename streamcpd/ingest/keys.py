"""From the cells of a row to the key of its series. A cell that can be no part of one raises ``ValueError``."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import accumulate
from typing import Any

import msgspec

from streamcpd.ingest.conditions import spelling
from streamcpd.labels import NAME, SCOPE, selector

MAX_KEY_LENGTH = 1000  # of one field
MAX_SELECTOR_LENGTH = 4000
SHORTENED_LENGTH = 500
OTHER_LABELS = "other_labels"
_ENTRY = rf'{re.escape(SCOPE)}="(?:[^"\\]|\\.)*+"'
_SCOPE_LABEL = re.compile(rf",{_ENTRY}|(?<={{){_ENTRY},|{{{_ENTRY}}}")


class LabelSet(dict[str, str]):
    """Labels that many series share, and that are written out once. Do not change them."""

    def key(self, name: str = "") -> str:
        """As ``selector`` writes it. If that is too long, the shortest labels stay and a digest stands for the others.

        >>> LabelSet(host="a").key("cpu"), LabelSet(host="a", query="x" * 5000).key("up time")
        ('cpu{host="a"}', '{"up time",host="a",other_labels="616b5988e4f17517"}')
        """
        alone = selector({NAME: name})
        if not self:
            return alone
        opening = f"{alone[:-1]}{',' * bool(name)}" if alone.endswith("}") else alone + "{"
        return opening + (self._whole if len(opening) + len(self._whole) <= MAX_SELECTOR_LENGTH else self._shortened)

    @cached_property
    def _whole(self) -> str:
        return selector(self)[1:]

    @cached_property
    def _shortened(self) -> str:
        sizes = sorted((len(label) + len(text) + 4, label) for label, text in self.items())
        count = sum(total <= SHORTENED_LENGTH for total in accumulate(size for size, _ in sizes))
        digest = hashlib.blake2b(self._whole.encode(), digest_size=8).hexdigest()
        return selector({label: self[label] for _, label in sizes[:count]} | {OTHER_LABELS: digest})[1:]


def parted_labels(labels: Mapping[str, str]) -> tuple[str, LabelSet]:
    """The name among them, and the others."""
    others = LabelSet(labels)
    return others.pop(NAME, ""), others


def key_part(cell: Any) -> Hashable:
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    if type(cell) is int and -(2**63) <= cell < 2**63:
        return cell
    text = spelling(cell)
    if text is None or len(text) > MAX_KEY_LENGTH:
        raise ValueError
    text.encode()  # Half a surrogate pair could not be stored.
    return text


def are_key_parts(cells: Sequence[Any], kinds: set[type]) -> bool:
    """Whether cells of these types can certainly stay as they are, which the extreme ones show."""
    with suppress(ValueError):
        if kinds == {str}:
            return max(map(len, cells)) <= MAX_KEY_LENGTH and "".join(cells).encode() is not None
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
    name, others = parted_labels(labels)
    return short_enough(others.key(name))


def without_scope(key: Hashable) -> Hashable:
    """The key under which releases up to 90509ee stored an OTLP series.

    >>> [without_scope(key) for key in ('m{a="1",otel.scope.name="x"}', 'm{otel.scope.name="x"}', ("a", 1))]
    ['m{a="1"}', 'm', ('a', 1)]
    """
    return _SCOPE_LABEL.sub("", key) if isinstance(key, str) else key


def entries(inner: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """An object as labels. Nested names are joined by dots, an array is its JSON, and null is no label."""
    if len(prefix) > MAX_KEY_LENGTH:
        raise ValueError
    for name, cell in inner.items():
        if isinstance(cell, Mapping):
            yield from entries(cell, f"{prefix}{name}.")
        elif isinstance(cell, list):
            yield f"{prefix}{name}", msgspec.json.encode(cell, enc_hook=str).decode()
        elif cell is not None:
            yield f"{prefix}{name}", str(cell) if (text := spelling(cell)) is None else text


def short_enough(key: str) -> str:
    if len(key) > MAX_SELECTOR_LENGTH:
        raise ValueError
    return key
