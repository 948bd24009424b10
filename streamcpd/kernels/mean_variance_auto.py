"""Mean and variance on real noise.

The samples pass the season and conditioning stages. The differences in mean and variance are then scored by their
Mahalanobis norm under the moments of the whole double window. That is the squared multiple correlation of "left or
right" with a sample and its square, times 2h, and its tail stays under the Gaussian one for skewed and discrete data.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from streamcpd.kernels import engine
from streamcpd.kernels.compiling import inline, kernel
from streamcpd.kernels.conditioning import BEAT, LAG, PREVIEW, accept, clean_of, condition, preview, raw_of, stream_of
from streamcpd.kernels.early import hold, is_suspect, watch_of
from streamcpd.kernels.inflation import is_look_due, is_young, look, set_factors
from streamcpd.kernels.lanes import ALL, WIDTH, Lanes, bits, greater, lesser, root, where, with_lane
from streamcpd.kernels.layout import (
    ALERT,
    CHANGE,
    DISMISS,
    EARLY,
    MEAN,
    MUTE,
    NO_TICK,
    OWN_AT,
    REPORT,
    Blueprint,
    prompt_picking,
)
from streamcpd.kernels.levels import DETAILS, name_change, size_change
from streamcpd.kernels.mean_variance import scores
from streamcpd.kernels.memory import FLOAT, INT, LANES, Floats, View, at, borrow, give_back, record
from streamcpd.kernels.merging import windows_of
from streamcpd.kernels.placing import NOWHERE, measure, place_change
from streamcpd.kernels.season import deseason
from streamcpd.kernels.stages import (
    BOOST,
    STAGES,
    confirm_early,
    early_bar,
    follow_season,
    histories_for,
    keep_current,
    lay_out_stages,
    start_stages,
    sums_of,
)
from streamcpd.kernels.staircase import STAIRCASE, is_one_more_stair
from streamcpd.kernels.stretches import TINY, contrast_apart
from streamcpd.kernels.sums import (
    GROUP,
    SUMS,
    fourth_of,
    moments,
    move_on,
    rebuild,
    scatter_of,
    shift_of,
    slide,
    third_of,
)
from streamcpd.kernels.ticks import bounded, inputs_ahead, is_ordinary, tick, tick_along

PLAN = record(**STAGES, weights_at=INT, staircase_at=INT)
WEIGHTS = record(mean=LANES, variance=LANES)  # 2h over the inflations
# Data with two values has one score, not two. Adding this share of it keeps its tail under the one for two.
_LONE_SCORE = 0.15


def lay_out(windows: Sequence[int], period: float | None, by_time: bool) -> Blueprint:
    blueprint = Blueprint([prompt_picking(h) for h in windows], PLAN, width=1, components=3, details=DETAILS)
    stages = lay_out_stages(blueprint, period, by_time)
    blueprint.set_own(
        **stages, weights_at=blueprint.state(WEIGHTS, stages["group_count"]), staircase_at=blueprint.state(STAIRCASE)
    )
    return blueprint


@inline
def _shares(group: View, sums: View) -> tuple[Lanes, Lanes]:
    """The squared scores of the mean, and of the variance given the mean, each over 2h."""
    left, l2, l3, l4 = moments(sums.left, group)
    right, r2, r3, r4 = moments(sums.right, group)
    half, widening, within = 0.5 * shift_of(sums, left, right), 0.5 * (r2 - l2), 0.5 * (l2 + r2)
    square = half * half
    variance = within + square
    third = 0.5 * (l3 + r3) + 3.0 * half * widening
    precision = 1.0 / (variance + TINY)
    slope = third * precision
    square_noise = 0.5 * (l4 + r4) - within * within + 2.0 * half * (r3 - l3) + 4.0 * square * within - slope * third
    rest = widening - slope * half
    mean, defined = square * precision, square_noise > 1e-6 * variance * variance + TINY
    return mean, where(defined, rest * rest / square_noise, _LONE_SCORE * mean)


@inline
def _norm_of(group: View, sums: View, weights: View, steepness: Lanes) -> tuple[Lanes, Lanes]:
    """Squared, as a numerator and a denominator."""
    mean, variance = _shares(group, sums)
    left = greater(1.0 - mean - variance, 1e-9) * steepness
    return mean * weights.mean + variance * weights.variance, lesser(left, 1.0)


@inline
def _squared_norm(run: View, series: View, plan: View, number: int) -> tuple[Lanes, Lanes]:
    group, weights = at(GROUP, run, plan.groups_at)[number], at(WEIGHTS, series, plan.weights_at)[number]
    steepness = at(BOOST, run, plan.boosts_at)[number].steepness
    return _norm_of(group, sums_of(plan, series, 0)[number], weights, steepness)


@inline
def _is_clear(group: View, sums: View, mean_weight: Lanes, variance_weight: Lanes) -> bool:
    """Whether the weighted shares surely sum to less than 1. It divides nothing, and fails on two-valued data."""
    left, right = scatter_of(sums.left, group), scatter_of(sums.right, group)
    left_third, right_third = third_of(sums.left, group), third_of(sums.right, group)
    shift, half_share = sums.gap * group.size + sums.right.s1 - sums.left.s1, 0.5 * group.share
    half, within, widening = shift * half_share, left + right, right - left
    between, third = shift * half, left_third + right_third + 3.0 * half * widening
    fourth = fourth_of(sums.left, group) + fourth_of(sums.right, group) - 1.01 * half_share * within * within
    variance, fourth = within + between, fourth + 4.0 * half * (right_third - left_third + half * within)
    rest, room = widening * variance - third * shift, greater(variance - between * mean_weight, 0.0)
    return bits(rest * rest * (variance_weight * half_share) < (variance * fourth - third * third) * room) == ALL


@inline
def _beat(series: View) -> int:
    """A settled and quiet series has nothing to do on every other beat."""
    return BEAT if is_young(series) or series.busy else 2 * BEAT


@inline
def _glide(run: View, series: View, plan: View, place: int, x: float, values: Floats) -> bool:
    """``take_in`` and ``is_suspect`` in registers, for this input and the quiet ones up to the next beat."""
    most = inputs_ahead(run, series) if plan.group_count == 1 and not plan.season.bins else 0
    most, ahead = lesser(most, ~place & (_beat(series) - 1)) if is_ordinary(x) else 0, 0
    screen, bar = run.screen, early_bar(run, plan, series, 0)
    groups, all_sums, mask = at(GROUP, run, plan.groups_at), sums_of(plan, series, 0), plan.conditioning.mask
    stream, kept_watch = stream_of(plan.conditioning, series, 0), watch_of(plan.early, series, 0)
    clean, coming = clean_of(plan.conditioning, stream), at(PREVIEW, run, plan.conditioning.scratch_at)
    if most:
        preview(plan.conditioning, stream, place, values, most + 1, coming)
    y = coming.clean[0] if most else condition(plan.conditioning, stream, place, x)
    weights, steepness = at(WEIGHTS, series, plan.weights_at), at(BOOST, run, plan.boosts_at).steepness
    unboosted, per_screen = steepness / (steepness - 1.0), 1 / greater(screen, 0.0)
    mean_weight, variance_weight = (
        greater(unboosted, weights.mean * per_screen),
        greater(unboosted, weights.variance * per_screen),
    )
    watch, group, sums = borrow(kept_watch), borrow(groups), borrow(all_sums)
    while True:
        clean[(place + ahead) & mask] = y
        unsound = move_on(group, sums, clean, mask, place + ahead, y)
        suspect = is_suspect(watch, bar, place + ahead + 1, y)
        if ahead == most or unsound or suspect:
            break
        if not is_ordinary(values[ahead + 1]):
            break
        if not _is_clear(group, sums, mean_weight, variance_weight):
            top, bottom = _norm_of(group, sums, weights, steepness)
            if bits(top >= screen * bottom):
                break
        y, ahead = coming.clean[ahead + 1], ahead + 1
    if most:
        accept(plan.conditioning, stream, place, values, ahead + 1, coming)
    give_back(watch, kept_watch)
    give_back(sums, all_sums)
    if unsound:
        rebuild(groups, all_sums, clean, mask, place + ahead, unsound)
    for number in range(1, plan.group_count):
        slide(groups[number], all_sums[number], clean, mask, place, y)
    tick_along(run, series, ahead)
    return suspect


@inline
def take(run: View, series: View, values: Floats) -> int:
    plan, x = at(PLAN, run, OWN_AT), bounded(values[0])
    if plan.season.bins:
        x = deseason(run, plan.season, series, 0, x)
        if math.isnan(x):
            return NO_TICK
    place = tick(run, series, series.fed, series.time)
    if place == 0:
        start_stages(run, plan, series, 0, x)
    suspect, flags = _glide(run, series, plan, place, x, values), 0
    if series.ticks & (_beat(series) - 1) == 0:
        _learn(run, series, plan)
    for number in range(plan.group_count):
        top, bottom = _squared_norm(run, series, plan, number)
        flags |= ALERT if bits(top >= run.screen * bottom) else 0
    return flags | (EARLY if suspect and confirm_early(run, plan, series, 0) else 0)


@kernel
def _learn(run: View, series: View, plan: View) -> None:
    stream, histories = stream_of(plan.conditioning, series, 0), histories_for(run, plan, series, 0)
    clean, mask = clean_of(plan.conditioning, stream), plan.conditioning.mask
    news = keep_current(run, plan, series, 0)
    for number in range(run.window_count):
        h, group, lane = windows_of(run)[number].h, number // WIDTH, number % WIDTH
        if is_look_due(series, histories[number], h):
            mean, variance = _shares(at(GROUP, run, plan.groups_at)[group], at(SUMS, series, plan.sums_at)[group])
            look(run, series, histories[number], h, 2 * h * mean[lane], 2 * h * variance[lane])
            news = True
    if news or is_young(series):
        set_factors(run, series, histories, stream, clean, mask)
        for number in range(run.window_count):
            history, size = histories[number], 2 * windows_of(run)[number].h
            weights = at(WEIGHTS, series, plan.weights_at)[number // WIDTH]
            weights.mean = with_lane(weights.mean, number % WIDTH, size / history.mean.factor)
            weights.variance = with_lane(weights.variance, number % WIDTH, size / history.variance.factor)


@kernel
def score(run: View, series: View) -> None:
    plan = at(PLAN, run, OWN_AT)
    for number in range(plan.group_count):
        top, bottom = _squared_norm(run, series, plan, number)
        statistic = root(top / bottom)
        e, v, rho = scores(at(GROUP, run, plan.groups_at)[number], at(SUMS, series, plan.sums_at)[number])
        for lane in range(lesser(WIDTH, run.window_count - number * WIDTH)):
            window = windows_of(run)[number * WIDTH + lane]
            window.statistic = window.rank = statistic[lane]
            components = at(FLOAT, run, window.components_at)
            components[0], components[1], components[2] = e[lane], v[lane], rho[lane]


@kernel
def examine(run: View, series: View, number: int, event: View) -> int:
    plan = at(PLAN, run, OWN_AT)
    stream, histories = stream_of(plan.conditioning, series, 0), histories_for(run, plan, series, 0)
    clean, mask = clean_of(plan.conditioning, stream), plan.conditioning.mask
    start, split, end = place_change(run, series, plan.conditioning, stream, histories, number, event, True)
    if split == NOWHERE:
        return DISMISS
    split, before, after = measure(run, series, plan.conditioning, stream, start, split, end, event.window // 4 + 1)
    history, event.place = histories[greater(number, 0)], split
    if plan.season.bins:
        after = follow_season(run, plan, series, 0, event, end, after)
    e, v = contrast_apart(clean, mask, start, split, split + LAG if split + 2 * LAG < end else split, end)
    name_change(event, e / math.sqrt(history.mean.factor), v / math.sqrt(history.variance.factor), (end - start) / 2)
    if number < 0:
        event.what = MEAN
    verdict, staircase = size_change(run, event, before, after), at(STAIRCASE, series, plan.staircase_at)
    if is_one_more_stair(staircase, raw_of(stream), mask, start, end, event.kind == CHANGE):
        verdict = MUTE
    if number < 0 and verdict == REPORT:
        hold(plan.early, series, watch_of(plan.early, series, 0), clean, mask, split)
    return verdict


def drive(address: int, x: float, time: float) -> int:
    return engine.drive(address, x, time, take, score, examine)
