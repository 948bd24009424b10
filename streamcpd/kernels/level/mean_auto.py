"""The mean of a vector on real noise.

Each component passes the stages of ``pipelines``, and is scored under the variance of its whole double window.
The statistic is the scores' Mahalanobis norm. A peak is judged as for one series, on the weighted sum of the components
that shows it best. A component on a lasting slope is set aside and judged alone, so that it does not hide the others.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from streamcpd.kernels.core import engine
from streamcpd.kernels.core.blueprint import Blueprint, prompt_picking
from streamcpd.kernels.core.changes import regime_around, windows_of
from streamcpd.kernels.core.effects import components_of, details_for, name_components, size_component
from streamcpd.kernels.core.layout import ALERT, DISMISS, MEAN, NO_TICK
from streamcpd.kernels.core.pipeline import REFRESH_TICKS, Pipeline
from streamcpd.kernels.core.ticks import bounded, tick
from streamcpd.kernels.evidence.localising import NOWHERE, contrast_after_lag, measure, place_change
from streamcpd.kernels.level.pipelines import auto_sources, auto_stages
from streamcpd.kernels.noise.correlations import (
    CELL,
    CORRELATION_PARAMS,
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
from streamcpd.kernels.noise.prewhitening import LAG, clean_of
from streamcpd.kernels.noise.season.refit import in_data_units
from streamcpd.kernels.noise.window_inflation import histories_of, is_sloped, weights_of
from streamcpd.kernels.noise.window_sums import group_of, steepness_of, sums_of
from streamcpd.kernels.runtime.compiling import inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, INT, Floats, View, at
from streamcpd.kernels.runtime.simd import WIDTH, Lanes, bits, greater, lanes_of, lesser, root, with_lane
from streamcpd.kernels.stats.long_run import as_normal
from streamcpd.kernels.stats.power_sums import moments, shift_of
from streamcpd.kernels.stats.stretches import NEGLIGIBLE, TINY, mean_and_sd

# The correlations of more would take too long to learn and to invert.
MOST_COMPONENTS = 256

_OWN = {"sloped_at": INT, "scores_at": INT, "weights_at": INT, "blend_at": INT, "correlations": CORRELATION_PARAMS}


def lay_out(settings: Mapping[str, Any], width: int) -> Blueprint:
    """The memory for a detector's settings."""
    pickings = [prompt_picking(h) for h in settings["windows"]]
    sizes = {"width": width, "components": width, "streams": width, "details": details_for(width)}
    blueprint, groups = _PIPELINE.blueprint(settings, pickings, **sizes), -(-len(pickings) // WIDTH)
    blueprint.set_params(
        sloped_at=blueprint.state("sloped", CELL, groups * width),
        scores_at=blueprint.workspace(CELL, width),
        weights_at=blueprint.workspace(FLOAT, 3 * width),
        blend_at=blueprint.workspace(FLOAT, blueprint.ring),
        correlations=lay_out_correlations(blueprint, groups),
    )
    return blueprint


@inline
def _sloped_of(run: View, params: View, series: View, group: int, component: int) -> View:
    """1 in the lane of each window in which the component is on a slope, and 0 in the others."""
    return at(CELL, series, params.sloped_at)[group * run.width + component]


@inline
def _is_aside(run: View, params: View, series: View, number: int, component: int) -> bool:
    return _sloped_of(run, params, series, number // WIDTH, component).lanes[number % WIDTH] > 0


@inline
def _shares(group: View, sums: View) -> tuple[Lanes, Lanes, Lanes]:
    """The variance's score is that of no inflation, and has nothing in common with the mean's."""
    half, within = _between_and_within(group, sums)
    return half * half / (within + half * half + TINY), 0.5 * group.share, 0.0 * half


@inline
def _between_and_within(group: View, sums: View) -> tuple[Lanes, Lanes]:
    """Half the difference in mean, and the variance about the two means."""
    left, left_variance, _, _ = moments(sums.left, group)
    right, right_variance, _, _ = moments(sums.right, group)
    return 0.5 * shift_of(sums, left, right), 0.5 * (left_variance + right_variance)


@inline
def _squares(run: View, params: View, series: View, number: int) -> tuple[Lanes, Lanes]:
    """Writes a group's scores. Gives the squared norms of the steady components and of those on a slope."""
    group, boost = group_of(run, params, number), steepness_of(run, params, number)
    scores, sloped = at(CELL, run, params.scores_at), lanes_of(0.0, 0.0, 0.0, 0.0)
    for component in range(run.width):
        weight = weights_of(params, series, component)[number].mean
        half, within = _between_and_within(group, sums_of(params, series, component)[number])
        whole = within + half * half
        scores[component].lanes = z = half * root(
            weight / (lesser(greater(within, 1e-9 * whole) * boost, whole) + TINY)
        )
        sloped = sloped + _sloped_of(run, params, series, number, component).lanes * z * z
    return whitened_squares(factor_of(params.correlations, series, run.width, number), run.width, scores), sloped


@inline
def take(run: View, params: View, series: View, values: Floats) -> int:
    """One vector's way through the pipeline."""
    y, flags = 0.0, 0
    for component in range(run.width):
        y = _prepare(run, params, series, component, bounded(values[component]))
    if math.isnan(y):
        return NO_TICK
    tick(run, series, series.fed, series.time)
    due = series.ticks % REFRESH_TICKS == 0
    for component in range(run.width):
        if due:
            _refresh(run, params, series, component)
        flags |= _observe(run, params, series, component, bounded(values[component]))
    if due:
        _learn_together(run, params, series)
    for number in range(params.sums.group_count):
        steady, sloped = _squares(run, params, series, number)
        flags |= ALERT if bits(steady + sloped >= run.screen) else 0
    return flags


@kernel
def _learn_together(run: View, params: View, series: View) -> None:
    ticks, width, included = series.ticks, run.width, at(FLOAT, run, params.weights_at)
    for component in range(width if width > 1 else 0):
        note_block(run, params.correlations, component, clean_of(params, series, component), params.samples.mask, ticks)
    tally_blocks(run, params.correlations, series)
    for number in range(run.window_count):
        h, tally = windows_of(run)[number].h, tally_of(params.correlations, series, number)
        history = histories_of(run, params, series, 0)[number]
        if 0 < history.stepped_at > ticks - 2 * h:
            tally.held = 0
        elif width > 1 and history.next_probe == ticks + h // 2:
            _squares(run, params, series, number // WIDTH)
            tally_scores(run, params.correlations, series, number, at(CELL, run, params.scores_at))
        if ticks < tally.renew_at or ticks + REFRESH_TICKS < 2 * h:
            continue
        tally.renew_at = ticks + greater(h // 2, 4 * width)
        for component in range(width):
            aside = 1.0 * is_sloped(series, histories_of(run, params, series, component)[number], h)
            sloped = _sloped_of(run, params, series, number // WIDTH, component)
            sloped.lanes, included[component] = with_lane(sloped.lanes, number % WIDTH, aside), 1.0 - aside
        renew_factor(run, params.correlations, series, number, included)


@inline
def _allowed(run: View, params: View, series: View, number: int, square: float) -> float:
    """A squared Mahalanobis norm, less what the errors of the correlations add to it."""
    freedom = tally_of(params.correlations, series, number).freedom
    return as_normal(square, freedom, run.width) if freedom else 0.0


@kernel
def score(run: View, params: View, series: View) -> None:
    """Writes each window's statistic, as ``engine`` describes."""
    for group in range(params.sums.group_count):
        steady, sloped = _squares(run, params, series, group)
        for lane in range(lesser(WIDTH, run.window_count - group * WIDTH)):
            window = windows_of(run)[group * WIDTH + lane]
            square = _allowed(run, params, series, group * WIDTH + lane, steady[lane])
            window.statistic, window.rank = math.sqrt(square + sloped[lane]), math.sqrt(square)
            for component in range(run.width):
                at(FLOAT, run, window.components_at)[component] = at(CELL, run, params.scores_at)[component].lanes[lane]


@kernel
def _blend(run: View, params: View, series: View, number: int, peak: int) -> tuple[int, float]:
    """Sums the steady components with the weights that show a peak best. Gives the strongest, and the squared norm."""
    width, mask, h = run.width, params.samples.mask, windows_of(run)[number].h
    scores, gains = at(FLOAT, run, params.weights_at), at(FLOAT, run, params.weights_at + 8 * width)
    weights = at(FLOAT, gains, 8 * width)
    since, until = regime_around(run, series, peak)
    start = lesser(greater(greater(peak - h, since + LAG), series.ticks - mask), peak - 1)
    end, leader = greater(lesser(peak + h, until), peak + 1), 0
    for component in range(width):
        clean = clean_of(params, series, component)
        before, old = mean_and_sd(clean, mask, start, peak, clean[start & mask], math.inf)
        after, new = mean_and_sd(clean, mask, peak, end, clean[peak & mask], math.inf)
        noise = old * old / (peak - start) + new * new / (end - peak) + NEGLIGIBLE * (after - before) ** 2
        noise *= histories_of(run, params, series, component)[number].mean.factor
        steady = not _is_aside(run, params, series, number, component)
        gains[component] = 1 / math.sqrt(noise) if noise > 0 and steady else 0.0
        scores[component] = (after - before) * gains[component]
        leader = component if abs(scores[component]) > abs(scores[leader]) else leader
    square = weigh(
        factor_of(params.correlations, series, width, number // WIDTH), number % WIDTH, width, scores, weights
    )
    blend = at(FLOAT, run, params.blend_at)
    for slot in range(mask + 1):
        blend[slot] = 0.0
    for component in range(width):
        clean, weight = clean_of(params, series, component), weights[component] / (square + 1)
        for slot in range(mask + 1):
            blend[slot] += bounded((clean[slot] - clean[peak & mask]) * gains[component]) * weight
    return leader, _allowed(run, params, series, number, square)


@inline
def _find(run: View, params: View, series: View, number: int, event: View) -> tuple[int, int, int, int]:
    """The component that shows the change best, and what ``place_change`` says of it."""
    any_sloped = False
    for component in range(run.width):
        any_sloped |= _is_aside(run, params, series, number, component)
    leader, square = _blend(run, params, series, number, event.place)
    # First the blend, then each component that is on a slope.
    for turn in range(-1, run.width if any_sloped else 0):
        if turn < 0 and any_sloped and square <= run.threshold * run.threshold:
            continue
        if turn >= 0 and not _is_aside(run, params, series, number, turn):
            continue
        component = turn if turn >= 0 else leader
        clean = clean_of(params, series, turn) if turn >= 0 else at(FLOAT, run, params.blend_at)
        histories = histories_of(run, params, series, component)
        start, split, end = place_change(run, params, series, clean, histories, number, event, False)
        if split != NOWHERE:
            return component, start, split, end
    return leader, 0, NOWHERE, 0


@kernel
def examine(run: View, params: View, series: View, number: int, event: View) -> int:
    """Places a window's peak and sizes it in each component, or dismisses it."""
    leader, start, split, end = _find(run, params, series, number, event)
    if split == NOWHERE:
        return DISMISS
    leading = histories_of(run, params, series, leader)
    event.place = split = measure(run, params, series, leader, start, split, end, event.window // 4 + 1)[0]
    for component in range(run.width):
        histories = histories_of(run, params, series, component)
        _, before, after = measure(run, params, series, component, start, split, end, np.int64(0))
        before, after = in_data_units(run, params, series, component, split, end, before, after)
        moved = contrast_after_lag(clean_of(params, series, component), params.samples.mask, start, split, end)[0]
        if component != leader and _is_aside(run, params, series, number, component):
            moved = 0.0
        size_component(components_of(event)[component], before, after, moved / math.sqrt(histories[number].mean.factor))
        for each in range(run.window_count):
            histories[each].stepped_at = greater(histories[each].stepped_at, leading[each].stepped_at)
    return name_components(run, event, run.width, MEAN, (end - start) / 2)


_PIPELINE = Pipeline(__name__, _OWN, stages=auto_stages(_shares), sources=auto_sources(examine))
_PARAMS, _decide = _PIPELINE.params, _PIPELINE.decide
_prepare, _refresh, _observe = _PIPELINE.prepare, _PIPELINE.refresh, _PIPELINE.observe


def drive(address: int, x: float, time: float) -> int:
    """What Python calls."""
    return engine.drive(address, x, time, _PARAMS, take, score, _decide)
