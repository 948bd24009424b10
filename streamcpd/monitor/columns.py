"""A batch's keys in whatever column they come. Where it has a code for each, a distinct key is looked up once."""

from __future__ import annotations

from collections.abc import Callable
from itertools import compress
from typing import Any

import numpy as np

# Shorter columns do not repay the search for their distinct keys.
_FEWEST_ROWS = 2048


class Coded:
    """The keys ``table[code] for code in codes``. Entries of the table that no code names make no series."""

    __slots__ = ("codes", "table")

    def __init__(self, table: list[Any], codes: np.ndarray) -> None:
        self.table, self.codes = table, codes

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, row: int) -> Any:
        return self.table[self.codes.item(row)]


def as_column(keys: Any) -> list[Any] | Coded:
    """The keys of a batch."""
    if isinstance(keys, list | Coded):
        return keys
    is_arrow = _library_of(keys) == "pyarrow" and hasattr(keys, "dictionary_encode")
    return (_from_arrow(keys) if is_arrow else _coded(keys)) or as_list(keys)


def distinct(keys: list[Any] | Coded, chosen: np.ndarray) -> list[Any]:
    """The keys of the chosen rows, each once, in the order in which they first come."""
    if not isinstance(keys, Coded):
        return list(dict.fromkeys(compress(keys, chosen.tolist())))
    # A long batch has mostly met all its keys in its first rows.
    found, wanted = dict[int, None](), np.count_nonzero(np.bincount(keys.codes[chosen]))
    for start in range(0, len(keys), _FEWEST_ROWS):
        if len(found) < wanted:
            part = slice(start, start + _FEWEST_ROWS)
            found |= dict.fromkeys(keys.codes[part][chosen[part]].tolist())
    return list(dict.fromkeys(keys.table[code] for code in found))


def as_list(keys: Any) -> list[Any]:
    """Arrays and pandas, polars or Arrow columns convert themselves many times faster than they iterate."""
    if isinstance(keys, list):
        return keys
    if isinstance(keys, str | bytes):
        raise TypeError(f"expected a list of keys, not the one key {keys!r}")
    if isinstance(keys, np.ndarray) and keys.dtype.kind in "Mm":
        return list(keys)  # to be refused: `tolist` would turn some of them into integers
    convert = getattr(keys, "tolist", None) or getattr(keys, "to_list", None) or getattr(keys, "to_pylist", None)
    return convert() if convert else list(keys)


def _library_of(keys: Any) -> str:
    return type(keys).__module__.partition(".")[0]


def _from_arrow(keys: Any) -> list[Any] | Coded | None:
    """A dictionary array is never left to ``as_list``, where each key would take ten times as long as its sample."""
    if keys.null_count or (len(keys) < _FEWEST_ROWS and not hasattr(keys.type, "index_type")):
        return None
    try:
        coded = (keys.combine_chunks() if hasattr(keys, "chunks") else keys).dictionary_encode()
        if len(coded.dictionary) > len(coded):
            return as_list(coded.dictionary.take(coded.indices))
    except NotImplementedError:  # Arrow has these functions only for some types
        return None
    return Coded(as_list(coded.dictionary), coded.indices.to_numpy())


def _coded(keys: Any) -> Coded | None:
    if not hasattr(keys, "__array__") or not (found := _codes_of(keys)):
        return None
    numbers, take = found
    least = int(numbers.min())
    if (span := int(numbers.max()) - least + 1) > len(numbers):
        return None
    numbers, rows = numbers.astype(np.int64) - least, np.full(span, -1)
    rows[numbers] = np.arange(len(numbers))
    used = rows >= 0
    return Coded(as_list(take(rows[used])), (used.cumsum() - 1)[numbers])


def _codes_of(keys: Any) -> tuple[np.ndarray, Callable[..., Any]] | None:
    """Integers that are equal where the keys are, and how to take rows of the column."""
    library, kind = _library_of(keys), type(getattr(keys, "dtype", None)).__name__
    if len(getattr(keys, "shape", (0,))) != 1 or not hasattr(keys, "__len__") or len(keys) < _FEWEST_ROWS:
        return None
    if type(keys) is np.ndarray and keys.dtype.kind in "iu" and np.can_cast(keys.dtype, np.int64):
        return keys, keys.take
    if library == "pandas" and kind == "CategoricalDtype":
        return np.asarray(getattr(keys, "cat", keys).codes), keys.take
    if library == "polars" and kind in ("Categorical", "Enum") and not keys.has_nulls():
        return keys.to_physical().to_numpy(), keys.gather
    return None
