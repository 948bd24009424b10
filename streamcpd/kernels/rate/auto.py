"""Event rates on real streams: Poisson scores over a learnt dispersion, early alarms, and a test of each change."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from streamcpd.kernels.core import engine
from streamcpd.kernels.core.blueprint import Blueprint, prompt_picking
from streamcpd.kernels.core.changes import regime_around, windows_of
from streamcpd.kernels.core.effects import components_of, details_for, name_components
from streamcpd.kernels.core.episodes import alarm_level, propose
from streamcpd.kernels.core.layout import ADVANCE, AGAIN, ALARM, DISMISS, NO_TICK, RATE, REPORT
from streamcpd.kernels.core.pipeline import EvidenceSource, Pipeline
from streamcpd.kernels.core.ticks import earliest_place
from streamcpd.kernels.evidence.windows import double_windows
from streamcpd.kernels.rate.correlations import (
    CHANNEL_PARAMS,
    joint_square,
    lay_out_channels,
    renew_channel_factor,
    tally_products,
)
from streamcpd.kernels.rate.counts import DEVIANCE, PEARSON, STEP, alerts, contrast, likeliest_split, size_channel
from streamcpd.kernels.rate.dispersion import (
    SCALES,
    dispersion_of,
    estimates_of,
    keep_dispersions,
    lay_out_scales,
    local_variance,
    note_gap,
    note_roughness,
    place_to_probe,
    probe,
    relearn,
    scale_of,
    set_dispersions,
)
from streamcpd.kernels.rate.grid import (
    GRID,
    cells_of,
    channel_of,
    close_cell,
    count_event,
    count_in,
    is_cell_over,
    lay_out_grid,
    open_cell,
)
from streamcpd.kernels.rate.reversals import REVERSALS, note_change, reversal_factor
from streamcpd.kernels.rate.season import add_cell, adopt_level, has_season, is_learnt
from streamcpd.kernels.runtime.compiling import inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, INT, Floats, View, at, record
from streamcpd.kernels.runtime.simd import greater, lesser

_OWN = {
    "grid": GRID,
    "scales": SCALES,
    "correlations": CHANNEL_PARAMS,
    "scores_at": INT,
    "weights_at": INT,
    "reversals_at": INT,
}

_SHORTEST_EARLY = 4  # ticks. Fewer would let one burst pass
# Of the squared threshold. A change is tested at its own place, which need not be the window's highest.
_CONFIRMED = 0.7


def early_steps(windows: Sequence[int]) -> range:
    """Early alarms try the first of these, and its doublings."""
    return range(_SHORTEST_EARLY, windows[0] // 2 + 1)


def lay_out(settings: Mapping[str, Any], windows: Sequence[int]) -> Blueprint:
    """With ``eta`` an input has a channel beside its time."""
    step, channels, eta = settings["step"], settings.get("channels", 1), settings.get("eta")
    waits = [max(int((eta or 0.5) * h), 1) for h in windows]
    pickings = [
        picking._replace(wait=wait, reach=picking.apart, max_age=picking.h + wait + picking.h // 2)
        for picking, wait in zip(map(prompt_picking, windows), waits, strict=True)
    ]
    width = 1 if eta is None else 2
    blueprint = _PIPELINE.blueprint(
        settings, pickings, width=width, components=channels, streams=channels, details=details_for(channels)
    )
    blueprint.set_params(
        grid=lay_out_grid(blueprint, step, max(blueprint.depth + 2 * windows[-1], 5 * windows[-1]), learns=True),
        scales=lay_out_scales(blueprint),
        correlations=lay_out_channels(blueprint),
        reversals_at=blueprint.state("reversals", REVERSALS, len(windows)),
        scores_at=blueprint.workspace(FLOAT, channels),
        weights_at=blueprint.workspace(FLOAT, channels),
    )
    return blueprint


@inline
def take(run: View, params: View, series: View, values: Floats) -> int:
    """Takes one input, as ``engine`` describes."""
    if is_cell_over(run, params.grid, series, values[0]):
        return _close(run, params, series, values[0])
    count_event(run, params.grid, series, values)
    if run.job != ADVANCE:
        note_gap(params.scales, series, channel_of(run, values), values[0])
    return NO_TICK


@kernel
def _close(run: View, params: View, series: View, time: float) -> int:
    grid, scales = params.grid, params.scales
    place = close_cell(run, grid, series, time)
    for channel in range(run.component_count):
        note_roughness(grid, scales, series, channel, place)
        if grid.profile.bins:
            dispersion = estimates_of(scales, series, channel)[scale_of(run, params.scales, 0)].dispersion
            if add_cell(run, grid.profile, series, channel, place, cells_of(grid, series)[channel].count, dispersion):
                relearn(run, scales, series, channel)
    open_cell(run, grid, series)
    _learn(run, params, series)
    score(run, params, series)
    return AGAIN | alerts(run) | _observe(run, params, series, np.int64(0), time)


@inline
def _learn(run: View, params: View, series: View) -> None:
    scores, number, size, probed = at(FLOAT, run, params.scores_at), -1, run.component_count, False
    for scale in range(params.scales.count):
        place, squares = place_to_probe(run, params.scales, series, scale), 0.0
        for channel in range(size if place else 0):
            scores[channel] = 0.0
            if is_learnt(params.grid.profile, series, channel):
                scores[channel] = probe(run, params.grid, params.scales, series, channel, scale, place)
            squares, probed = squares + scores[channel] ** 2, True
        if scale == (params.scales.short if number < 0 else scale_of(run, params.scales, number)):
            if size > 1 and squares:
                tally_products(run, params.correlations, series, number, scores)
            number += 1
    for channel in range(size if probed else 0):
        set_dispersions(params.scales, series, channel)
    for number in range(run.window_count):
        if series.ticks % (windows_of(run)[number].h >> 1) == 0:
            keep_dispersions(run, params.scales, series, number)
            if size > 1:
                renew_channel_factor(run, params.correlations, series, number)


@inline
def _dispersion(
    run: View, params: View, series: View, channel: int, number: int, start: int, cut: int, end: int
) -> float:
    learnt = dispersion_of(run, params.grid, params.scales, series, channel, number, start, cut, end)
    return learnt * reversal_factor(run, series, params.reversals_at, number)


@inline
def _as_score(square: float, dispersion: float) -> float:
    return math.copysign(math.sqrt(abs(square) / dispersion), square)


@kernel
def score(run: View, params: View, series: View) -> None:
    """Writes each window's statistic, as ``engine`` describes."""
    end = series.ticks
    for number in range(run.window_count):
        window = windows_of(run)[number]
        start, scores = end - 2 * window.h, at(FLOAT, run, window.components_at)
        for channel in range(run.component_count):
            scores[channel] = 0.0
            if start >= 0 and is_learnt(params.grid.profile, series, channel):
                scores[channel] = _as_score(
                    contrast(params.grid, series, channel, start, end - window.h, end, STEP),
                    _dispersion(run, params, series, channel, number, start, end - window.h, end),
                )
        window.statistic = window.rank = math.sqrt(joint_square(run, params.correlations, series, number, scores))


