"""Plomer's statistic for a change in velocity, and whether that is one of direction or of speed.

With ``noise="auto"`` a window's squared statistic is divided by what the noise's dependence and shape add to it, and
then by how far it still runs above its mean while nothing changes.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from streamcpd.kernels.core import engine
from streamcpd.kernels.core.blueprint import Blueprint, paper_picking, ring_size
from streamcpd.kernels.core.changes import regime_around, windows_of
from streamcpd.kernels.core.effects import ALSO
from streamcpd.kernels.core.episodes import details_of, sole_verdict
from streamcpd.kernels.core.layout import ALARM, ALERT, DIRECTION, DISMISS, MUTE, NO_TICK, SPEED
from streamcpd.kernels.core.pipeline import Pipeline
from streamcpd.kernels.core.ticks import bounded, earliest_place, tick
from streamcpd.kernels.evidence.picking import picker_of
from streamcpd.kernels.evidence.windows import double_windows
from streamcpd.kernels.movement.residuals import (
    DIRECTIONS,
    NOISE_MODEL,
    SCRATCH,
    ar1_factor,
    learn,
    noisy_axes,
    note_direction,
    shape_factor,
    unevenness_of,
)
from streamcpd.kernels.movement.tracks import (
    LEGS,
    TRACK,
    add,
    find_corner,
    find_jump,
    fit_legs,
    fix_at,
    miss,
    rounding,
    solve,
)
from streamcpd.kernels.noise.ar1 import BLOCK
from streamcpd.kernels.noise.inflation import INFLATION, factor, observe_later
from streamcpd.kernels.runtime.compiling import inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, INT, Floats, View, at, record
from streamcpd.kernels.runtime.simd import greater, lesser
from streamcpd.kernels.stats.long_run import as_normal

MODELS = ("linear", "random")

_OWN = {
    "track": TRACK,
    "legs_at": INT,
    "scratch_at": INT,
    "auto": INT,
    "noise_model_at": INT,
    "allowances_at": INT,
    "residuals_at": INT,
}
# A window's squared statistic runs `times` too high, and `ar1` of that is from lag-one dependence.
# `freedom` is that of its variance, or 0 for as much as independent noise has.
ALLOWANCE = record(times=FLOAT, ar1=FLOAT, freedom=FLOAT, next_probe=INT, inflation=INFLATION, directions=DIRECTIONS)

_REFRESH_TICKS = 8  # ticks
_GROWTH = 2.0  # of the unexplained excess from one window to the next, as a guess
_LEAST_FREEDOM = 7.0  # for each axis, which even a random walk's residuals have
_BEYOND_NOISE = 1.7  # thresholds
_SPIKED = 100.0  # one leg's variance over the other's
_JUMP = 0.5  # the share of the variance that a split at a jump must take away
_TRUST = 1e8  # times the variance that the mass may reach. More rebuilds less often, and loses digits
_LIFETIME = 32  # windows, after which the clock's sums have grown large beside its spread


def lay_out(settings: Mapping[str, Any], axes: int) -> Blueprint:
    """An event's details are the velocities before and after, and the strength."""
    windows, model, auto = settings["windows"], settings["model"], settings["noise"] == "auto"
    blueprint = _PIPELINE.blueprint(
        settings, [paper_picking(h) for h in windows], width=axes, components=axes, details=2 * axes + 1
    )
    size = ring_size(max(blueprint.depth + windows[-1], BLOCK) + 1)
    blueprint.set_params(
        legs_at=blueprint.state("legs", LEGS, len(windows)),
        scratch_at=blueprint.workspace(LEGS),
        auto=auto,
        noise_model_at=blueprint.state("noise model", NOISE_MODEL),
        allowances_at=blueprint.state("allowances", ALLOWANCE, len(windows), version=2),
        residuals_at=blueprint.workspace(FLOAT, SCRATCH),
        track={
            "random": model == "random",
            "axes": axes,
            "mask": size - 1,
            "ring_at": blueprint.state("fixes", np.dtype([("clock", FLOAT), ("position", FLOAT, (axes,))]), size),
        },
    )
    blueprint.recall = lambda sections, places: (
        sections["fixes"]["position"][0].take(places, axis=0, mode="wrap"),
        math.nan,
    )
    return blueprint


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
        fit_legs(track, series, legs, end - 2 * h, end - h, end)


