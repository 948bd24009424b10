"""The stage that takes a season out of the samples: its shape, its changing spread, and the day of the week.

Without ``period``, a daily season is learnt from the times and used only while it predicts. ``profile`` does the
learning, and ``refit`` follows a change.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from streamcpd.kernels.core.blueprint import Blueprint, Sections
from streamcpd.kernels.core.calendar import DAY
from streamcpd.kernels.core.layout import RELEARN
from streamcpd.kernels.core.pipeline import REFRESH_TICKS, Stage
from streamcpd.kernels.core.ticks import bounded
from streamcpd.kernels.noise.samples import ring_of, samples_at
from streamcpd.kernels.noise.season.model import (
    FURTHEST,
    INPUTS,
    JITTER,
    SEASON_PARAMS,
    bins_of,
    error_in,
    gain_in,
    inputs_of,
    line_of,
    model_at,
    position_of,
    season_of,
    shape_now,
)
from streamcpd.kernels.noise.season.prediction import is_predictive
from streamcpd.kernels.noise.season.profile import BIN, LARGEST, MEMORY, SEASON, close_cycle, open_day
from streamcpd.kernels.noise.season.recall import recall_inputs
from streamcpd.kernels.noise.season.refit import follow_change, refit
from streamcpd.kernels.noise.season.weekdays import DAYS, WEEK_SCRATCH, is_known
from streamcpd.kernels.runtime.compiling import bulk, inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, SINGLE, Floats, View, at
from streamcpd.kernels.runtime.simd import greater, lesser

WARM_UP_CYCLES = 2  # one for the shape and one for the spread
_DAILY_BINS = 96  # a quarter of an hour. Finer bins place a job's edges better, and take 14 bytes each
_FEWEST_TIME_BINS, _MOST_BINS, _SECONDS_A_BIN = 288, 2016, 300  # for a declared season
_CLIP = 8.0  # spreads, beyond which one sample of many does not move its bin
_MOST_GROWTH = 3.0  # of a spread in one cycle. More learns a new job sooner, and an outage too
_EACH_SAMPLE = (_NAMES := SEASON.names or ())[: _NAMES.index("explained")]


def season_of_settings(settings: Any) -> tuple[float | None, bool]:
    """The declared season's length, and whether that is a time."""
    period = settings["period"]
    return (float(period[:-1]), True) if isinstance(period, str) else (period or None, False)


def _lay_out(blueprint: Blueprint) -> dict[str, Any]:
    settings, width = blueprint.settings, blueprint.width
    blueprint.recall = lambda sections, places: (samples_at(sections, places), 0.0)
    (period, by_time), learns = season_of_settings(settings), settings["noise"] == "auto"
    learns &= settings.get("covariance") is None
    if declared := period is not None:
        bins = min(max(round(period / _SECONDS_A_BIN), _FEWEST_TIME_BINS) if by_time else round(period), _MOST_BINS)
    elif learns and settings["period"] is None:
        period, by_time, bins = DAY, True, _DAILY_BINS
    else:
        return {}
    assert period
    params = {"bins": bins, "bin_length": period / bins, "by_time": by_time, "daily": by_time and period == DAY}
    blueprint.recall = lambda sections, places: recall_inputs(params, settings["timezone"], sections, places)
    room = {
        "declared": declared,
        "weekly": params["daily"] and learns,
        "seasons_at": blueprint.state("season", SEASON, width, version=2, check=_is_season),
        "bins_at": blueprint.state("season bins", np.dtype([("bins", BIN, bins)]), width),
        "inputs_at": blueprint.state("season inputs", np.dtype([("ring", SINGLE, INPUTS)]), width),
        "scratch_at": blueprint.workspace(FLOAT, max(bins, WEEK_SCRATCH)),
    }
    blueprint.touches("season", "started")
    blueprint.touches("season", "in_use", "explained", every=REFRESH_TICKS)
    blueprint.touches("season", *_EACH_SAMPLE, timed=by_time)
    blueprint.touches_item("season bins.bins", "season.number", 0, 3)
    return params | room


