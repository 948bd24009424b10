"""The double windows as a source of evidence.

The detector scores them, and ``picking`` finds each one's peaks. A larger window's peak counts if no smaller one found
a change within it (Messer's Algorithm 8.3), so on a stream it waits until the smaller ones have decided all it covers.
"""

from __future__ import annotations

from typing import Any

from streamcpd.kernels.core.changes import accept, is_covered, windows_of
from streamcpd.kernels.core.episodes import alarm_level, propose
from streamcpd.kernels.core.layout import ALERT, DISMISS, FLUSH, RELEARN, REPORT
from streamcpd.kernels.core.pipeline import EvidenceSource
from streamcpd.kernels.evidence.picking import dequeue, frontier, pick, picker_of, queue_of, settle
from streamcpd.kernels.runtime.compiling import inline, named
from streamcpd.kernels.runtime.memory import View

# Examining a rising statistic costs a pass over its window. More tries alarm a little sooner.
_ALARM_TRIES_A_WINDOW = 8


def double_windows(examine: Any) -> EvidenceSource:
    """The source for a detector's ``examine(run, params, series, number, event) -> verdict``.

    That completes a drafted alarm or change of a window: ``what``, the details, and perhaps a better ``place``, which
    is at least ``earliest_place`` and below ``series.ticks``.
    """

    def change(run: View, params: View, series: View, event: View) -> int:
        for number in range(run.window_count):
            window = windows_of(run)[number]
            picker, peak = picker_of(series, window), queue_of(series, window)
            while picker.queued and _is_due(run, series, number, peak.place):
                propose(event, peak.place, window.h, peak.statistic)
                dequeue(series, window)
                if run.claimed and run.job != FLUSH:
                    picker.barred_until = 0
                elif not is_covered(run, series, window, event.place):
                    verdict = examine(run, params, series, number, event)
                    if verdict == DISMISS:
                        picker.barred_until = 0
                    elif not is_covered(run, series, window, event.place):
                        accept(run, series, window.h, event.place)
                        return verdict
        return DISMISS

    def alarm(run: View, params: View, series: View, event: View) -> bool:
        """Examines each window at a new high that no known change explains."""
        for number in range(run.window_count):
            window = windows_of(run)[number]
            picker, place = picker_of(series, window), series.ticks - window.h
            rising = picker.waiting != 0 and picker.best == place
            if rising and series.latest <= place - window.h and series.ticks >= picker.next_alarm:
                picker.next_alarm = series.ticks + window.h // _ALARM_TRIES_A_WINDOW
                propose(event, place, window.h, window.statistic)
                if event.statistic > alarm_level(run, series) and examine(run, params, series, number, event) == REPORT:
                    return True
        return False

    change, alarm = (inline(named(hook, examine.__module__)) for hook in (change, alarm))
    return EvidenceSource(
        name="windows", refresh=_refresh, attend=_attend, change=change, alarm=alarm, holds=_holds, pending=has_peaks
    )


@inline
def _attend(run: View, params: View, series: View, flags: int) -> None:
    for number in range(run.window_count):
        window = windows_of(run)[number]
        if run.job != FLUSH:
            pick(series, window, (flags & ALERT) != 0 and window.statistic > run.threshold)
        if (run.job == FLUSH or run.horizon) and picker_of(series, window).waiting:
            settle(series, window)


@inline
def _refresh(run: View, params: View, series: View, component: int) -> None:
    for number in range(run.window_count if run.rewritten == RELEARN else 0):  # those peaks were of other samples
        picker = picker_of(series, windows_of(run)[number])
        picker.waiting = picker.queued = 0


@inline
def _is_due(run: View, series: View, number: int, place: int) -> bool:
    windows = windows_of(run)
    due = True
    for smaller in range(number):
        due &= frontier(series, windows[smaller]) > place + windows[number].h
    return due or series.ticks - place >= windows[number].max_age or run.job == FLUSH or run.horizon > 0


@inline
def _holds(run: View, params: View, series: View) -> bool:
    """Whether a peak that could become the alarm's change is undecided, or a source has asked for time to grow one."""
    holds = series.ticks < series.alarm_held_until
    for number in range(run.window_count):
        window = windows_of(run)[number]
        picker = picker_of(series, window)
        if not holds and (picker.queued or (picker.waiting and picker.first <= series.alarm_place + window.h)):
            place = picker.best if picker.waiting else queue_of(series, window)[picker.queued - 1].place
            holds = not is_covered(run, series, window, place)
    return holds


@inline
def has_peaks(run: View, params: View, series: View) -> bool:
    """Whether a window has a peak that is not yet decided."""
    pending = 0
    for number in range(run.window_count):
        picker = picker_of(series, windows_of(run)[number])
        pending |= picker.waiting | picker.queued
    return pending != 0
