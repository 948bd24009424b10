"""The mean of a vector on real noise.

Each component passes the season and conditioning stages, and is scored under the variance of its whole double window.
The statistic is the scores' Mahalanobis norm. A peak is judged as for one series, on the weighted sum of the components
that shows it best. A component on a lasting slope is set aside and judged alone, so that it does not hide the others.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from streamcpd.kernels import engine
from streamcpd.kernels.compiling import inline, kernel
from streamcpd.kernels.components import components_of, details_for, name_components, size_component
from streamcpd.kernels.conditioning import BEAT, LAG, STREAM, clean_of, stream_of
from streamcpd.kernels.correlations import (
    CELL,
    CORRELATION_PLAN,
    factor_of,
    lay_out_correlations,
    note_block,
    renew_factor,
    tally_blocks,
    tally_of,
    tally_scores,
    weigh,
    whitened_squares,
)
from streamcpd.kernels.early import hold, watch_of
from streamcpd.kernels.inflation import is_look_due, is_young, look, set_factors
from streamcpd.kernels.lanes import WIDTH, Lanes, bits, greater, lanes_of, lesser, root, with_lane
from streamcpd.kernels.layout import ALERT, DISMISS, EARLY, NO_TICK, OWN_AT, REPORT, Blueprint, prompt_picking
from streamcpd.kernels.long_run import as_normal
from streamcpd.kernels.mean import deseasoned
from streamcpd.kernels.memory import FLOAT, INT, LANES, Floats, View, at, record
from streamcpd.kernels.merging import regime_around, windows_of
from streamcpd.kernels.placing import NOWHERE, measure, place_change
from streamcpd.kernels.stages import (
    BOOST,
    STAGES,
    follow_season,
    has_early_evidence,
    histories_for,
    keep_current,
    lay_out_stages,
    sums_of,
    take_in,
)
from streamcpd.kernels.stretches import NEGLIGIBLE, TINY, contrast_apart, mean_and_sd
from streamcpd.kernels.sums import GROUP, moments, shift_of
from streamcpd.kernels.ticks import bounded, tick

# The correlations of more would take too long to learn and to invert.
MOST_COMPONENTS = 256

PLAN = record(
    **STAGES,
    parts_at=INT,
    scores_at=INT,
    sample_at=INT,
    weights_at=INT,
    blend_at=INT,
    alarming=INT,  # the component that has the early evidence
    correlations=CORRELATION_PLAN,
)
# For a component and a group of windows. `weight` is 2h over the inflation, and `sloped` 1 or 0.
PART = record(weight=LANES, sloped=LANES)

_SLOPED_AFTER = 5  # windows without calm


def lay_out(windows: Sequence[int], width: int, period: float | None, by_time: bool) -> Blueprint:
    pickings = [prompt_picking(h) for h in windows]
    blueprint = Blueprint(pickings, PLAN, width=width, components=width, details=details_for(width))
    stages = lay_out_stages(blueprint, period, by_time)
    blueprint.set_own(
        **stages,
        parts_at=blueprint.state(PART, stages["group_count"] * width),
        scores_at=blueprint.workspace(CELL, width),
        sample_at=blueprint.workspace(FLOAT, width),
        weights_at=blueprint.workspace(FLOAT, 3 * width),
        blend_at=blueprint.workspace(FLOAT, stages["conditioning"]["state_size"] // 8),
        correlations=lay_out_correlations(blueprint, stages["group_count"]),
    )
    return blueprint


@inline
def _part_of(run: View, plan: View, series: View, group: int, component: int) -> View:
    return at(PART, series, plan.parts_at)[group * run.width + component]


@inline
def _clean(plan: View, series: View, component: int) -> Floats:
    return clean_of(plan.conditioning, stream_of(plan.conditioning, series, component))


@inline
def _between_and_within(group: View, sums: View) -> tuple[Lanes, Lanes]:
    """Half the difference in mean, and the variance about the two means."""
    left, left_variance, _, _ = moments(sums.left, group)
    right, right_variance, _, _ = moments(sums.right, group)
    return 0.5 * shift_of(sums, left, right), 0.5 * (left_variance + right_variance)


@inline
def _squares(run: View, plan: View, series: View, number: int) -> tuple[Lanes, Lanes]:
    """Writes a group's scores. Gives the squared norms of the steady components and of those on a slope."""
    group, boost = at(GROUP, run, plan.groups_at)[number], at(BOOST, run, plan.boosts_at)[number].steepness
    scores, sloped = at(CELL, run, plan.scores_at), lanes_of(0.0, 0.0, 0.0, 0.0)
    for component in range(run.width):
        part = _part_of(run, plan, series, number, component)
        half, within = _between_and_within(group, sums_of(plan, series, component)[number])
        whole = within + half * half
        scores[component].lanes = z = half * root(
            part.weight / (lesser(greater(within, 1e-9 * whole) * boost, whole) + TINY)
        )
        sloped = sloped + part.sloped * z * z
    return whitened_squares(factor_of(plan.correlations, series, run.width, number), run.width, scores), sloped


