"""The stage that learns each window's inflation for a level's mean and variance.

Whitening takes out dependence at lag one. What is left, such as slow wander or calm and stormy spells, shows here.
A large window learns slowly, so until it has had enough probes it goes by the next smaller one.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from streamcpd.kernels.core.blueprint import Blueprint
from streamcpd.kernels.core.changes import windows_of
from streamcpd.kernels.core.layout import RELEARN
from streamcpd.kernels.core.pipeline import REFRESH_TICKS, Stage
from streamcpd.kernels.noise.inflation import INFLATION, PRIOR, factor, forget, observe, observe_later
from streamcpd.kernels.noise.prewhitening import clean_of, echoes, stream_of
from streamcpd.kernels.noise.samples import ring_of
from streamcpd.kernels.noise.window_sums import group_of, sums_of
from streamcpd.kernels.runtime.compiling import bulk, inline, named
from streamcpd.kernels.runtime.memory import FLOAT, INT, LANES, View, at, record
from streamcpd.kernels.runtime.simd import WIDTH, greater, lesser
from streamcpd.kernels.stats.shapes import clear_step, pooled_scores
from streamcpd.kernels.stats.stretches import TINY

_PARAMS = record(histories_at=INT, weights_at=INT)
HISTORY = record(
    mean=INFLATION,
    variance=INFLATION,
    cross=FLOAT,  # the mean product of the two scores
    next_probe=INT,
    calm_at=INT,  # the last tick at which the window saw no difference in mean
    stepped_at=INT,  # the place of the last clean step
    sloped_at=INT,  # the last tick at which a peak turned out to be a slope
)
WEIGHTS = record(mean=LANES, variance=LANES)  # 2h over the inflations

_GROWTH = 3.0  # the most that the mean's excess is guessed to grow from one window to the next
_YOUNG = 2048  # ticks for which a short window teaches the others. More costs time
_WANDERING = 0.96  # an AR(1) coefficient that a block cannot tell from a random walk's
_CALM = 0.25  # of the squared threshold: below it a window sees no difference
_HIGH, _WARM_UP = 6.0, 128  # a squared score that is worth a search for a step, and the ticks that raise nothing
_CROSS, _CROSS_CHANCE = 4.0, 3.0  # where a product of the scores is clipped, and the standard errors that are chance
_OVERLAP = 2.0  # the factor's growth with the rest of their mean product, which the factor itself shrinks
_SLOPED_AFTER = 5  # windows without calm, after which a component is taken to be on a slope


def inflation_stage(shares: Any) -> Stage:
    """``shares(group, sums)`` gives the squared scores of the mean and of the variance, and their product, over 2h."""

    def refresh(run: View, params: View, series: View, component: int) -> None:
        histories, news = histories_of(run, params, series, component), run.rewritten != 0
        if run.rewritten == RELEARN:
            for number in range(-1, run.window_count):
                forget(histories[number].mean)
                forget(histories[number].variance)
                histories[number].calm_at, histories[number].sloped_at, histories[number].cross = series.ticks, 0, 0.0
        for group in range(params.sums.group_count):
            mean, variance, cross = shares(group_of(run, params, group), sums_of(params, series, component)[group])
            for lane in range(lesser(WIDTH, run.window_count - group * WIDTH)):
                number = group * WIDTH + lane
                size = 2 * windows_of(run)[number].h
                if series.ticks >= greater(histories[number].next_probe, size):
                    scores = size * mean[lane], size * variance[lane], size * cross[lane]
                    _probe(run, params, series, component, number, *scores)
                    news = True
        if news or is_young(series):
            _set_factors(run, params, series, component)

    return Stage(name="inflation", params=_PARAMS, lay_out=_lay_out, refresh=bulk(named(refresh, shares.__module__)))


def _lay_out(blueprint: Blueprint) -> dict[str, Any]:
    """Each component has a history for each window, after one for a short window that teaches the others."""
    width, windows = blueprint.width, len(blueprint.windows)
    params = {
        "weights_at": blueprint.state("weights", WEIGHTS, width * -(-windows // WIDTH), version=2),
        "histories_at": blueprint.state("inflation", HISTORY, width * (windows + 1), version=2),
    }
    blueprint.touches("weights")
    for component in range(width):  # the rank test goes by the smallest window's factor
        blueprint.fetches.span(params["histories_at"] + HISTORY.itemsize * (component * (windows + 1) + 1), 8)
    blueprint.touches("inflation", every=REFRESH_TICKS)
    blueprint.touches_ring("clean", range(8, 2 * REFRESH_TICKS + 1, 8), every=REFRESH_TICKS)
    return params


@inline
def histories_of(run: View, params: View, series: View, component: int) -> View:
    """Indexed by the window's number."""
    return at(HISTORY, series, params.inflation.histories_at)[component * (run.window_count + 1) + 1]