@inline
def _is_early(run: View, params: View, series: View, component: int, time: float) -> bool:
    """Compares the last few ticks with the double window before them, as far as that is of one regime."""
    h, end, scores = windows_of(run)[0].h, series.ticks, at(FLOAT, run, params.scores_at)
    length, params.early.statistic = _SHORTEST_EARLY, 0.0
    while 2 * length <= h <= end - length - series.latest and end >= 2 * h and not series.alarmed:
        start = greater(end - 2 * h, series.latest)
        for channel in range(run.component_count):
            scores[channel] = _early_score(run, params, series, channel, start, end - length)
        statistic = math.sqrt(joint_square(run, params.correlations, series, 0, scores))
        if statistic > params.early.statistic:
            params.early.length, params.early.statistic = length, statistic
        length *= 2
    return params.early.statistic > run.threshold


@inline
def _early_score(run: View, params: View, series: View, channel: int, start: int, place: int) -> float:
    """So few ticks must also agree among themselves, or one burst would do. And they cannot show regularity."""
    grid, scales, end = params.grid, params.scales, series.ticks
    if not is_learnt(grid.profile, series, channel):
        return 0.0
    rate = count_in(grid, series, channel, start, end) / (end - start)
    count = (rate * (end - place) + count_in(grid, series, channel, place, end)) / 2
    rough = local_variance(grid, scales, series, channel, place, place, end) / greater(count, 1.0)
    dispersion = greater(greater(rough, 1.0), _dispersion(run, params, series, channel, 0, start, place, end))
    return _as_score(contrast(grid, series, channel, start, place, end, STEP), dispersion)


