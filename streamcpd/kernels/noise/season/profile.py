"""Learns a season's shape, a cycle at a time.

A cycle's bins are fitted as ``base + amplitude * shape``, so neither a shift nor traffic that halves enters the shape.
A bin that strays from that fit is left out, so one odd day spoils nothing. One that strays the same way in three
cycles running is believed.
"""

from __future__ import annotations

import math

import numpy as np

from streamcpd.kernels.noise.season.prediction import lag_of, voted
from streamcpd.kernels.noise.season.weekdays import (
    DAYS,
    DIARY,
    EPOCH,
    agreed_effect,
    effect_of,
    note_day,
    week_around,
    weekday_effect,
)
from streamcpd.kernels.runtime.compiling import inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, INT, SINGLE, Floats, View, record
from streamcpd.kernels.runtime.simd import greater, lesser
from streamcpd.kernels.stats.stretches import TINY, even_handed_median, median

_BYTE = np.dtype("i1")
# All but the counts are in the season's `unit`. `mean` is this cycle's, less `reference`, or NaN without samples.
BIN = record(shape=SINGLE, spread=SINGLE, mean=SINGLE, cycles=_BYTE, strays=_BYTE)

# A sample is expected at base + amplitude * (day_shift + day_scale * shape). Less that, times `gain`, plus `level`, it
# goes on to the next stage.
SEASON = record(
    # Used at each sample or bin.
    unit=FLOAT,
    reference=FLOAT,  # a sample or a base, which moves only once single precision calls for it
    level=FLOAT,
    base=FLOAT,
    carry=FLOAT,  # what rounding has kept out of `base`
    amplitude=FLOAT,
    spread=FLOAT,  # of a typical bin
    cycles=INT,
    in_use=INT,
    day_shift=FLOAT,  # this and the next two: what the day of the week does
    day_scale=FLOAT,
    day_spread=FLOAT,
    refit_until=FLOAT,  # the bin until which the fit after a change goes on
    # The clock, and the open bin.
    started=INT,
    start=FLOAT,  # the clock at which cycle 0 began
    first_bin=FLOAT,
    bin=FLOAT,  # counted through all cycles
    number=INT,  # within its cycle, only so that it can be fetched in time
    cycle=FLOAT,
    opened=FLOAT,  # the clock at the bin's start
    centre=FLOAT,  # where in a bin its samples lie, on average
    density=FLOAT,  # samples in a bin
    shape=FLOAT,
    slope=FLOAT,
    gain=FLOAT,
    count=FLOAT,
    total=FLOAT,
    phases=FLOAT,
    steps=FLOAT,  # the sum of the distances between successive residuals
    residual=FLOAT,
    roughness=FLOAT,  # the sum of this cycle's second differences, which need no model, and how many
    rough_count=FLOAT,
    last=FLOAT,
    second_last=FLOAT,
    # Used more rarely.
    explained=FLOAT,  # the share of the last cycles' variation that the shape foretold
    doubt=FLOAT,  # what the weekdays' errors have lately added to the variance of a day's mean, as a share
    origin=FLOAT,  # the first sample
    misfit=FLOAT,  # a typical bin's distance from the fit, in its spreads
    scatter=FLOAT,  # the bins' sd about the fit
    average=FLOAT,  # the shape's plain mean
    followed=INT,  # whether a change has moved base and amplitude in this cycle
    last_shift=FLOAT,  # this and the next two: what the day of the week did yesterday
    last_scale=FLOAT,
    last_spread=FLOAT,
    # The least-squares fit of base and amplitude after a change is about `pivot`.
    pivot=FLOAT,
    information=FLOAT,  # on the base
    leverage=FLOAT,  # on the amplitude
    # Each recent day's numbers, for the day of the week.
    bases=DIARY,
    amplitudes=DIARY,  # this and the next: logarithms
    spreads=DIARY,
)

MEMORY = 16  # cycles. More gives an exacter shape, which follows a slow change later
LARGEST = 1e30  # units, so that single precision holds it
_FEWEST_BINS = 8  # that must have samples for a cycle to be judged
_STRAY = 5.0  # misfits. Less keeps smaller incidents out of the shape, and learns a rough one more slowly
_DENSE = 2.5  # samples in a bin
_STRAYS_BELIEVED = 3  # more than a weekend has days
_GOOD_FIT = 0.5  # the share of a cycle's variation that the shape must explain to give its amplitude
_FOLLOW = 0.3  # the share of a cycle's base and amplitude that is taken over. More follows a drift, and adds noise
_DOUBT_KEPT = 0.9  # a day, since slow evidence reaches back for days
_REACH = 1000.0  # spreads from the reference, at which single precision still has digits to spare
_ROUNDS, _CONVERGED = 4, 0.01  # of reweighting, and the share of the misfit that is not worth another
_LEAST_SPREAD = 0.05  # of the typical one, which bounds a bin's weight and gain
# After so many cycles the typical spread moves by at most this factor in one, or that would show as a change.
_YOUNG, _SPREAD_STEP = 1, 1.1
_FLAT = 0.02  # an amplitude at which the season is gone
# Weekday effects that are not worth using: of the base in standard errors, and of the logarithms.
_LEAST_SHIFT, _LEAST_SCALE, _LEAST_NOISE = 5.0, 0.03, 0.2


