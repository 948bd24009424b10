"""The way of one component through the stages of ``noise="auto"``, up to its sums. The detectors score from there."""

from __future__ import annotations

import math
from typing import Any

from streamcpd.kernels.compiling import inline, kernel
from streamcpd.kernels.conditioning import (
    CONDITIONING_PLAN,
    begin,
    clean_of,
    condition,
    lay_out_conditioning,
    raw_of,
    refresh,
    remake,
    stream_of,
)
from streamcpd.kernels.early import EARLY_PLAN, is_suspect, lay_out_early, ranks_differ, tend, watch_of
from streamcpd.kernels.inflation import HISTORY, histories_of, lay_out_histories
from streamcpd.kernels.lanes import ALL
from streamcpd.kernels.layout import CHANGE, Blueprint
from streamcpd.kernels.memory import INT, LANES, View, at, record
from streamcpd.kernels.season import SEASON_PLAN, follow_shift, lay_out_season
from streamcpd.kernels.sums import GROUP, SUMS, grouped, lay_out_groups, rebuild, slide

# Fields for a detector's plan.
STAGES = {
    "group_count": INT,
    "groups_at": INT,
    "sums_at": INT,
    "boosts_at": INT,
    "histories_at": INT,
    "conditioning": CONDITIONING_PLAN,
    "early": EARLY_PLAN,
    "season": SEASON_PLAN,
}
BOOST = record(steepness=LANES)


def steepness(h: int) -> float:
    """The norm cannot pass the root of 2h. Where the halves part almost fully it is raised as a t statistic would be.

    This sets from where on, so that normal noise passes a threshold of 5 no more often than the tail formula says.
    """
    left = math.exp(-25 / (2 * h - 3))
    return 1 / min(0.3, 25 * left / (2 * h * (1 - left)))


def lay_out_stages(blueprint: Blueprint, period: float | None, by_time: bool) -> dict[str, Any]:
    (groups_at, group_count), width = lay_out_groups(blueprint), blueprint.width
    return {
        "group_count": group_count,
        "groups_at": groups_at,
        "sums_at": blueprint.state(SUMS, group_count * width),
        "boosts_at": blueprint.array(grouped([steepness(h) for h in blueprint.windows])),
        "histories_at": lay_out_histories(blueprint, width),
        "early": lay_out_early(blueprint, width),
        "conditioning": lay_out_conditioning(blueprint, width),
        "season": lay_out_season(blueprint, period, by_time, width),
    }


@inline
def sums_of(plan: View, series: View, component: int) -> View:
    """Indexed by the group's number."""
    return at(SUMS, series, plan.sums_at)[component * plan.group_count]


@inline
def histories_for(run: View, plan: View, series: View, component: int) -> View:
    return histories_of(run, at(HISTORY, series, plan.histories_at), component)


@kernel
def start_stages(run: View, plan: View, series: View, component: int, x: float) -> None:
    begin(plan.conditioning, stream_of(plan.conditioning, series, component), x)
    _rebuild_sums(run, plan, series, component)


@inline
def take_in(run: View, plan: View, series: View, component: int, place: int, x: float) -> float:
    """Conditions a sample and slides the sums over it. Gives the clean sample."""
    stream = stream_of(plan.conditioning, series, component)
    if place == 0:
        start_stages(run, plan, series, component, x)
    y, clean = condition(plan.conditioning, stream, place, x), clean_of(plan.conditioning, stream)
    groups, sums, mask = at(GROUP, run, plan.groups_at), sums_of(plan, series, component), plan.conditioning.mask
    for number in range(plan.group_count):
        slide(groups[number], sums[number], clean, mask, place, y)
    return y


@inline
def keep_current(run: View, plan: View, series: View, component: int) -> bool:
    """Call after every ``BEAT`` ticks. Says whether the clean ring was made anew."""
    stream = stream_of(plan.conditioning, series, component)
    remade = refresh(run, plan.conditioning, stream, series.ticks)
    if remade:
        _rebuild_sums(run, plan, series, component)
    clean = clean_of(plan.conditioning, stream)
    tend(series, watch_of(plan.early, series, component), clean, plan.conditioning.mask, remade)
    return remade


@inline
def has_early_evidence(run: View, plan: View, series: View, component: int, y: float) -> bool:
    """Takes the clean sample."""
    watch = watch_of(plan.early, series, component)
    suspect = is_suspect(watch, early_bar(run, plan, series, component), series.ticks, y)
    return suspect and confirm_early(run, plan, series, component)


@inline
def early_bar(run: View, plan: View, series: View, component: int) -> float:
    return run.threshold * run.threshold * histories_for(run, plan, series, component).mean.factor


@inline
def confirm_early(run: View, plan: View, series: View, component: int) -> bool:
    watch = watch_of(plan.early, series, component)
    clean = clean_of(plan.conditioning, stream_of(plan.conditioning, series, component))
    inflation = histories_for(run, plan, series, component).mean.factor
    return ranks_differ(run, plan.early, series, watch, clean, plan.conditioning.mask, inflation)


@kernel
def follow_season(
    run: View, plan: View, series: View, component: int, event: View, end: int, after: tuple[float, float]
) -> tuple[float, float]:
    """The season's ``follow_shift``, and what the later stages must do about it."""
    stream, mask = stream_of(plan.conditioning, series, component), plan.conditioning.mask
    after = follow_shift(run, plan.season, series, component, raw_of(stream), mask, event, end, after)
    if event.kind == CHANGE:
        remake(plan.conditioning, stream, series.ticks)
        _rebuild_sums(run, plan, series, component)
    return after


@kernel
def _rebuild_sums(run: View, plan: View, series: View, component: int) -> None:
    clean = clean_of(plan.conditioning, stream_of(plan.conditioning, series, component))
    for number in range(plan.group_count):
        group, sums = at(GROUP, run, plan.groups_at)[number], sums_of(plan, series, component)[number]
        rebuild(group, sums, clean, plan.conditioning.mask, series.ticks - 1, ALL)