@kernel
def _unevenness(grid: View, series: View, channel: int, start: int, end: int) -> float:
    """The mean squared contrast between a stretch's halves and between its quarters."""
    if end - start < 4:
        return abs(contrast(grid, series, channel, start, start + 1, end, DEVIANCE)) if end - start > 1 else 0.0
    middle, quarter = (start + end) >> 1, (end - start) >> 2
    return (
        abs(contrast(grid, series, channel, start, middle, end, DEVIANCE))
        + abs(contrast(grid, series, channel, start, start + quarter, middle, DEVIANCE))
        + abs(contrast(grid, series, channel, middle, end - quarter, end, DEVIANCE))
    ) / 3


@kernel
def _evidence(run: View, params: View, series: View, number: int, event: View, start: int, end: int) -> float:
    """The squared statistic of a step at the event's place. Sides that are not level count as noise."""
    grid, place, scores = params.grid, event.place, at(FLOAT, run, params.scores_at)
    for channel in range(run.component_count):
        square = contrast(grid, series, channel, start, place, end, STEP)
        # A cell that a change cuts in two lies between the levels, and belongs to neither side.
        cut = contrast(grid, series, channel, start, place - 1, place, PEARSON) * square > 0
        uneven = _unevenness(grid, series, channel, start + 1, place - cut)
        if event.kind != ALARM:
            cut = contrast(grid, series, channel, place, place + 1, end, PEARSON) * square > 0
            uneven = greater(uneven, _unevenness(grid, series, channel, place + cut, end - 1))
        dispersion = _dispersion(run, params, series, channel, number, start, place, end)
        dispersion = greater(dispersion, 2 * uneven - 4.5 * dispersion)
        scores[channel] = _as_score(square, dispersion) if is_learnt(grid.profile, series, channel) else 0.0
        size_channel(run, grid, series, event, channel, start, end, scores[channel])
    return joint_square(run, params.correlations, series, number, scores)


@inline
def _rises(run: View, event: View) -> bool:
    rise = 0.0
    for channel in range(run.component_count):
        moved = components_of(event)[channel]
        rise += moved.score * (moved.mean_after - moved.mean_before)
    return rise > 0


@kernel
def examine(run: View, params: View, series: View, number: int, event: View) -> int:
    """Places, names and sizes a window's peak, as ``double_windows`` describes."""
    peak, is_alarm = event.place, event.kind == ALARM
    h, shortest, weights = windows_of(run)[number].h, windows_of(run)[0].h >> 1, at(FLOAT, run, params.weights_at)
    since, until = regime_around(run, series, peak)
    start, end = greater(peak - h, since), lesser(peak + h, until)
    first = greater(greater(peak - (h >> 1), start + shortest), earliest_place(run, series))
    last = end - 1 if is_alarm else lesser(peak + (h >> 1), end - shortest)
    if first > last:
        return DISMISS
    for channel in range(run.component_count):
        weights[channel] = 1 / _dispersion(run, params, series, channel, number, start, peak, end)
    place = event.place = likeliest_split(run, params.grid, series, weights, start, end, first, last)
    start, end, bar = greater(place - h, since), lesser(place + h, until), _CONFIRMED * run.threshold**2
    square = _evidence(run, params, series, number, event, start, end)
    if square < bar and not is_alarm:  # the next change may follow soon
        end = lesser(place + (h >> 1), end)
        square = _evidence(run, params, series, number, event, start, end)
    if square < bar:
        return DISMISS
    verdict = name_components(run, event, run.component_count, RATE, (end - start) / 2 * params.grid.step)
    if is_alarm and verdict == REPORT:
        series.alarm_held_until = place + h + (h >> 2)
    if not is_alarm:
        note_change(run, series, params.reversals_at, place, _rises(run, event))
        for channel in range(run.component_count):
            if components_of(event)[channel].score and has_season(params.grid.profile, series, channel):
                count = count_in(params.grid, series, channel, place, end)
                adopt_level(params.grid.profile, series, channel, place, end, count)
    return verdict


@inline
def _early_alarm(run: View, params: View, series: View, event: View) -> bool:
    propose(event, series.ticks - params.early.length, params.early.length, params.early.statistic)
    return event.statistic > alarm_level(run, series) and examine(run, params, series, np.int64(0), event) == REPORT


_EARLY = EvidenceSource(name="early", params=record(length=INT, statistic=FLOAT), observe=_is_early, alarm=_early_alarm)
_PIPELINE = Pipeline(__name__, _OWN, sources=[_EARLY, double_windows(examine)])
_PARAMS, _decide = _PIPELINE.params, _PIPELINE.decide
_observe = _PIPELINE.observe


def drive(address: int, x: float, time: float) -> int:
    """What Python calls."""
    return engine.drive(address, x, time, _PARAMS, take, score, _decide)
