"""Learns how the channels' scores are correlated, so that a burst that they share counts once.

Each window learns from its own looks. Until it has had enough it leans on the next smaller one, and the smallest on a
short rung of the ladder.
"""

from __future__ import annotations

import math
from typing import Any

from streamcpd.kernels.compiling import inline, kernel
from streamcpd.kernels.lanes import greater, lesser
from streamcpd.kernels.layout import Blueprint
from streamcpd.kernels.matrices import invert_root, whitened_square
from streamcpd.kernels.memory import FLOAT, INT, Floats, View, at, record

KINSHIP_PLAN = record(state_at=INT, state_size=INT)
# Two matrices follow it: the mean products of the scores, and the factor that whitens them.
KINSHIP = record(looks=FLOAT, has_factor=INT)

_PRIOR = 8.0
_CLIP = 2.5
_APART = 0.6  # what a look is worth, as it overlaps the last
_KEPT = 0.9  # of each correlation. It bounds what near twins can make of an error in it.


def lay_out_kinship(blueprint: Blueprint) -> dict[str, Any]:
    state = record(kinship=KINSHIP, matrices=(FLOAT, 2 * blueprint.components**2))
    return {"state_at": blueprint.state(state, len(blueprint.windows) + 1), "state_size": state.itemsize}


@inline
def _kinship_of(plan: View, series: View, number: int) -> View:
    """By the window's number, or -1 for the short rung."""
    return at(KINSHIP, series, plan.state_at + (number + 1) * plan.state_size)


@inline
def _factor_of(kinship: View, size: int) -> Floats:
    return at(FLOAT, kinship[1], 8 * size * size)


@inline
def joint_square(run: View, plan: View, series: View, number: int, scores: Floats) -> float:
    kinship, size, square = _kinship_of(plan, series, number), run.component_count, 0.0
    if kinship.has_factor:
        return whitened_square(_factor_of(kinship, size), size, scores)
    for channel in range(size):
        square += scores[channel] ** 2
    return square


@inline
def _clipped(score: float) -> float:
    return lesser(greater(score, -_CLIP), _CLIP)


@kernel
def tally_products(run: View, plan: View, series: View, number: int, scores: Floats) -> None:
    kinship, size = _kinship_of(plan, series, number), run.component_count
    kinship.looks = lesser(kinship.looks + 1, 256.0 + 16 * size)
    products, share = at(FLOAT, kinship[1], 0), 1 / kinship.looks
    for row in range(size):
        for column in range(row + 1):
            cell = row * size + column
            products[cell] += (_clipped(scores[row]) * _clipped(scores[column]) + 1e-40 - products[cell]) * share


@kernel
def renew_factor(run: View, plan: View, series: View, number: int) -> None:
    """The correlations are shrunk by the share of them that chance explains, as by Ledoit and Wolf."""
    size, error = run.component_count, 0.0
    matrix = _factor_of(_kinship_of(plan, series, number), size)
    for level in range(-1, number + 1):
        kinship = _kinship_of(plan, series, level)
        products, own = at(FLOAT, kinship[1], 0), kinship.looks / (kinship.looks + _PRIOR + size) if level >= 0 else 1.0
        for cell in range(size * size):
            matrix[cell] = own * products[cell] + ((1 - own) * matrix[cell] if level >= 0 else 0.0)
        error = (1 - own) ** 2 * error + own * own / (_APART * kinship.looks + 1e-9)
    squares = 1e-9
    for row in range(size):
        for column in range(row):
            cell = row * size + column
            matrix[cell] /= math.sqrt((matrix[row * size + row] + 1e-3) * (matrix[column * size + column] + 1e-3))
            squares += matrix[cell] ** 2
    kept = _KEPT * greater(1 - error * (size * (size - 1) / 2 + size) / squares, 0.0)
    doubt = 1 + kept * kept * error * size  # errors in a matrix always lengthen what its inverse measures
    for row in range(size):
        for column in range(row):
            matrix[row * size + column] *= kept * doubt
        matrix[row * size + row] = doubt
    invert_root(matrix, size)
    _kinship_of(plan, series, number).has_factor = 1
