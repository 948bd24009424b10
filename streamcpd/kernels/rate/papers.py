"""The papers' statistics for event rates: Messer and Schneider's G, and Kirch and Klein's for several channels."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from streamcpd.kernels.core import engine
from streamcpd.kernels.core.blueprint import Blueprint, paper_picking
from streamcpd.kernels.core.changes import regime_around, windows_of
from streamcpd.kernels.core.effects import details_for, name_components
from streamcpd.kernels.core.layout import AGAIN, ALARM, DISMISS, NO_TICK, RATE
from streamcpd.kernels.core.pipeline import Pipeline
from streamcpd.kernels.evidence.windows import double_windows
from streamcpd.kernels.noise.known_covariance import KnownCovariance, known_at, lay_out_known
from streamcpd.kernels.rate.counts import alerts, likeliest_split, size_channel
from streamcpd.kernels.rate.gaps import GAPS, UNKNOWN, gaps_for, slide_gaps
from streamcpd.kernels.rate.grid import (
    GRID,
    cells_of,
    close_cell,
    count_event,
    count_in,
    is_cell_over,
    lay_out_grid,
    open_cell,
)
from streamcpd.kernels.runtime.compiling import inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, INT, Floats, View, at
from streamcpd.kernels.runtime.simd import greater, lesser
from streamcpd.kernels.stats.matrices import whitened_square

_OWN = {"grid": GRID, "joint": INT, "offsets_at": INT, "weights_at": INT, "known_at": INT, "regimes_at": INT}

# Two windows of a perfect heartbeat differ by one event, though its gaps have no variance.
_LEAST_VARIANCE = 1.0
# So many events on one side of a place and none on the other are a stream that stops or starts.
_LIVELY = 8


def lay_out(settings: Mapping[str, Any], windows: Sequence[int], known: KnownCovariance | None) -> Blueprint:
    """With ``eta`` it is Kirch and Klein's procedure, and an input has a channel beside its time."""
    step, channels, eta = settings["step"], settings.get("channels", 1), settings.get("eta")
    # A change inside a cell shows one place further than the paper's neighbourhood reaches.
    reaches = [h + 1 if eta is None else max(int(eta * h + 1e-9), 1) for h in windows]
    pickings = [
        paper_picking(h)._replace(wait=reach, reach=reach, apart=reach, chained=eta is None)
        for h, reach in zip(windows, reaches, strict=True)
    ]
    width = 1 if eta is None else 2
    blueprint = _PIPELINE.blueprint(
        settings, pickings, width=width, components=channels, streams=channels, details=details_for(channels)
    )
    blueprint.set_params(
        grid=lay_out_grid(blueprint, step, blueprint.depth + windows[-1] + (pickings[-1].reach if eta else 0)),
        joint=eta is not None,
        weights_at=blueprint.workspace(FLOAT, channels),
    )
    if known:
        lay_out_known(blueprint, known)
    else:
        offsets = [
            blueprint.state(f"gaps/{number}/{channel}", gaps_for(h))
            for number, h in enumerate(windows)
            for channel in range(channels)
        ]
        blueprint.set_params(offsets_at=blueprint.array(np.array(offsets, INT)))
    return blueprint


@inline
def _gaps_of(run: View, params: View, series: View, number: int, channel: int) -> View:
    return at(GAPS, series, at(INT, run, params.offsets_at)[number * run.component_count + channel])


@inline
def _difference(grid: View, series: View, channel: int, place: int, h: int) -> float:
    return count_in(grid, series, channel, place, place + h) - count_in(grid, series, channel, place - h, place)


@inline
def _variance(params: View, gaps: View) -> float:
    """Of the difference. A window with too few events adds nothing to the sum, and has no say in the minimum."""
    least, most = lesser(gaps.left, gaps.right), greater(gaps.left, gaps.right)
    if params.joint:
        return greater(2 * (most if least == UNKNOWN else least), _LEAST_VARIANCE)
    return greater(most + greater(least, 0.0), _LEAST_VARIANCE)


@inline
def take(run: View, params: View, series: View, values: Floats) -> int:
    """Takes one input, as ``engine`` describes."""
    if is_cell_over(run, params.grid, series, values[0]):
        return _close(run, params, series, values[0])
    count_event(run, params.grid, series, values)
    return NO_TICK


@kernel
def _close(run: View, params: View, series: View, time: float) -> int:
    place, cells = close_cell(run, params.grid, series, time), cells_of(params.grid, series)
    for number in range(0 if params.known_at else run.window_count):
        for channel in range(run.component_count):
            gaps = _gaps_of(run, params, series, number, channel)
            slide_gaps(gaps, windows_of(run)[number].h, params.grid.step, place, cells[channel])
    open_cell(run, params.grid, series)
    score(run, params, series)
    return AGAIN | alerts(run)


