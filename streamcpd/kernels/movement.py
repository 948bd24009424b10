"""Plomer's statistic for a change in velocity, and whether that is one of direction or of speed."""

from __future__ import annotations

import math
from collections.abc import Sequence

from streamcpd.kernels import engine
from streamcpd.kernels.compiling import inline, kernel
from streamcpd.kernels.episodes import details_of, verdict_on
from streamcpd.kernels.lanes import greater, lesser
from streamcpd.kernels.layout import (
    ALARM,
    ALERT,
    DIRECTION,
    MUTE,
    NO_TICK,
    OWN_AT,
    SPEED,
    Blueprint,
    paper_picking,
    ring_size,
)
from streamcpd.kernels.levels import ALSO
from streamcpd.kernels.memory import FLOAT, INT, Floats, View, at, record
from streamcpd.kernels.merging import regime_around, windows_of
from streamcpd.kernels.ticks import bounded, tick
from streamcpd.kernels.tracks import LINE, TRACK, add, find_corner, fit, fix_at, miss, rounding, scale_of, solve

MODELS = ("linear", "random")

PLAN = record(track=TRACK, legs_at=INT, scratch_at=INT)
LEGS = record(left=LINE, right=LINE, renewed=INT)

_TRUST = 1e8
_LIFETIME = 32  # windows, after which the clock's sums have grown large beside its spread


def lay_out(windows: Sequence[int], axes: int, model: str) -> Blueprint:
    """An event's details are the velocities before and after, and the strength."""
    blueprint = Blueprint([paper_picking(h) for h in windows], PLAN, width=axes, components=axes, details=2 * axes + 1)
    size = ring_size(blueprint.depth + windows[-1] + 1)
    blueprint.set_own(
        legs_at=blueprint.state(LEGS, len(windows)),
        scratch_at=blueprint.workspace(LEGS),
        track={
            "random": model == "random",
            "axes": axes,
            "mask": size - 1,
            "ring_at": blueprint.state(FLOAT, size * (axes + 1)),
        },
    )
    return blueprint


@kernel
def _fit_legs(track: View, series: View, legs: View, start: int, split: int, end: int) -> None:
    scale = scale_of(track, series, start, end)
    fit(track, series, legs.left, start, split, scale)
    fit(track, series, legs.right, split, end, scale)
    legs.renewed = series.ticks


@inline
def _slide(track: View, series: View, legs: View, h: int) -> None:
    end = series.ticks
    sound = end > 2 * h and end - legs.renewed < _LIFETIME * h
    if sound:
        for side in range(2):
            line, entering = legs.left[side], end - 1 - (1 - side) * h
            add(track, series, line, entering, 1.0)
            add(track, series, line, entering - h, -1.0)
            solve(track, line, h)
            least = rounding(track, line, fix_at(track, series, entering))
            sound &= line.mass < _TRUST * h * (line.variance + least)
    if not sound:
        _fit_legs(track, series, legs, end - 2 * h, end - h, end)


@inline
def _difference(track: View, legs: View, fix: Floats) -> tuple[float, float]:
    """The squared change in velocity, and the variance of each of its components."""
    left, right, square = legs.left, legs.right, 0.0
    for axis in range(track.axes):
        square += (right.velocity[axis] - left.velocity[axis]) ** 2
    noise = left.variance / left.information + right.variance / right.information
    return square, greater(noise, greater(rounding(track, left, fix), rounding(track, right, fix)))


@inline
def take(run: View, series: View, values: Floats) -> int:
    plan = at(PLAN, run, OWN_AT)
    track = plan.track
    begins = track.random and series.fed == series.skipped  # the first fix only starts a step
    fix = fix_at(track, series, -1 if begins else tick(run, series, series.fed, series.time))
    fix[-1] = series.fed
    for axis in range(track.axes):
        fix[axis] = bounded(values[axis])
    if begins:
        return NO_TICK
    flags = 0 if run.screen >= 0 else ALERT
    for number in range(run.window_count):
        h, legs = windows_of(run)[number].h, at(LEGS, series, plan.legs_at)[number]
        if series.ticks >= 2 * h:
            _slide(track, series, legs, h)
            square, noise = _difference(track, legs, fix)
            if square > run.screen * noise:
                flags = ALERT
    return flags


@kernel
def score(run: View, series: View) -> None:
    plan = at(PLAN, run, OWN_AT)
    track = plan.track
    for number in range(run.window_count):
        window, legs = windows_of(run)[number], at(LEGS, series, plan.legs_at)[number]
        if series.ticks >= 2 * window.h:
            square, noise = _difference(track, legs, fix_at(track, series, series.ticks - 1))
            window.statistic = window.rank = math.sqrt(square / noise)
            for axis in range(track.axes):
                change = legs.right.velocity[axis] - legs.left.velocity[axis]
                at(FLOAT, run, window.components_at)[axis] = change / math.sqrt(noise)


@inline
def _name(track: View, legs: View, square: float, noise: float) -> tuple[int, float]:
    """What changed, and by how much the speed did."""
    before = after = 0.0
    for axis in range(track.axes):
        before, after = before + legs.left.velocity[axis] ** 2, after + legs.right.velocity[axis] ** 2
    faster = math.sqrt(after) - math.sqrt(before)
    # The squared change in velocity is that in speed plus a part that only turning gives. What stands still has no
    # direction to change.
    turning = square - faster * faster if lesser(before, after) > ALSO * ALSO * noise else 0.0
    bar = lesser(greater(turning, faster * faster), ALSO * ALSO * noise)
    return DIRECTION * (turning >= bar and turning > 0) | SPEED * (faster * faster >= bar), faster


@kernel
def examine(run: View, series: View, number: int, event: View) -> int:
    plan = at(PLAN, run, OWN_AT)
    track, legs, h, place = plan.track, at(LEGS, run, plan.scratch_at), event.window, event.place
    start, end = place - h, place + h
    if event.kind == ALARM:  # the corner is still on its way to the middle of the double window
        place = find_corner(track, series, legs.left, start, end, place - h // 2, end - 2)
    elif not track.random:
        # Without noise the corner's own fix lies on both lines, so two places tie.
        _fit_legs(track, series, legs, start, place, end)
        fix = fix_at(track, series, place)
        place += miss(track, legs.left, fix_at(track, series, place - 1), fix) < 100 * rounding(track, legs.left, fix)
    since, until = regime_around(run, series, place - 1)
    start, end = lesser(greater(start, since), place - 2), greater(lesser(end, until), place + 2)
    _fit_legs(track, series, legs, start, place, end)

    square, noise = _difference(track, legs, fix_at(track, series, end - 1))
    event.place = place
    event.what, faster = _name(track, legs, square, noise)
    details, scale, axes = details_of(event), legs.left.scale, track.axes
    for axis in range(axes):
        details[axis], details[axes + axis] = legs.left.velocity[axis] / scale, legs.right.velocity[axis] / scale
    details[2 * axes] = math.sqrt(square / noise / h)
    if axes == 1:
        return verdict_on(run, details[1] - details[0])
    if run.direction:
        return verdict_on(run, faster / scale) if event.what & SPEED else MUTE
    return verdict_on(run, math.sqrt(square) / scale)


def drive(address: int, x: float, time: float) -> int:
    return engine.drive(address, x, time, take, score, examine)
