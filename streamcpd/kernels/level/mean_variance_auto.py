"""Mean and variance on real noise.

The samples pass the stages of ``pipelines``. The differences in mean and variance are then scored by their
Mahalanobis norm under the moments of the whole double window. That is the squared multiple correlation of "left or
right" with a sample and its square, times 2h, and its tail stays under the Gaussian one for skewed and discrete data.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from streamcpd.kernels.core import engine
from streamcpd.kernels.core.blueprint import Blueprint, prompt_picking
from streamcpd.kernels.core.changes import windows_of
from streamcpd.kernels.core.effects import details_for, name_change, size_change
from streamcpd.kernels.core.layout import ALERT, DISMISS, NO_TICK
from streamcpd.kernels.core.pipeline import REFRESH_TICKS, Pipeline
from streamcpd.kernels.core.ticks import bounded, inputs_ahead, tick
from streamcpd.kernels.evidence.localising import NOWHERE, contrast_after_lag, measure, place_change
from streamcpd.kernels.evidence.staircase import VETO
from streamcpd.kernels.level.mean_variance import scores
from streamcpd.kernels.level.pipelines import auto_sources, auto_stages
from streamcpd.kernels.level.screens import BOUND, is_clearly_quiet, is_within_bounds, set_bounds
from streamcpd.kernels.noise.prewhitening import clean_of
from streamcpd.kernels.noise.season.refit import in_data_units
from streamcpd.kernels.noise.window_inflation import histories_of, is_young, weights_of
from streamcpd.kernels.noise.window_sums import group_of, steepness_of, sums_of
from streamcpd.kernels.runtime.compiling import bulk, inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, INT, Floats, View, at
from streamcpd.kernels.runtime.simd import WIDTH, Lanes, bits, greater, lesser, root, where
from streamcpd.kernels.stats.power_sums import moments, shift_of
from streamcpd.kernels.stats.stretches import TINY


def lay_out(settings: Mapping[str, Any]) -> Blueprint:
    """The memory for a detector's settings."""
    pickings = [prompt_picking(h) for h in settings["windows"]]
    blueprint = _PIPELINE.blueprint(settings, pickings, width=1, components=3, details=details_for(1))
    blueprint.set_params(bounds_at=blueprint.workspace(BOUND, -(-len(pickings) // WIDTH)))
    return blueprint


@inline
def _shares(group: View, sums: View) -> tuple[Lanes, Lanes, Lanes]:
    """The squared scores of the mean and of the variance given the mean, and their product, each over 2h."""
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
    return (
        mean,
        where(defined, rest * rest / square_noise, 0.0),
        where(defined, half * rest * root(precision / square_noise), 0.0),
    )


@inline
def _squared_norm(run: View, params: View, series: View, number: int) -> tuple[Lanes, Lanes]:
    """A group's, as a numerator and a denominator."""
    weights = weights_of(params, series, 0)[number]
    mean, variance, _ = _shares(group_of(run, params, number), sums_of(params, series, 0)[number])
    left = greater(1.0 - mean - variance, 1e-9) * steepness_of(run, params, number)
    return mean * weights.mean + variance * weights.variance, lesser(left, 1.0)


@bulk
def _passes(run: View, params: View, series: View, number: int) -> bool:
    """The exact test, for the few ticks that the screens leave open."""
    top, bottom = _squared_norm(run, params, series, number)
    return bits(top >= run.screen * bottom) != 0


@inline
def take(run: View, params: View, series: View, values: Floats) -> int:
    """One sample's way through the pipeline."""
    x, first = bounded(values[0]), np.int64(0)  # not a literal, for which every hook would be compiled again
    if math.isnan(_prepare(run, params, series, first, x)):
        return NO_TICK
    tick(run, series, series.fed, series.time)
    # A settled and quiet series has nothing to do at every other refresh.
    if series.ticks & ((REFRESH_TICKS if is_young(series) or series.busy else 2 * REFRESH_TICKS) - 1) == 0:
        _refresh(run, params, series, first)
        run.bounded_until = 0
        if inputs_ahead(run, series):
            set_bounds(run, params, series)
    flags = _observe(run, params, series, first, x)
    if series.ticks <= run.bounded_until and is_within_bounds(run, params, series):
        return flags
    for number in range(params.sums.group_count):
        if not is_clearly_quiet(run, params, series, number) and _passes(run, params, series, number):
            flags |= ALERT
    return flags


@kernel
def score(run: View, params: View, series: View) -> None:
    """Writes each window's statistic, as ``engine`` describes."""
    for number in range(params.sums.group_count):
        top, bottom = _squared_norm(run, params, series, number)
        statistic = root(top / bottom)
        e, v, rho = scores(group_of(run, params, number), sums_of(params, series, 0)[number])
        for lane in range(lesser(WIDTH, run.window_count - number * WIDTH)):
            window = windows_of(run)[number * WIDTH + lane]
            window.statistic = window.rank = statistic[lane]
            components = at(FLOAT, run, window.components_at)
            components[0], components[1], components[2] = e[lane], v[lane], rho[lane]


@kernel
def examine(run: View, params: View, series: View, number: int, event: View) -> int:
    """Places, names and sizes a window's peak, or dismisses it."""
    clean, histories, first = clean_of(params, series, 0), histories_of(run, params, series, 0), np.int64(0)
    start, split, end = place_change(run, params, series, clean, histories, number, event, True)
    if split == NOWHERE:
        return DISMISS
    split, before, after = measure(run, params, series, first, start, split, end, event.window // 4 + 1)
    before, after = in_data_units(run, params, series, first, split, end, before, after)
    history, event.place = histories[number], split
    e, v = contrast_after_lag(clean, params.samples.mask, start, split, end)
    name_change(event, e / math.sqrt(history.mean.factor), v / math.sqrt(history.variance.factor), (end - start) / 2)
    return size_change(run, event, before, after)


_PIPELINE = Pipeline(__name__, {"bounds_at": INT}, stages=auto_stages(_shares), sources=[*auto_sources(examine), VETO])
_PARAMS, _decide = _PIPELINE.params, _PIPELINE.decide
_prepare, _refresh, _observe = _PIPELINE.prepare, _PIPELINE.refresh, _PIPELINE.observe


def drive(address: int, x: float, time: float) -> int:
    """What Python calls."""
    return engine.drive(address, x, time, _PARAMS, take, score, _decide)