@inline
def spread_of(season: View, here: View) -> float:
    """A bin's spread, or the typical one where that is not known."""
    if season.spread <= 0:
        return 1.0
    return greater(here.spread, _LEAST_SPREAD * season.spread) if here.cycles > 0 else season.spread


@inline
def move_base(season: View, shift: float) -> None:
    """Far from 0, the rounding errors of many shifts would add up to a change."""
    old, wanted = season.base, shift + season.carry
    season.base = old + wanted
    season.carry = wanted - (season.base - old)


@inline
def _is_comparable(here: View) -> bool:
    return here.cycles > 0 and not math.isnan(here.mean)


@kernel
def close_cycle(params: View, season: View, bins: View, scratch: Floats, settled: bool) -> None:
    """Learns from the cycle's bins and empties them. Base and amplitude follow it only if the series is ``settled``."""
    count, filled = params.bins, 0
    for number in range(count):
        filled += not math.isnan(bins[number].mean)
    typical, last = _typical_spread(bins, count), season.spread
    steady = season.in_use and season.cycles > _YOUNG and last > 0 and typical > 0
    season.spread = lesser(greater(typical, last / _SPREAD_STEP), last * _SPREAD_STEP) if steady else typical
    if filled:
        scale = season.amplitude * season.day_scale
        offset, fitted, misfit = _fit(season, bins, count, scale, scratch)
        if params.declared and not season.in_use and season.density < _DENSE:
            # One cycle's noise is in the shape, and would pull a fitted scale towards 0.
            offset, fitted = _centre(season, bins, count, scale, scratch)[0], scale
        if not math.isnan(misfit) and season.day_scale > 1 - _GOOD_FIT and season.amplitude:  # which is 0 while stuck
            _vote(season, bins, count, fitted)
        if season.followed and season.in_use:  # the cycle is of two regimes, and the later one is known already
            fitted = scale
            offset = (season.base - season.reference + season.carry) / season.unit + season.amplitude * season.day_shift
        # With a sample or so in each bin, the earlier regime's bins do not all stray, and would enter the shape.
        mixed = season.followed and season.in_use and season.density < _DENSE
        _learn_bins(season, bins, count, offset, fitted, misfit, mixed != 0)
        if params.weekly:
            _note_day(season, offset, fitted)
        if not season.in_use:
            move_base(season, _way_to(season, offset))
        elif settled and not season.followed:
            season.amplitude += (fitted / season.day_scale - season.amplitude) * _FOLLOW
            shift = season.base + _way_to(season, offset) * _FOLLOW - season.base  # as it is rounded
            season.level, season.base = season.level + shift, season.base + shift
            season.residual -= shift / season.unit
        _bridge_gaps(bins, count)
        _normalise(season, bins, count, scratch)
        season.cycles += 1
    for number in range(count):
        bins[number].mean = math.nan
    if not abs(season.base - season.reference) < _REACH * season.spread * season.unit and season.cycles > 2:
        season.reference = season.base
    season.followed, season.roughness, season.rough_count = 0, 0.0, 0.0


@kernel
def _typical_spread(bins: View, count: int) -> float:
    """The geometric mean, which neither a job nor two kinds of hours upset. It is 0 if most bins are without noise."""
    known = total = noisy = logs = 0.0
    for number in range(count):
        known, total = known + (bins[number].cycles > 0), total + bins[number].spread
    for number in range(count):
        if bins[number].cycles > 0:
            noisy += bins[number].spread > 1e-6 * total / known
            logs += math.log(greater(bins[number].spread, _LEAST_SPREAD * total / known))
    return math.exp(logs / known) if 2 * noisy > known else 0.0


@inline
def _way_to(season: View, offset: float) -> float:
    """From the base to that of a cycle with this offset."""
    return season.reference - season.base - season.carry + (offset - season.amplitude * season.day_shift) * season.unit


