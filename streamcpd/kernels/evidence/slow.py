"""The source of evidence for slow decay: a small lasting shift, a drift, or errors that become less rare.

The double windows hold a few hundred samples, which is too few to see a shift of a quarter of an sd. This source keeps
the sums of several thousand, in buckets that are longer the older they are, as ADWIN does. Every 32 samples,
``slow_scores`` tries each edge between two buckets as the place of a change. A significant edge raises an alarm, and
becomes a change if it is still significant 64 samples later. A drift is reported once, and not at each further edge.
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
from streamcpd.kernels.core.pipeline import EvidenceSource
from streamcpd.kernels.core.ticks import earliest_place
from streamcpd.kernels.evidence.excursions import was_away
from streamcpd.kernels.evidence.slow_scores import (
    ABOVE,
    BASELINE,
    FEWEST,
    MEAN_SUMS,
    PATIENCE,
    SHORTEST,
    SLOW,
    WAIT,
    add_to_buckets,
    best_edge,
    bucket_totals,
    line_over_step,
    long_run_variance,
    place_of,
    side_of,
    wander_factor,
)
from streamcpd.kernels.evidence.windows import has_peaks
from streamcpd.kernels.noise.prewhitening import LAG, stream_of
from streamcpd.kernels.noise.samples import ring_of
from streamcpd.kernels.noise.season.model import season_doubt
from streamcpd.kernels.noise.season.refit import in_data_units
from streamcpd.kernels.runtime.compiling import bulk, inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, INT, View, at, record
from streamcpd.kernels.runtime.simd import greater, lesser
from streamcpd.kernels.stats.histogram import BLOCK_TICKS, BUCKET, EACH, LEVELS, ROOM, count_of, drop_oldest
from streamcpd.kernels.stats.stretches import TINY, best_split, even_handed_median, mean_and_sd, median, unroll

_PARAMS = record(states_at=INT, buckets_at=INT)
_CLIP = 5.0  # robust sd. Less moves more of the evidence from the mean to the counts
_BAR = 4.2  # taken from twice the rarity, gives the squared bar. Less leaves more of the arl to the other sources
_WIDER = 1.3  # times the variance before, from which that after counts. Less costs power
_FADED = 0.7  # of the squared bar, at which it is given up
_LEAD = 2.5  # in squared scores, by which a further step must beat a line. Less reports a drift more often
_DRIFT = 4.0  # squared bars, at which a line that beats the step is believed. Less takes more steps for a drift
_BOTH_TAILS = 5.0  # times the other, by which one tail must have moved. More mistakes fewer spreads, and is slower
_DOUBT = 12.0  # over the number of independent samples, what is added for the error of the AR(1) coefficient
_SETTLED = 640  # ticks after which a score that has not grown so far is a step's. Fewer report slow drifts more often
_SMALL = 2.0  # bars, below which a change leaves the centre and the clip fit for use
_RECALLED = 4096  # ticks, for which the last change's direction matters
_REVERSAL = 0.25  # of the squared bar, added for each reversal. More quietens wander sooner
_PERSISTENT = 0.96  # an AR(1) coefficient from which the noise may be a random walk, and has no mean to test


def _lay_out(blueprint: Blueprint) -> dict[str, Any]:
    params = {
        "states_at": blueprint.state("slow", SLOW, blueprint.width, check=_is_state),
        "buckets_at": blueprint.state("slow buckets", np.dtype([("buckets", BUCKET, ROOM)]), blueprint.width),
    }
    blueprint.touches("slow", every=BLOCK_TICKS)
    blueprint.touches("slow buckets", every=BLOCK_TICKS)
    blueprint.touches_ring("samples", range(0, BLOCK_TICKS + 1, 8), every=BLOCK_TICKS)
    return params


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


@bulk
def _close_block(run: View, params: View, series: View, component: int) -> bool:
    """Takes in the last block, and says whether the decider has something to do."""
    state, ring, mask = _state_of(params, series, component), ring_of(params, series, component), params.samples.mask
    ticks, start = series.ticks, series.ticks - BLOCK_TICKS
    if not state.anchored:
        if ticks - greater(state.since, series.latest) < BASELINE + LAG * (series.latest > 0):
            return False
        start, scratch = ticks - BASELINE, at(FLOAT, run, params.samples.scratch_at)
        unroll(ring, mask, start, ticks, scratch)
        state.centre = even_handed_median(scratch, BASELINE)
        for number in range(BASELINE):
            scratch[number] = abs(scratch[number] - state.centre)
        state.unit = median(scratch, BASELINE) / 0.6745
        state.anchored, state.clip, state.blocks = 1, _CLIP if state.unit > TINY else 0.0, 0.0
    elif was_away(params, series, component, start):  # a burst has been dealt with, and must not count again
        start = ticks
    phi = greater(stream_of(params, series, component).phi, 0.0)
    for first in range(start, ticks, BLOCK_TICKS):
        if not add_to_buckets(state, _buckets_of(params, series, component), ring, mask, first, phi):
            _restart(state, ticks)
            return False
    if phi >= _PERSISTENT:
        state.found_at = 0
        return False
    return _weigh(
        run, series, state, _buckets_of(params, series, component), phi, season_doubt(params, series, component)
    )


@kernel
def _widens(state: View, buckets: View, split: int, whole: float, above: float, below: float) -> bool:
    """Whether both tails have grown or shrunk at this edge. That is a change in spread, which is the windows' job."""
    length, _, later_above, later_below = bucket_totals(state, buckets, split)
    up, down = later_above - above * length / whole, later_below - below * length / whole
    return up * down > 0 and _BOTH_TAILS * lesser(abs(up), abs(down)) > greater(abs(up), abs(down))