@kernel
def score(run: View, params: View, series: View) -> None:
    """Writes each window's statistic, as ``engine`` describes."""
    size = run.component_count
    for number in range(run.window_count):
        window = windows_of(run)[number]
        place, scores = series.ticks - window.h, at(FLOAT, run, window.components_at)
        window.statistic = squares = norm = 0.0
        if place < window.h:
            continue
        for channel in range(size):
            scores[channel] = _difference(params.grid, series, channel, place, window.h)
            norm += scores[channel] ** 2
        if params.known_at:
            known, length = known_at(run, params, place), 2 * window.h * params.grid.step
            squares = whitened_square(known, size, scores) / length
            for channel in range(size):
                scores[channel] /= known[size * size + channel] * math.sqrt(length)
        else:
            for channel in range(size):
                scores[channel] /= math.sqrt(_variance(params, _gaps_of(run, params, series, number, channel)))
                squares += scores[channel] ** 2
        window.statistic = math.sqrt(squares)
        window.rank = math.sqrt(norm) if params.joint else window.statistic


@kernel
def _norm_at(run: View, grid: View, series: View, place: int, h: int) -> float:
    norm = 0.0
    for channel in range(run.component_count):
        norm += _difference(grid, series, channel, place, h) ** 2
    return norm


@inline
def _is_summit(run: View, grid: View, series: View, window: View, peak: int) -> bool:
    """Whether no place nearby, significant or not, has a larger difference."""
    h, height = window.h, _norm_at(run, grid, series, peak, window.h)
    place, last = greater(peak - window.reach, h), lesser(peak + window.reach, series.ticks - h)
    while place <= last and _norm_at(run, grid, series, place, h) <= height:
        place += 1
    return place > last


@inline
def _dispersion(run: View, params: View, series: View, number: int, channel: int, place: int) -> float:
    """The variance of a count over its mean, as the window has it now."""
    h, size = windows_of(run)[number].h, run.component_count
    if params.known_at:
        variance = 2 * h * params.grid.step * known_at(run, params, place)[size * size + channel] ** 2
        return variance / greater(count_in(params.grid, series, channel, place - h, place + h), 1.0)
    count = count_in(params.grid, series, channel, series.ticks - 2 * h, series.ticks)
    return _variance(params, _gaps_of(run, params, series, number, channel)) / greater(count, 1.0)


@inline
def _is_edge(run: View, grid: View, series: View, start: int, place: int, end: int) -> bool:
    """Whether some channel stops or starts just there."""
    edge = False
    for channel in range(run.component_count):
        left, right = count_in(grid, series, channel, start, place), count_in(grid, series, channel, place, end)
        edge |= lesser(left, right) == 0 and greater(left, right) >= _LIVELY
    return edge


@kernel
def examine(run: View, params: View, series: View, number: int, event: View) -> int:
    """Places, names and sizes a window's peak, as ``double_windows`` describes."""
    h, peak = event.window, event.place
    grid, weights, is_alarm = params.grid, at(FLOAT, run, params.weights_at), event.kind == ALARM
    if params.joint and not is_alarm and not _is_summit(run, grid, series, windows_of(run)[number], peak):
        return DISMISS
    for channel in range(run.component_count):
        weights[channel] = 1 / _dispersion(run, params, series, number, channel, peak)
    # An alarm's change is still on its way to the middle of the double window.
    first, last = greater(peak - h // 2, series.ticks - run.depth), peak + (h - 1 if is_alarm else h // 2)
    split = likeliest_split(run, grid, series, weights, peak - h, peak + h, first, last)
    if is_alarm or _is_edge(run, grid, series, peak - h, split, peak + h):
        event.place = split
    place = event.place
    since, until = regime_around(run, series, place - 1)
    start, end = greater(peak - h, since), greater(lesser(peak + h, until), place + 1)
    for channel in range(run.component_count):
        left, right = count_in(grid, series, channel, start, place), count_in(grid, series, channel, place, end)
        shift = right * (place - start) - left * (end - place)
        moved = shift * math.sqrt(weights[channel] / (greater(left + right, 1.0) * (place - start) * (end - place)))
        size_channel(run, grid, series, event, channel, start, end, moved if params.joint else event.statistic)
    return name_components(run, event, run.component_count, RATE, h * grid.step)


_PIPELINE = Pipeline(__name__, _OWN, sources=[double_windows(examine)])
_PARAMS, _decide = _PIPELINE.params, _PIPELINE.decide


def drive(address: int, x: float, time: float) -> int:
    """What Python calls."""
    return engine.drive(address, x, time, _PARAMS, take, score, _decide)
