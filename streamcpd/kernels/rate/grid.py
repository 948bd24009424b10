"""Counts events in the cells of a grid. A cell holds its end and not its start, and is a tick once time is past it."""

from __future__ import annotations

from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from streamcpd.kernels.core.blueprint import Blueprint, Sections, ring_size
from streamcpd.kernels.core.layout import ADVANCE
from streamcpd.kernels.core.ticks import tick
from streamcpd.kernels.rate.season import PROFILE_PARAMS, has_season, lay_out_profile
from streamcpd.kernels.runtime.compiling import inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, INT, SIGNED, Floats, View, at, record
from streamcpd.kernels.runtime.simd import where

GRID = record(
    numerator=FLOAT,
    denominator=FLOAT,
    step=FLOAT,
    mask=INT,
    patience=INT,
    clock_at=INT,
    cells_at=INT,
    totals_at=INT,
    profile=PROFILE_PARAMS,
)
# `point` numbers the end of the open cell. `whole` is 0 while that is the cell in which the watch began.
CLOCK = record(started=INT, whole=INT, point=SIGNED, end=FLOAT, index=INT, silent=INT)
# The events of a stretch of time: how many, the first, the last, and the sum of the squared gaps between them.
TALLY = record(count=FLOAT, first=FLOAT, last=FLOAT, squares=FLOAT)


def as_ratio(step: float) -> tuple[float, float]:
    """The step as a fraction, so that the third point of a grid of 0.1 is 0.3."""
    ratio = Fraction(step).limit_denominator(10**9)
    return (ratio.numerator, ratio.denominator) if float(ratio) == step and ratio.numerator < 1000 else (step, 1)


def lay_out_grid(blueprint: Blueprint, step: float, memory: int, learns: bool = False) -> dict[str, Any]:
    """Each channel's counts are kept for ``memory`` ticks. A detector that ``learns`` its noise may have a season."""
    (numerator, denominator), size = as_ratio(step), ring_size(memory)
    period = blueprint.settings["period"] or None
    blueprint.recall = _recall
    return {
        "numerator": numerator,
        "denominator": denominator,
        "step": step,
        "mask": size - 1,
        "patience": 2 * size,
        "clock_at": blueprint.state("clock", CLOCK, check=partial(_is_clock, numerator, denominator)),
        "cells_at": blueprint.state("cells", TALLY, blueprint.components),
        "totals_at": blueprint.state("totals", np.dtype([("ring", FLOAT, size)]), blueprint.components),
        "profile": lay_out_profile(blueprint, period and period / step, learns),
    }


def _is_clock(numerator: float, denominator: float, clock: np.ndarray, sections: Sections) -> Any:
    time, step = sections["series"]["time"], numerator / denominator
    on_time = np.isclose(clock["end"], clock["point"] * step, rtol=1e-12, atol=0) & (
        abs(clock["end"] - time) < 2 * step
    )
    return np.where(clock["started"], on_time & (abs(time) < 2.0**51 * step), clock["whole"] == 0)


def _recall(sections: Sections, places: np.ndarray) -> tuple[np.ndarray, Any]:
    totals = sections["totals"]["ring"][0].T
    return totals.take(places + 1, axis=0, mode="wrap") - totals.take(places, axis=0, mode="wrap"), 0.0


@inline
def clock_of(grid: View, series: View) -> View:
    """The series' ``CLOCK``."""
    return at(CLOCK, series, grid.clock_at)


@inline
def cells_of(grid: View, series: View) -> View:
    """Each channel's open cell."""
    return at(TALLY, series, grid.cells_at)


@inline
def _totals_of(grid: View, series: View, channel: int) -> Floats:
    return at(FLOAT, series, grid.totals_at + 8 * channel * (grid.mask + 1))


@inline
def count_in(grid: View, series: View, channel: int, start: int, end: int) -> float:
    """Exact, as the running totals are whole numbers."""
    totals = _totals_of(grid, series, channel)
    return totals[end & grid.mask] - totals[start & grid.mask]


@inline
def time_at(grid: View, point: int) -> float:
    """The time of a point of the grid."""
    return point * grid.numerator / grid.denominator


@kernel
def _point_from(grid: View, time: float) -> int:
    """The first point of the grid that is not before this time."""
    point = int(time / grid.step) - 2
    while time_at(grid, point) < time:
        point += 1
    return point


@inline
def is_cell_over(run: View, grid: View, series: View, time: float) -> bool:
    """Whether a whole cell has to be closed before an input at this time can be taken."""
    clock = clock_of(grid, series)
    if not clock.whole:
        _begin(run, grid, series, time)
    return time > clock.end


@kernel
def _begin(run: View, grid: View, series: View, time: float) -> None:
    clock = clock_of(grid, series)
    if not clock.started:
        clock.started, clock.point = 1, _point_from(grid, time)
        clock.end = time_at(grid, clock.point)
    if time > clock.end:
        clock.whole = 1
        open_cell(run, grid, series)


@inline
def count_event(run: View, grid: View, series: View, values: Floats) -> None:
    """Puts an input into its channel's open cell."""
    if run.job != ADVANCE:
        cell, time = cells_of(grid, series)[channel_of(run, values)], values[0]
        if cell.count:
            cell.squares += (time - cell.last) ** 2
        else:
            cell.first = time
        cell.count, cell.last = cell.count + 1, time


@inline
def channel_of(run: View, values: Floats) -> int:
    """An input's channel."""
    return int(values[1]) if run.width > 1 else 0


@inline
def close_cell(run: View, grid: View, series: View, time: float) -> int:
    """Makes a tick of the open cell, on the way to ``time``, and returns its place."""
    clock, cells, events = clock_of(grid, series), cells_of(grid, series), 0.0
    if (
        clock.silent > grid.patience
        and not series.busy
        and clock.silent > grid.patience + 2 * _cycle(run, grid, series)
    ):
        _leap(run, grid, series, time)
    place = tick(run, series, clock.index, time_at(grid, clock.point - 1))
    for channel in range(run.component_count):
        totals = _totals_of(grid, series, channel)
        totals[(place + 1) & grid.mask] = totals[place & grid.mask] + cells[channel].count
        events += cells[channel].count
    clock.silent = where(events > 0, 0, clock.silent + 1)
    return place


@kernel
def _cycle(run: View, grid: View, series: View) -> float:
    """The ticks in a season that is in use, whose busy hours a silence may yet miss."""
    for channel in range(run.component_count):
        if has_season(grid.profile, series, channel):
            return grid.profile.bins / grid.profile.bins_a_tick
    return 0.0


@kernel
def _leap(run: View, grid: View, series: View, time: float) -> None:
    """Once silence has filled all memory and been learnt from, more of it changes nothing."""
    clock = clock_of(grid, series)
    ticks = _point_from(grid, time) - clock.point - run.depth
    for channel in range(run.component_count):
        if cells_of(grid, series)[channel].count:
            return
    if ticks > 0:
        clock.point, series.ticks = clock.point + ticks, series.ticks + ticks
        series.mark = series.ticks % run.depth


@inline
def open_cell(run: View, grid: View, series: View) -> None:
    """Starts the next cell."""
    clock, cells = clock_of(grid, series), cells_of(grid, series)
    clock.point, clock.index = clock.point + 1, series.fed
    clock.end = time_at(grid, clock.point)
    for channel in range(run.component_count):
        cells[channel].count = cells[channel].squares = 0.0
