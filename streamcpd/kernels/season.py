"""Takes a known season out of the samples: its shape, and its changing spread.

The profile is learnt a whole cycle at a time, less that cycle's own level, so that a shift in level never enters it.
"""

from __future__ import annotations

import math
from typing import Any

from streamcpd.kernels.compiling import inline, kernel
from streamcpd.kernels.lanes import greater, lesser
from streamcpd.kernels.layout import CHANGE, Blueprint
from streamcpd.kernels.memory import FLOAT, INT, Floats, View, at, record, words_in
from streamcpd.kernels.stretches import TINY, even_handed_median, median
from streamcpd.kernels.ticks import earliest_place, index_of, time_of

SEASON_PLAN = record(bins=INT, period=FLOAT, by_time=INT, state_at=INT, state_size=INT, scratch_at=INT)
SEASON = record(started=INT, origin=FLOAT, cycle=FLOAT, cycles=INT, level=FLOAT, accepted=INT, upsets=INT)
BIN = record(
    # Over all cycles. `phase` is where in the bin its samples lay.
    weight=FLOAT,
    shape=FLOAT,
    phase=FLOAT,
    spread=FLOAT,
    gain=FLOAT,
    # In this cycle.
    count=FLOAT,
    total=FLOAT,
    phases=FLOAT,
    distance=FLOAT,
)

WARM_UP_CYCLES = 2
_FEWEST_TIME_BINS, _MOST_BINS, _SECONDS_A_BIN = 288, 2016, 300
_MEMORY = 32  # cycles
_CLIP = 4  # mean distances
_SPREAD_SAMPLES = 32


def lay_out_season(blueprint: Blueprint, period: float | None, by_time: bool, components: int = 1) -> dict[str, Any]:
    if period is None:
        return {}
    bins = min(max(round(period / _SECONDS_A_BIN), _FEWEST_TIME_BINS) if by_time else round(period), _MOST_BINS)
    state = record(season=SEASON, bins=(FLOAT, bins * words_in(BIN)))
    return {
        "bins": bins,
        "period": period,
        "by_time": by_time,
        "state_at": blueprint.state(state, components),
        "state_size": state.itemsize,
        "scratch_at": blueprint.workspace(FLOAT, bins),
    }


@inline
def season_of(plan: View, series: View, component: int) -> View:
    return at(SEASON, series, plan.state_at + component * plan.state_size)


@inline
def _bins_of(season: View) -> View:
    return at(BIN, season[1], 0)


@kernel
def deseason(run: View, plan: View, series: View, component: int, x: float) -> float:
    """The sample as it would be at an average phase, or NaN during the first cycles."""
    season = season_of(plan, series, component)
    clock = series.time if plan.by_time else float(series.fed)
    if not season.started:
        season.started, season.origin, season.level = 1, clock, x
    position = (clock - season.origin) * plan.bins / plan.period
    if not abs(position) < 1e15:
        return math.nan
    nearest = float(math.floor(position + 0.5))
    cycle = float(math.floor(nearest / plan.bins))
    if cycle > season.cycle:
        _close_cycle(run, plan, series, season)
        season.cycle = cycle

    number, bins = int(nearest - cycle * plan.bins), _bins_of(season)
    here = bins[number]
    before, after = bins[number - 1 if number else plan.bins - 1], bins[number + 1 if number + 1 < plan.bins else 0]
    slope = (after.shape - before.shape) / (2 + after.phase - before.phase)
    off = x - season.level - here.shape - slope * (position - nearest - here.phase)
    kept = off
    if season.cycles >= WARM_UP_CYCLES and here.count >= 4:  # one spike must not move a bin of many samples
        mean, limit = here.total / here.count, 2 * _CLIP * greater(here.spread, here.distance / here.count)
        kept = lesser(greater(off, mean - limit), mean + limit)
    here.distance += abs(kept - here.total / here.count) if here.count else 0.0
    here.count, here.total, here.phases = here.count + 1, here.total + kept, here.phases + position - nearest
    return season.level + off * here.gain if season.cycles >= WARM_UP_CYCLES else math.nan


@kernel
def _gain_at(run: View, plan: View, series: View, season: View, place: int) -> float:
    place = greater(place, earliest_place(run, series))
    clock = time_of(run, series, place) if plan.by_time else float(index_of(run, series, place))
    return _bins_of(season)[math.floor((clock - season.origin) * plan.bins / plan.period + 0.5) % plan.bins].gain


