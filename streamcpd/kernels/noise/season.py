"""The stage that takes a season out of the samples: its shape, its changing spread, and the day of the week.

Without ``period``, a daily season is learnt from the times and used only while it predicts. ``profile`` does the
learning. After a change, base and amplitude are fitted anew by recursive least squares for one cycle. So traffic that
halves is one change, although at first nobody can tell it from a shift.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from streamcpd.kernels.core.blueprint import Blueprint, Sections
from streamcpd.kernels.core.calendar import DAY, offsets_of, utc_offset
from streamcpd.kernels.core.effects import components_of
from streamcpd.kernels.core.layout import RELEARN, REWRITTEN
from streamcpd.kernels.core.pipeline import Stage
from streamcpd.kernels.core.routine import weigh_effect
from streamcpd.kernels.core.ticks import bounded, earliest_place, index_of, time_of
from streamcpd.kernels.noise.prediction import is_predictive
from streamcpd.kernels.noise.profile import BIN, LARGEST, MEMORY, SEASON, close_cycle, open_day, spread_of
from streamcpd.kernels.noise.samples import ring_of, samples_at
from streamcpd.kernels.noise.weekdays import DAYS, WEEK_SCRATCH, is_known
from streamcpd.kernels.runtime.compiling import inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, INT, SINGLE, Floats, View, at, record
from streamcpd.kernels.runtime.simd import greater, lesser
from streamcpd.kernels.stats.shapes import latest_regime, typical
from streamcpd.kernels.stats.stretches import TINY

_PARAMS = record(
    bins=INT,
    bin_length=FLOAT,
    by_time=INT,
    declared=INT,
    daily=INT,  # cycles begin at midnight, and not at the first sample
    weekly=INT,
    seasons_at=INT,
    bins_at=INT,
    inputs_at=INT,
    scratch_at=INT,
)

WARM_UP_CYCLES = 2
_DAILY_BINS = 96  # a quarter of an hour. Finer bins place a job's edges better, and take 14 bytes each
_FEWEST_TIME_BINS, _MOST_BINS, _SECONDS_A_BIN = 288, 2016, 300  # for a declared season
_INPUTS = 192  # that are kept as they came, less the reference, for the fit after a change and for `Monitor.recent`
_JITTER = 2.0  # seconds by which a sample that is meant for a bin's start may come early
_FURTHEST = 1e11  # bins from the start
_CLIP = 8.0  # spreads, beyond which one sample of many does not move its bin
_MOST_GROWTH = 3.0  # of a spread in one cycle. More learns a new job sooner, and an outage too
_SPREAD_SAMPLES = 32  # that a gain rests on. More evens out a young series less locally, and more exactly
_DOUBT_OF_A_SHAPE = 0.2  # what a learnt shape adds to the variance of a long mean. More is slower to see decay
_VISIBLE = 0.15  # sd, below which a shift is lost among the samples, and no news
_DOUBT = 1.0  # the sd of what a change does to the amplitude
_GROSS = 8.0  # sd, beyond which a sample has no say in the fit after a change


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
    blueprint.recall = lambda sections, places: _recall(params, settings["timezone"], sections, places)
    return params | {
        "declared": declared,
        "weekly": params["daily"] and learns,
        "seasons_at": blueprint.state("season", SEASON, width, version=2, check=_is_season),
        "bins_at": blueprint.state("season bins", np.dtype([("bins", BIN, bins)]), width),
        "inputs_at": blueprint.state("season inputs", np.dtype([("ring", SINGLE, _INPUTS)]), width),
        "scratch_at": blueprint.workspace(FLOAT, max(bins, WEEK_SCRATCH)),
    }


def _is_season(season: np.ndarray, _: Sections) -> Any:
    return (abs(season["bin"]) <= _FURTHEST) & (abs(season["cycle"]) <= _FURTHEST)


@inline
def _season_of(params: View, series: View, component: int) -> View:
    """One component's ``SEASON``."""
    return at(SEASON, series, params.season.seasons_at)[component]


@inline
def season_doubt(params: View, series: View, component: int) -> float:
    """By how much the season's own errors widen the variance of a long mean."""
    if not params.season.bins:
        return 1.0
    season = _season_of(params, series, component)
    return 1 + season.doubt + _DOUBT_OF_A_SHAPE * season.in_use


@inline
def has_shape(params: View, series: View, component: int) -> bool:
    """Whether a season's shape is being taken out."""
    return params.season.bins != 0 and _season_of(params, series, component).in_use != 0