@inline
def _difference(track: View, legs: View, fix: Floats) -> tuple[float, float]:
    """The squared change in velocity, and the variance of each of its components."""
    left, right, square = legs.left, legs.right, 0.0
    for axis in range(track.axes):
        square += (right.velocity[axis] - left.velocity[axis]) ** 2
    noise = left.variance / left.information + right.variance / right.information
    return square, greater(noise, greater(rounding(track, left, fix), rounding(track, right, fix)))


@inline
def _allowed(params: View, series: View, number: int, square: float) -> float:
    """A squared statistic as independent, round noise would have made it."""
    if not params.auto:
        return square
    allowance = at(ALLOWANCE, series, params.allowances_at)[number]
    return _as_normal(params, allowance, square / allowance.times)


@inline
def _as_normal(params: View, allowance: View, square: float) -> float:
    return as_normal(square, allowance.freedom, params.track.axes) if allowance.freedom else square


@kernel
def _learn(run: View, params: View, series: View) -> None:
    track, ticks, noise_model, excess = params.track, series.ticks, at(NOISE_MODEL, series, params.noise_model_at), 0.0
    if ticks % BLOCK == 0 or 2 * _REFRESH_TICKS <= ticks < BLOCK:
        learn(track, series, noise_model, at(LEGS, run, params.scratch_at), at(FLOAT, run, params.residuals_at))
    uneven = greater(noise_model.uneven, 0.0)
    for number in range(run.window_count):
        h, allowance = windows_of(run)[number].h, at(ALLOWANCE, series, params.allowances_at)[number]
        picker = picker_of(series, windows_of(run)[number])
        if picker.waiting and picker.statistic > _BEYOND_NOISE * run.threshold:
            allowance.next_probe, allowance.inflation.waiting = ticks + h // 2, 0
        elif ticks > 2 * h and ticks >= allowance.next_probe:
            _probe(run, params, series, number, allowance)
        allowance.ar1 = ar1 = ar1_factor(track, noise_model, h)
        unexplained = factor(allowance.inflation, _GROWTH * excess)
        excess, uneven = unexplained - 1, greater(unevenness_of(allowance.directions, track.axes), uneven)
        allowance.times = ar1 * shape_factor(uneven, track.axes) * unexplained
        freedom = noisy_axes(noise_model, track.axes) * (_LEAST_FREEDOM + 3.6 * h / ar1)
        allowance.freedom = freedom * ar1 / (ar1 - 1) if ar1 > 1.001 else 0.0


@inline
def _probe(run: View, params: View, series: View, number: int, allowance: View) -> None:
    """Learns from the window's statistic, weak changes included: if they keep coming, they are the noise."""
    track, ticks, h = params.track, series.ticks, windows_of(run)[number].h
    legs, allowance.next_probe = at(LEGS, series, params.legs_at)[number], ticks + h // 2
    if greater(legs.left.variance, legs.right.variance) > _SPIKED * lesser(legs.left.variance, legs.right.variance):
        return
    square, noise = _difference(track, legs, fix_at(track, series, ticks - 1))
    if square > 0.01 * noise:  # less has no direction but that of rounding
        note_direction(allowance.directions, legs, track.axes, square)
    seen = _as_normal(params, allowance, square / noise / allowance.ar1) / track.axes
    observe_later(allowance.inflation, seen)


@inline
def take(run: View, params: View, series: View, values: Floats) -> int:
    """Takes one input, as ``engine`` describes."""
    track = params.track
    begins = track.random and series.fed == series.skipped  # the first fix only starts a step
    fix = fix_at(track, series, -1 if begins else tick(run, series, series.fed, series.time))
    fix[-1] = series.fed
    for axis in range(track.axes):
        fix[axis] = bounded(values[axis])
    if begins:
        return NO_TICK
    flags = 0 if run.screen >= 0 else ALERT
    for number in range(run.window_count):
        h, legs = windows_of(run)[number].h, at(LEGS, series, params.legs_at)[number]
        if series.ticks >= 2 * h:
            _slide(track, series, legs, h)
            square, noise = _difference(track, legs, fix)
            if square > run.screen * noise:
                flags = ALERT
    if params.auto and (series.ticks % _REFRESH_TICKS == 0 or series.ticks == 1):
        _learn(run, params, series)
    return flags


