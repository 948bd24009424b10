"""Slow decay: small lasting shifts, drifts, and rare values that become less rare.

The windows remember a few hundred samples and clip the tails. This source keeps thousands in an exponential histogram,
and tries each edge between two buckets as the place of a change. It compares the clipped samples by a z score, and the
counts beyond the clip by a likelihood ratio. Both are divided by what the series' own wander adds at any scale.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from streamcpd.kernels.core.blueprint import Blueprint, Sections, ticks_of
from streamcpd.kernels.core.changes import accept, windows_of
from streamcpd.kernels.core.effects import components_of, name_components, size_component
from streamcpd.kernels.core.episodes import alarm_level, details_of, propose
from streamcpd.kernels.core.layout import DISMISS, FLUSH, MEAN, RELEARN, REPORT
from streamcpd.kernels.core.pipeline import Source
from streamcpd.kernels.core.ticks import earliest_place
from streamcpd.kernels.evidence.excursions import was_away
from streamcpd.kernels.noise.inflation import PRIOR, observe
from streamcpd.kernels.noise.prewhitening import LAG, stream_of
from streamcpd.kernels.noise.samples import ring_of
from streamcpd.kernels.noise.season import in_data_units, season_doubt
from streamcpd.kernels.runtime.compiling import inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, INT, SHORT, SINGLE, Floats, View, at, record
from streamcpd.kernels.runtime.simd import greater, lesser
from streamcpd.kernels.stats.histogram import (
    BLOCK_TICKS,
    BUCKET,
    EACH,
    LEVELS,
    ROOM,
    count_of,
    drop_oldest,
    merge_oldest,
    oldest_at,
)
from streamcpd.kernels.stats.stretches import TINY, best_split, even_handed_median, mean_and_sd, median, unroll

_SCALE = record(excess=SINGLE, recent=SINGLE, count=SINGLE)  # the fields of an inflation that `observe` needs
SLOW = record(
    since=INT,  # the regime's start
    anchored=INT,
    centre=FLOAT,
    unit=FLOAT,
    clip=FLOAT,  # in units
    within=FLOAT,  # the clipped samples' variance within a block
    blocks=FLOAT,
    block_time=FLOAT,  # where the open block began
    block_index=INT,
    # The last change, and how many undid the one before.
    sign=FLOAT,
    signed_at=INT,
    reversals=FLOAT,
    suspect=INT,  # the place of the best edge, if that is near the bar
    # Evidence that waits to be confirmed.
    found_at=INT,
    episode=INT,  # its alarm's, plus 1
    split=INT,  # the first bucket after the change
    ratio=FLOAT,  # of its score to the bar
    direction=FLOAT,
    due=INT,
    held=(SHORT, 8),
    means=(_SCALE, LEVELS),
    counts=(_SCALE, LEVELS),
)
_PARAMS = record(states_at=INT, buckets_at=INT)

_BASELINE = 128  # samples that fix the centre and the clip, and the fewest before a change
_SHORTEST, _LONGEST = 64, 2048  # samples after one
_CLIP = 5.0  # robust sd. Less moves more of the evidence from the mean to the counts
_LOOSE = 50.0  # where the sums behind `before` and `after` clip
_BLOCK_CLIP = 4.5  # a block's own sd, so that a burst counts only so much
_FEWEST = 4  # samples beyond the clip that can be evidence
_BAR = 4.2  # taken from twice the rarity, gives the squared bar. Less leaves more of the arl to the other sources
_CHANCE = 2.5  # standard errors, beyond which a scale shows wander. More keeps power, less keeps the promise
_SKEW = 7.0  # and so much more, for the long tail of a few squares
_WAIT, _PATIENCE = 64, 192  # ticks from the evidence to its change, at least and at most
_WIDER = 1.3  # times the variance before, from which that after counts. Less costs power
_FADED = 0.7  # of the squared bar, at which it is given up
_LEAD = 3.0  # in squared scores, by which a further step must beat a line. Less reports a drift more often
_DRIFT = 3.0  # squared bars, at which a line that beats the step is believed. Less takes more steps for a drift
_SMALL = 2.0  # bars, below which a change leaves the centre and the clip fit for use
_RECALLED = 4096  # ticks, for which the last change's direction matters
_REVERSAL = 0.25  # of the squared bar, added for each reversal. More quietens wander sooner
_PERSISTENT = 0.96  # an AR(1) coefficient from which the noise may be a random walk, and has no mean to test
_MEAN, _ABOVE, _BELOW = range(3)


def _lay_out(blueprint: Blueprint) -> dict[str, Any]:
    return {
        "states_at": blueprint.state("slow", SLOW, blueprint.width, check=_is_state),
        "buckets_at": blueprint.state("slow buckets", np.dtype([("buckets", BUCKET, ROOM)]), blueprint.width),
    }


def _is_state(state: np.ndarray, sections: Sections) -> Any:
    held = state["held"]
    split = (state["found_at"] == 0) | ((state["split"] > 0) & (state["split"] < held[..., :LEVELS].sum(axis=-1)))
    return (held <= EACH).all(axis=-1) & split & (state["since"] <= ticks_of(sections))


@inline
def _state_of(params: View, series: View, component: int) -> View:
    return at(SLOW, series, params.slow.states_at)[component]


@inline
def _buckets_of(params: View, series: View, component: int) -> View:
    return at(BUCKET, series, params.slow.buckets_at)[component * ROOM]


@inline
def _observe(run: View, params: View, series: View, component: int, x: float) -> bool:
    phase = series.ticks % BLOCK_TICKS
    if phase == 1:
        state = _state_of(params, series, component)
        state.block_time, state.block_index = series.time, series.fed
    return phase == 0 and _close_block(run, params, series, component)


@kernel
def _restart(state: View, since: int) -> None:
    state.since, state.anchored, state.found_at = since, 0, 0
    for level in range(LEVELS):
        state.held[level] = 0


@kernel
def _close_block(run: View, params: View, series: View, component: int) -> bool:
    """Takes in the last block, and says whether the decider has something to do."""
    state, ring, mask = _state_of(params, series, component), ring_of(params, series, component), params.samples.mask
    ticks, start = series.ticks, series.ticks - BLOCK_TICKS
    if not state.anchored:
        if ticks - greater(state.since, series.latest) < _BASELINE + LAG * (series.latest > 0):
            return False
        start, scratch = ticks - _BASELINE, at(FLOAT, run, params.samples.scratch_at)
        unroll(ring, mask, start, ticks, scratch)
        state.centre = even_handed_median(scratch, _BASELINE)
        for number in range(_BASELINE):
            scratch[number] = abs(scratch[number] - state.centre)
        state.unit = median(scratch, _BASELINE) / 0.6745
        state.anchored, state.clip, state.blocks = 1, _CLIP if state.unit > TINY else 0.0, 0.0
    elif was_away(params, series, component, start):  # a burst has been dealt with, and must not count again
        start = ticks
    phi = greater(stream_of(params, series, component).phi, 0.0)
    for first in range(start, ticks, BLOCK_TICKS):
        if not _add_block(state, _buckets_of(params, series, component), ring, mask, first, phi):
            _restart(state, ticks)
            return False
    if phi >= _PERSISTENT:
        state.found_at = 0
        return False
    return _weigh(
        run, series, state, _buckets_of(params, series, component), phi, season_doubt(params, series, component)
    )


@inline
def _long_run(state: View, phi: float) -> float:
    """The variance that a clipped sample adds to a long sum."""
    factor = (1 + phi) / (1 - phi)
    of_mean = (factor - 2 * phi * (1 - phi**BLOCK_TICKS) / (BLOCK_TICKS * (1 - phi) ** 2)) / BLOCK_TICKS
    return state.within * factor / (1 - of_mean) + 1e-12


@kernel
def _add_block(state: View, buckets: View, ring: Floats, mask: int, first: int, phi: float) -> bool:
    """False if the series has left the clip altogether, so that it needs a new centre."""
    if not state.unit > TINY:
        for place in range(first, first + BLOCK_TICKS):
            state.unit = state.unit if state.unit > TINY else abs(ring[place & mask] - state.centre)
    gain, clip, centre = 1 / greater(state.unit, TINY), state.clip, state.centre
    clipped = tight = total = squares = 0.0
    above = below = 0
    for place in range(first, first + BLOCK_TICKS):
        off = lesser(greater((ring[place & mask] - centre) * gain, -_LOOSE), _LOOSE)
        kept = lesser(greater(off, -clip), clip)
        clipped, tight, total, squares = clipped + kept, tight + kept * kept, total + off, squares + off * off
        above, below = above + (off > clip), below + (off < -clip)
    if greater(above, below) == BLOCK_TICKS and clip:
        return False
    state.blocks = lesser(state.blocks + 1, 128.0)
    state.within += ((tight - clipped * clipped / BLOCK_TICKS) / BLOCK_TICKS - state.within) / state.blocks
    variance, count = _long_run(state, phi), count_of(state.held)
    length, all_clipped, all_above, all_below = _totals(state, buckets)
    if length >= _BASELINE:
        usual, reach = all_clipped * BLOCK_TICKS / length, _BLOCK_CLIP * math.sqrt(variance * BLOCK_TICKS)
        clipped = lesser(greater(clipped, usual - reach), usual + reach)
        above = lesser(above, _FEWEST + int(3 * all_above * BLOCK_TICKS / length))
        below = lesser(below, _FEWEST + int(3 * all_below * BLOCK_TICKS / length))
    new = buckets[count]
    new.time, new.index, new.place = state.block_time, state.block_index, first
    new.clipped, new.above, new.below, new.total, new.squares = clipped, above, below, total, squares
    state.held[0] += 1
    for level in range(LEVELS):
        if state.held[level] > EACH:
            pair = buckets[oldest_at(state.held, level)]
            if not _place_of(pair, first) <= state.suspect <= _place_of(pair[2], first) or not state.suspect:
                _learn(state, pair, level, variance, (1 + phi) / (1 - phi))
            merge_oldest(buckets, state.held, level)
    return True


@kernel
def _totals(state: View, buckets: View) -> tuple[float, float, float, float]:
    length = clipped = above = below = 0.0
    for level in range(LEVELS):
        length += state.held[level] * (BLOCK_TICKS << level)
    for number in range(count_of(state.held)):
        one = buckets[number]
        clipped, above, below = clipped + one.clipped, above + one.above, below + one.below
    return length, clipped, above, below


@inline
def _learn(state: View, pair: View, level: int, variance: float, persistence: float) -> None:
    """From two neighbours that are about to be merged, which is long after a change between them would have shown."""
    length, older, newer = BLOCK_TICKS << level, pair, pair[1]
    if state.clip:
        observe(state.means[level], (older.clipped - newer.clipped) ** 2 / (2 * length * variance))
    first, second = (
        (older.above, newer.above)
        if older.above + newer.above >= older.below + newer.below
        else (older.below, newer.below)
    )
    if 2 <= first + second < 2 * length:
        spread = (first + second) * (1 - (first + second) / (2 * length))
        observe(state.counts[level], (first - second) ** 2 / (spread * persistence))


@kernel
def _wander(scales: View) -> float:
    """What a squared score is to be divided by. What shows at one scale is taken to be larger at the unseen ones."""
    largest = 1.0
    for level in range(LEVELS):
        scale = scales[level]
        if scale.excess * (scale.count + PRIOR) > _CHANCE * math.sqrt(2 * scale.count) + _SKEW:
            largest = greater(1 + scale.excess * (scale.count + PRIOR) / scale.count, largest)
    return largest * largest


@inline
def _deviance(count: float, length: float, total: float, whole: float) -> float:
    """Twice the log likelihood ratio of two binomial shares, against one."""
    rest, others, share = total - count, whole - length, total / whole
    deviance = 0.0
    for seen, expected in (
        (count, length * share),
        (length - count, length * (1 - share)),
        (rest, others * share),
        (others - rest, others * (1 - share)),
    ):
        deviance += seen * math.log(seen / expected) if seen > 0 else 0.0
    return 2 * deviance


@inline
def _sum_in(bucket: View, channel: int) -> float:
    return bucket.clipped if channel == _MEAN else float(bucket.above) if channel == _ABOVE else float(bucket.below)


@kernel
def _best_split(
    state: View, buckets: View, channel: int, total: float, whole: float, noise: float, bar: float
) -> tuple[float, int, float]:
    """The squared score of a channel's best edge, that edge, and the sign of the change there."""
    number, length, right, best, split, sign = count_of(state.held), 0.0, 0.0, 0.0, 0, 0.0
    spread = 1.0 if channel == _MEAN else total / whole * (1 - total / whole)
    for level in range(LEVELS):
        for _ in range(state.held[level]):
            number -= 1
            length, right = length + (BLOCK_TICKS << level), right + _sum_in(buckets[number], channel)
            excess = right - total * length / whole
            room = noise * spread * length * (whole - length) / whole
            # Pearson's score is quick, and the likelihood ratio is never twice as large.
            if 2 * excess * excess > bar * room and _SHORTEST <= length <= lesser(
                whole - _BASELINE, _LONGEST - _PATIENCE
            ):
                square = excess * excess / room
                if channel != _MEAN:
                    square = _deviance(right, length, total, whole) / noise if abs(excess) >= _FEWEST - 1 else 0.0
                if square > best * (1 + 1e-6):
                    best, split, sign = square, number, math.copysign(1.0, excess if channel != _BELOW else -excess)
    return best, split, sign