@inline
def gain_of(params: View, series: View, component: int) -> float:
    """What the newest sample's distance from its expected value was multiplied by."""
    return (_season_of(params, series, component).gain or 1.0) if params.season.bins else 1.0


@inline
def worth_of(params: View, series: View, component: int) -> float:
    """What an adjusted size counts for in the record. A small move in the quietest hours is a change, but no news."""
    return 1 / greater(gain_of(params, series, component), 1.0)


@inline
def _bins_of(params: View, series: View, component: int) -> View:
    return at(BIN, series, params.season.bins_at)[component * params.season.bins]


@inline
def _inputs_of(params: View, series: View, component: int) -> Floats:
    return at(SINGLE, series, params.season.inputs_at + 4 * _INPUTS * component)


@inline
def _prepare(run: View, params: View, series: View, component: int, x: float) -> float:
    if not params.season.bins:
        return x
    clock = series.time if params.season.by_time else float(series.fed)
    if math.isnan(clock) and not _season_of(params, series, component).started:
        return x
    return _deseason(run, params, series, component, x, clock)


@kernel
def _deseason(run: View, params: View, series: View, component: int, x: float, clock: float) -> float:
    """The sample as it would be at an average phase. NaN while a declared season is being learnt."""
    own, season = params.season, _season_of(params, series, component)
    phase = (clock - season.opened) / own.bin_length
    if not (0 <= phase < 1 and season.started):
        phase = _open_bin(run, params, series, component, x, clock)
    if season.unit == 0 and x != season.origin:
        season.unit = greater(abs(x - season.origin), 1e-200)
    unit = season.unit or 1.0
    _keep_input(
        season,
        _inputs_of(params, series, component),
        series.ticks,
        lesser(greater((x - season.reference) / unit, -LARGEST), LARGEST),
    )

    shape = season.day_scale * (season.shape + season.slope * (phase - season.centre))
    expected = season.amplitude * (season.day_shift + shape) * unit
    _tally(season, (x - season.base - expected) / unit, phase)
    if own.declared and not season.in_use:
        return math.nan
    if not season.in_use:
        shape, expected = 0.0, season.amplitude * season.day_shift * unit
    off = x - season.base - expected
    if abs(off) < 1e-6 * abs(expected):  # the shape has single precision
        return season.level
    if season.bin < season.refit_until:
        return bounded(season.level + season.gain * _refit(season, season.day_shift + shape, off))
    # Written so that a sample which the season does not touch stays exactly as it is.
    return bounded(x - expected + (season.gain - 1) * off + (season.level - season.base))


@inline
def _keep_input(season: View, inputs: Floats, place: int, x: float) -> None:
    bend = abs(x - 2 * season.last + season.second_last)
    if season.rough_count >= _CLIP and season.roughness > 0:
        bend = lesser(bend, _CLIP * season.roughness / season.rough_count)
    season.roughness, season.rough_count = season.roughness + bend, season.rough_count + 1
    inputs[place % _INPUTS], season.last, season.second_last = x, x, season.last


@inline
def _tally(season: View, residual: float, phase: float) -> None:
    residual = lesser(greater(residual, -LARGEST), LARGEST)
    step, season.residual = abs(residual - season.residual), residual
    if season.count >= 4:
        mean, limit = season.total / season.count, _CLIP * greater(season.spread, season.steps / season.count)
        residual = lesser(greater(residual, mean - limit), mean + limit)
    season.count, season.total = season.count + 1, season.total + residual
    season.phases, season.steps = season.phases + phase, season.steps + step


@inline
def _refit(season: View, shape: float, off: float) -> float:
    """One step of recursive least squares. Gives the residual, shrunk for what was not yet known."""
    weight, lever = season.gain * season.gain, shape - season.pivot
    doubt = 1 + weight * (1 / season.information + lever * lever / season.leverage)
    limit = _GROSS * math.sqrt(doubt) * season.spread * season.unit / season.gain
    if abs(off) > limit:  # a spike, or a further change, which the sources must see whole
        return off / math.sqrt(doubt)
    kept = off * weight / doubt
    tilt = kept * lever / season.leverage
    season.base += kept / season.information - tilt * season.pivot
    season.amplitude += tilt / season.unit
    season.leverage += lever * lever * weight * season.information / (season.information + weight)
    season.information += weight
    season.pivot += lever * weight / season.information
    return off / math.sqrt(doubt)