@kernel
def _centre(season: View, bins: View, count: int, scale: float, scratch: Floats) -> tuple[float, float]:
    """The robust mean of what the shape leaves of the cycle, and the median distance from that in spreads."""
    used, young = 0, True
    for number in range(count):
        young &= not _is_comparable(bins[number])
    for number in range(count):
        if _is_comparable(bins[number]) or (young and not math.isnan(bins[number].mean)):
            scratch[used] = bins[number].mean - scale * bins[number].shape
            used += 1
    middle, distance, total, squares = even_handed_median(scratch, used), 0.0, 0.0, 0.0
    for number in range(used):
        distance += abs(scratch[number] - middle) / used
    for number in range(used):  # the median alone would jump between the few values that counts give
        off = scratch[number] - middle
        off *= abs(off) <= _STRAY * distance
        total, squares = total + off / used, squares + off * off / used
    offset, season.scatter = middle + total, math.sqrt(squares)
    return offset, _misfit(season, bins, count, offset, scale, scratch)


@kernel
def _misfit(season: View, bins: View, count: int, offset: float, scale: float, scratch: Floats) -> float:
    used = 0
    for number in range(count):
        here = bins[number]
        if _is_comparable(here):
            scratch[used] = abs(here.mean - offset - scale * here.shape) / spread_of(season, here)
            used += 1
    return median(scratch, used) if used >= lesser(_FEWEST_BINS, count) else math.nan


@kernel
def _fit(season: View, bins: View, count: int, scale: float, scratch: Floats) -> tuple[float, float, float]:
    """The cycle's offset and scale, and its misfit, which is NaN if too few bins can be compared.

    The fit is by reweighted least squares. Where the shape explains too little to give a scale, the old one stays.
    """
    plain, plain_misfit = _centre(season, bins, count, scale, scratch)
    if math.isnan(plain_misfit):
        return plain, scale, math.nan
    offset, fitted, misfit, share = plain, scale, plain_misfit, 0.0
    for _ in range(_ROUNDS):
        weights = shapes = means = squares = products = variation = 0.0
        for number in range(count):
            here = bins[number]
            if _is_comparable(here):
                spread, mean = spread_of(season, here), here.mean - plain
                off = (here.mean - offset - fitted * here.shape) / (spread * _STRAY * misfit + TINY)
                weight = (greater(1 - off * off / 2, 0.0) / spread) ** 2
                weights, shapes, means = weights + weight, shapes + weight * here.shape, means + weight * mean
                squares, products = squares + weight * here.shape**2, products + weight * here.shape * mean
                variation += weight * mean * mean
        squares, products = squares - shapes * shapes / weights, products - shapes * means / weights
        share = products * products / (squares * (variation - means * means / weights))
        if not (products > 0 and squares > 1e-9 * shapes * shapes / weights and share > 0):
            share = 0.0
            break
        fitted, before = products / squares, misfit
        offset = plain + (means - fitted * shapes) / weights
        misfit = _misfit(season, bins, count, offset, fitted, scratch)
        if abs(misfit - before) < _CONVERGED * before:
            break
    if not share > _GOOD_FIT:
        offset, fitted, misfit = plain, scale, plain_misfit
    return offset, fitted, misfit


@kernel
def _vote(season: View, bins: View, count: int, scale: float) -> None:
    """In plain squares, so that a short job counts for its size."""
    squares, rests, lag = 0.0, 0.0, lag_of(count)
    for number in range(count - lag):
        here, later = bins[number], bins[number + lag]
        if _is_comparable(here) and _is_comparable(later):
            squares += (later.mean - here.mean) ** 2
            rests += (later.mean - here.mean - scale * (later.shape - here.shape)) ** 2
    season.explained = voted(season.explained, squares, rests)


@inline
def _strays(season: View, here: View, off: float) -> bool:
    return abs(off) > _STRAY * season.misfit * spread_of(season, here)


@kernel
def _learn_bins(season: View, bins: View, count: int, offset: float, scale: float, misfit: float, mixed: bool) -> None:
    if not (math.isnan(misfit) or mixed):
        unknown = season.misfit == 0 and (season.cycles <= 1 or season.spread > 0)
        seen = misfit if unknown else lesser(misfit, 2 * season.misfit)
        season.misfit += (seen - season.misfit) / lesser(greater(season.cycles, 1), 4)
    trust = lesser(scale * scale, 1.0) if scale > _FLAT else 0.0  # a quiet day shows the shape less well
    # The bins that are learnt from must not move the shape's mean, or the adjusted samples would walk at random.
    total = weights = 0.0
    for number in range(count):
        here = bins[number]
        if _is_comparable(here) and not _strays(season, here, here.mean - offset - scale * here.shape):
            weight = 1 / (spread_of(season, here) * lesser(here.cycles + 1, MEMORY))
            total, weights = total + weight * (here.mean - offset - scale * here.shape), weights + weight
    common = total / weights if weights else 0.0
    for number in range(count if trust else 0):
        here = bins[number]
        if math.isnan(here.mean):
            continue
        off = here.mean - offset - scale * here.shape
        off *= abs(off) > 1e-6 * (abs(here.mean) + abs(offset))  # the rest is single precision's rounding
        seen = lesser(greater(here.shape + off / scale, -LARGEST), LARGEST)
        strays = _strays(season, here, off)
        if not strays:
            here.strays = 0
        else:
            here.strays = greater(here.strays, 0) + 1 if off > 0 else lesser(here.strays, 0) - 1
        if here.cycles <= 0 or abs(here.strays) >= _STRAYS_BELIEVED:
            here.shape, here.cycles, here.strays = seen, 1, 0
        elif mixed:
            continue
        elif not strays:
            here.cycles = lesser(here.cycles + 1, MEMORY)
            here.shape += (seen - common / scale * (off != 0) - here.shape) * trust / (here.cycles - 1 + trust)
        elif here.cycles == 1:  # one cycle against another: the one that stands out less is the likelier
            around = (bins[(number + count - 2) % count].shape + bins[(number + 2) % count].shape) / 2
            if abs(seen - around) < abs(here.shape - around):
                here.shape, here.strays = seen, 0