@kernel
def _line_over_step(state: View, buckets: View, channel: int, split: int, total: float, whole: float) -> float:
    """What a straight line explains of the buckets, over what a step at this edge does."""
    number, start, moment, spread, excess, length = 0, -whole / 2, 0.0, 0.0, 0.0, 0.0
    for level in range(LEVELS - 1, -1, -1):
        for _ in range(state.held[level]):
            size = BLOCK_TICKS << level
            off, middle = _sum_in(buckets[number], channel) - total * size / whole, start + size / 2
            moment, spread = moment + off * middle, spread + size * middle * middle
            excess, length = excess + off * (number >= split), length + size * (number >= split)
            number, start = number + 1, start + size
    return moment * moment / spread / (excess * excess * whole / (length * (whole - length)))


@kernel
def _weigh(run: View, series: View, state: View, buckets: View, phi: float, doubt: float) -> bool:
    ticks = series.ticks
    whole, clipped, above, below = _totals(state, buckets)
    state.reversals = greater(state.reversals - BLOCK_TICKS * math.exp(-run.rarity), 0.0) if state.reversals else 0.0
    bar = greater(2 * run.rarity - _BAR, 12.0) * (1 + _REVERSAL * greater(state.reversals - 1, 0.0))
    best, split, sign, leader, leading = 0.0, 0, 0.0, 0, 0.0
    for channel in range(3):
        total = clipped if channel == _MEAN else above if channel == _ABOVE else below
        if (state.clip > 0) if channel == _MEAN else (_FEWEST <= total < whole):
            noise = (
                _long_run(state, phi) * _wander(state.means)
                if channel == _MEAN
                else _wander(state.counts) * (1 + phi) / (1 - phi)
            )
            square, edge, way = _best_split(state, buckets, channel, total, whole, noise * doubt, _FADED * bar)
            if channel == _MEAN and square > _FADED * bar:  # noise that has grown moves a mean more
                square /= greater(
                    _side(state, buckets, edge, True)[1] ** 2
                    / (_side(state, buckets, edge, False)[1] ** 2 + TINY)
                    / _WIDER,
                    1.0,
                )
            if square > best:
                best, split, sign, leader, leading = square, edge, way, channel, total
    state.suspect = _place_of(buckets[split], ticks) if best > _FADED * bar else 0
    if sign == state.sign and ticks - state.signed_at < _RECALLED and best > bar and not state.found_at:
        lead = best * (1 - _line_over_step(state, buckets, leader, split, leading, whole))
        if lead < -2 * _LEAD and best > _DRIFT * bar:  # more of the same drift
            drop_oldest(buckets, state.held, split)
            state.signed_at = ticks
        if lead < _LEAD * greater(2 - best / bar, 0.7):
            return False
    waited = ticks - state.found_at
    if state.found_at and (best < _FADED * bar or sign != state.direction or waited > _PATIENCE):
        state.found_at = 0
    if not (state.found_at or best > bar):
        return False
    state.split, state.ratio, state.direction = split, lesser(math.sqrt(best / bar), 1e6), sign
    if not state.found_at:
        state.found_at, state.episode, waited = ticks, 0, 0
    state.due = ticks if best > bar and waited >= _WAIT else 0
    return best > bar


