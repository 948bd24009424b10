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
    echoes,
    lay_out_conditioning,
    raw_of,
    refresh,
    stream_of,
)
from streamcpd.kernels.early import EARLY_PLAN, hold, is_suspect, lay_out_early, ranks_differ, tend, watch_of
from streamcpd.kernels.inflation import INFLATION, factor, observe
from streamcpd.kernels.lanes import ALL, WIDTH, Lanes, bits, greater, lesser, root, where, with_lane
from streamcpd.kernels.layout import (
    ALARM,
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
from streamcpd.kernels.merging import regime_around, windows_of
from streamcpd.kernels.season import SEASON_PLAN, adopt_level, deseason, lay_out_season, season_of
from streamcpd.kernels.shapes import left_by_line, pooled_scores, remove_slope, snap, typical
from streamcpd.kernels.stretches import TINY, best_split, contrast_apart, locate
from streamcpd.kernels.sums import GROUP, SUMS, grouped, lay_out_groups, moments, rebuild, shift_of, slide
from streamcpd.kernels.ticks import bounded, earliest_place, tick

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
WEIGHTS = record(mean=LANES, variance=LANES)  # one over the inflations
BOOST = record(steepness=LANES)
HISTORY = record(mean=INFLATION, variance=INFLATION, next_look=INT, calm_at=INT, stepped_at=INT, dismissed_at=INT)

_WANDERING = 0.96


def _steepness(h: int) -> float:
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
        boosts_at=blueprint.array(grouped([_steepness(h) for h in windows])),
        histories_at=blueprint.state(HISTORY, len(windows)),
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
        inflation = factor(at(HISTORY, series, plan.histories_at).mean)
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
    ticks, stream = series.ticks, stream_of(plan.conditioning, series, 0)
    remade = refresh(run, plan.conditioning, stream, ticks)
    if remade:
        _rebuild_sums(run, series, plan, ticks - 1)
    tend(series, watch_of(plan.early, series, 0), clean_of(plan.conditioning, stream), plan.conditioning.mask, remade)
    for number in range(run.window_count):
        history, h = at(HISTORY, series, plan.histories_at)[number], windows_of(run)[number].h
        if ticks < history.next_look and not remade:
            continue
        group, lane = number // WIDTH, number % WIDTH
        if ticks >= history.next_look and ticks >= 2 * h:
            history.next_look = ticks + h // 2
            mean, variance = _shares(at(GROUP, run, plan.groups_at)[group], at(SUMS, series, plan.sums_at)[group])
            _look(run, series, history, h, 2 * h * mean[lane], 2 * h * variance[lane])
        weights = at(WEIGHTS, series, plan.weights_at)[group]
        inflations = _inflations(history, stream, h)
        weights.mean = with_lane(weights.mean, lane, 2 * h / inflations[0])
        weights.variance = with_lane(weights.variance, lane, 2 * h / inflations[1])


@inline
def _inflations(history: View, stream: View, h: int) -> tuple[float, float]:
    # Noise too persistent to measure may be a random walk, of which whitening leaves a known share.
    walk = 1 + ((1 - stream.phi) * h) ** 2 / 3 if stream.phi >= _WANDERING else 1.0
    twice = 2.0 if echoes(stream) else 1.0
    return twice * greater(factor(history.mean), walk), twice * factor(history.variance)


@inline
def _look(run: View, series: View, history: View, h: int, mean: float, variance: float) -> None:
    square = run.threshold * run.threshold * factor(history.mean)
    if 4 * mean < square:
        history.calm_at = series.ticks
    on_a_slope = series.ticks - history.calm_at > 4 * h and mean > square
    on_a_step = history.stepped_at > 0 and series.ticks - history.stepped_at < 2 * h
    if not (series.alarmed or on_a_slope or on_a_step):
        observe(history.mean, mean)
        observe(history.variance, variance)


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
    stream, mask = stream_of(plan.conditioning, series, 0), plan.conditioning.mask
    clean, scratch = clean_of(plan.conditioning, stream), at(FLOAT, run, plan.conditioning.scratch_at)
    history = at(HISTORY, series, plan.histories_at)[greater(number, 0)]
    h, peak, ticks = windows_of(run)[greater(number, 0)].h, event.place, series.ticks
    since, until = regime_around(run, series, peak)
    oldest = greater(greater(since + LAG if since else 0, ticks - mask), 0)
    start, end = greater(peak - h - h // 2, oldest), lesser(peak + h + h // 2, until)
    inflations = _inflations(history, stream, h)
    if start >= peak and number < 0:
        return DISMISS
    split, ring = peak, clean
    if number >= 0:
        split, sloped = _place(run, series, history, event, clean, mask, start, end, inflations)
        if sloped and event.kind == CHANGE:
            start, end, ring = greater(ticks - 3 * h, oldest), until, at(FLOAT, scratch, 8 * (mask + 1))
            split = _place_on_slope(run, series, h, clean, mask, start, end, inflations, ring)
        if split < 0:
            history.dismissed_at = ticks if event.kind == CHANGE else history.dismissed_at
            return DISMISS

    raw, noise = raw_of(stream), stream.limit / 4
    start, end = _own_stretch(ring, mask, start, split, end)
    before, after = typical(raw, mask, start, split, noise, scratch), typical(raw, mask, split, end, noise, scratch)
    if abs(after[0] - before[0]) > before[1] + after[1]:
        first = greater(greater(split - h // 4 - LAG, start + 1), earliest_place(run, series))
        split = snap(raw, mask, first, lesser(split + h // 4, end - 1), before[0], after[0])
        before, after = typical(raw, mask, start, split, noise, scratch), typical(raw, mask, split, end, noise, scratch)
    e, v = contrast_apart(ring, mask, start, split, split + LAG if split + 2 * LAG < end else split, end)
    event.place = split
    name_change(event, e / math.sqrt(inflations[0]), v / math.sqrt(inflations[1]), (end - start) / 2)
    if number < 0:
        event.what = MEAN
    verdict = size_change(run, event, before, after)
    if number < 0 and verdict == REPORT:
        hold(plan.early, series, watch_of(plan.early, series, 0), clean, mask, split)
    if plan.season.bins and event.kind == CHANGE:
        adopt_level(plan.season, season_of(plan.season, series, 0), after[0])
    return verdict


@inline
def _place(
    run: View,
    series: View,
    history: View,
    event: View,
    clean: Floats,
    mask: int,
    start: int,
    end: int,
    inflations: tuple[float, float],
) -> tuple[int, bool]:
    """Where near its peak a window's change lies, or -1; and whether the reason for -1 is a slope."""
    h, peak, ticks = event.window, event.place, series.ticks
    if ticks - history.calm_at > 5 * h:
        return -1, True
    crowded = start > peak - h or end < peak + h
    margin = greater(h // 4 if crowded else h // 16, 2)
    first = greater(greater(peak - h // 2, start + margin), earliest_place(run, series))
    last = lesser(end if event.kind == ALARM else peak + h // 2, end - margin)
    if first > last:
        return -1, False
    split = locate(clean, mask, start, end, first, last)
    # Beside another change the peak may be that one's flank. Then the data on this side of it must show the change.
    if crowded and not _stands(run, clean, mask, start, split, end, inflations, 1.0):
        return -1, False
    mean, variance = pooled_scores(clean, mask, start, split, end)
    by_step = best_split(clean, mask, start, end, first, last, 0.0)[1]
    by_line, by_noise = left_by_line(clean, mask, start, end)
    if mean > variance and by_line < by_step:
        if history.calm_at <= greater(series.latest + h, history.dismissed_at):
            return -1, True
    elif event.kind == CHANGE and by_noise > 0.6 * by_step:
        plan = at(PLAN, run, OWN_AT)
        for number in range(run.window_count):
            other = at(HISTORY, series, plan.histories_at)[number]
            other.stepped_at = greater(other.stepped_at, split)
    return split, False


@inline
def _place_on_slope(
    run: View,
    series: View,
    h: int,
    clean: Floats,
    mask: int,
    start: int,
    end: int,
    inflations: tuple[float, float],
    level: Floats,
) -> int:
    """On a slope the peak says nothing of the place. Looks for a sharp step anywhere in the data less the slope."""
    margin = greater(h // 4, 2)
    first, last = greater(start + margin, earliest_place(run, series)), end - margin
    if first > last or not remove_slope(clean, mask, start, end, level):
        return -1
    split = locate(level, mask, start, end, first, last)
    sharp = left_by_line(level, mask, start, end)[1] > 0.6 * best_split(level, mask, start, end, split, split, 0.0)[1]
    return split if sharp and split < last and _stands(run, level, mask, start, split, end, inflations, 2.0) else -1


@kernel
def _stands(
    run: View, ring: Floats, mask: int, start: int, split: int, end: int, inflations: tuple[float, float], times: float
) -> bool:
    """Tests a split on its own. Very unequal sides would let one outlier pass it."""
    start, end = greater(start, split - 3 * (end - split)), lesser(end, split + 3 * (split - start))
    mean, variance = pooled_scores(ring, mask, start, split, end)
    left = lesser(greater(1 - (mean + variance) / (end - start), 1e-9) / 0.2, 1.0)
    return mean / inflations[0] + variance / inflations[1] > times * run.threshold * run.threshold * left


@inline
def _own_stretch(ring: Floats, mask: int, start: int, split: int, end: int) -> tuple[int, int]:
    """Cuts off what lies beyond a further clear step on either side, such as the end of a short burst."""
    if split - start > 24:
        earlier, left = best_split(ring, mask, start, split - LAG, start + 4, split - 12, 0.0)
        start = earlier if left < 0.2 else start
    if end - split > 24:
        later, left = best_split(ring, mask, split + LAG, end, split + 12, end - 4, 0.0)
        end = later - LAG if left < 0.2 else end
    return start, end


def drive(address: int, x: float, time: float) -> int:
    return engine.drive(address, x, time, take, score, examine)
