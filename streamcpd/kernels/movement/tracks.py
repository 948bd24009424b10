"""Fits a velocity to a stretch of a track, in one pass or as the stretch slides.

A ring of *fixes* holds each position with its index in the input. That is the clock, because an object moves on while
its position is missing. In the linear model the velocity is the slope of a least-squares line. In the random model it
is the mean step, and a stretch needs the fix before its first.

The sums are of the residuals from a reference line, so they are as exact far from the origin and at any speed as they
are at rest. As in ``sums``, their ``mass`` bounds the rounding error and says when to sum afresh.
"""

from __future__ import annotations

import math

from streamcpd.kernels.runtime.compiling import inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, INT, Floats, View, at, record
from streamcpd.kernels.runtime.simd import greater
from streamcpd.kernels.stats.stretches import TINY, scale_for

MOST_AXES = 3
_AXES = (FLOAT, MOST_AXES)

TRACK = record(random=INT, axes=INT, mask=INT, ring_at=INT)
LINE = record(
    # The reference. Apart from `anchor` and `slope`, all lengths are multiplied by `scale`.
    scale=FLOAT,
    origin=FLOAT,
    anchor=_AXES,
    slope=_AXES,
    # Sums of the clock, the residuals, and their products.
    clock=FLOAT,
    clock_squares=FLOAT,
    total=_AXES,
    moment=_AXES,
    squares=FLOAT,
    mass=FLOAT,
    # The fit. Each axis has noise of this variance, and a velocity of variance / information.
    velocity=_AXES,
    variance=FLOAT,
    information=FLOAT,
)
LEGS = record(left=LINE, right=LINE, renewed=INT)

# Positions are rounded, and so was whatever made them. Velocities closer than these shares of either are equal.
_OF_POSITION, _OF_VELOCITY = 2.0**-51, 1e-10


@inline
def fix_at(track: View, series: View, place: int) -> Floats:
    """The coordinates, and at -1 the clock."""
    return at(FLOAT, series, track.ring_at + 8 + 8 * (track.axes + 1) * (place & track.mask))


@inline
def add(track: View, series: View, line: View, place: int, sign: float) -> None:
    """Puts a fix into the sums, or with a sign of -1 takes it out."""
    fix, square = fix_at(track, series, place), 0.0
    if track.random:
        last = fix_at(track, series, place - 1)
        gap = fix[-1] - last[-1]
        for axis in range(track.axes):
            residual = (fix[axis] - last[axis] - line.slope[axis] * gap) * line.scale
            line.moment[axis] += sign * residual
            square += residual * residual
        square /= gap
        line.clock_squares += sign * gap
    else:
        clock = fix[-1] - line.origin
        for axis in range(track.axes):
            residual = (fix[axis] - line.anchor[axis] - line.slope[axis] * clock) * line.scale
            line.total[axis] += sign * residual
            line.moment[axis] += sign * residual * clock
            square += residual * residual
        line.clock += sign * clock
        line.clock_squares += sign * clock * clock
    line.squares += sign * square
    line.mass += square


@inline
def solve(track: View, line: View, count: int) -> None:
    """Turns a line's sums over so many fixes into its fit."""
    share = 1 / count
    middle = line.clock * share
    line.information = line.clock_squares - line.clock * middle
    inverse, left = 1 / line.information, line.squares
    for axis in range(track.axes):
        moment = line.moment[axis] - middle * line.total[axis]
        line.velocity[axis] = line.slope[axis] * line.scale + moment * inverse
        left -= line.total[axis] * line.total[axis] * share + moment * moment * inverse
    line.variance = greater(left, 0.0) / (track.axes * greater(count - 2 + track.random, 1))


@kernel
def fit(track: View, series: View, line: View, start: int, end: int, scale: float) -> None:
    """Sums afresh about the chord. The stretch spans at least one step."""
    first, last = fix_at(track, series, start - track.random), fix_at(track, series, end - 1)
    line.scale, line.origin = scale, first[-1]
    line.clock = line.clock_squares = line.squares = line.mass = 0.0
    for axis in range(track.axes):
        line.anchor[axis], line.slope[axis] = first[axis], (last[axis] - first[axis]) / (last[-1] - first[-1])
        line.total[axis] = line.moment[axis] = 0.0
    for place in range(start, end):
        add(track, series, line, place, 1.0)
    solve(track, line, end - start)


