"""Kirch and Klein's moving sums for the mean of a vector, for independent noise or a known covariance."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from streamcpd.kernels.core import engine
from streamcpd.kernels.core.blueprint import Blueprint, paper_picking
from streamcpd.kernels.core.changes import regime_around, windows_of
from streamcpd.kernels.core.effects import components_of, details_for, name_components, size_component
from streamcpd.kernels.core.layout import ALARM, ALERT, MEAN, NO_TICK
from streamcpd.kernels.core.pipeline import Pipeline
from streamcpd.kernels.core.ticks import bounded, index_of, inputs_ahead, is_ordinary, tick, tick_along
from streamcpd.kernels.evidence.windows import double_windows
from streamcpd.kernels.level.pipelines import papers_stages
from streamcpd.kernels.noise.known_covariance import KnownCovariance, known_at, lay_out_known
from streamcpd.kernels.noise.samples import ring_of
from streamcpd.kernels.noise.season.refit import in_data_units
from streamcpd.kernels.runtime.compiling import bulk, inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, INT, Floats, View, at, borrow, give_back
from streamcpd.kernels.runtime.simd import greater, lesser
from streamcpd.kernels.stats.matrices import whitened_square
from streamcpd.kernels.stats.mean_sums import SHIFT, move_on, rebuild, shift_and_scatter
from streamcpd.kernels.stats.stretches import NEGLIGIBLE, TINY, best_split, contrast, mean_and_sd

# `plain` is for one component, no season and no covariance.
_OWN = {"sums_at": INT, "plain": INT, "known_at": INT, "regimes_at": INT}

_LARGEST_SQUARE = 1e300  # an event's statistic must be finite


def lay_out(settings: Mapping[str, Any], width: int, known: KnownCovariance | None) -> Blueprint:
    """The memory for a detector's settings."""
    pickings = [paper_picking(h) for h in settings["windows"]]
    sizes = {"width": width, "components": width, "streams": width, "details": details_for(width)}
    blueprint = _PIPELINE.blueprint(settings, pickings, **sizes)
    blueprint.set_params(
        plain=width == 1 and not settings["period"] and known is None,
        sums_at=blueprint.state("sums", SHIFT, len(pickings) * width),
    )
    if known:
        lay_out_known(blueprint, known)
    return blueprint


@inline
def _known_at(run: View, params: View, series: View, place: int) -> Floats:
    return known_at(run, params, index_of(run, series, place) if params.regimes_at else 0)


@inline
def _sums_of(run: View, params: View, series: View, component: int) -> View:
    """Indexed by the window's number."""
    return at(SHIFT, series, params.sums_at)[component * run.window_count]


@kernel
def _rebuild_sums(run: View, params: View, series: View, component: int) -> None:
    for number in range(run.window_count):
        sums, h = _sums_of(run, params, series, component)[number], windows_of(run)[number].h
        rebuild(sums, ring_of(params, series, component), params.samples.mask, series.ticks, h)


@inline
def _take_component(run: View, params: View, series: View, component: int, place: int, x: float) -> bool:
    """Says whether the component alone passes the screen in some window."""
    ring, mask, all_sums = (
        ring_of(params, series, component),
        params.samples.mask,
        _sums_of(run, params, series, component),
    )
    windows, passed = windows_of(run), False
    ring[place & mask] = x
    for number in range(run.window_count):
        h = windows[number].h
        if not move_on(all_sums[number], ring, mask, place, h, x):
            rebuild(all_sums[number], ring, mask, place + 1, h)
        passed |= _passes(all_sums[number], h, run.screen)
    return passed


@inline
def _passes(sums: View, h: int, screen: float) -> bool:
    """The test of one component with its denominator multiplied out."""
    shift, scatter = shift_and_scatter(sums)
    return shift * shift * (h * (h - 1)) >= screen * (scatter + TINY)


@inline
def _take_while_quiet(run: View, params: View, series: View, place: int, values: Floats) -> bool:
    """For single numbers and one window, whose sums then stay in registers."""
    ring, mask, h, screen = ring_of(params, series, 0), params.samples.mask, windows_of(run).h, run.screen
    sums, most, ahead, x = _sums_of(run, params, series, 0), inputs_ahead(run, series), 0, bounded(values[0])
    own = borrow(sums)
    while True:
        ring[(place + ahead) & mask] = x
        sound = move_on(own, ring, mask, place + ahead, h, x)
        if ahead == most or not sound or _passes(own, h, screen) or not is_ordinary(values[ahead + 1]):
            break
        x, ahead = values[ahead + 1], ahead + 1
    give_back(own, sums)
    tick_along(run, series, ahead)
    if not sound:
        rebuild(sums, ring, mask, series.ticks, h)
    return _passes(sums, h, screen)


