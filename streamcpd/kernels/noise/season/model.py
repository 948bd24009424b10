"""What a season expects of a sample at any phase, and what the other parts may ask of it."""

from __future__ import annotations

import math

from streamcpd.kernels.core.calendar import utc_offset
from streamcpd.kernels.core.ticks import earliest_place, index_of, time_of
from streamcpd.kernels.noise.season.profile import BIN, MEMORY, SEASON, spread_of
from streamcpd.kernels.runtime.compiling import bulk, inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, INT, SINGLE, Floats, View, at, record
from streamcpd.kernels.runtime.simd import greater, lesser
from streamcpd.kernels.stats.stretches import TINY

SEASON_PARAMS = record(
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
INPUTS = 192  # that are kept as they came, less the reference, for the fit after a change and for `Monitor.recent`
JITTER = 2.0  # seconds by which a sample that is meant for a bin's start may come early
FURTHEST = 1e11  # bins from the start
_APART = 4.0  # standard errors, beyond which a bin's spread is its own and not its neighbours'
_SPREAD_SAMPLES = 32  # that a gain rests on. More evens out a young series less locally, and more exactly
_NEIGHBOURS, _NEIGHBOURHOODS = 12, 48  # samples to a side that show a bin's error, within this part of a cycle
_BY_CHANCE = 7.0  # misfits, about four sd
_DOUBT_OF_A_SHAPE = 0.2  # what a learnt shape adds to the variance of a long mean. More is slower to see decay


@inline
def season_of(params: View, series: View, component: int) -> View:
    """One component's ``SEASON``."""
    return at(SEASON, series, params.season.seasons_at)[component]


@inline
def season_doubt(params: View, series: View, component: int) -> float:
    """By how much the season's own errors widen the variance of a long mean."""
    if not params.season.bins:
        return 1.0
    season = season_of(params, series, component)
    return 1 + season.doubt + _DOUBT_OF_A_SHAPE * season.in_use


@inline
def has_shape(params: View, series: View, component: int) -> bool:
    """Whether a season's shape is being taken out."""
    return params.season.bins != 0 and season_of(params, series, component).in_use != 0


@inline
def gain_of(params: View, series: View, component: int) -> float:
    """What the newest sample's distance from its expected value was multiplied by."""
    return (season_of(params, series, component).gain or 1.0) if params.season.bins else 1.0


@inline
def worth_of(params: View, series: View, component: int) -> float:
    """What an adjusted size counts for in severity. A small move in the quietest hours is a change, but no news."""
    return 1 / greater(gain_of(params, series, component), 1.0)


@inline
def bins_of(params: View, series: View, component: int) -> View:
    """One component's bins."""
    return at(BIN, series, params.season.bins_at)[component * params.season.bins]


@inline
def inputs_of(params: View, series: View, component: int) -> Floats:
    """One component's recent inputs, in the season's unit and less its reference."""
    return at(SINGLE, series, params.season.inputs_at + 4 * INPUTS * component)


@inline
def position_of(run: View, own: View, season: View, clock: float) -> float:
    """In bins from the start of cycle 0."""
    return (clock + (utc_offset(run, clock + JITTER) if own.by_time else 0.0) - season.start) / own.bin_length


@inline
def shape_now(season: View) -> float:
    """The open bin's shape, with today's effects."""
    return season.day_shift + season.day_scale * season.shape


@inline
def line_of(bins: View, count: int, number: int) -> tuple[float, float]:
    """A bin's shape and slope. Van Leer's limiter follows a wave, and leaves a job's edges sharp."""
    shape = bins[number].shape
    before = shape - bins[number - 1 if number else count - 1].shape
    after = bins[number + 1 if number + 1 < count else 0].shape - shape
    return shape, 2 * before * after / (before + after) if before * after > 0 else 0.0


@bulk
def gain_in(season: View, bins: View, count: int, number: int) -> float:
    """What evens out a bin's spread, as far as that differs from its neighbours' and the usual by more than chance."""
    if season.spread <= 0:
        return 1.0
    each = greater(season.density, 1.0) * greater(lesser(bins[number].cycles, MEMORY) - 1, 1)
    reach, total = lesser(int(_SPREAD_SAMPLES / 2 / each), (count - 1) >> 1), 0.0
    for near in range(number - reach, number + reach + 1):
        total += spread_of(season, bins[near + count if near < 0 else near - count if near >= count else near])
    spread, own, samples = total / (2 * reach + 1), spread_of(season, bins[number]), each * (2 * reach + 1)
    if each >= 3 and (greater(own, spread) - lesser(own, spread)) ** 2 * each > (_APART * lesser(own, spread)) ** 2:
        spread, samples = own, each
    ratio = math.log(spread / season.spread)
    by_chance = 1 / (samples * ratio * ratio + TINY)
    if each < 3:  # a young shape's own errors are in the spreads, and come back each cycle
        by_chance = lesser(_APART * by_chance, 1.0) ** 3
    return math.exp(-ratio * (1 - by_chance)) if by_chance < 1 else 1.0


@kernel
def error_in(season: View, bins: View, count: int, number: int) -> float:
    """How far a bin's shape is from its neighbours', if the noise it was learnt from explains that, or else 0."""
    reach, total = lesser(1 + int(_NEIGHBOURS / greater(season.density, 1.0)), 1 + count // _NEIGHBOURHOODS), 0.0
    for away in range(1, reach + 1):
        total += bins[(number + away) % count].shape + bins[(number - away + count) % count].shape
    here = bins[number]
    error = here.shape - total / (2 * reach)
    chance = _BY_CHANCE * season.misfit * spread_of(season, here) / math.sqrt(greater(here.cycles, 0) + 1)
    return error if abs(error) < chance else 0.0


@kernel
def position_at(run: View, params: View, series: View, component: int, place: int) -> float:
    """A recent place's ``position_of``."""
    own, season = params.season, season_of(params, series, component)
    known, newest = greater(place, earliest_place(run, series)), series.ticks - 1
    clock, now = float(index_of(run, series, known)), float(series.fed)
    if own.by_time:
        clock, now = time_of(run, series, known), time_of(run, series, newest)
    position = position_of(run, own, season, clock - (known - place) * (now - clock) / greater(newest - known, 1))
    return position if abs(position) < FURTHEST else season.bin + season.centre


@kernel
def model_at(run: View, params: View, series: View, component: int, place: int) -> tuple[float, float]:
    """The shape, with its day's effects, and the gain for a recent place."""
    own, season, bins = params.season, season_of(params, series, component), bins_of(params, series, component)
    position = position_at(run, params, series, component, place)
    number = math.floor(position)
    shape, slope = line_of(bins, own.bins, number % own.bins)
    shape += slope * (position - number - season.centre)
    gain = gain_in(season, bins, own.bins, number % own.bins)
    if number // own.bins < season.cycle and season.last_spread:
        return season.last_shift + season.last_scale * shape, gain / season.last_spread
    return season.day_shift + season.day_scale * shape, gain / season.day_spread
