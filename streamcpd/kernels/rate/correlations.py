"""Learns how the channels' scores are correlated, so that a burst that they share counts once.

Each window learns from its own probes. Until it has had enough it leans on the next smaller one, and the smallest on a
short scale of the scales.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from streamcpd.kernels.core.blueprint import Blueprint
from streamcpd.kernels.runtime.compiling import inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, INT, Floats, View, at, record
from streamcpd.kernels.runtime.simd import greater, lesser
from streamcpd.kernels.stats.matrices import add_products, correlation, invert_root, whitened_square

CHANNEL_PARAMS = record(state_at=INT, state_size=INT)
# Two matrices follow it: the mean products of the scores, and the factor that whitens them.
_TALLY = record(count=FLOAT, has_factor=INT)

_PRIOR = 8.0  # probes that the next smaller window's correlations are worth, beside one for each channel
_CLIP = 2.5  # of a score, so that a change which is not yet known counts only so much
_APART = 0.6  # what a probe is worth, as it overlaps the last
_KEPT = 0.9  # of each correlation. It bounds what near twins can make of an error in it.


def lay_out_channels(blueprint: Blueprint) -> dict[str, Any]:
    """A short scale has a tally, and then each window."""
    state = record(tally=_TALLY, matrices=(FLOAT, 2 * blueprint.components**2))
    return {
        "state_at": blueprint.state("correlations", state, len(blueprint.windows) + 1),
        "state_size": state.itemsize,
    }


@inline
def _tally_of(params: View, series: View, number: int) -> View:
    """By the window's number, or -1 for the short scale."""
    return at(_TALLY, series, params.state_at + (number + 1) * params.state_size)


@inline
def _factor_of(tally: View, size: int) -> Floats:
    return at(FLOAT, tally[1], 8 * size * size)


@inline
def joint_square(run: View, params: View, series: View, number: int, scores: Floats) -> float:
    """The scores' squared norm, under their correlations once those are known."""
    tally, size, square = _tally_of(params, series, number), run.component_count, 0.0
    if tally.has_factor:
        return whitened_square(_factor_of(tally, size), size, scores)
    for channel in range(size):
        square += scores[channel] ** 2
    return square


@kernel
def tally_products(run: View, params: View, series: View, number: int, scores: Floats) -> None:
    """Counts one probe's scores, which it clips."""
    tally, size = _tally_of(params, series, number), run.component_count
    for channel in range(size):
        scores[channel] = lesser(greater(scores[channel], -_CLIP), _CLIP)
    tally.count = add_products(at(FLOAT, tally[1], 0), tally.count, size, scores, np.int64(1))


@kernel
def renew_channel_factor(run: View, params: View, series: View, number: int) -> None:
    """The correlations are shrunk by the share of them that chance explains, as by Ledoit and Wolf."""
    size, error = run.component_count, 0.0
    matrix = _factor_of(_tally_of(params, series, number), size)
    for level in range(-1, number + 1):
        tally = _tally_of(params, series, level)
        products, own = at(FLOAT, tally[1], 0), tally.count / (tally.count + _PRIOR + size) if level >= 0 else 1.0
        for cell in range(size * size):
            matrix[cell] = own * products[cell] + ((1 - own) * matrix[cell] if level >= 0 else 0.0)
        error = (1 - own) ** 2 * error + own * own / (_APART * tally.count + 1e-9)
    squares = 1e-9
    for row in range(size):
        for column in range(row):
            cell = row * size + column
            matrix[cell] = correlation(matrix, size, row, column, 1e-3)
            squares += matrix[cell] ** 2
    kept = _KEPT * greater(1 - error * (size * (size - 1) / 2 + size) / squares, 0.0)
    doubt = 1 + kept * kept * error * size  # errors in a matrix always lengthen what its inverse measures
    for row in range(size):
        for column in range(row):
            matrix[row * size + column] *= kept * doubt
        matrix[row * size + row] = doubt
    invert_root(matrix, size)
    _tally_of(params, series, number).has_factor = 1
