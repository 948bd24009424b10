"""Kirch and Klein's moving sums for the mean of a vector, for independent noise or a known covariance."""

from __future__ import annotations

import math
from collections.abc import Sequence

from streamcpd.kernels import engine
from streamcpd.kernels.compiling import inline, kernel
from streamcpd.kernels.components import components_of, details_for, name_components, size_component
from streamcpd.kernels.known import Known, known_at, lay_out_known
from streamcpd.kernels.lanes import ALL, WIDTH, Lanes, bits, greater, lanes_of, lesser
from streamcpd.kernels.layout import ALARM, ALERT, CHANGE, NO_TICK, OWN_AT, Blueprint, paper_picking, ring_size
from streamcpd.kernels.memory import FLOAT, INT, Floats, View, at, record
from streamcpd.kernels.merging import regime_around, windows_of
from streamcpd.kernels.season import SEASON_PLAN, deseason, follow_shift, lay_out_season
from streamcpd.kernels.stretches import NEGLIGIBLE, TINY, best_split, contrast, mean_and_sd
from streamcpd.kernels.sums import GROUP, SUMS, fill, lay_out_groups, moments, rebuild, shift_of, slide
from streamcpd.kernels.ticks import bounded, index_of, tick

PLAN = record(
    mask=INT,
    rings_at=INT,
    group_count=INT,
    groups_at=INT,
    sums_at=INT,
    sample_at=INT,
    known_at=INT,
    regimes_at=INT,
    season=SEASON_PLAN,
)


def lay_out(windows: Sequence[int], width: int, known: Known | None, period: float | None, by_time: bool) -> Blueprint:
    pickings = [paper_picking(h) for h in windows]
    blueprint = Blueprint(pickings, PLAN, width=width, components=width, details=details_for(width))
    groups_at, group_count = lay_out_groups(blueprint)
    size = ring_size(blueprint.depth + windows[-1])
    blueprint.set_own(
        mask=size - 1,
        group_count=group_count,
        groups_at=groups_at,
        sums_at=blueprint.state(SUMS, group_count * width),
        rings_at=blueprint.state(FLOAT, size * width),
        sample_at=blueprint.workspace(FLOAT, width),
        season=lay_out_season(blueprint, period, by_time, width),
    )
    if known:
        lay_out_known(blueprint, known)
    return blueprint


@inline
def _ring_of(plan: View, series: View, component: int) -> Floats:
    return at(FLOAT, series, plan.rings_at + 8 * component * (plan.mask + 1))


@inline
def _known_at(run: View, plan: View, series: View, place: int) -> Floats:
    return known_at(run, plan, index_of(run, series, place))


@inline
def _shift_and_noise(group: View, sums: View) -> tuple[Lanes, Lanes]:
    """The difference in mean, and h - 1 times its variance."""
    left, left_variance, _, _ = moments(sums.left, group)
    right, right_variance, _, _ = moments(sums.right, group)
    shift = shift_of(sums, left, right)
    return shift, left_variance + right_variance + (NEGLIGIBLE * shift * shift + TINY)


@kernel
def deseasoned(run: View, season: View, series: View, values: Floats, sample: Floats) -> bool:
    """Writes the sample less its season. False during the first cycles."""
    for component in range(run.width):
        sample[component] = deseason(run, season, series, component, bounded(values[component]))
    return not math.isnan(sample[0])


@kernel
def _begin(run: View, plan: View, series: View, values: Floats) -> None:
    for component in range(run.width):
        fill(_ring_of(plan, series, component), plan.mask, bounded(values[component]))
        _rebuild_sums(run, plan, series, component)


@kernel
def _rebuild_sums(run: View, plan: View, series: View, component: int) -> None:
    for number in range(plan.group_count):
        group, sums = (
            at(GROUP, run, plan.groups_at)[number],
            at(SUMS, series, plan.sums_at)[number * run.width + component],
        )
        rebuild(group, sums, _ring_of(plan, series, component), plan.mask, series.ticks - 1, ALL)


