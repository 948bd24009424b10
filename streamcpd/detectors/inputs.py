"""What callers feed, as the rows that a detector takes."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from streamcpd.inputs import as_array, moment, number
from streamcpd.inputs import is_row as is_row
from streamcpd.kernels.runtime.lists import floats_of


def as_rows(values: Any, convert: Callable[[Any], float] = number) -> np.ndarray:
    """Inputs as a table of floats, with a row for each."""
    array = floats_of(values) if type(values) is list else None
    array = as_array(values, convert) if array is None else array
    if array.ndim > 2 or array.shape[1:] == (0,):
        raise ValueError(f"expected a number or a row of numbers for each input, not an array of shape {array.shape}")
    return array if array.ndim == 2 else array[:, None]


def as_times(times: Any, count: int) -> np.ndarray:
    """One time for each of so many inputs, in seconds."""
    array = as_rows(times, moment)
    if array.shape != (count, 1):
        raise ValueError(f"expected one time for each of {count} inputs, not {array.size}")
    return array[:, 0]


def widened(rows: np.ndarray, width: int) -> np.ndarray:
    """Rows of this width. Only missing values may stand for a whole vector."""
    if rows.shape[1] == width:
        return rows
    if rows.shape[1] == 1 and not np.isfinite(rows).any():
        return np.full((len(rows), width), math.nan)
    wanted = "one number" if width == 1 else f"{width} numbers"
    raise ValueError(f"expected {wanted} for each input, not {rows.shape[1]}")
