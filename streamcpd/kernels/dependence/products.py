"""Clipped lagged products, or turns, through the double window.

Twice a window's length its median, its median absolute deviation and its scores' long-run covariance are taken afresh.
Both halves share them, so that their errors cancel. In between only the difference of the halves' sums slides, and as
the scores are bounded it cannot drift. A peak may rest on a covariance from before the change, so ``examine`` tests it
again.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from streamcpd.kernels.core import engine
from streamcpd.kernels.core.blueprint import Blueprint, prompt_picking, ring_size
from streamcpd.kernels.core.changes import regime_around, windows_of
from streamcpd.kernels.core.effects import ALSO
from streamcpd.kernels.core.episodes import details_of, sole_verdict, verdict_on
from streamcpd.kernels.core.layout import ALERT, DEPENDENCE, DISMISS, MUTE, NO_TICK, VARIANCE
from streamcpd.kernels.core.pipeline import Pipeline
from streamcpd.kernels.core.severity import weigh_effect
from streamcpd.kernels.core.ticks import bounded, earliest_place, tick
from streamcpd.kernels.dependence.serial import CLIP, centre_and_gain, clipped, correlate, flat_edge, turn
from streamcpd.kernels.evidence.windows import double_windows
from streamcpd.kernels.noise.inflation import INFLATION, factor, observe_later
from streamcpd.kernels.runtime.compiling import inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, INT, Floats, View, at, record
from streamcpd.kernels.runtime.simd import greater, lesser
from streamcpd.kernels.stats.long_run import LONG_RUN_PARAMS, analyse, as_normal, lay_out_long_run, scores_of
from streamcpd.kernels.stats.matrices import whiten, whitened_square
from streamcpd.kernels.stats.stretches import TINY, unroll

_OWN = {
    "turns": INT,
    "auto": INT,
    "span": INT,  # the earlier samples that a score needs
    "mask": INT,
    "ring_at": INT,
    "states_at": INT,
    "state_size": INT,
    "values_at": INT,
    "scratch_at": INT,
    "factor_at": INT,
    "long_run": LONG_RUN_PARAMS,
}
# The right half's sums less the left's follow it, and then the factor that whitens them.
STATE = record(centre=FLOAT, gain=FLOAT, freedom=FLOAT, renew_at=INT, inflation=INFLATION)

LEAST_WINDOW = 16  # fewer samples give no long-run covariance
_CONFIRMING = 0.45  # of the way from the mean of the squared statistic to its threshold
_NEAR = 4  # samples from a run of equal values, within which a change is moved to its edge


def lay_out(settings: Mapping[str, Any]) -> Blueprint:
    """For products up to ``max_lag``, or without one for turns. An event's details are each side's estimates."""
    windows, max_lag, auto = settings["windows"], settings.get("max_lag"), settings["noise"] == "auto"
    size, span, bound = (1, 2, 1.0) if max_lag is None else (max_lag + 1, max_lag, CLIP * CLIP)
    blueprint = _PIPELINE.blueprint(
        settings, [prompt_picking(h) for h in windows], width=1, components=size, details=2 * size + 1
    )
    longest = 3 * windows[-1] + span
    ring = ring_size(blueprint.depth + windows[-1] + windows[-1] // 2 + span)
    state = record(state=STATE, sums=(FLOAT, size), factor=(FLOAT, size * size))
    blueprint.set_params(
        turns=max_lag is None,
        auto=auto,
        span=span,
        mask=ring - 1,
        ring_at=blueprint.state("ring", FLOAT, ring),
        states_at=blueprint.state("scores", state, len(windows), version=2),
        state_size=state.itemsize,
        values_at=blueprint.workspace(FLOAT, longest),
        scratch_at=blueprint.workspace(FLOAT, longest),
        factor_at=blueprint.workspace(FLOAT, size * size),
        long_run=lay_out_long_run(blueprint, size, longest, bound * bound / 2),
    )
    blueprint.recall = lambda sections, places: (sections["ring"][0].take(places, mode="wrap")[:, None], 0.0)
    return blueprint


@inline
def _state_of(params: View, series: View, number: int) -> tuple[View, Floats, Floats]:
    state = at(STATE, series, params.states_at + number * params.state_size)
    return state, at(FLOAT, state[1], 0), at(FLOAT, state[1], 8 * params.long_run.size)


@inline
def _add(
    params: View, ring: Floats, mask: int, place: int, centre: float, gain: float, times: float, to: Floats
) -> None:
    """Adds a multiple of one place's scores."""
    if params.turns:
        to[0] += times * turn(ring[(place - 2) & mask], ring[(place - 1) & mask], ring[place & mask])
    else:
        newest = times * clipped(ring[place & mask], centre, gain)
        for lag in range(params.span + 1):
            to[lag] += newest * clipped(ring[(place - lag) & mask], centre, gain)