@inline
def take(run: View, params: View, series: View, values: Floats) -> int:
    """Takes one input, as ``engine`` describes."""
    if not (params.plain and series.ticks):
        return _take_any(run, params, series, values)
    place = tick(run, series, series.fed, series.time)
    if run.window_count == 1:
        return ALERT if _take_while_quiet(run, params, series, place, values) else 0
    return ALERT if _take_component(run, params, series, 0, place, bounded(values[0])) else 0


@bulk
def _take_any(run: View, params: View, series: View, values: Floats) -> int:
    y = 0.0
    for component in range(run.width):
        y = _prepare(run, params, series, component, bounded(values[component]))
    if math.isnan(y):
        return NO_TICK
    place = tick(run, series, series.fed, series.time)
    for component in range(run.width):
        if place == 0:
            _rebuild_sums(run, params, series, component)
        y = ring_of(params, series, component)[place & params.samples.mask]
        _take_component(run, params, series, component, place, y)
    passed = False
    for number in range(run.window_count):
        passed |= _square(run, params, series, number) >= run.screen
    return ALERT if passed else 0


@inline
def _square(run: View, params: View, series: View, number: int) -> float:
    """A window's squared statistic. Its components are left holding the shifts, if the covariance is known."""
    window, square = windows_of(run)[number], 0.0
    if series.ticks < 2 * window.h:
        return 0.0
    if not params.known_at:
        for component in range(run.width):
            shift, variance = _shift_and_variance(_sums_of(run, params, series, component)[number], window.h)
            square += shift * shift / variance
        return square
    shifts = at(FLOAT, run, window.components_at)
    for component in range(run.width):
        sums = _sums_of(run, params, series, component)[number]
        shifts[component] = shift_and_scatter(sums)[0] / sums.scale
    square = whitened_square(_known_at(run, params, series, series.ticks - window.h), run.width, shifts)
    return lesser(square * window.h / 2, _LARGEST_SQUARE)


@inline
def _shift_and_variance(sums: View, h: int) -> tuple[float, float]:
    shift, scatter = shift_and_scatter(sums)
    return shift, (scatter * sums.share + NEGLIGIBLE * shift * shift + TINY) / (h - 1)


@kernel
def score(run: View, params: View, series: View) -> None:
    """Writes each window's statistic, as ``engine`` describes."""
    width = run.width
    for number in range(run.window_count):
        window = windows_of(run)[number]
        if series.ticks < 2 * window.h:
            break
        window.statistic = window.rank = math.sqrt(_square(run, params, series, number))
        scores = at(FLOAT, run, window.components_at)
        for component in range(width):
            if params.known_at:
                sd = _known_at(run, params, series, series.ticks - window.h)[width * width + component]
                scores[component] *= math.sqrt(window.h / 2) / sd
            else:
                shift, variance = _shift_and_variance(_sums_of(run, params, series, component)[number], window.h)
                scores[component] = shift / math.sqrt(variance)


@kernel
def examine(run: View, params: View, series: View, number: int, event: View) -> int:
    """Places, names and sizes a window's peak, as ``double_windows`` describes."""
    mask, h, peak = params.samples.mask, event.window, event.place
    if event.kind == ALARM:  # the change is still on its way to the middle of the double window
        scores, strongest = at(FLOAT, run, windows_of(run)[number].components_at), 0
        for component in range(run.width):
            strongest = component if abs(scores[component]) > abs(scores[strongest]) else strongest
        ring = ring_of(params, series, strongest)
        event.place = best_split(ring, mask, peak - h, peak + h, peak - h // 2, peak + h - 1, 0.0)[0]
    place = event.place
    since, until = regime_around(run, series, place - 1)
    start, end = greater(peak - h, since), greater(lesser(peak + h, until), place + 1)
    for component in range(run.width):
        ring = ring_of(params, series, component)
        before = mean_and_sd(ring, mask, start, place, ring[start & mask], math.inf)
        after = mean_and_sd(ring, mask, place, end, ring[place & mask], math.inf)
        before, after = in_data_units(run, params, series, component, place, end, before, after)
        if params.known_at:
            sd = _known_at(run, params, series, place)[run.width * run.width + component]
            moved = (after[0] - before[0]) / (sd * math.sqrt(1 / (place - start) + 1 / (end - place)))
        else:
            moved = contrast(ring, mask, start, place, end)[0]
        size_component(components_of(event)[component], before, after, moved)
    return name_components(run, event, run.width, MEAN, float(h))


_PIPELINE = Pipeline(__name__, _OWN, stages=papers_stages(_rebuild_sums), sources=[double_windows(examine)])
_PARAMS, _decide = _PIPELINE.params, _PIPELINE.decide
_prepare = _PIPELINE.prepare


def drive(address: int, x: float, time: float) -> int:
    """What Python calls."""
    return engine.drive(address, x, time, _PARAMS, take, score, _decide)