@kernel
def follow_shift(
    run: View, plan: View, series: View, component: int, ring: Floats, mask: int, event: View, end: int, seen: Any
) -> tuple[float, float]:
    """The true mean and sd from an event's place on, where the ring showed ``seen``: the gains have scaled the shift.

    A change's level is adopted as if it had been known from its place on. Sums over the ring must then be rebuilt.
    """
    season = season_of(plan, series, component)
    shift = 0.0
    for _ in range(2):  # the second round sums about the first one's answer, which keeps the squares exact
        total, weight, squares, count = 0.0, TINY, 0.0, 0
        for place in range(event.place, end):
            if abs(ring[place & mask] - seen[0]) <= 2 * _CLIP * seen[1]:
                gain = _gain_at(run, plan, series, season, place)
                off = ring[place & mask] - season.level - gain * shift
                total, weight, squares, count = total + gain * off, weight + gain * gain, squares + off * off, count + 1
        shift += total / weight
    level = season.level + shift
    if event.kind == CHANGE:
        for place in range(event.place, series.ticks):
            ring[place & mask] += shift * (1 - _gain_at(run, plan, series, season, place))
        _adopt_level(plan, season, level)
    return level, math.sqrt(squares / greater(count - 1, 1))


@kernel
def _adopt_level(plan: View, season: View, level: float) -> None:
    """Moves the level about which the spread is evened out."""
    bins = _bins_of(season)
    for number in range(plan.bins):
        bins[number].total -= bins[number].count * (level - season.level)
    season.level = level


@inline
def _close_cycle(run: View, plan: View, series: View, season: View) -> None:
    bins, scratch = _bins_of(season), at(FLOAT, run, plan.scratch_at)
    filled, noisy = 0, False
    for number in range(plan.bins):
        noisy |= bins[number].spread > 0
        if bins[number].count:
            scratch[filled] = bins[number].total / bins[number].count
            filled += 1
    level, middle = season.level, even_handed_median(scratch, filled)
    _adopt_level(plan, season, level + middle)
    changed = series.accepted > season.accepted
    if changed or series.alarmed:  # the change has given the level, or will
        season.level = level
    for slot in range(filled):
        scratch[slot] = abs(scratch[slot] - middle)
    usual = median(scratch, filled)

    # One cycle with a change says nothing of the season. Several in a row say that the season is new.
    season.upsets = season.upsets + 1 if changed else season.upsets * series.alarmed
    learns = season.upsets > 1 or not (changed or series.alarmed)
    season.accepted = series.accepted
    for number in range(plan.bins):
        here = bins[number]
        if here.count and learns:
            _learn(here, usual, noisy, 1.0 if season.upsets > 2 else float(_MEMORY))
        here.count = here.total = here.phases = here.distance = 0.0
    season.cycles += 1
    _bridge_gaps(bins, plan.bins)
    _even_out(bins, plan.bins, scratch)


@inline
def _learn(here: View, usual: float, noisy: bool, memory: float) -> None:
    off, weight = here.total / here.count, lesser(here.weight, memory)
    if weight:
        limit = _CLIP * greater(here.spread, usual)
        if weight > 1 and (limit > 0 or not noisy):
            off = lesser(greater(off, -limit), limit)
        # The profile's own error widens a lone sample's distance from it.
        distance = here.distance / (here.count - 1) if here.count > 1 else abs(off) / math.sqrt(1 + 1 / weight)
        here.spread += (distance - here.spread) / weight
    here.weight = weight + 1
    here.shape += off / here.weight
    if not weight:
        here.phase = here.phases / here.count


@inline
def _bridge_gaps(bins: View, count: int) -> None:
    """Draws straight lines across the bins that no sample has met."""
    known = -1
    for number in range(2 * count):
        if bins[number % count].weight:
            if known >= 0:
                start, end = bins[known % count].shape, bins[number % count].shape
                for gap in range(known + 1, number):
                    bins[gap % count].shape = start + (end - start) * (gap - known) / (number - known)
            known = number


@inline
def _even_out(bins: View, count: int, scratch: View) -> None:
    """Sets each bin's gain from the spread around it, as far as that differs from the usual by more than chance."""
    total = weight = 0.0
    for number in range(count):
        seen = greater(bins[number].weight - 1, 0.0)
        total, weight = total + seen * bins[number].spread, weight + seen
    overall = total / weight if weight else 0.0
    for number in range(count):
        total = weight = 0.0
        reach = 0
        while weight < _SPREAD_SAMPLES and 2 * reach < count:
            for side in range(-reach, reach + 1, greater(2 * reach, 1)):
                near = bins[(number + side) % count]
                seen = greater(near.weight - 1, 0.0)
                total, weight = total + seen * near.spread, weight + seen
            reach += 1
        bins[number].gain = 1.0
        if overall > TINY:
            ratio, chance = math.log(greater(total / (weight * overall), 0.05)), 1 / math.sqrt(weight)
            bins[number].gain = math.exp(-ratio * greater(1 - (chance / ratio) ** 2, 0.0))
