"""Follows a change under a season, and gives its size in the data's units.

Base and amplitude are fitted anew, by recursive least squares for one cycle. So traffic that halves is one change,
although at first nobody can tell it from a shift. The fit is on the shape less its errors (``error_in``): over a short
stretch they are most of what varies, and would pull the amplitude towards 0.
"""

from __future__ import annotations

import math
from typing import Any

from streamcpd.kernels.core.effects import components_of
from streamcpd.kernels.core.layout import REWRITTEN
from streamcpd.kernels.core.severity import weigh_effect
from streamcpd.kernels.core.ticks import bounded
from streamcpd.kernels.noise.samples import ring_of
from streamcpd.kernels.noise.season.model import (
    INPUTS,
    bins_of,
    error_in,
    inputs_of,
    model_at,
    position_at,
    season_of,
    shape_now,
    worth_of,
)
from streamcpd.kernels.noise.season.profile import move_base
from streamcpd.kernels.runtime.compiling import inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, Floats, View, at
from streamcpd.kernels.runtime.simd import greater, lesser
from streamcpd.kernels.stats.shapes import latest_regime, typical

_VISIBLE = 0.15  # sd, below which a shift is lost among the samples, and no news
_DOUBT = 1.0  # the sd of what a change does to the amplitude
_GROSS = 8.0  # sd, beyond which a sample has no say in the fit after a change
_STUCK = 12  # equal samples that are no chance
_NOISELESS = 5.0  # a gain from which the hour has hardly any noise, so that they may be


@inline
def refit(season: View, shape: float, off: float) -> float:
    """One step of recursive least squares. Gives the residual, shrunk for what was not yet known."""
    weight, lever = season.gain * season.gain, shape - season.pivot
    doubt = 1 + weight * (1 / season.information + lever * lever / season.leverage)
    limit = _GROSS * math.sqrt(doubt) * season.spread * season.unit / season.gain
    if abs(off) > limit:  # a spike, or a further change, which the sources must see whole
        return off / math.sqrt(doubt)
    kept = off * weight / doubt
    tilt = kept * lever / season.leverage
    move_base(season, kept / season.information - tilt * season.pivot)
    season.amplitude += tilt / season.unit
    season.leverage += lever * lever * weight * season.information / (season.information + weight)
    season.information += weight
    season.pivot += lever * weight / season.information
    return off / math.sqrt(doubt)


@kernel
def _fit_since(
    run: View, params: View, series: View, component: int, start: int, end: int
) -> tuple[float, float, float, float, float]:
    """Sums for a least-squares fit of a stretch's inputs, without its spikes. All are in the season's units.

    They are the weight, the mean shape and input, and the sums of squares and products about those.
    """
    ring, mask = ring_of(params, series, component), params.samples.mask
    centre, sd = typical(ring, mask, start, end, 0.0, at(FLOAT, run, params.samples.scratch_at))
    season, bins, count = season_of(params, series, component), bins_of(params, series, component), params.season.bins
    weights, pivot, mean, squares, products = 0.0, 0.0, 0.0, 0.0, 0.0
    for place in range(greater(start, series.ticks - INPUTS), end):
        shape, gain = model_at(run, params, series, component, place)
        number = math.floor(position_at(run, params, series, component, place)) % count
        error = season.day_scale * error_in(season, bins, count, number)
        shape, x = shape - error, inputs_of(params, series, component)[place % INPUTS] - season.amplitude * error
        if abs(ring[place & mask] - centre) <= _GROSS * sd and not math.isnan(x):
            weight, lever = gain * gain, shape - pivot
            weights += weight
            pivot, mean = pivot + lever * (weight / weights), mean + (x - mean) * (weight / weights)
            squares, products = squares + weight * lever * (shape - pivot), products + weight * lever * (x - mean)
    return weights, pivot, mean, squares, products


