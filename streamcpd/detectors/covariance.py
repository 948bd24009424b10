"""Checks a known covariance, and turns it into the factors that the kernels multiply by."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from streamcpd.kernels.noise.known_covariance import KnownCovariance

# What the settings say of a function. No constructor takes it back: a function cannot be stored.
FUNCTION = "function"
# A component with less than this share of its variance to itself is a sum of the others, but for rounding.
_LEAST_OWN_SHARE = 1e-12


def checked(value: Any) -> list[list[float]] | str | None:
    """``None``, ``FUNCTION``, or the matrix as lists. One variance may stand for a matrix of one."""
    if value is None or callable(value):
        return None if value is None else FUNCTION
    matrix = _as_matrix(value, "covariance")
    factors(matrix[None], len(matrix))
    return matrix.tolist()


def regimes(function: Callable[[Any], Any], places: Iterable[Any], width: int) -> tuple[np.ndarray, np.ndarray]:
    """The matrices that a function gives, once for each run of equal ones, and the number of each place's matrix."""
    matrices: list[np.ndarray] = []
    numbers = []
    for place in places:
        matrix = _as_matrix(function(place), f"covariance({place!r})")
        if not matrices or not np.array_equal(matrix, matrices[-1]):
            factors(matrix[None], width, f"covariance({place!r})")
            matrices.append(matrix)
        numbers.append(len(matrices) - 1)
    return np.array(matrices), np.array(numbers, np.int64)


def known(setting: Any, tabled: tuple[np.ndarray, np.ndarray] | None, width: int) -> KnownCovariance | None:
    """For the kernels, from what ``checked`` gave and, for a function, what ``regimes`` gave."""
    if setting is None:
        return None
    if tabled is None and setting == FUNCTION:
        raise ValueError("covariance may be a function only in detect. For a stream give a matrix, or None")
    matrices, numbers = tabled or (np.array([setting]), None)
    return KnownCovariance(matrices, factors(matrices, width), numbers)


def factors(matrices: np.ndarray, width: int, name: str = "covariance") -> np.ndarray:
    """For each matrix A of a stack the lower triangular W for which ``|W m|² = m' A⁻¹ m``."""
    if matrices.shape[1] != width:
        raise ValueError(f"{name} must be {width} by {width}, a row for each component, not {matrices.shape[1]} rows")
    variances = np.diagonal(matrices, axis1=1, axis2=2)
    if not np.isfinite(matrices).all() or not (variances > 0).all():
        raise ValueError(f"{name} must be finite, with variances above 0 on its diagonal")
    sds = np.sqrt(variances)
    correlations = matrices / sds[:, :, None] / sds[:, None, :]
    if abs(correlations - correlations.swapaxes(1, 2)).max() > 1e-9:
        raise ValueError(f"{name} must be symmetric")
    if np.linalg.eigvalsh(correlations).min() < _LEAST_OWN_SHARE:
        raise ValueError(f"{name} must be positive definite: no component may be a weighted sum of the others")
    return np.tril(np.linalg.inv(np.linalg.cholesky(correlations))) / sds[:, None, :]


def _as_matrix(value: Any, name: str) -> np.ndarray:
    try:
        matrix = np.array(value)
    except ValueError:
        raise ValueError(f"{name} must be a square matrix, but its rows differ in length") from None
    if matrix.dtype.kind not in "fiu":
        raise TypeError(f"{name} must be a square matrix of numbers, not {value!r}")
    if matrix.ndim and (matrix.ndim != 2 or not 0 < matrix.shape[0] == matrix.shape[1]):
        raise ValueError(f"{name} must be a square matrix, not of shape {matrix.shape}")
    return np.atleast_2d(matrix.astype(float))
