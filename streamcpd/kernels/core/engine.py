"""The one loop behind ``update``, ``update_many``, ``Monitor`` and ``detect``.

A detector gives it three kernels, whose first arguments are ``run, params, series``:

``take(values) -> flags``
    Takes one finite input, whose time is ``series.time``, and calls ``tick``. It returns ``ALERT`` if a squared
    statistic may exceed ``run.screen``, what its pipeline's ``observe`` gave, and ``NO_TICK`` if it made none. With
    ``AGAIN`` it gets the same input once more, which lets an event close many steps of a grid. Under the job
    ``ADVANCE`` only time has passed. For speed it may go on to the inputs that follow (see ``inputs_ahead``); the flags
    are then for the last one.
``score()``
    Writes each window's statistic, rank and components at its newest place. It changes nothing in the series.
``decide(flags)``
    Its pipeline's.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from streamcpd.events import UNUSUAL
from streamcpd.kernels.core.changes import windows_of
from streamcpd.kernels.core.layout import (
    ADVANCE,
    AGAIN,
    ALERT,
    EVENT,
    FLUSH,
    NO_TICK,
    ONE,
    PARAMS_AT,
    RAISED,
    RUN,
    SERIES,
    STATUS,
    UNFINISHED,
)
from streamcpd.kernels.core.prefetching import fetch_fixed, fetch_moving
from streamcpd.kernels.core.severity import outlook_of
from streamcpd.kernels.core.ticks import index_of, time_of
from streamcpd.kernels.runtime.compiling import acquire_gil, inline, kernel, release_gil
from streamcpd.kernels.runtime.memory import FLOAT, INT, Floats, View, at, block_at
from streamcpd.kernels.runtime.simd import greater, lesser

# Getting the GIL back can take milliseconds, which a short job does not repay.
_ROWS_WORTH_THE_GIL = 256
# The screen is a little loose, so that its rounding never decides what is significant.
SCREEN_MARGIN = 1 - 1e-6


@inline
def drive(address: int, x: float, time: float, record: Any, take: Any, score: Any, decide: Any) -> int:
    """Works on the run's job until it is done or its output is full. ``x`` and ``time`` are the input of ``ONE``."""
    run = block_at(RUN, address, address + at(RUN, address, 0).run_map_at)
    params, series_map = at(record, run, PARAMS_AT), address + run.series_map_at
    if run.job == ONE:
        at(FLOAT, run, run.input_at)[0] = x
        run.row, run.rows, run.values = 0, 1, address + run.input_at
    thread = release_gil() if run.rows >= _ROWS_WORTH_THE_GIL else 0
    if run.job <= ADVANCE:
        _feed(run, params, series_map, time, take, score, decide)
    else:
        _visit(run, params, series_map, score, decide)
    if thread:
        acquire_gil(thread)
    return (RAISED if run.raised else 0) | (UNFINISHED if run.row < run.rows else 0)


@inline
def _feed(run: View, params: View, series_map: int, time: float, take: Any, score: Any, decide: Any) -> None:
    row, rows, width, counts = run.row, run.rows, run.width, run.job != ADVANCE
    series, each_series, times, inputs = (
        block_at(SERIES, run.series, series_map),
        run.each_series,
        run.times,
        run.values,
    )
    fetched = run.bounded_until = 0
    while row < rows:
        if each_series:
            if run.prefetches:
                fetch_fixed(run, row)
            series = block_at(SERIES, at(INT, each_series, 0)[row], series_map)
        values = at(FLOAT, inputs, 8 * row * width)
        if _is_finite(values, width):
            series.started, series.time = 1, at(FLOAT, times, 0)[row] if times else time
            run.row = row
            flags = take(run, params, series, values)
            row = run.row
            if flags | series.busy:
                ticked = not flags & NO_TICK and (flags != AGAIN or series.busy != 0)
                if ticked and not _attend(run, params, series, flags, score, decide):
                    rows = row
                if flags & AGAIN:
                    continue
        else:
            series.skipped += 1
            run.skipped += 1
        if each_series and run.prefetches:
            fetched = fetch_moving(run, row, fetched)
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
def _attend(run: View, params: View, series: View, flags: int, score: Any, decide: Any) -> bool:
    """Handles a tick that is not quiet, and says whether there is room for another."""
    if flags & ALERT:
        largest = _score(run, params, series, score)
        if run.trace:
            _trace(run, series)
        elif largest > run.largest:
            # A run that wants its largest statistic starts with the screen at 0, and raises it from high to high.
            run.largest = largest
            run.screen = greater(run.screen, lesser(largest, run.threshold) ** 2 * SCREEN_MARGIN)
    decide(run, params, series, flags)
    return run.raised <= run.event_room and (not run.trace or run.traced < run.trace_room)


@kernel
def _score(run: View, params: View, series: View, score: Any) -> float:
    score(run, params, series)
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


@kernel
def _look_out(run: View, series: View, status: View) -> None:
    status.severity, status.away = series.alarm_severity, 0
    status.expected = status.low = status.high = math.nan
    for component in range(run.width if run.outlook_size else 0):
        outlook = outlook_of(run, series, component)
        status.severity, status.away = greater(abs(outlook.severity), status.severity), status.away | outlook.away
        if run.width == 1 and outlook.above > 0:
            status.expected = outlook.expected
            status.low = outlook.expected - lesser(outlook.scatter, outlook.below)
            status.high = outlook.expected + lesser(outlook.scatter, outlook.above)


@inline
def _visit(run: View, params: View, series_map: int, score: Any, decide: Any) -> None:
    while run.row < run.rows and run.raised <= run.event_room:
        series = block_at(SERIES, at(INT, run.each_series, 0)[run.row] if run.each_series else run.series, series_map)
        if run.job != FLUSH:
            status, change = at(STATUS, run.statuses, 0)[run.row], at(EVENT, series, run.last_change_at)
            status.samples, status.skipped, status.alarm = series.fed - series.skipped, series.skipped, series.alarmed
            status.unusual = series.alarm_severity >= UNUSUAL
            _look_out(run, series, status)
            status.last_unusual_time = series.unusual_time if series.unusual_events else math.nan
            status.score = _score(run, params, series, score) / run.threshold if series.ticks else 0.0
            status.last_time = series.time if series.started else math.nan
            status.last_change_time = change.detected_time if series.changes else math.nan
            status.last_change_index = change.detected_index if series.changes else -1
        elif series.busy:
            decide(run, params, series, np.int64(0))
        run.row += 1
