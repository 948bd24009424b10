"""Messer's statistic for mean and variance, for independent noise."""

from __future__ import annotations

import math
from collections.abc import Sequence

from streamcpd.kernels import engine
from streamcpd.kernels.compiling import inline, kernel
from streamcpd.kernels.lanes import ALL, WIDTH, Lanes, bits, greater, lesser, root, where
from streamcpd.kernels.layout import ALARM, ALERT, CHANGE, NO_TICK, OWN_AT, Blueprint, paper_picking, ring_size
from streamcpd.kernels.levels import DETAILS, name_change, size_change
from streamcpd.kernels.memory import FLOAT, INT, Floats, View, at, borrow, give_back, record
from streamcpd.kernels.merging import regime_around, windows_of
from streamcpd.kernels.season import SEASON_PLAN, deseason, follow_shift, lay_out_season
from streamcpd.kernels.stretches import DEGENERATE, NEGLIGIBLE, TINY, contrast, locate, mean_and_sd
from streamcpd.kernels.sums import (
    GROUP,
    SUMS,
    fill,
    fourth_of,
    lay_out_groups,
    moments,
    move_on,
    rebuild,
    scatter_of,
    shift_of,
)
from streamcpd.kernels.ticks import bounded, inputs_ahead, is_ordinary, tick, tick_along

REGIONS = ("circle", "ellipse", "square")
_ELLIPSE, _SQUARE = REGIONS.index("ellipse"), REGIONS.index("square")

PLAN = record(region=INT, mask=INT, ring_at=INT, group_count=INT, groups_at=INT, sums_at=INT, season=SEASON_PLAN)


def lay_out(windows: Sequence[int], region: str, period: float | None, by_time: bool) -> Blueprint:
    blueprint = Blueprint([paper_picking(h) for h in windows], PLAN, width=1, components=3, details=DETAILS)
    groups_at, group_count = lay_out_groups(blueprint)
    size = ring_size(blueprint.depth + windows[-1])
    blueprint.set_own(
        region=REGIONS.index(region),
        mask=size - 1,
        group_count=group_count,
        groups_at=groups_at,
        sums_at=blueprint.state(SUMS, group_count),
        ring_at=blueprint.state(FLOAT, size),
        season=lay_out_season(blueprint, period, by_time),
    )
    return blueprint


@inline
def differences(group: View, sums: View) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """The differences in mean and variance; then, times h, their variances and their covariance."""
    left, l2, l3, l4 = moments(sums.left, group)
    right, r2, r3, r4 = moments(sums.right, group)
    return shift_of(sums, left, right), r2 - l2, l2 + r2, (l4 - l2 * l2) + (r4 - r2 * r2), l3 + r3


@inline
def scores(group: View, sums: View) -> tuple[Lanes, Lanes, Lanes]:
    shift, widening, noise, square_noise, skew = differences(group, sums)
    e = shift * root(group.size / (noise + NEGLIGIBLE * shift * shift + TINY))
    defined = square_noise > DEGENERATE * noise * noise + TINY
    v = where(defined, widening * root(group.size / square_noise), 0.0)
    return e, v, where(defined, skew / root(noise * square_noise), 0.0)


@inline
def take(run: View, series: View, values: Floats) -> int:
    plan, x = at(PLAN, run, OWN_AT), bounded(values[0])
    if plan.season.bins:
        x = deseason(run, plan.season, series, 0, x)
        if math.isnan(x):
            return NO_TICK
    place, ring, mask = tick(run, series, series.fed, series.time), at(FLOAT, series, plan.ring_at), plan.mask
    groups, sums = at(GROUP, run, plan.groups_at), at(SUMS, series, plan.sums_at)
    if place == 0:
        fill(ring, mask, x)
        _rebuild_sums(run, series, plan)
    most = inputs_ahead(run, series) if plan.group_count == 1 and not plan.season.bins else 0
    passed, ahead, screen, skew_counts = False, 0, run.screen, plan.region == _ELLIPSE
    for number in range(plan.group_count):
        group, own = borrow(groups[number]), borrow(sums[number])
        while True:
            ring[(place + ahead) & mask] = x
            unsound = move_on(group, own, ring, mask, place + ahead, x)
            if ahead == most or unsound or _may_pass(group, own, screen, skew_counts):
                break
            if not is_ordinary(values[ahead + 1]):
                break
            x, ahead = values[ahead + 1], ahead + 1
        give_back(own, sums[number])
        if unsound:
            rebuild(groups[number], sums[number], ring, mask, place + ahead, unsound)
        passed |= _may_pass(groups[number], sums[number], screen, skew_counts)
    tick_along(run, series, ahead)
    return ALERT if passed else 0