@kernel
def score(run: View, params: View, series: View) -> None:
    """Writes each window's statistic, as ``engine`` describes."""
    track = params.track
    for number in range(run.window_count):
        window, legs = windows_of(run)[number], at(LEGS, series, params.legs_at)[number]
        if series.ticks >= 2 * window.h:
            square, noise = _difference(track, legs, fix_at(track, series, series.ticks - 1))
            allowed = _allowed(params, series, number, square / noise)
            window.statistic = window.rank = math.sqrt(allowed)
            for axis in range(track.axes):
                change = legs.right.velocity[axis] - legs.left.velocity[axis]
                at(FLOAT, run, window.components_at)[axis] = change * math.sqrt(allowed / square) if square else 0.0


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


@inline
def _split_at_jump(run: View, track: View, series: View, legs: View, start: int, place: int, end: int) -> int:
    """Fits the legs again on either side of a jump, and gives its place. If that fits no better, ``place`` stays."""
    scatter = legs.left.variance * (place - start) + legs.right.variance * (end - place)
    calmer = legs.left if legs.left.variance < legs.right.variance else legs.right
    jump = find_jump(track, series, calmer, greater(start + 2, earliest_place(run, series)), end - 2)
    fit_legs(track, series, legs, start, jump, end)
    if legs.left.variance * (jump - start) + legs.right.variance * (end - jump) < (1 - _JUMP) * scatter:
        return jump
    fit_legs(track, series, legs, start, place, end)
    return place


@kernel
def examine(run: View, params: View, series: View, number: int, event: View) -> int:
    """Places, names and sizes a window's peak, as ``double_windows`` describes."""
    track, legs, h, place = params.track, at(LEGS, run, params.scratch_at), event.window, event.place
    start, end = place - h, place + h
    if event.kind == ALARM:  # the corner is still on its way to the middle of the double window
        place = find_corner(track, series, legs.left, start, end, place - h // 2, end - 2)
    elif not track.random:
        # Without noise the corner's own fix lies on both lines, so two places tie.
        fit_legs(track, series, legs, start, place, end)
        fix = fix_at(track, series, place)
        place += miss(track, legs.left, fix_at(track, series, place - 1), fix) < 100 * rounding(track, legs.left, fix)
    since, until = regime_around(run, series, place - 1)
    start, end = lesser(greater(start, since), place - 2), greater(lesser(end, until), place + 2)
    fit_legs(track, series, legs, start, place, end)
    # A jump in position tilts the leg that holds it. It counts only if the velocity differs on its two sides.
    jump = _split_at_jump(run, track, series, legs, start, place, end) if params.auto and not track.random else place

    square, noise = _difference(track, legs, fix_at(track, series, end - 1))
    if jump != place and _allowed(params, series, number, square / noise) <= run.threshold * run.threshold:
        return DISMISS
    if params.auto:
        noise *= at(ALLOWANCE, series, params.allowances_at)[number].times
    event.place = jump
    event.what, faster = _name(track, legs, square, noise)
    details, scale, axes = details_of(event), legs.left.scale, track.axes
    speed = 0.0
    for axis in range(axes):
        details[axis], details[axes + axis] = legs.left.velocity[axis] / scale, legs.right.velocity[axis] / scale
        speed = math.hypot(speed, details[axis])
    details[2 * axes] = math.sqrt(square / noise / h)
    if axes == 1:
        return sole_verdict(run, details[1] - details[0], speed)
    if run.direction:
        return sole_verdict(run, faster / scale, speed) if event.what & SPEED else MUTE
    return sole_verdict(run, math.sqrt(square) / scale, speed)


_PIPELINE = Pipeline(__name__, _OWN, sources=[double_windows(examine)])
_PARAMS, _decide = _PIPELINE.params, _PIPELINE.decide


def drive(address: int, x: float, time: float) -> int:
    """What Python calls."""
    return engine.drive(address, x, time, _PARAMS, take, score, _decide)