@inline
def _position(run: View, own: View, season: View, clock: float) -> float:
    """In bins from the start of cycle 0."""
    return (clock + (utc_offset(run, clock + _JITTER) if own.by_time else 0.0) - season.start) / own.bin_length


@kernel
def _open_bin(run: View, params: View, series: View, component: int, x: float, clock: float) -> float:
    """Moves on to the clock's bin, and gives the phase in it. A clock that makes no sense leaves the bin open."""
    own, season, bins = params.season, _season_of(params, series, component), _bins_of(params, series, component)
    if not season.started:
        season.start = 0.0
        season.start = -_JITTER if own.daily else (_position(run, own, season, clock) - 0.5) * own.bin_length
        season.origin = season.reference = season.level = season.base = x
        for slot in range(_INPUTS):
            _inputs_of(params, series, component)[slot] = math.nan
        season.amplitude = season.day_scale = season.day_spread = season.gain = 1.0
    position = _position(run, own, season, clock)
    if not abs(position) < _FURTHEST:
        return season.centre
    number = float(math.floor(position))
    cycle = float(math.floor(number / own.bins))
    if not season.started:
        season.started, season.first_bin, season.cycle, season.refit_until = 1, number, cycle, -_FURTHEST
        for each in range(own.bins):
            bins[each].mean = math.nan
    elif season.count:
        _close_bin(season, bins[int(season.bin) % own.bins])
    if cycle > season.cycle or cycle < season.cycle - 1:
        _next_cycle(run, params, series, component, cycle)
    if own.declared and season.cycles >= WARM_UP_CYCLES and abs(number - season.first_bin) >= WARM_UP_CYCLES * own.bins:
        season.in_use = 1
    season.bin, season.opened = number, clock - (position - number) * own.bin_length
    season.shape, season.slope = _line(bins, own.bins, int(number) % own.bins)
    season.gain = (_gain(season, bins, own.bins, int(number) % own.bins) if season.in_use else 1.0) / season.day_spread
    return position - number


@inline
def _next_cycle(run: View, params: View, series: View, component: int, cycle: float) -> None:
    own, season = params.season, _season_of(params, series, component)
    scratch, unit = at(FLOAT, run, own.scratch_at), season.unit
    season.unit = unit or 1.0  # all so far is 0 in any unit
    inputs, reference = _inputs_of(params, series, component), season.reference
    close_cycle(own, season, _bins_of(params, series, component), scratch, not series.alarmed)
    moved = (reference - season.reference) / season.unit
    season.last, season.second_last = season.last + moved, season.second_last + moved
    for slot in range(_INPUTS):
        inputs[slot] += moved
    season.cycle, season.unit = cycle, unit
    if own.weekly:
        open_day(own, season, scratch)


@inline
def _shape_now(season: View) -> float:
    return season.day_shift + season.day_scale * season.shape


@inline
def _close_bin(season: View, here: View) -> None:
    count, unit = season.count, season.unit or 1.0
    expected = (season.base - season.reference) / unit
    expected += season.amplitude * _shape_now(season)
    here.mean = lesser(greater(expected + season.total / count, -LARGEST), LARGEST)
    if here.cycles > 0:
        spread, known = season.steps / count * math.sqrt(0.5), greater(here.spread, season.spread)
        if here.cycles > 1 and known > 0:
            spread = lesser(spread, _MOST_GROWTH * known * season.day_spread)
        spread /= season.day_spread
        here.spread += (spread - here.spread) / (lesser(here.cycles, MEMORY >> 1) if here.spread > 0 else 1)
    share = 1 / greater(lesser(abs(season.bin - season.first_bin), 32.0), 1.0)
    season.centre += (season.phases / count - season.centre) * share
    season.density += (count - season.density) * share
    season.count = season.total = season.phases = season.steps = 0.0


@inline
def _line(bins: View, count: int, number: int) -> tuple[float, float]:
    """A bin's shape and slope. Van Leer's limiter follows a wave, and leaves a job's edges sharp."""
    shape = bins[number].shape
    before = shape - bins[number - 1 if number else count - 1].shape
    after = bins[number + 1 if number + 1 < count else 0].shape - shape
    return shape, 2 * before * after / (before + after) if before * after > 0 else 0.0