@kernel
def _side(state: View, buckets: View, split: int, after: bool) -> tuple[float, float]:
    """The mean and sd before or after an edge. The bucket beside it may be of both regimes, so it is left out if it can be."""
    count, number, length, total, squares = count_of(state.held), 0, 0.0, 0.0, 0.0
    first, end = (split + (count - split > 2), count) if after else (0, split - (split > 2))
    for level in range(LEVELS - 1, -1, -1):
        for _ in range(state.held[level]):
            if first <= number < end:
                length += BLOCK_TICKS << level
                total, squares = total + buckets[number].total, squares + buckets[number].squares
            number += 1
    mean = total / length
    return state.centre + mean * state.unit, math.sqrt(greater(squares / length - mean * mean, 0.0)) * state.unit


@inline
def _place_of(bucket: View, ticks: int) -> int:
    return greater(ticks - ((ticks - bucket.place) & 0xFFFFFFFF), 0)


@kernel
def _describe(run: View, params: View, series: View, event: View, leader: int) -> int:
    state, ticks, mask = _state_of(params, series, leader), series.ticks, params.samples.mask
    bucket = _buckets_of(params, series, leader)[state.split]
    place = edge = lesser(_place_of(bucket, ticks), ticks - _SHORTEST)
    start, first = greater(state.since, ticks - mask), greater(earliest_place(run, series), edge - (ticks - edge) // 2)
    if first <= edge and start < edge - BLOCK_TICKS:
        first = greater(first, start + BLOCK_TICKS)
        place = best_split(ring_of(params, series, leader), mask, start, ticks, first, (edge + ticks) >> 1, 0.0)[0]
    propose(event, place, ticks - place, run.threshold * state.ratio)
    if place < earliest_place(run, series):
        event.index, event.time = series.fed - ((series.fed - bucket.index) & 0xFFFFFFFF), bucket.time
    for component in range(run.width):
        own, buckets = _state_of(params, series, component), _buckets_of(params, series, component)
        split, count = 0, count_of(own.held)
        while split < count and _place_of(buckets[split], ticks) < edge:
            split += 1
        ring = ring_of(params, series, component)
        before = after = mean_and_sd(ring, mask, ticks - _SHORTEST, ticks, ring[(ticks - 1) & mask], math.inf)
        if 0 < split < count:
            before, after = _side(own, buckets, split, False), _side(own, buckets, split, True)
        before, after = in_data_units(run, params, series, component, place, ticks, before, after)
        size_component(components_of(event)[component], before, after, event.statistic * (component == leader))
    verdict = name_components(run, event, run.width, MEAN, float(event.window))
    details_of(event)[1] = 0.0 if state.direction > 0 else math.pi
    return verdict


@kernel
def _alarm(run: View, params: View, series: View, event: View) -> bool:
    for component in range(run.width):
        state = _state_of(params, series, component)
        wanted = state.found_at != 0 and not state.episode and run.threshold * state.ratio > alarm_level(run, series)
        if wanted and _describe(run, params, series, event, component) == REPORT:
            state.episode = series.episodes + 1
            return True
    return False


@kernel
def _change(run: View, params: View, series: View, event: View) -> int:
    for component in range(run.width):
        state = _state_of(params, series, component)
        ending = run.job == FLUSH or run.horizon > 0
        if not state.found_at or state.ratio <= 1 or not (state.due == series.ticks or ending):
            continue
        if (
            series.alarmed
            and state.episode != series.episodes + 1
            and not ending
            and series.ticks - state.found_at < _PATIENCE
        ):
            continue  # the windows place it better, if they see it
        verdict = _describe(run, params, series, event, component)
        undone = state.sign == -state.direction and series.ticks - state.signed_at < 2 * _RECALLED
        state.reversals, state.found_at = state.reversals + undone, 0
        if event.place > series.latest:
            accept(run, series, windows_of(run).h, event.place)
            if (
                state.ratio < _SMALL and season_doubt(params, series, component) == 1
            ):  # the later buckets start the new regime
                drop_oldest(_buckets_of(params, series, component), state.held, state.split + 1)
                state.since = event.place
            return verdict
    return DISMISS


@inline
def _holds(run: View, params: View, series: View) -> bool:
    holds = False
    for component in range(run.width):
        state = _state_of(params, series, component)
        holds |= state.found_at != 0 and state.episode == series.episodes + 1
    return holds


@kernel
def _follow(run: View, params: View, series: View, component: int, event: View) -> None:
    state, moved = _state_of(params, series, component), components_of(event)[component]
    state.found_at = 0
    if moved.score:
        if state.since != event.place:
            _restart(state, series.latest)
        state.sign, state.signed_at = (
            math.copysign(1.0, moved.mean_after - moved.mean_before) * (event.what & MEAN),
            series.ticks,
        )


@inline
def _refresh(run: View, params: View, series: View, component: int) -> None:
    if run.rewritten == RELEARN:
        state = _state_of(params, series, component)
        _restart(state, series.ticks)
        for level in range(2 * LEVELS):
            scale = state.means[level]
            scale.excess = scale.recent = scale.count = 0.0


SOURCE = Source(
    name="slow",
    params=_PARAMS,
    lay_out=_lay_out,
    refresh=_refresh,
    observe=_observe,
    change=_change,
    alarm=_alarm,
    holds=_holds,
    follow=_follow,
)