@kernel
def in_data_units(
    run: View, params: View, series: View, component: int, start: int, end: int, before: Any, after: Any
) -> tuple[tuple[float, float], tuple[float, float]]:
    """Turns the adjusted mean and sd before a change, and from ``start`` to ``end`` after it, into the data's own.

    Under a declared season they are for an average phase. Otherwise ``before`` is what was expected of that stretch.
    The event's severity goes by the adjusted sizes, which compare across the phases.
    """
    worth = worth_of(params, series, component)
    visible = abs(after[0] - before[0]) > _VISIBLE * before[1]
    weigh_effect(run, component, worth * visible * (after[0] - before[0]), worth * (after[1] - before[1]))
    if not params.season.bins or not season_of(params, series, component).started:
        return before, after
    season = season_of(params, series, component)
    pivot, shift = season.day_shift, (after[0] - before[0]) * season.day_spread
    if season.in_use and season.spread > 0 and start >= series.ticks - params.samples.mask:
        weights, shape, mean, _, _ = _fit_since(run, params, series, component, start, end)
        seen = (
            season.reference - season.base + (mean - season.amplitude * shape) * season.unit + season.level - before[0]
        )
        pivot, shift = shape if weights else pivot, seen if weights and seen * shift > 0 else shift
        if _stuck_since(season, inputs_of(params, series, component), series.ticks) <= start:
            after = after[0], 0.0
    offset = (
        season.base
        - season.level
        + season.amplitude * (season.average if params.season.declared else pivot) * season.unit
    )
    if offset == 0 and season.spread == 0:
        return before, after
    return (before[0] + offset, before[1]), (before[0] + offset + shift, after[1])


@inline
def follow_change(run: View, params: View, series: View, component: int, event: View) -> None:
    """The stage's ``follow``."""
    if params.season.bins and season_of(params, series, component).in_use and components_of(event)[component].score:
        _adopt(run, params, series, component, greater(event.place, series.ticks - params.samples.mask))


@inline
def _expected_now(season: View) -> float:
    """Less the reference."""
    return season.base - season.reference + season.carry + season.amplitude * shape_now(season) * season.unit


@kernel
def _stuck_since(season: View, inputs: Floats, end: int) -> int:
    """From where a series that has noise at this hour has repeated one value, or else ``end``."""
    first, since, ties = greater(end - INPUTS, 0), end - 1, 0
    while since > first and inputs[(since - 1) % INPUTS] == inputs[since % INPUTS]:
        since -= 1
    for place in range(first + 1, since):
        ties += inputs[(place - 1) % INPUTS] == inputs[place % INPUTS]
    return since if end - since >= _STUCK and 2 * ties <= since - first and season.gain < _NOISELESS else end


@inline
def _regime_since(run: View, params: View, series: View, component: int, start: int) -> int:
    """The latest, whose step must also show without the gains. Far from the level, each new gain makes one."""
    season, mask, end = season_of(params, series, component), params.samples.mask, series.ticks
    first, residuals = greater(start, end - INPUTS), at(FLOAT, run, params.samples.scratch_at)
    for place in range(first, end):
        shape = model_at(run, params, series, component, place)[0]
        residuals[place & mask] = inputs_of(params, series, component)[place % INPUTS] - season.amplitude * shape
    ring = ring_of(params, series, component)
    return lesser(latest_regime(ring, mask, start, end), latest_regime(residuals, mask, first, end))


@kernel
def _adopt(run: View, params: View, series: View, component: int, start: int) -> None:
    """Fits base and amplitude to the samples since a change, and treats those as if the fit had been known."""
    season, ring, mask = season_of(params, series, component), ring_of(params, series, component), params.samples.mask
    inputs = inputs_of(params, series, component)
    stuck = _stuck_since(season, inputs, series.ticks)
    start = greater(start, stuck) if stuck < series.ticks else _regime_since(run, params, series, component, start)
    level = typical(ring, mask, start, series.ticks, 0.0, at(FLOAT, run, params.samples.scratch_at))[0]
    weights, pivot, mean, squares, products = _fit_since(run, params, series, component, start, series.ticks)
    unit, expected = season.unit or 1.0, _expected_now(season)
    if season.spread > 0 and weights:
        doubt = (season.spread / _DOUBT) ** 2
        season.information, season.leverage, season.pivot = weights, squares + doubt, pivot
        amplitude = (products + doubt * (season.amplitude or 1.0)) / season.leverage
        if stuck < series.ticks:  # any season left in it would show as changes
            amplitude, mean = 0.0, inputs[(series.ticks - 1) % INPUTS]
        offset = mean - amplitude * pivot
        for place in range(greater(start, series.ticks - INPUTS), series.ticks):
            shape, gain = model_at(run, params, series, component, place)
            off = inputs[place % INPUTS] - offset - amplitude * shape
            if not math.isnan(off):
                ring[place & mask] = bounded(level + gain * off * unit)
        season.base, season.carry, season.amplitude = season.reference, 0.0, amplitude
        move_base(season, offset * unit)
        season.refit_until = season.bin + params.season.bins * (amplitude != 0)
    else:
        season.base = level - (season.level - season.base)  # so that equal ones stay equal
    moved = (_expected_now(season) - expected) / unit
    season.total, season.residual = season.total - season.count * moved, season.residual - moved
    season.level, season.followed, run.rewritten = level, 1, REWRITTEN