@kernel
def _gain(season: View, bins: View, count: int, number: int) -> float:
    """What evens out a bin's spread, as far as that differs from its neighbours' and the usual by more than chance."""
    if season.spread <= 0:
        return 1.0
    each = greater(season.density, 1.0) * greater(lesser(bins[number].cycles, MEMORY) - 1, 1)
    reach, total = lesser(int(_SPREAD_SAMPLES / 2 / each), (count - 1) >> 1), 0.0
    for near in range(number - reach, number + reach + 1):
        total += spread_of(season, bins[near + count if near < 0 else near - count if near >= count else near])
    spread, own, samples = total / (2 * reach + 1), spread_of(season, bins[number]), each * (2 * reach + 1)
    if greater(own / spread, spread / own) > 1 + 4 / math.sqrt(each) and each >= 3:
        spread, samples = own, each
    ratio = math.log(spread / season.spread)
    return math.exp(-ratio * greater(1 - 1 / (samples * ratio * ratio + TINY), 0.0))


@kernel
def _model_at(run: View, params: View, series: View, component: int, place: int) -> tuple[float, float]:
    """The shape, with its day's effects, and the gain for a recent place."""
    own, season, bins = params.season, _season_of(params, series, component), _bins_of(params, series, component)
    known, newest = greater(place, earliest_place(run, series)), series.ticks - 1
    clock, now = float(index_of(run, series, known)), float(series.fed)
    if own.by_time:
        clock, now = time_of(run, series, known), time_of(run, series, newest)
    position = _position(run, own, season, clock - (known - place) * (now - clock) / greater(newest - known, 1))
    if not abs(position) < _FURTHEST:
        position = season.bin + season.centre
    number = math.floor(position)
    shape, slope = _line(bins, own.bins, number % own.bins)
    shape += slope * (position - number - season.centre)
    gain = _gain(season, bins, own.bins, number % own.bins)
    if number // own.bins < season.cycle and season.last_spread:
        return season.last_shift + season.last_scale * shape, gain / season.last_spread
    return season.day_shift + season.day_scale * shape, gain / season.day_spread


@inline
def _refresh(run: View, params: View, series: View, component: int) -> None:
    if params.season.bins and not params.season.declared and not series.alarmed:
        season = _season_of(params, series, component)
        if is_predictive(season.explained, season.in_use) != (season.in_use != 0):
            _switch(run, params, series, component)


@kernel
def _switch(run: View, params: View, series: View, component: int) -> None:
    """Starts or stops using the shape. The past samples are treated likewise, or the switch would show as a change."""
    season, ring, mask = _season_of(params, series, component), ring_of(params, series, component), params.samples.mask
    if not season.in_use and is_known(season.amplitudes, season.amplitudes.last) and not season.day_shift:
        season.amplitude = math.exp(season.amplitudes.numbers[season.amplitudes.last % DAYS])
    scale = season.amplitude * season.unit
    for place in range(greater(series.ticks - mask - 1, 0), series.ticks):
        shape, gain = _model_at(run, params, series, component, place)
        expected, off = scale * (shape - season.day_shift), ring[place & mask] - season.level
        gain *= season.day_spread
        adjusted = season.base + off / gain + expected if season.in_use else season.level + gain * (off - expected)
        ring[place & mask] = bounded(adjusted)
    season.in_use, season.level, season.refit_until = 1 - season.in_use, season.base, -_FURTHEST
    season.amplitude = season.amplitude if season.in_use else 1.0
    season.opened, run.rewritten = math.nan, RELEARN