@inline
def take(run: View, series: View, values: Floats) -> int:
    plan = at(PLAN, run, OWN_AT)
    if plan.season.bins:
        if not deseasoned(run, plan.season, series, values, at(FLOAT, run, plan.sample_at)):
            return NO_TICK
        values = at(FLOAT, run, plan.sample_at)
    place, mask, width, passed = tick(run, series, series.fed, series.time), plan.mask, run.width, plan.known_at
    if place == 0:
        _begin(run, plan, series, values)
    for number in range(plan.group_count):
        group, squares = at(GROUP, run, plan.groups_at)[number], lanes_of(0.0, 0.0, 0.0, 0.0)
        for component in range(width):
            ring, sums = _ring_of(plan, series, component), at(SUMS, series, plan.sums_at)[number * width + component]
            ring[place & mask] = x = bounded(values[component])
            slide(group, sums, ring, mask, place, x)
            shift, noise = _shift_and_noise(group, sums)
            squares = squares + shift * shift / noise
        passed |= bits(squares * (group.size - 1.0) >= run.screen)
    return ALERT if passed else 0


@kernel
def score(run: View, series: View) -> None:
    plan, width = at(PLAN, run, OWN_AT), run.width
    for number in range(run.window_count):
        window, lane = windows_of(run)[number], number % WIDTH
        if series.ticks < 2 * window.h:
            continue
        group, scores = at(GROUP, run, plan.groups_at)[number // WIDTH], at(FLOAT, run, window.components_at)
        for component in range(width):
            sums = at(SUMS, series, plan.sums_at)[number // WIDTH * width + component]
            shift, noise = _shift_and_noise(group, sums)
            if plan.known_at:
                scores[component] = shift[lane] / sums.scale[lane] * math.sqrt(window.h / 2)
            else:
                scores[component] = shift[lane] * math.sqrt((window.h - 1) / noise[lane])
        squares = 0.0
        if plan.known_at:
            known = _known_at(run, plan, series, series.ticks - window.h)
            for row in range(width - 1, -1, -1):
                whitened = 0.0
                for column in range(row + 1):
                    whitened += known[row * width + column] * scores[column]
                squares += whitened * whitened
                scores[row] /= known[width * width + row]
        else:
            for component in range(width):
                squares += scores[component] ** 2
        window.statistic = window.rank = math.sqrt(squares)


@kernel
def examine(run: View, series: View, number: int, event: View) -> int:
    plan = at(PLAN, run, OWN_AT)
    mask, h, peak = plan.mask, event.window, event.place
    if event.kind == ALARM:  # the change is still on its way to the middle of the double window
        scores, strongest = at(FLOAT, run, windows_of(run)[number].components_at), 0
        for component in range(run.width):
            strongest = component if abs(scores[component]) > abs(scores[strongest]) else strongest
        ring = _ring_of(plan, series, strongest)
        event.place = best_split(ring, mask, peak - h, peak + h, peak - h // 2, peak + h - 1, 0.0)[0]
    place = event.place
    since, until = regime_around(run, series, place - 1)
    start, end = greater(peak - h, since), greater(lesser(peak + h, until), place + 1)
    for component in range(run.width):
        ring = _ring_of(plan, series, component)
        before = mean_and_sd(ring, mask, start, place, ring[start & mask], math.inf)
        after = mean_and_sd(ring, mask, place, end, ring[place & mask], math.inf)
        if plan.season.bins:
            after = follow_shift(run, plan.season, series, component, ring, mask, event, end, after)
            if event.kind == CHANGE:
                _rebuild_sums(run, plan, series, component)
        if plan.known_at:
            sd = _known_at(run, plan, series, place)[run.width * run.width + component]
            moved = (after[0] - before[0]) / (sd * math.sqrt(1 / (place - start) + 1 / (end - place)))
        else:
            moved = contrast(ring, mask, start, place, end)[0]
        size_component(components_of(event)[component], before, after, moved)
    return name_components(run, event, float(h))


def drive(address: int, x: float, time: float) -> int:
    return engine.drive(address, x, time, take, score, examine)
