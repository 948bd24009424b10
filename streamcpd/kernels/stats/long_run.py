"""The long-run covariance of a stretch of scores that depend on each other and on their past, and may hold a change.

The scores are decorrelated, freed of their likeliest change in mean, and each whitened by its lag-one autocorrelation.
Overlapping batch means take care of the rest (Andrews and Monahan's prewhitening, with Bartlett's kernel).
"""

from __future__ import annotations

import math
from typing import Any

from streamcpd.kernels.core.blueprint import Blueprint
from streamcpd.kernels.runtime.compiling import bulk, inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, INT, Floats, View, at, record
from streamcpd.kernels.runtime.simd import greater, lesser
from streamcpd.kernels.stats.matrices import dot, invert_root, row_of, whiten, whitened_square
from streamcpd.kernels.stats.stretches import TINY

# `ridge` is added to the variance of every sum of scores, so that a few odd ones among equals are no change.
LONG_RUN_PARAMS = record(size=INT, ridge=FLOAT, scores_at=INT, rotation_at=INT, sums_at=INT, shift_at=INT)

_LEAST_MEMORY, _MOST_MEMORY = -0.5, 0.97  # of a score's autocorrelation, so that recolouring stays stable
# Degrees of freedom that the two means and the choice of their split take from the batch means.
_FITTED = 4.0


def lay_out_long_run(blueprint: Blueprint, size: int, longest: int, ridge: float) -> dict[str, Any]:
    """Room for ``longest`` rows of ``size`` scores."""
    return {
        "size": size,
        "ridge": ridge,
        "scores_at": blueprint.workspace(FLOAT, size * longest),
        "rotation_at": blueprint.workspace(FLOAT, size * size),
        "sums_at": blueprint.workspace(FLOAT, size),
        "shift_at": blueprint.workspace(FLOAT, size),
    }


@inline
def scores_of(run: View, params: View, number: int) -> Floats:
    """The row of the stretch's scores, for the caller to fill."""
    return row_of(at(FLOAT, run, params.scores_at), params.size, number)


@inline
def as_normal(square: float, freedom: float, size: int) -> float:
    """The chi-square that is as rare as this value of Hotelling's T² (Bartlett's approximation)."""
    return (freedom - size / 2) * math.log1p(square / freedom)


@kernel
def analyse(run: View, params: View, count: int, first: int, last: int, factor: Floats) -> tuple[int, float, float]:
    """Uses up ``count`` rows of scores, and writes the ``factor`` that whitens their long-run covariance.

    Gives the likeliest split from ``first`` to ``last``, its chi-square, and the covariance's degrees of freedom.
    """
    size, scores, ridge = params.size, scores_of(run, params, 0), params.ridge / count
    rotation, shift = at(FLOAT, run, params.rotation_at), at(FLOAT, run, params.shift_at)
    for column in range(size):
        _centre(at(FLOAT, scores, 8 * column), size, count)
    _products(scores, size, count, 1 / count, rotation)
    for row in range(size):
        rotation[row * size + row] += ridge
    invert_root(rotation, size)
    for number in range(count):
        whiten(rotation, size, row_of(scores, size, number))

    split = _likeliest_split(scores, size, count, first, last, at(FLOAT, run, params.sums_at))
    batch = greater(lesser(greater(round(1.5 * count ** (1 / 3)), 2 * size), count // (4 * size + 4)), 1)
    memory = 0.0
    for column in range(size):
        values = at(FLOAT, scores, 8 * column)
        shift[column] = _centre(row_of(values, size, split), size, count - split) - _centre(values, size, split)
        memory = greater(_batch_sums(values, size, count, batch), memory)
    freedom = count / (batch / 1.5 + 4 * memory / (1 - memory))
    freedom = greater(freedom, size + 2 * _FITTED) - _FITTED
    _products(scores, size, count - batch, (1 + _FITTED / freedom) / (batch * (count - batch)), factor)
    for row in range(size):
        for column in range(row + 1):
            factor[row * size + column] += ridge * dot(
                row_of(rotation, size, row), row_of(rotation, size, column), column + 1
            )
    invert_root(factor, size)
    square = whitened_square(factor, size, shift) * split * (count - split) / count
    _multiply(factor, rotation, size)
    return split, as_normal(square, freedom, size), freedom


@bulk
def _centre(values: Floats, stride: int, count: int) -> float:
    mean = 0.0
    for number in range(count):
        mean += values[number * stride]
    mean /= count
    for number in range(count):
        values[number * stride] -= mean
    return mean


@bulk
def _products(scores: Floats, size: int, count: int, weight: float, matrix: Floats) -> None:
    for row in range(size):
        for column in range(row + 1):
            total = 0.0
            for number in range(count):
                total += scores[number * size + row] * scores[number * size + column]
            matrix[row * size + column] = total * weight


@inline
def _likeliest_split(scores: Floats, size: int, count: int, first: int, last: int, sums: Floats) -> int:
    for column in range(size):
        sums[column] = 0.0
    best, most = first, 1e-9
    for split in range(1, last + 1):
        for column in range(size):
            sums[column] += scores[(split - 1) * size + column]
        gain = dot(sums, sums, size) * count / (split * (count - split))
        if split >= first and gain > most * (1 + 1e-9):
            best, most = split, gain
    return best


@inline
def _batch_sums(values: Floats, stride: int, count: int, batch: int) -> float:
    """Replaces the values by moving sums of their innovations, with the same long-run variance. Gives the memory."""
    squares, lagged = 1e-12 + TINY, 0.0
    for number in range(1, count):
        squares += values[number * stride] ** 2
        lagged += values[number * stride] * values[(number - 1) * stride]
    memory = lesser(greater(lagged / squares, _LEAST_MEMORY), _MOST_MEMORY)
    total, last, gain = 0.0, values[0], 1 / (1 - memory)
    values[0] = 0.0
    for number in range(1, count):
        value = values[number * stride]
        total += (value - memory * last) * gain
        values[number * stride], last = total, value
    for number in range(count - batch):
        values[number * stride] = values[(number + batch) * stride] - values[number * stride]
    return memory


@inline
def _multiply(factor: Floats, other: Floats, size: int) -> None:
    for row in range(size):
        for column in range(row + 1):
            total = 0.0
            for middle in range(column, row + 1):
                total += factor[row * size + middle] * other[middle * size + column]
            factor[row * size + column] = total