@kernel
def scale_of(track: View, series: View, start: int, end: int) -> float:
    """A factor that keeps a stretch's squares in range."""
    reach = 0.0
    for place in range(start - track.random, end):
        for axis in range(track.axes):
            reach = greater(abs(fix_at(track, series, place)[axis]), reach)
    return scale_for(reach, 0.0)


@kernel
def fit_legs(track: View, series: View, legs: View, start: int, split: int, end: int) -> None:
    """Fits a line to either side of a split."""
    scale = scale_of(track, series, start, end)
    fit(track, series, legs.left, start, split, scale)
    fit(track, series, legs.right, split, end, scale)
    legs.renewed = series.ticks


@inline
def residual(track: View, series: View, line: View, count: int, place: int, axis: int) -> float:
    """What the fit of ``count`` fixes leaves of one of them, or of its step."""
    fix = fix_at(track, series, place)
    if track.random:
        last = fix_at(track, series, place - 1)
        gap = fix[-1] - last[-1]
        return ((fix[axis] - last[axis]) * line.scale - line.velocity[axis] * gap) / math.sqrt(gap)
    clock = fix[-1] - line.origin
    off = (fix[axis] - line.anchor[axis] - line.slope[axis] * clock) * line.scale - line.total[axis] / count
    return off - (line.velocity[axis] - line.slope[axis] * line.scale) * (clock - line.clock / count)


@inline
def rounding(track: View, line: View, fix: Floats) -> float:
    """The squared error that rounding alone can give a velocity near this fix."""
    size = 0.0
    for axis in range(track.axes):
        size += abs(fix[axis]) * line.scale * _OF_POSITION + abs(line.velocity[axis]) * _OF_VELOCITY
    return size * size + TINY


@inline
def miss(track: View, line: View, last: Floats, fix: Floats) -> float:
    """The squared distance of a fix from where the line's velocity leads from another."""
    square = 0.0
    for axis in range(track.axes):
        off = (fix[axis] - last[axis]) * line.scale - line.velocity[axis] * (fix[-1] - last[-1])
        square += off * off
    return square


@kernel
def find_jump(track: View, series: View, line: View, first: int, last: int) -> int:
    """The fix, from ``first`` to ``last``, that is furthest from where the line's velocity leads from the last."""
    best, most = first, 0.0
    for place in range(first, last + 1):
        square = miss(track, line, fix_at(track, series, place - 1), fix_at(track, series, place))
        if square > most:
            best, most = place, square
    return best


@kernel
def find_corner(track: View, series: View, line: View, start: int, end: int, first: int, last: int) -> int:
    """The first fix, from ``first`` to ``last``, after the corner of the best path of two legs. ``line`` is scratch."""
    fit(track, series, line, start, end, scale_of(track, series, start, end))
    count, origin = end - start, fix_at(track, series, end - 1)[-1]
    middle = line.clock / count
    # A second leg adds one regressor: the time since the corner, or 1 for each step. `moment` and `total` now gather
    # the sums of the later fixes' residuals from the single line.
    for axis in range(track.axes):
        slope = line.velocity[axis] / line.scale
        line.anchor[axis] += line.total[axis] / count / line.scale - (slope - line.slope[axis]) * middle
        line.slope[axis], line.total[axis], line.moment[axis] = slope, 0.0, 0.0
        line.anchor[axis] += slope * (origin - line.origin)
    middle += line.origin - origin
    line.origin, line.clock, line.clock_squares = origin, 0.0, 0.0
    best, most = last, -math.inf
    for place in range(end - 1, first - 1, -1):
        add(track, series, line, place, 1.0)
        if place > last:
            continue
        corner, later = fix_at(track, series, place - 1)[-1] - origin, end - place
        if track.random:
            room = line.clock_squares * (1 - line.clock_squares / line.information)
        else:
            total = line.clock - later * corner
            squares = line.clock_squares - corner * (line.clock + total)
            along = squares + (corner - middle) * total
            room = squares - total * total / count - along * along / line.information
        gain = 0.0
        for axis in range(track.axes):
            gain += (line.moment[axis] - corner * line.total[axis]) ** 2
        if room > 0 and gain / room > most:
            best, most = place, gain / room
    return best