@kernel
def _copy(run: View, params: View, series: View, start: int, end: int) -> Floats:
    """The samples that these places' scores need, in a row."""
    ring, values = at(FLOAT, series, params.ring_at), at(FLOAT, run, params.values_at)
    unroll(ring, params.mask, start - params.span, end, values)
    return values


@kernel
def _write_scores(run: View, params: View, values: Floats, count: int) -> tuple[float, float]:
    centre, gain = 0.0, 0.0
    if not params.turns:
        centre, gain = centre_and_gain(values, count + params.span, at(FLOAT, run, params.scratch_at))
    for number in range(count):
        scores = scores_of(run, params.long_run, number)
        for column in range(params.long_run.size):
            scores[column] = 0.0
        _add(params, values, -1, number + params.span, centre, gain, 1.0, scores)
    return centre, gain


@kernel
def _renew(run: View, params: View, series: View, number: int) -> None:
    h, size, end = windows_of(run)[number].h, params.long_run.size, series.ticks
    state, sums, whitening = _state_of(params, series, number)
    state.centre, state.gain = _write_scores(run, params, _copy(run, params, series, end - 2 * h, end), 2 * h)
    for column in range(size):
        sums[column] = 0.0
        for place in range(h):
            sums[column] += (
                scores_of(run, params.long_run, h + place)[column] - scores_of(run, params.long_run, place)[column]
            )
    state.freedom = analyse(run, params.long_run, 2 * h, h // 4, 2 * h - h // 4, whitening)[2]
    state.renew_at = end + h // 2
    if end - 2 * h < series.latest > 0:
        state.inflation.waiting = 0
    elif params.auto and not series.busy:
        square = as_normal(whitened_square(whitening, size, sums) / (2 * h), state.freedom, size)
        if square < run.threshold * run.threshold * factor(state.inflation, 0.0):
            observe_later(state.inflation, square / size)


@inline
def take(run: View, params: View, series: View, values: Floats) -> int:
    """Takes one input, as ``engine`` describes."""
    ring, mask, place = at(FLOAT, series, params.ring_at), params.mask, series.fed - series.skipped - params.span
    ring[place & mask] = bounded(values[0])
    if place < 0:
        return NO_TICK
    tick(run, series, series.fed, series.time)
    flags = 0 if run.screen >= 0 else ALERT
    for number in range(run.window_count):
        h = windows_of(run)[number].h
        if series.ticks < 2 * h:
            break
        state, sums, whitening = _state_of(params, series, number)
        if series.ticks >= state.renew_at:
            _renew(run, params, series, number)
        else:
            for edge in range(3):
                _add(params, ring, mask, place - edge * h, state.centre, state.gain, -2.0 if edge == 1 else 1.0, sums)
        if whitened_square(whitening, params.long_run.size, sums) > run.screen * 2 * h:
            flags = ALERT
    return flags


@kernel
def score(run: View, params: View, series: View) -> None:
    """Writes each window's statistic, as ``engine`` describes."""
    size = params.long_run.size
    for number in range(run.window_count):
        window = windows_of(run)[number]
        if series.ticks < 2 * window.h:
            break
        state, sums, whitening = _state_of(params, series, number)
        square, components = whitened_square(whitening, size, sums), at(FLOAT, run, window.components_at)
        normal = as_normal(square / (2 * window.h), state.freedom, size) / factor(state.inflation, 0.0)
        window.statistic = window.rank = math.sqrt(normal)
        for column in range(size):
            components[column] = sums[column] * math.sqrt(normal / (square + TINY))
        whiten(whitening, size, components)


@kernel
def examine(run: View, params: View, series: View, number: int, event: View) -> int:
    """Places, names and sizes a window's peak, as ``double_windows`` describes."""
    h, peak = event.window, event.place
    since, until = regime_around(run, series, peak)
    # The scores just after a change still reach back across it.
    start = greater(
        greater(peak - h - h // 2, since + params.span if since else 0), series.ticks - params.mask + params.span
    )
    end = lesser(peak + h + h // 2, until)
    margin = greater(h // (4 if start > peak - h or end < peak + h else 16), params.span + 2)
    first, last = greater(greater(peak - h // 2, start + margin), earliest_place(run, series) + 1), end - margin
    count = end - start
    if first > last or count < h:
        return DISMISS

    values, size, span = _copy(run, params, series, start, end), params.long_run.size, params.span
    split, square = _test(run, params, values, count, first - start, last - start)
    bar = run.threshold * run.threshold
    if square <= bar * factor(_state_of(params, series, number)[0].inflation, 0.0):
        return DISMISS
    details_of(event)[2 * size] = math.sqrt(square * count / (2 * split * (count - split)))
    if params.auto and not params.turns:
        # Steps, trends and slow wander in the level pass for dependence, but they hardly touch the differences.
        for place in range(count + span - 1):
            values[place] = values[place + 1] - values[place]
        if _test(run, params, values, count - 1, split - 1, split - 1)[1] < size + _CONFIRMING * (bar - size):
            return DISMISS
        _copy(run, params, series, start, end)

    # A turn is known one sample after it.
    edge = flat_edge(values, count + span, split + span - params.turns, span + _NEAR) - span
    split = lesser(greater(edge, first - start - 1), last - start)
    event.place, event.what = start + split, DEPENDENCE
    if params.turns:
        return _size_turns(run, event, values, split + 1, count)
    return _size_products(run, params, event, values, split + span, count + span)


@kernel
def _test(run: View, params: View, values: Floats, count: int, first: int, last: int) -> tuple[int, float]:
    _write_scores(run, params, values, count)
    split, square, _ = analyse(run, params.long_run, count, first, last, at(FLOAT, run, params.factor_at))
    return split, square


@inline
def _size_turns(run: View, event: View, values: Floats, split: int, count: int) -> int:
    rates = details_of(event)
    rates[0] = rates[1] = 0.0
    for number in range(count):
        rates[0 if number < split else 1] += turn(values[number], values[number + 1], values[number + 2])
    rates[0], rates[1] = rates[0] / split, rates[1] / (count - split)
    return sole_verdict(run, rates[1] - rates[0], rates[0])


@inline
def _size_products(run: View, params: View, event: View, values: Floats, split: int, count: int) -> int:
    """Names what changed. The lag that changed most gives the effect."""
    lags, scratch, later = params.span, at(FLOAT, run, params.scratch_at), at(FLOAT, values, 8 * split)
    before, after = details_of(event), at(FLOAT, details_of(event), 8 * (lags + 1))
    before_error = correlate(values, split, lags, scratch, before)
    after_error = correlate(later, count - split, lags, scratch, after)
    larger = greater(greater(before[0], after[0]), TINY)
    old, new = (before[0] / larger) ** 2, (after[0] / larger) ** 2
    widening = (new - old) ** 2 / (old * old * before_error + new * new * after_error + TINY)

    moved, effect, base, old, new = 0.0, 0.0, 0.0, 1 / split, 1 / (count - split)
    for lag in range(1, lags + 1):  # Bartlett's variances, as if the dependence ended at this lag
        change = after[lag] - before[lag]
        square = change * change / (old * (1.001 - before[lag] ** 2) + new * (1.001 - after[lag] ** 2))
        if square > moved:
            moved, effect, base = square, change, before[lag]
        old, new = old + 2 * before[lag] ** 2 / split, new + 2 * after[lag] ** 2 / (count - split)
    bar = lesser(greater(moved, widening), ALSO * ALSO + 2 * math.log(lags))
    event.what = DEPENDENCE * (moved >= bar) | VARIANCE * (widening >= bar)
    if not event.what & DEPENDENCE and (run.min_effect or run.min_share or run.direction):
        return MUTE
    weigh_effect(run, 0, effect * (moved >= bar), after[0] - before[0])
    return verdict_on(run, effect, base)


_PIPELINE = Pipeline(__name__, _OWN, sources=[double_windows(examine)])
_PARAMS, _decide = _PIPELINE.params, _PIPELINE.decide


def drive(address: int, x: float, time: float) -> int:
    """What Python calls."""
    return engine.drive(address, x, time, _PARAMS, take, score, _decide)
