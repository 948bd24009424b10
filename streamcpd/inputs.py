"""Turns what callers give into floats and arrays of them, or says what is wrong with it. Internal."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_EPOCH = np.datetime64(0, "s")
_SECOND = np.timedelta64(1, "s")


def is_missing(value: Any) -> bool:
    return value is None or value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType")


def _wrong_type(value: Any, wanted: str) -> TypeError:
    return TypeError(f"expected {wanted}, not {type(value).__name__} {reprlib.repr(value)}")


def number(value: Any, wanted: str = "a number") -> float:
    """One input as a float, NaN if it is missing."""
    if isinstance(value, Real | Decimal | np.bool_) and not isinstance(value, np.timedelta64):
        try:
            return float(value)
        except OverflowError:
            return math.inf
    if is_missing(value):
        return math.nan
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return number(value[()], wanted)
    raise _wrong_type(value, wanted)


def moment(value: Any) -> float:
    """A number as it is; a date as epoch seconds, in UTC if it has no zone; a duration as seconds."""
    if is_missing(value):
        return math.nan
    if isinstance(value, datetime):
        return (value if value.tzinfo else value.replace(tzinfo=UTC)).timestamp()
    if isinstance(value, date):
        return datetime(value.year, value.month, value.day, tzinfo=UTC).timestamp()
    if isinstance(value, timedelta):
        return value.total_seconds()
    if isinstance(value, np.datetime64 | np.timedelta64):
        return float(_seconds(np.asarray(value)))
    return number(value, "a time (a number or a datetime)")


def _seconds(array: np.ndarray) -> np.ndarray:
    return (array - _EPOCH if array.dtype.kind == "M" else array) / _SECOND


def is_row(value: Any) -> bool:
    """Whether an input is a sequence of numbers, and not one."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | set)


def as_array(values: Any, convert: Callable[[Any], float] = number) -> np.ndarray:
    """A sequence of values, or of rows of them, as floats. A missing row is a row of NaN."""
    if not is_row(values):
        raise _wrong_type(values, "a sequence")
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), math.nan)
    elif not hasattr(values, "__array__") and not isinstance(values, list | tuple):
        values = list(values)
    try:
        array = np.asarray(values)
    except ValueError:  # rows of unequal lengths
        return _by_hand(values, convert)
    if array.dtype.kind in "fiub":
        return np.ascontiguousarray(array, float)
    if array.dtype.kind in "Mm" and convert is moment:
        return np.ascontiguousarray(_seconds(array))
    return _by_hand(values if isinstance(values, list | tuple) else array, convert)


def _by_hand(values: Any, convert: Callable[[Any], float]) -> np.ndarray:
    rows = []
    for position, value in enumerate(values):
        try:
            rows.append([convert(part) for part in value] if is_row(value) else [convert(value)])
        except TypeError as error:
            raise TypeError(f"at position {position}: {error}") from None
    width = max(map(len, rows), default=1)
    for position, row in enumerate(rows):
        if len(row) == 1 and not math.isfinite(row[0]):
            row *= width
        if len(row) != width:
            raise ValueError(f"at position {position}: a row of {len(row)} values among rows of {width}")
    return np.array(rows, float).reshape((len(rows), width) if any(map(is_row, values)) else -1)


def finite(name: str, value: Any) -> float:
    """An argument that is a number."""
    if not isinstance(value, Real) or isinstance(value, bool):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not math.isfinite(number(value)):
        raise ValueError(f"{name} must be a finite number, not {reprlib.repr(value)}")
    return float(value)


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    if not (finite(name, value) > 0 or (or_zero and value == 0)):
        raise ValueError(f"{name} must be a finite number above {'or at ' * or_zero}0, not {reprlib.repr(value)}")
    return float(value)


def chance(name: str, value: Any) -> float:
    if not 0 < finite(name, value) < 1:
        raise ValueError(f"{name} must lie between 0 and 1, not {value!r}")
    return float(value)