@kernel
def _fit_since(
    run: View, params: View, series: View, component: int, start: int, end: int
) -> tuple[float, float, float, float, float]:
    """Sums for a least-squares fit of a stretch's inputs, without its spikes. All are in the season's units.

    They are the weight, the mean shape and input, and the sums of squares and products about those.
    """
    ring, mask, inputs = ring_of(params, series, component), params.samples.mask, _inputs_of(params, series, component)
    centre, sd = typical(ring, mask, start, end, 0.0, at(FLOAT, run, params.samples.scratch_at))
    weights, pivot, mean, squares, products = 0.0, 0.0, 0.0, 0.0, 0.0
    for place in range(greater(start, series.ticks - _INPUTS), end):
        x = inputs[place % _INPUTS]
        if abs(ring[place & mask] - centre) <= _GROSS * sd and not math.isnan(x):
            shape, gain = _model_at(run, params, series, component, place)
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
    The record of what is routine gets the adjusted sizes, which compare across the phases.
    """
    worth = worth_of(params, series, component)
    visible = abs(after[0] - before[0]) > _VISIBLE * before[1]
    weigh_effect(run, component, worth * visible * (after[0] - before[0]), worth * (after[1] - before[1]))
    if not params.season.bins or not _season_of(params, series, component).started:
        return before, after
    season = _season_of(params, series, component)
    pivot, shift = season.day_shift, (after[0] - before[0]) * season.day_spread
    if season.in_use and season.spread > 0 and start >= series.ticks - params.samples.mask:
        weights, shape, mean, _, _ = _fit_since(run, params, series, component, start, end)
        seen = (
            season.reference - season.base + (mean - season.amplitude * shape) * season.unit + season.level - before[0]
        )
        pivot, shift = shape if weights else pivot, seen if weights and seen * shift > 0 else shift
    offset = (
        season.base
        - season.level
        + season.amplitude * (season.average if params.season.declared else pivot) * season.unit
    )
    if offset == 0 and season.spread == 0:
        return before, after
    return (before[0] + offset, before[1]), (before[0] + offset + shift, after[1])


@inline
def _follow(run: View, params: View, series: View, component: int, event: View) -> None:
    if params.season.bins and _season_of(params, series, component).in_use and components_of(event)[component].score:
        _adopt(run, params, series, component, greater(event.place, series.ticks - params.samples.mask))


@kernel
def _adopt(run: View, params: View, series: View, component: int, start: int) -> None:
    """Fits base and amplitude to the samples since a change, and treats those as if the fit had been known."""
    season, ring, mask = _season_of(params, series, component), ring_of(params, series, component), params.samples.mask
    start, inputs = latest_regime(ring, mask, start, series.ticks), _inputs_of(params, series, component)
    level = typical(ring, mask, start, series.ticks, 0.0, at(FLOAT, run, params.samples.scratch_at))[0]
    weights, pivot, mean, squares, products = _fit_since(run, params, series, component, start, series.ticks)
    unit, expected = season.unit or 1.0, season.base + season.amplitude * _shape_now(season) * season.unit
    if season.spread > 0 and weights:
        doubt = (season.spread / _DOUBT) ** 2
        season.information, season.leverage, season.pivot = weights, squares + doubt, pivot
        season.amplitude = (products + doubt * season.amplitude) / season.leverage
        offset = mean - season.amplitude * pivot
        season.base, season.refit_until = season.reference + offset * unit, season.bin + params.season.bins
        for place in range(greater(start, series.ticks - _INPUTS), series.ticks):
            shape, gain = _model_at(run, params, series, component, place)
            off = inputs[place % _INPUTS] - offset - season.amplitude * shape
            if not math.isnan(off):
                ring[place & mask] = bounded(level + gain * off * unit)
    else:
        season.base += level - season.level
    moved = (season.base + season.amplitude * _shape_now(season) * season.unit - expected) / unit
    season.total, season.residual = season.total - season.count * moved, season.residual - moved
    season.level, season.followed, run.rewritten = level, 1, REWRITTEN


def _recall(params: dict[str, Any], timezone: str, sections: Sections, places: np.ndarray) -> tuple[np.ndarray, Any]:
    seasons, values = sections["season"][0], samples_at(sections, places)
    if not seasons["started"].any():
        return values, 0.0
    clock = sections["times" if params["by_time"] else "indexes"][0].take(places, mode="wrap").astype(float)
    if params["by_time"]:
        offsets = offsets_of(timezone)
        clock += offsets["seconds"][np.searchsorted(offsets["since"], np.nan_to_num(clock), "right") - 1]
    expected, grid = np.zeros(values.shape), np.arange(params["bins"])
    for component, season in enumerate(seasons):
        if season["in_use"] or season["day_shift"] or season["day_spread"] != 1:
            inputs = sections["season inputs"]["ring"][0, component].take(places, mode="wrap").astype(float)
            values[:, component] = season["reference"] + inputs * season["unit"]
        if season["in_use"]:
            position = np.nan_to_num((clock - season["start"]) / params["bin_length"] - season["centre"])
            shape = sections["season bins"]["bins"]["shape"][0, component].astype(float)
            expected[:, component] = np.interp(position, grid, shape, period=len(grid))
            expected[:, component] *= season["day_scale"] * season["unit"]
    return values, expected


STAGE = Stage(name="season", params=_PARAMS, lay_out=_lay_out, prepare=_prepare, refresh=_refresh, follow=_follow)