@inline
def _score(
    state: View, buckets: View, channel: int, total: float, whole: float, phi: float, doubt: float, least: float
) -> tuple[float, int, float]:
    """``best_edge`` under all that is known of the noise. A square below ``least`` may be given as 0."""
    if not (state.clip > 0 if channel == MEAN_SUMS else FEWEST <= total < whole):
        return 0.0, 0, 0.0
    noise = long_run_variance(state, phi) if channel == MEAN_SUMS else (1 + phi) / (1 - phi)
    noise *= doubt * wander_factor(state.means if channel == MEAN_SUMS else state.counts)
    square, edge, sign = best_edge(state, buckets, channel, total, whole, noise, least)
    if channel == MEAN_SUMS and square > least:  # noise that has grown moves a mean more
        growth = side_of(state, buckets, edge, True)[1] / (side_of(state, buckets, edge, False)[1] + TINY)
        square /= greater(growth * growth / _WIDER, 1.0)
    return square, edge, sign


@inline
def _weigh(run: View, series: View, state: View, buckets: View, phi: float, doubt: float) -> bool:
    ticks = series.ticks
    whole, clipped, above, below = bucket_totals(state, buckets, np.int64(0))
    state.reversals = greater(state.reversals - BLOCK_TICKS * math.exp(-run.rarity), 0.0) if state.reversals else 0.0
    bar = greater(2 * run.rarity - _BAR, 12.0) * (1 + _REVERSAL * greater(state.reversals - 1, 0.0))
    doubt *= 1 + _DOUBT * 2 * phi / (1 - phi) / whole
    best, split, sign, leader, leading = 0.0, 0, 0.0, 0, 0.0
    for channel in range(3):
        total = clipped if channel == MEAN_SUMS else above if channel == ABOVE else below
        square, edge, way = _score(state, buckets, channel, total, whole, phi, doubt, _FADED * bar)
        both_tails = channel != MEAN_SUMS and square > 0 and _widens(state, buckets, edge, whole, above, below)
        if square > best and not (both_tails and state.clip):
            best, split, sign, leader, leading = square, edge, way, channel, total
    state.suspect = place_of(buckets[split], ticks) if best > _FADED * bar else 0
    if sign == state.sign and ticks - state.signed_at < _RECALLED and best > bar and not state.found_at:
        lead = best * (1 - line_over_step(state, buckets, leader, split, leading, whole))
        if (lead < -2 * _LEAD or state.drifting) and best > _DRIFT * bar:  # more of the same drift
            drop_oldest(buckets, state.held, split)
            state.signed_at, state.drifting = ticks, 1
        settled = ticks - state.suspect >= _SETTLED
        if state.drifting or (lead < _LEAD and not settled):
            return False
    waited = ticks - state.found_at
    if state.found_at and (best < _FADED * bar or sign != state.direction or waited > PATIENCE):
        state.found_at = 0
    if not (state.found_at or best > bar):
        return False
    state.split, state.ratio, state.direction = split, lesser(math.sqrt(best / bar), 1e6), sign
    if not state.found_at:
        state.found_at, state.episode, waited = ticks, 0, 0
    state.due = ticks if best > bar and waited >= WAIT else 0
    return best > bar


@kernel
def _describe(run: View, params: View, series: View, event: View, leader: int) -> int:
    state, ticks, mask = _state_of(params, series, leader), series.ticks, params.samples.mask
    bucket = _buckets_of(params, series, leader)[state.split]
    place = edge = lesser(place_of(bucket, ticks), ticks - SHORTEST)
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
        while split < count and place_of(buckets[split], ticks) < edge:
            split += 1
        ring = ring_of(params, series, component)
        before = after = mean_and_sd(ring, mask, ticks - SHORTEST, ticks, ring[(ticks - 1) & mask], math.inf)
        if 0 < split < count:
            before, after = side_of(own, buckets, split, False), side_of(own, buckets, split, True)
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
        others = has_peaks(run, params, series) or (series.alarmed != 0 and state.episode != series.episodes + 1)
        if others and not ending and series.ticks - state.found_at < PATIENCE:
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
        sign = math.copysign(1.0, moved.mean_after - moved.mean_before) * (event.what & MEAN)
        state.drifting *= sign == state.sign and series.ticks - state.signed_at < _RECALLED
        state.sign, state.signed_at = sign, series.ticks
        if state.since != event.place:
            _restart(state, series.latest)


@inline
def _refresh(run: View, params: View, series: View, component: int) -> None:
    if run.rewritten == RELEARN:
        state = _state_of(params, series, component)
        _restart(state, series.ticks)
        for level in range(2 * LEVELS):
            scale = state.means[level]
            scale.excess = scale.recent = scale.count = 0.0


SOURCE = EvidenceSource(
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
