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
from streamcpd.kernels.conditioning import (
    BEAT,
    CONDITIONING_PLAN,
    LAG,
    begin,
    clean_of,
    condition,
    lay_out_conditioning,
    refresh,
    stream_of,
)
from streamcpd.kernels.early import EARLY_PLAN, hold, is_suspect, lay_out_early, ranks_differ, tend, watch_of
from streamcpd.kernels.inflation import (
    HISTORY,
    histories_of,
    is_look_due,
    is_young,
    lay_out_histories,
    look,
    set_factors,
)
from streamcpd.kernels.lanes import ALL, WIDTH, Lanes, bits, greater, lesser, root, where, with_lane
from streamcpd.kernels.layout import (
    ALERT,
    CHANGE,
    DISMISS,
    EARLY,
    MEAN,
    NO_TICK,
    OWN_AT,
    REPORT,
    Blueprint,
    prompt_picking,
)
from streamcpd.kernels.levels import DETAILS, name_change, size_change
from streamcpd.kernels.mean_variance import scores
from streamcpd.kernels.memory import FLOAT, INT, LANES, Floats, View, at, record
from streamcpd.kernels.merging import windows_of
from streamcpd.kernels.placing import NOWHERE, measure, place_change
from streamcpd.kernels.season import SEASON_PLAN, adopt_level, deseason, lay_out_season, season_of
from streamcpd.kernels.stretches import TINY, contrast_apart
from streamcpd.kernels.sums import GROUP, SUMS, grouped, lay_out_groups, moments, rebuild, shift_of, slide
from streamcpd.kernels.ticks import bounded, tick

PLAN = record(
    group_count=INT,
    groups_at=INT,
    sums_at=INT,
    weights_at=INT,
    boosts_at=INT,
    histories_at=INT,
    conditioning=CONDITIONING_PLAN,
    early=EARLY_PLAN,
    season=SEASON_PLAN,
)
WEIGHTS = record(mean=LANES, variance=LANES)  # 2h over the inflations
BOOST = record(steepness=LANES)


def steepness(h: int) -> float:
    """The norm cannot pass the root of 2h. Where the halves part almost fully it is raised as a t statistic would be.

    This sets from where on, so that normal noise passes a threshold of 5 no more often than the tail formula says.
    """
    left = math.exp(-25 / (2 * h - 3))
    return 1 / min(0.3, 25 * left / (2 * h * (1 - left)))


def lay_out(windows: Sequence[int], period: float | None, by_time: bool) -> Blueprint:
    blueprint = Blueprint([prompt_picking(h) for h in windows], PLAN, width=1, components=3, details=DETAILS)
    groups_at, group_count = lay_out_groups(blueprint)
    blueprint.set_own(
        group_count=group_count,
        groups_at=groups_at,
        sums_at=blueprint.state(SUMS, group_count),
        weights_at=blueprint.state(WEIGHTS, group_count),
        boosts_at=blueprint.array(grouped([steepness(h) for h in windows])),
        histories_at=lay_out_histories(blueprint),
        early=lay_out_early(blueprint),
        conditioning=lay_out_conditioning(blueprint),
        season=lay_out_season(blueprint, period, by_time),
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
    return square * precision, where(square_noise > 1e-6 * variance * variance + TINY, rest * rest / square_noise, 0.0)


@inline
def _squared_norm(run: View, series: View, plan: View, number: int) -> tuple[Lanes, Lanes]:
    """As a numerator and a denominator."""
    group, weights = at(GROUP, run, plan.groups_at)[number], at(WEIGHTS, series, plan.weights_at)[number]
    mean, variance = _shares(group, at(SUMS, series, plan.sums_at)[number])
    left = greater(1.0 - mean - variance, 1e-9) * at(BOOST, run, plan.boosts_at)[number].steepness
    return mean * weights.mean + variance * weights.variance, lesser(left, 1.0)


@inline
def take(run: View, series: View, values: Floats) -> int:
    plan, x = at(PLAN, run, OWN_AT), bounded(values[0])
    if plan.season.bins:
        x = deseason(run, plan.season, series, 0, x)
        if math.isnan(x):
            return NO_TICK
    place, stream = tick(run, series, series.fed, series.time), stream_of(plan.conditioning, series, 0)
    clean, mask = clean_of(plan.conditioning, stream), plan.conditioning.mask
    if place == 0:
        begin(plan.conditioning, stream, x)
        _rebuild_sums(run, series, plan, place)
    y, flags = condition(plan.conditioning, stream, place, x), 0
    for number in range(plan.group_count):
        slide(at(GROUP, run, plan.groups_at)[number], at(SUMS, series, plan.sums_at)[number], clean, mask, place, y)
    if (place + 1) % BEAT == 0:
        _learn(run, series, plan)
    for number in range(plan.group_count):
        top, bottom = _squared_norm(run, series, plan, number)
        flags |= ALERT if bits(top >= run.screen * bottom) else 0
    watch = watch_of(plan.early, series, 0)
    if is_suspect(run, series, watch, y):
        inflation = _histories(run, series, plan).mean.factor
        flags |= EARLY if ranks_differ(run, plan.early, series, watch, clean, mask, inflation) else 0
    return flags


@kernel
def _rebuild_sums(run: View, series: View, plan: View, place: int) -> None:
    clean = clean_of(plan.conditioning, stream_of(plan.conditioning, series, 0))
    for number in range(plan.group_count):
        group, sums = at(GROUP, run, plan.groups_at)[number], at(SUMS, series, plan.sums_at)[number]
        rebuild(group, sums, clean, plan.conditioning.mask, place, ALL)


@kernel
def _learn(run: View, series: View, plan: View) -> None:
    stream, histories = stream_of(plan.conditioning, series, 0), _histories(run, series, plan)
    clean, mask = clean_of(plan.conditioning, stream), plan.conditioning.mask
    news = remade = refresh(run, plan.conditioning, stream, series.ticks)
    if remade:
        _rebuild_sums(run, series, plan, series.ticks - 1)
    tend(series, watch_of(plan.early, series, 0), clean, mask, remade)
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


@inline
def _histories(run: View, series: View, plan: View) -> View:
    return histories_of(run, at(HISTORY, series, plan.histories_at), 0)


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
    stream, histories = stream_of(plan.conditioning, series, 0), _histories(run, series, plan)
    clean, mask = clean_of(plan.conditioning, stream), plan.conditioning.mask
    start, split, end = place_change(run, series, plan.conditioning, stream, histories, number, event, True)
    if split == NOWHERE:
        return DISMISS
    split, before, after = measure(run, series, plan.conditioning, stream, start, split, end, event.window // 4 + 1)
    e, v = contrast_apart(clean, mask, start, split, split + LAG if split + 2 * LAG < end else split, end)
    history, event.place = histories[greater(number, 0)], split
    name_change(event, e / math.sqrt(history.mean.factor), v / math.sqrt(history.variance.factor), (end - start) / 2)
    if number < 0:
        event.what = MEAN
    verdict = size_change(run, event, before, after)
    if number < 0 and verdict == REPORT:
        hold(plan.early, series, watch_of(plan.early, series, 0), clean, mask, split)
    if plan.season.bins and event.kind == CHANGE:
        adopt_level(plan.season, season_of(plan.season, series, 0), after[0])
    return verdict


def drive(address: int, x: float, time: float) -> int:
    return engine.drive(address, x, time, take, score, examine)