@inline
def take(run: View, series: View, values: Floats) -> int:
    plan = at(PLAN, run, OWN_AT)
    if plan.season.bins:
        if not deseasoned(run, plan.season, series, values, at(FLOAT, run, plan.sample_at)):
            return NO_TICK
        values = at(FLOAT, run, plan.sample_at)
    place, flags = tick(run, series, series.fed, series.time), 0
    for component in range(run.width):
        y = take_in(run, plan, series, component, place, bounded(values[component]))
        if (place + 1) % BEAT == 0:
            _learn_component(run, plan, series, component)
        if has_early_evidence(run, plan, series, component, y):
            flags, plan.alarming = EARLY, component
    if (place + 1) % BEAT == 0:
        _learn_together(run, plan, series)
    for number in range(plan.group_count):
        steady, sloped = _squares(run, plan, series, number)
        flags |= ALERT if bits(steady + sloped >= run.screen) else 0
    return flags


@kernel
def _learn_component(run: View, plan: View, series: View, component: int) -> None:
    stream, histories = stream_of(plan.conditioning, series, component), histories_for(run, plan, series, component)
    clean, mask = clean_of(plan.conditioning, stream), plan.conditioning.mask
    news = keep_current(run, plan, series, component)
    if run.width > 1:
        note_block(run, plan.correlations, component, clean, mask, series.ticks)
    for number in range(run.window_count):
        h, sums = windows_of(run)[number].h, sums_of(plan, series, component)[number // WIDTH]
        if is_look_due(series, histories[number], h):
            half, within = _between_and_within(at(GROUP, run, plan.groups_at)[number // WIDTH], sums)
            share = half * half / (within + half * half + TINY)
            look(run, series, histories[number], h, 2 * h * share[number % WIDTH], 1.0)
            news = True
    if news or is_young(series):
        set_factors(run, series, histories, stream, clean, mask)
        for number in range(run.window_count):
            part, size = _part_of(run, plan, series, number // WIDTH, component), 2 * windows_of(run)[number].h
            part.weight = with_lane(part.weight, number % WIDTH, size / histories[number].mean.factor)


@kernel
def _learn_together(run: View, plan: View, series: View) -> None:
    ticks, width, included = series.ticks, run.width, at(FLOAT, run, plan.weights_at)
    tally_blocks(run, plan.correlations, series)
    for number in range(run.window_count):
        h, tally = windows_of(run)[number].h, tally_of(plan.correlations, series, number)
        history = histories_for(run, plan, series, 0)[number]
        if 0 < history.stepped_at > ticks - 2 * h:
            tally.held = 0
        elif width > 1 and history.next_look == ticks + h // 2:
            _squares(run, plan, series, number // WIDTH)
            tally_scores(run, plan.correlations, series, number, at(CELL, run, plan.scores_at))
        if ticks < tally.renew_at or ticks + BEAT < 2 * h:
            continue
        tally.renew_at = ticks + greater(h // 2, 4 * width)
        for component in range(width):
            part = _part_of(run, plan, series, number // WIDTH, component)
            sloped = ticks - greater(histories_for(run, plan, series, component)[number].calm_at, h) > _SLOPED_AFTER * h
            part.sloped, included[component] = with_lane(part.sloped, number % WIDTH, 1.0 * sloped), 1.0 - sloped
        renew_factor(run, plan.correlations, series, number, included)


@inline
def _allowed(run: View, plan: View, series: View, number: int, square: float) -> float:
    """A squared Mahalanobis norm, less what the errors of the correlations add to it."""
    freedom = tally_of(plan.correlations, series, number).freedom
    return as_normal(square, freedom, run.width) if freedom else 0.0


@kernel
def score(run: View, series: View) -> None:
    plan = at(PLAN, run, OWN_AT)
    for group in range(plan.group_count):
        steady, sloped = _squares(run, plan, series, group)
        for lane in range(lesser(WIDTH, run.window_count - group * WIDTH)):
            window = windows_of(run)[group * WIDTH + lane]
            square = _allowed(run, plan, series, group * WIDTH + lane, steady[lane])
            window.statistic, window.rank = math.sqrt(square + sloped[lane]), math.sqrt(square)
            for component in range(run.width):
                at(FLOAT, run, window.components_at)[component] = at(CELL, run, plan.scores_at)[component].lanes[lane]


@kernel
def _blend(run: View, plan: View, series: View, number: int, peak: int) -> tuple[int, float]:
    """Sums the steady components with the weights that show a peak best. Gives the strongest, and the squared norm."""
    width, mask, h = run.width, plan.conditioning.mask, windows_of(run)[number].h
    scores, gains = at(FLOAT, run, plan.weights_at), at(FLOAT, run, plan.weights_at + 8 * width)
    weights = at(FLOAT, gains, 8 * width)
    since, until = regime_around(run, series, peak)
    start = lesser(greater(greater(peak - h, since + LAG), series.ticks - mask), peak - 1)
    end, leader = greater(lesser(peak + h, until), peak + 1), 0
    for component in range(width):
        clean = _clean(plan, series, component)
        before, old = mean_and_sd(clean, mask, start, peak, clean[start & mask], math.inf)
        after, new = mean_and_sd(clean, mask, peak, end, clean[peak & mask], math.inf)
        noise = old * old / (peak - start) + new * new / (end - peak) + NEGLIGIBLE * (after - before) ** 2
        noise *= histories_for(run, plan, series, component)[number].mean.factor
        steady = not _part_of(run, plan, series, number // WIDTH, component).sloped[number % WIDTH]
        gains[component] = 1 / math.sqrt(noise) if noise > 0 and steady else 0.0
        scores[component] = (after - before) * gains[component]
        leader = component if abs(scores[component]) > abs(scores[leader]) else leader
    square = weigh(factor_of(plan.correlations, series, width, number // WIDTH), number % WIDTH, width, scores, weights)
    blend = clean_of(plan.conditioning, at(STREAM, run, plan.blend_at))
    for slot in range(mask + 1):
        blend[slot] = 0.0
    for component in range(width):
        clean, weight = _clean(plan, series, component), weights[component] / (square + 1)
        for slot in range(mask + 1):
            blend[slot] += bounded((clean[slot] - clean[peak & mask]) * gains[component]) * weight
    return leader, _allowed(run, plan, series, number, square)


@inline
def _find(run: View, plan: View, series: View, number: int, event: View) -> tuple[int, int, int, int]:
    """The component that shows the change best, and what ``place_change`` says of it."""
    leader, square, any_sloped = plan.alarming, math.inf, False
    if number >= 0:
        for component in range(run.width):
            any_sloped |= _part_of(run, plan, series, number // WIDTH, component).sloped[number % WIDTH] > 0
        leader, square = _blend(run, plan, series, number, event.place)
    # First the blend, or the component with the early evidence. Then each on a slope.
    for turn in range(-1, run.width if any_sloped else 0):
        if turn < 0 and any_sloped and square <= run.threshold * run.threshold:
            continue
        if turn >= 0 and not _part_of(run, plan, series, number // WIDTH, turn).sloped[number % WIDTH]:
            continue
        component = turn if turn >= 0 else leader
        stream = stream_of(plan.conditioning, series, component)
        if turn < 0 and number >= 0:
            stream = at(STREAM, run, plan.blend_at)
        histories = histories_for(run, plan, series, component)
        start, split, end = place_change(run, series, plan.conditioning, stream, histories, number, event, False)
        if split != NOWHERE:
            return component, start, split, end
    return leader, 0, NOWHERE, 0


@kernel
def examine(run: View, series: View, number: int, event: View) -> int:
    plan = at(PLAN, run, OWN_AT)
    leader, start, split, end = _find(run, plan, series, number, event)
    if split == NOWHERE:
        return DISMISS
    stages, mask, leading = plan.conditioning, plan.conditioning.mask, histories_for(run, plan, series, leader)
    stream = stream_of(stages, series, leader)
    event.place = split = measure(run, series, stages, stream, start, split, end, event.window // 4 + 1)[0]
    resume = split + LAG if split + 2 * LAG < end else split
    for component in range(run.width):
        stream, histories = stream_of(stages, series, component), histories_for(run, plan, series, component)
        _, before, after = measure(run, series, stages, stream, start, split, end, np.int64(0))
        if plan.season.bins:
            after = follow_season(run, plan, series, component, event, end, after)
        moved = contrast_apart(clean_of(stages, stream), mask, start, split, resume, end)[0]
        window = greater(number, 0)
        if component != leader and _part_of(run, plan, series, window // WIDTH, component).sloped[window % WIDTH]:
            moved = 0.0
        size_component(components_of(event)[component], before, after, moved / math.sqrt(histories[window].mean.factor))
        for each in range(run.window_count):
            histories[each].stepped_at = greater(histories[each].stepped_at, leading[each].stepped_at)
    verdict = name_components(run, event, (end - start) / 2)
    if number < 0 and verdict == REPORT:
        hold(plan.early, series, watch_of(plan.early, series, leader), _clean(plan, series, leader), mask, split)
    return verdict


def drive(address: int, x: float, time: float) -> int:
    return engine.drive(address, x, time, take, score, examine)
