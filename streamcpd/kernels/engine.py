"""The one loop behind ``update``, ``update_many``, ``Monitor`` and ``detect``.

A detector gives it three kernels:

``take(run, series, values) -> flags``
    Takes one finite input, whose time is ``series.time``, and calls ``tick``. It returns ``ALERT`` if a squared
    statistic may exceed ``run.screen``, and ``NO_TICK`` if it made none. With ``AGAIN`` it gets the same input once
    more, which lets an event close many steps of a grid. Under the job ``ADVANCE`` only time has passed.
    For speed it may go on to the inputs that follow (see ``inputs_ahead``); the flags are then for the last one.
``score(run, series)``
    Writes each window's statistic, rank and components at its newest place. It changes nothing in the series.
``examine(run, series, number, event) -> verdict``
    Completes a drafted alarm or change of a window (-1 for early evidence): ``what``, the details, and perhaps a better
    ``place``, which is at least ``earliest_place`` and below ``series.ticks``.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from streamcpd.kernels.compiling import acquire_gil, inline, kernel, release_gil
from streamcpd.kernels.deciding import decide
from streamcpd.kernels.lanes import greater, lesser
from streamcpd.kernels.layout import (
    ADVANCE,
    AGAIN,
    ALERT,
    EVENT,
    FLUSH,
    NO_TICK,
    ONE,
    RAISED,
    RUN,
    SERIES,
    STATUS,
    UNFINISHED,
)
from streamcpd.kernels.memory import FLOAT, INT, Floats, View, at
from streamcpd.kernels.merging import windows_of
from streamcpd.kernels.ticks import index_of, time_of

# Getting the GIL back can take milliseconds, which a short job does not repay.
_ROWS_WORTH_THE_GIL = 256
# The screen is a little loose, so that its rounding never decides what is significant.
SCREEN_MARGIN = 1 - 1e-6


@inline
def drive(address: int, x: float, time: float, take: Any, score: Any, examine: Any) -> int:
    """Works on the run's job until it is done or its output is full. ``x`` and ``time`` are the input of ``ONE``."""
    run = at(RUN, address, 0)
    if run.job == ONE:
        at(FLOAT, run, run.input_at)[0] = x
        run.row, run.rows, run.values = 0, 1, address + run.input_at
    thread = release_gil() if run.rows >= _ROWS_WORTH_THE_GIL else 0
    if run.job <= ADVANCE:
        _feed(run, time, take, score, examine)
    else:
        _visit(run, score, examine)
    if thread:
        acquire_gil(thread)
    return (RAISED if run.raised else 0) | (UNFINISHED if run.row < run.rows else 0)


@inline
def _feed(run: View, time: float, take: Any, score: Any, examine: Any) -> None:
    row, rows, width, counts = run.row, run.rows, run.width, run.job != ADVANCE
    series, each_series, times, inputs = at(SERIES, run.series, 0), run.each_series, run.times, run.values
    while row < rows:
        if each_series:
            series = at(SERIES, at(INT, each_series, 0)[row], 0)
        values = at(FLOAT, inputs, 8 * row * width)
        if _is_finite(values, width):
            series.started, series.time = 1, at(FLOAT, times, 0)[row] if times else time
            run.row = row
            flags = take(run, series, values)
            row = run.row
            if flags | series.busy:
                ticked = not flags & NO_TICK and (flags != AGAIN or series.busy != 0)
                if ticked and not _attend(run, series, flags, score, examine):
                    rows = row
                if flags & AGAIN:
                    continue
        else:
            series.skipped += 1
            run.skipped += 1
        series.fed += counts
        row += 1
    run.row = row


@inline
def _is_finite(values: Floats, width: int) -> bool:
    if width == 1:
        return abs(values[0]) < math.inf
    component = 0
    while component < width and abs(values[component]) < math.inf:
        component += 1
    return component == width


@kernel
def _attend(run: View, series: View, flags: int, score: Any, examine: Any) -> bool:
    """Handles a tick that is not quiet, and says whether there is room for another."""
    if flags & ALERT:
        largest = _score(run, series, score)
        if run.trace:
            _trace(run, series)
        elif largest > run.largest:
            # A run that wants its largest statistic starts with the screen at 0, and raises it from high to high.
            run.largest = largest
            run.screen = greater(run.screen, lesser(largest, run.threshold) ** 2 * SCREEN_MARGIN)
    decide(run, series, flags, examine)
    return run.raised <= run.event_room and (not run.trace or run.traced < run.trace_room)


@kernel
def _score(run: View, series: View, score: Any) -> float:
    score(run, series)
    largest = 0.0
    for number in range(run.window_count):
        window = windows_of(run)[number]
        if series.ticks < 2 * window.h:
            window.statistic = 0.0
        largest = greater(window.statistic, largest)
    return largest


@inline
def _trace(run: View, series: View) -> None:
    """Writes the newest tick's index and time, then each window's statistic and components."""
    each = 1 + run.component_count
    line = at(FLOAT, run.trace, 8 * run.traced * (2 + run.window_count * each))
    line[0], line[1] = index_of(run, series, series.ticks - 1), time_of(run, series, series.ticks - 1)
    for number in range(run.window_count):
        window = windows_of(run)[number]
        line[2 + number * each] = window.statistic
        for component in range(run.component_count):
            line[3 + number * each + component] = at(FLOAT, run, window.components_at)[component]
    run.traced += 1


@inline
def _visit(run: View, score: Any, examine: Any) -> None:
    while run.row < run.rows and run.raised <= run.event_room:
        series = at(SERIES, at(INT, run.each_series, 0)[run.row] if run.each_series else run.series, 0)
        if run.job != FLUSH:
            status, change = at(STATUS, run.statuses, 0)[run.row], at(EVENT, series, run.last_change_at)
            status.samples, status.skipped, status.alarm = series.fed - series.skipped, series.skipped, series.alarmed
            status.score = _score(run, series, score) / run.threshold if series.ticks else 0.0
            status.last_time = series.time if series.started else math.nan
            status.last_change_time = change.detected_time if series.changes else math.nan
            status.last_change_index = change.detected_index if series.changes else -1
        elif series.busy:
            decide(run, series, np.int64(0), examine)
        run.row += 1