@kernel
def _bridge_gaps(bins: View, count: int) -> None:
    """Draws straight lines across the bins that no sample has met."""
    for number in range(count):
        if bins[number].cycles > 0 >= bins[number + 1 if number + 1 < count else 0].cycles:
            end = number + 1
            while bins[end % count].cycles <= 0:
                end += 1
            start, rise = bins[number].shape, bins[end % count].shape - bins[number].shape
            for gap in range(number + 1, end):
                bins[gap % count].shape = start + rise * (gap - number) / (end - number)


@kernel
def _normalise(season: View, bins: View, count: int, scratch: Floats) -> None:
    """Keeps the shape's size that of the last week, and its weighted mean at 0. What is expected stays as it is.

    About that mean, the errors of base and amplitude are independent.
    """
    mean = weights = plain = 0.0
    for number in range(count):
        weight = 1 / spread_of(season, bins[number]) ** 2
        mean, weights, plain = mean + weight * bins[number].shape, weights + weight, plain + bins[number].shape / count
    mean /= weights
    typical = week_around(season.amplitudes, season.amplitudes.last, scratch)
    typical = 0.0 if math.isnan(typical) else lesser(typical, -math.log(_FLAT))
    growth = math.exp(typical)
    for number in range(count):
        bins[number].shape = lesser(greater((bins[number].shape - mean) * growth, -LARGEST), LARGEST)
    for slot in range(DAYS):
        season.bases.numbers[slot] += mean * math.exp(season.amplitudes.numbers[slot])
        season.amplitudes.numbers[slot] -= typical
    move_base(season, season.amplitude * mean * season.unit)
    season.day_shift = (season.day_shift + (season.day_scale - 1) * mean) * growth
    season.average, season.pivot = (plain - mean) * growth, (season.pivot - mean) * growth
    season.leverage *= growth * growth
    season.amplitude = season.amplitude / growth if season.in_use else 1.0
    if not season.in_use:
        season.level = season.base


@inline
def _note_day(season: View, offset: float, scale: float) -> None:
    day = EPOCH + int(season.cycle)
    base = (season.reference - season.origin) / season.unit + offset
    note_day(season.bases, day, lesser(greater(base, -LARGEST), LARGEST))
    note_day(season.amplitudes, day, math.log(greater(scale, _FLAT)))
    if season.roughness > 0:
        note_day(season.spreads, day, math.log(season.roughness / season.rough_count))


@kernel
def _past_shift(season: View, day: int, scratch: Floats) -> float:
    """For an amplitude of 1, since a weekend's dip halves with the traffic."""
    return effect_of(season.bases, day, scratch) / math.exp(week_around(season.amplitudes, day, scratch))


@kernel
def open_day(params: View, season: View, scratch: Floats) -> None:
    """Sets what the new day of the week does."""
    day, error = EPOCH + int(season.cycle), season.scatter / math.sqrt(params.bins)
    a, b, c = (
        _past_shift(season, day - 7, scratch),
        _past_shift(season, day - 14, scratch),
        _past_shift(season, day - 21, scratch),
    )
    season.last_shift, season.last_scale, season.last_spread = season.day_shift, season.day_scale, season.day_spread
    season.doubt *= _DOUBT_KEPT
    season.day_shift = agreed_effect(season.bases, day, a, b, c, _LEAST_SHIFT * error, scratch)
    season.day_scale = season.day_spread = 1.0
    if not (season.in_use or season.day_shift):
        return
    season.day_scale = math.exp(weekday_effect(season.amplitudes, day, _LEAST_SCALE, scratch) * season.in_use)
    season.day_spread = math.exp(weekday_effect(season.spreads, day, _LEAST_NOISE, scratch))
    if season.day_shift or season.day_scale != 1:  # the level of a quiet day rests on that of the noisier ones
        season.doubt = greater(season.doubt, 1 + 1 / season.day_spread**2)