def _is_season(season: np.ndarray, _: Sections) -> Any:
    return (abs(season["bin"]) <= FURTHEST) & (abs(season["cycle"]) <= FURTHEST)


@inline
def _prepare(run: View, params: View, series: View, component: int, x: float) -> float:
    if not params.season.bins:
        return x
    clock = series.time if params.season.by_time else float(series.fed)
    if math.isnan(clock) and not season_of(params, series, component).started:
        return x
    return _deseason(run, params, series, component, x, clock)


@inline
def _deseason(run: View, params: View, series: View, component: int, x: float, clock: float) -> float:
    """The sample as it would be at an average phase. NaN while a declared season is being learnt."""
    own, season = params.season, season_of(params, series, component)
    phase = (clock - season.opened) / own.bin_length
    if not (0 <= clock - season.opened < own.bin_length and season.started):
        phase = _open_bin(run, params, series, component, x, clock)
    if season.unit == 0 and x != season.origin:
        season.unit = greater(abs(x - season.origin), 1e-200)
    unit = season.unit or 1.0
    _keep_input(
        season,
        inputs_of(params, series, component),
        series.ticks,
        lesser(greater((x - season.reference) / unit, -LARGEST), LARGEST),
    )

    shape = season.day_scale * (season.shape + season.slope * (phase - season.centre))
    expected = season.amplitude * (season.day_shift + shape) * unit + season.carry
    _tally(season, (x - season.base - expected) / unit, phase)
    if own.declared and not season.in_use:
        return math.nan
    if not season.in_use:
        shape, expected = 0.0, season.amplitude * season.day_shift * unit
    off = x - season.base - expected
    # The shape and the inputs have single precision.
    if abs(off) <= 1e-6 * abs(expected if season.amplitude else season.base - season.reference):
        return season.level
    if season.bin < season.refit_until:
        bins = bins_of(params, series, component)
        shape -= season.day_scale * error_in(season, bins, own.bins, int(season.bin) % own.bins)
        return bounded(season.level + season.gain * refit(season, season.day_shift + shape, off))
    # Written so that a sample which the season does not touch stays exactly as it is.
    return bounded(x + ((season.gain - 1) * off - expected + (season.level - season.base)))


@inline
def _keep_input(season: View, inputs: Floats, place: int, x: float) -> None:
    bend = abs(x - 2 * season.last + season.second_last)
    if season.rough_count >= _CLIP and season.roughness > 0:
        bend = lesser(bend, _CLIP * season.roughness / season.rough_count)
    season.roughness, season.rough_count = season.roughness + bend, season.rough_count + 1
    inputs[place % INPUTS], season.last, season.second_last = x, x, season.last


@inline
def _tally(season: View, residual: float, phase: float) -> None:
    residual = lesser(greater(residual, -LARGEST), LARGEST)
    step, season.residual = abs(residual - season.residual), residual
    if season.count >= 4:
        mean, limit = season.total / season.count, _CLIP * greater(season.spread, season.steps / season.count)
        residual = lesser(greater(residual, mean - limit), mean + limit)
    season.count, season.total = season.count + 1, season.total + residual
    season.phases, season.steps = season.phases + phase, season.steps + step


@bulk
def _open_bin(run: View, params: View, series: View, component: int, x: float, clock: float) -> float:
    """Moves on to the clock's bin, and gives the phase in it. A clock that makes no sense leaves the bin open."""
    own, season, bins = params.season, season_of(params, series, component), bins_of(params, series, component)
    if not season.started:
        season.start = 0.0
        season.start = -JITTER if own.daily else (position_of(run, own, season, clock) - 0.5) * own.bin_length
        season.origin = season.reference = season.level = season.base = x
        for slot in range(INPUTS):
            inputs_of(params, series, component)[slot] = math.nan
        season.amplitude = season.day_scale = season.day_spread = season.gain = 1.0
    position = position_of(run, own, season, clock)
    if not abs(position) < FURTHEST:
        return season.centre
    number = float(math.floor(position))
    cycle = float(math.floor(number / own.bins))
    if not season.started:
        season.started, season.first_bin, season.cycle, season.refit_until = 1, number, cycle, -FURTHEST
        for each in range(own.bins):
            bins[each].mean = math.nan
    elif season.count:
        _close_bin(season, bins[int(season.bin) % own.bins])
    if cycle > season.cycle or cycle < season.cycle - 1:
        _next_cycle(run, params, series, component, cycle)
    if own.declared and season.cycles >= WARM_UP_CYCLES and abs(number - season.first_bin) >= WARM_UP_CYCLES * own.bins:
        season.in_use = 1
    season.bin, season.opened = number, clock - (position - number) * own.bin_length
    season.number = within = int(number - cycle * own.bins)
    season.shape, season.slope = line_of(bins, own.bins, within)
    season.gain = (gain_in(season, bins, own.bins, within) if season.in_use else 1.0) / season.day_spread
    return position - number


