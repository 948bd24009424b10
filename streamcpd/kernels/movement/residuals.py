"""Learns how far a track's noise is from the independent, round scatter that Plomer's statistic assumes.

Each block of fixes is freed of its likeliest corner, so that a winding track does not pass for wandering noise. What is
left gives a lag-one autocorrelation, and says how unevenly the noise is shared between the directions.
"""

from __future__ import annotations

import math

from streamcpd.kernels.movement.tracks import MOST_AXES, find_corner, fit_legs, fix_at, residual, rounding
from streamcpd.kernels.noise.ar1 import AR1, BLOCK, add_block, coefficient
from streamcpd.kernels.runtime.compiling import inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, Floats, View, record
from streamcpd.kernels.runtime.simd import greater, lesser
from streamcpd.kernels.stats.matrices import dot, row_of

# `uneven` is the variance of the noise's principal variances, over their squared mean.
NOISE_MODEL = record(phi=FLOAT, uneven=FLOAT, ar1=AR1)
# The mean products of the unit vectors along which a window's two velocities differed.
DIRECTIONS = record(count=FLOAT, products=(FLOAT, MOST_AXES * MOST_AXES))
SCRATCH = (MOST_AXES + 1) * BLOCK  # floats: each axis's residuals, and room for a median

_LEAST_LEG = 4  # fixes beside a block's corner
_SPIKE = 0.4  # of a block's squares, in one fix
_MEMORY = 32.0  # blocks
_MOST_PROBES = 256.0  # in the mean of the directions. More is exacter, and slower to follow
_WALKING = 0.96  # a coefficient that one block cannot tell from 1
# Two legs take more dependence away than the one line of `ar1`, most of all where it is strong. By simulation.
_LOST, _LOST_WHEN_STRONG = 0.045, 0.5


@kernel
def learn(track: View, series: View, noise_model: View, legs: View, scratch: Floats) -> None:
    """Takes the last block. Until the first is full, it goes by the fixes that there are."""
    end, axes = series.ticks, track.axes
    count = lesser(end, BLOCK)
    start = end - count
    corner = find_corner(track, series, legs.left, start, end, start + _LEAST_LEG, end - _LEAST_LEG)
    fit_legs(track, series, legs, start, corner, end)
    squares = steps = largest = 0.0
    for number in range(count):
        place, square = start + number, 0.0
        line = legs.left if place < corner else legs.right
        for axis in range(axes):
            value = residual(track, series, line, corner - start if place < corner else end - corner, place, axis)
            scratch[axis * BLOCK + number], square = value, square + value * value
            steps += (value - scratch[axis * BLOCK + greater(number - 1, 0)]) ** 2
        squares, largest = squares + square, greater(square, largest)
    exact = squares < count**3 * rounding(track, legs.right, fix_at(track, series, end - 1))
    if exact or largest > _SPIKE * squares:
        return

    ratio, state = 1 - steps / (2 * squares) * count / (count - 1), noise_model.ar1
    ratio += _LOST * BLOCK / count + _LOST_WHEN_STRONG * ratio**4
    if count == BLOCK:
        add_block(state, lesser(ratio, 0.95), row_of(scratch, BLOCK, MOST_AXES))
    uneven = _unevenness(scratch, axes, count, squares)
    noise_model.uneven += (uneven - noise_model.uneven) / lesser(greater(float(state.blocks), 1.0), _MEMORY)
    ratio, blocks = (state.mean, state.weight) if count == BLOCK else (ratio, count / BLOCK)
    noise_model.phi = greater(coefficient(ratio, blocks * noisy_axes(noise_model, axes)), 0.0)


@inline
def _unevenness(residuals: Floats, axes: int, count: int, squares: float) -> float:
    """Less what chance gives round noise."""
    total = 0.0
    for row in range(axes):
        for column in range(axes):
            total += (dot(row_of(residuals, BLOCK, row), row_of(residuals, BLOCK, column), count) / squares) ** 2
    return axes * total - 1 - (axes + 1 - 2 / axes) / (count - _LEAST_LEG)


@inline
def noisy_axes(noise_model: View, axes: int) -> float:
    """How many axes the noise has in effect."""
    return axes / (1 + greater(noise_model.uneven, 0.0))


@inline
def ar1_factor(track: View, noise_model: View, h: int) -> float:
    """By how much dependence raises a window's squared scores. No AR(1) noise raises them more than a random walk."""
    return lesser(
        1 + 2.1 * noise_model.phi / greater(1 - noise_model.phi / _WALKING, 1e-9), (1.5 + 0.5 * track.random) * h
    )


@inline
def note_direction(directions: View, legs: View, axes: int, square: float) -> None:
    """Slow wander and delays between the axes make noise uneven at a window's scale, where no block shows it."""
    directions.count = lesser(directions.count + 1, _MOST_PROBES)
    left, right = legs.left.velocity, legs.right.velocity
    for row in range(axes):
        for column in range(axes):
            cell, product = row * axes + column, (right[row] - left[row]) * (right[column] - left[column]) / square
            directions.products[cell] += (
                product - directions.products[cell]
            ) / directions.count + 1e-40  # never denormal


@inline
def unevenness_of(directions: View, axes: int) -> float:
    """Beyond chance. Unit vectors show about a quarter of it."""
    shown = axes * dot(directions.products, directions.products, axes * axes) - 1
    return lesser(4 * (shown - 3 * (axes - 1) / greater(directions.count, 1.0)), axes - 1.0)


@inline
def shape_factor(uneven: float, axes: int) -> float:
    """The variance in the noisiest direction over the mean one. A slight excess counts for less in the norm's tail."""
    return 1 + lesser(math.sqrt((axes - 1) * uneven), 4 * uneven)
