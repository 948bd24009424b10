"""Turns one tick's statistics into alarms, changes and their ends."""

from __future__ import annotations

from typing import Any

from streamcpd.kernels.compiling import inline, kernel
from streamcpd.kernels.episodes import alarm_level, clear, draft, report
from streamcpd.kernels.layout import ALARM, ALERT, CHANGE, DISMISS, EARLY, FLUSH, REPORT
from streamcpd.kernels.memory import View
from streamcpd.kernels.merging import accept, is_covered, is_due, windows_of
from streamcpd.kernels.picking import dequeue, pick, picker_of, queue_of, settle

_ALARM_TRIES_A_WINDOW = 8


@kernel
def decide(run: View, series: View, flags: int, examine: Any) -> None:
    windows, ending = windows_of(run), run.job == FLUSH
    for number in range(run.window_count):
        window = windows[number]
        if not ending:
            pick(series, window, (flags & ALERT) != 0 and window.statistic > run.threshold)
        elif picker_of(series, window).waiting:
            settle(series, window)
        _release(run, series, number, examine)
    if series.alarmed:
        if ending or not _alarm_stands(run, series):
            clear(run, series)
    elif flags & (ALERT | EARLY):
        _raise_alarm(run, series, flags, examine)
    series.busy = series.alarmed
    for number in range(run.window_count):
        picker = picker_of(series, windows[number])
        series.busy |= picker.waiting | picker.queued


@inline
def _release(run: View, series: View, number: int, examine: Any) -> None:
    window = windows_of(run)[number]
    picker, peak = picker_of(series, window), queue_of(series, window)
    while picker.queued and (run.job == FLUSH or is_due(run, series, number, peak.place)):
        if not is_covered(run, series, window, peak.place):
            event = draft(run, CHANGE, peak.place, window.h, peak.statistic)
            verdict = examine(run, series, number, event)
            if verdict == DISMISS:
                picker.barred_until = 0
            elif not is_covered(run, series, window, event.place):
                accept(run, series, window, event.place)
                if verdict == REPORT:
                    report(run, series, event)
        dequeue(series, window)


@inline
def _raise_alarm(run: View, series: View, flags: int, examine: Any) -> None:
    """Examines the early evidence, then each window at a new high that no known change explains."""
    for number in range(-1, run.window_count):
        if number < 0:
            if not flags & EARLY:
                continue
            event = draft(run, ALARM, series.ticks - run.early_length, run.early_length, run.early_statistic)
        else:
            window = windows_of(run)[number]
            picker, place = picker_of(series, window), series.ticks - window.h
            rising = picker.waiting != 0 and picker.best == place
            if not rising or series.latest > place - window.h or series.ticks < picker.next_alarm:
                continue
            picker.next_alarm = series.ticks + window.h // _ALARM_TRIES_A_WINDOW
            event = draft(run, ALARM, place, window.h, window.statistic)
        if event.statistic > alarm_level(run, series) and examine(run, series, number, event) == REPORT:
            report(run, series, event)
            return


@inline
def _alarm_stands(run: View, series: View) -> bool:
    """Whether early evidence holds the alarm open, or a peak that could become its change is undecided."""
    stands = series.ticks < series.alarm_held_until
    for number in range(run.window_count):
        window = windows_of(run)[number]
        picker = picker_of(series, window)
        if not stands and (picker.queued or (picker.waiting and picker.first <= series.alarm_place + window.h)):
            place = picker.best if picker.waiting else queue_of(series, window)[picker.queued - 1].place
            stands = not is_covered(run, series, window, place)
    return stands