@inline
def _may_pass(group: View, sums: View, screen: float, skew_counts: bool) -> bool:
    """The region's test with its denominators multiplied out. The circle holds the square."""
    if skew_counts:
        shift, widening, noise, square_noise, skew = differences(group, sums)
        form = shift * shift * square_noise + widening * widening * noise - 2.0 * shift * widening * skew
        determinant = noise * square_noise - skew * skew
        return bits((form * group.size < screen * determinant) & (determinant > 1e-3 * noise * noise * noise)) != ALL
    # In sums, not means, which is fewer steps. V's noise is taken a little low, to outweigh its rounding.
    left, right = scatter_of(sums.left, group), scatter_of(sums.right, group)
    shift, widening, noise = sums.gap * group.size + sums.right.s1 - sums.left.s1, right - left, left + right
    fourth = fourth_of(sums.left, group) + fourth_of(sums.right, group)
    square_noise = fourth - 1.002 * group.share * (left * left + right * right)
    return bits(widening * widening * noise < square_noise * greater(screen * noise - shift * shift, 0.0)) != ALL


@kernel
def _rebuild_sums(run: View, series: View, plan: View) -> None:
    for number in range(plan.group_count):
        group, sums = at(GROUP, run, plan.groups_at)[number], at(SUMS, series, plan.sums_at)[number]
        rebuild(group, sums, at(FLOAT, series, plan.ring_at), plan.mask, series.ticks - 1, ALL)


@kernel
def score(run: View, series: View) -> None:
    plan = at(PLAN, run, OWN_AT)
    for number in range(plan.group_count):
        e, v, rho = scores(at(GROUP, run, plan.groups_at)[number], at(SUMS, series, plan.sums_at)[number])
        norm = statistic = root(e * e + v * v)
        if plan.region == _ELLIPSE:
            free, rest = 1.0 - rho * rho, v - rho * e
            statistic = root(e * e + where(free > DEGENERATE, rest * rest / free, 0.0))
        elif plan.region == _SQUARE:
            statistic = root(greater(e * e, v * v))
        for lane in range(lesser(WIDTH, run.window_count - number * WIDTH)):
            window = windows_of(run)[number * WIDTH + lane]
            window.statistic, window.rank = statistic[lane], norm[lane]
            components = at(FLOAT, run, window.components_at)
            components[0], components[1], components[2] = e[lane], v[lane], rho[lane]


@kernel
def examine(run: View, series: View, number: int, event: View) -> int:
    plan = at(PLAN, run, OWN_AT)
    ring, mask, h = at(FLOAT, series, plan.ring_at), plan.mask, event.window
    start, end = event.place - h, event.place + h
    if event.kind == ALARM:  # the change is still on its way to the middle of the double window
        event.place = locate(ring, mask, start, end, event.place - h // 2, end - 2)
    place = event.place
    e, v = contrast(ring, mask, start, place, end)
    name_change(event, e, v, float(h))
    since, until = regime_around(run, series, place - 1)
    start, end = greater(start, since), greater(lesser(end, until), place + 1)
    before = mean_and_sd(ring, mask, start, place, ring[start & mask], math.inf)
    after = mean_and_sd(ring, mask, place, end, ring[place & mask], math.inf)
    if plan.season.bins:
        after = follow_shift(run, plan.season, series, 0, ring, mask, event, end, after)
        if event.kind == CHANGE:
            _rebuild_sums(run, series, plan)
    return size_change(run, event, before, after)


def drive(address: int, x: float, time: float) -> int:
    return engine.drive(address, x, time, take, score, examine)