@inline
def _next_cycle(run: View, params: View, series: View, component: int, cycle: float) -> None:
    own, season = params.season, season_of(params, series, component)
    scratch, unit = at(FLOAT, run, own.scratch_at), season.unit
    season.unit = unit or 1.0  # all so far is 0 in any unit
    inputs, reference = inputs_of(params, series, component), season.reference
    close_cycle(own, season, bins_of(params, series, component), scratch, not series.alarmed)
    moved = (reference - season.reference) / season.unit
    season.last, season.second_last = season.last + moved, season.second_last + moved
    for slot in range(INPUTS):
        inputs[slot] += moved
    season.cycle, season.unit = cycle, unit
    if own.weekly:
        open_day(own, season, scratch)


@inline
def _close_bin(season: View, here: View) -> None:
    count, unit = season.count, season.unit or 1.0
    expected = (season.base - season.reference + season.carry) / unit
    expected += season.amplitude * shape_now(season)
    here.mean = lesser(greater(expected + season.total / count, -LARGEST), LARGEST)
    if here.cycles > 0:
        spread, known = season.steps / count * math.sqrt(0.5), greater(here.spread, season.spread)
        if here.cycles > 1 and season.spread > 0:
            spread = lesser(spread, _MOST_GROWTH * known * season.day_spread)
        spread /= season.day_spread
        here.spread += (spread - here.spread) / lesser(here.cycles, MEMORY >> 1)
    share = 1 / greater(lesser(abs(season.bin - season.first_bin), 32.0), 1.0)
    season.centre += (season.phases / count - season.centre) * share
    season.density += (count - season.density) * share
    season.count = season.total = season.phases = season.steps = 0.0


@inline
def _refresh(run: View, params: View, series: View, component: int) -> None:
    if params.season.bins and not params.season.declared and not series.alarmed:
        season = season_of(params, series, component)
        if is_predictive(season.explained, season.in_use) != (season.in_use != 0):
            _switch(run, params, series, component)


@kernel
def _switch(run: View, params: View, series: View, component: int) -> None:
    """Starts or stops using the shape. The past samples are treated likewise, or the switch would show as a change."""
    season, ring, mask = season_of(params, series, component), ring_of(params, series, component), params.samples.mask
    if not season.in_use and is_known(season.amplitudes, season.amplitudes.last) and not season.day_shift:
        season.amplitude = math.exp(season.amplitudes.numbers[season.amplitudes.last % DAYS])
    scale = season.amplitude * season.unit
    for place in range(greater(series.ticks - mask - 1, 0), series.ticks):
        shape, gain = model_at(run, params, series, component, place)
        expected, off = scale * (shape - season.day_shift), ring[place & mask] - season.level
        gain *= season.day_spread
        adjusted = season.base + off / gain + expected if season.in_use else season.level + gain * (off - expected)
        ring[place & mask] = bounded(adjusted)
    season.in_use, season.level, season.refit_until = 1 - season.in_use, season.base, -FURTHEST
    season.amplitude = season.amplitude if season.in_use else 1.0
    season.opened, run.rewritten = math.nan, RELEARN


STAGE = Stage(
    name="season", params=SEASON_PARAMS, lay_out=_lay_out, prepare=_prepare, refresh=_refresh, follow=follow_change
)