@inline
def weights_of(params: View, series: View, component: int) -> View:
    """Indexed by the group's number."""
    return at(WEIGHTS, series, params.inflation.weights_at)[component * params.sums.group_count]


@inline
def is_young(series: View) -> bool:
    """Whether the factors are set at every refresh."""
    return series.ticks <= _YOUNG


@inline
def is_sloped(series: View, history: View, h: int) -> bool:
    """Whether the window has seen a difference for longer than any step would show."""
    return series.ticks - greater(history.calm_at, h) > _SLOPED_AFTER * h


@inline
def _probe(
    run: View, params: View, series: View, component: int, number: int, mean: float, variance: float, cross: float
) -> None:
    """Takes a window's squared scores, unless they are known to be of a change."""
    history, h = histories_of(run, params, series, component)[number], windows_of(run)[number].h
    history.next_probe, square = series.ticks + h // 2, run.threshold * run.threshold * history.mean.factor
    if mean < _CALM * square:
        history.calm_at = series.ticks
    if history.stepped_at > 0 and series.ticks - history.stepped_at < 2 * h:
        history.mean.waiting = history.variance.waiting = 0
        return
    if series.alarmed or _is_of_a_step(params, series, component, h, mean + variance):
        return
    cross = lesser(greater(cross / math.sqrt(history.mean.factor * history.variance.factor + TINY), -_CROSS), _CROSS)
    history.cross += (cross - history.cross) / (history.mean.count + PRIOR)
    if history.mean.count < PRIOR:
        observe(history.mean, mean)
        observe(history.variance, variance)
    else:
        observe_later(history.mean, mean)
        observe_later(history.variance, variance)


@inline
def _is_of_a_step(params: View, series: View, component: int, h: int, square: float) -> bool:
    """Whether a high score comes of an obvious step that was too early to be reported."""
    start, ring = series.ticks - 2 * h, ring_of(params, series, component)
    early = square > _HIGH and start < 2 * h + _WARM_UP
    return early and clear_step(ring, params.samples.mask, start, series.ticks, np.int64(2)) > start


@inline
def _set_factors(run: View, params: View, series: View, component: int) -> None:
    histories, stream = histories_of(run, params, series, component), stream_of(params, series, component)
    ticks, short = series.ticks, histories[-1]
    if is_young(series) and not series.alarmed and ticks - series.latest >= 2 * REFRESH_TICKS:
        clean, mask = clean_of(params, series, component), params.samples.mask
        mean, variance = pooled_scores(clean, mask, ticks - 2 * REFRESH_TICKS, ticks - REFRESH_TICKS, ticks)
        if not _is_of_a_step(params, series, component, np.int64(REFRESH_TICKS), mean + variance):
            observe(short.mean, mean)
            observe(short.variance, variance)
    mean, variance = (factor(short.mean, 0.0), factor(short.variance, 0.0)) if is_young(series) else (1.0, 1.0)
    together, smaller = 2.0 if echoes(stream) else 1.0, REFRESH_TICKS
    for number in range(run.window_count):
        history, h = histories[number], windows_of(run)[number].h
        # Noise too persistent to measure may be a random walk, of which whitening leaves a known share.
        walk = ((1 - stream.phi) * h) ** 2 / 3 if stream.phi >= _WANDERING else 0.0
        growth, smaller = lesser(h / smaller, _GROWTH), h
        mean = factor(history.mean, greater(growth * (mean - 1), walk))
        variance = factor(history.variance, variance - 1)
        # Scores that go together in the long run count the same event twice.
        overlap = abs(history.cross) - _CROSS_CHANCE / math.sqrt(history.mean.count + PRIOR)
        together = greater(together, 1 + _OVERLAP * greater(overlap, 0.0))
        history.mean.factor, history.variance.factor = together * mean, together * variance
        weights = at(FLOAT, weights_of(params, series, component)[number // WIDTH], 8 * (number % WIDTH))
        weights[0], weights[WIDTH] = 2 * h / history.mean.factor, 2 * h / history.variance.factor
