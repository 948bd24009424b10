"""Writes events, and keeps them in *episodes*: an ``alarm``, and then the one ``change`` or ``cleared`` that ends it.

A source of evidence completes a ``draft`` and has it ``report``ed. A change that no alarm announced gets one with it.
Alarms that come to nothing raise the ``alarm_level``, which holds the false-alarm rate on noise that no model foresees.
"""

from __future__ import annotations

import math

from streamcpd.events import UNUSUAL
from streamcpd.kernels.core.layout import ALARM, CLEARED, DETAILS_AT, EVENT, FLUSH, MANY, MUTE, REPORT
from streamcpd.kernels.core.severity import judge, weigh_effect
from streamcpd.kernels.core.ticks import index_of, time_of
from streamcpd.kernels.runtime.compiling import inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, INT, Floats, View, at
from streamcpd.kernels.runtime.simd import greater

# A tick, over the Gaussian tail q³ exp(-q²/2): about half of what the default detector is allowed.
_ALARM_RATE = 0.004
# The share by which each surplus alarm raises the level. More holds the rate sooner, and delays true alarms.
_STEP = 0.08


@inline
def draft(run: View, kind: int) -> View:
    """The next event, for a source to complete."""
    event = at(EVENT, run, run.events_at + run.raised * run.event_size)
    event.kind = kind
    return event


@inline
def propose(event: View, place: int, window: int, statistic: float) -> None:
    """Starts a draft afresh. The index and time follow from the place, unless the source gives them."""
    event.place, event.window, event.statistic, event.index = place, window, statistic, -1
    event.what, event.severity = 0, 0.0


@inline
def details_of(event: View) -> Floats:
    """The floats that follow an event."""
    return at(FLOAT, event, DETAILS_AT)


@inline
def verdict_on(run: View, effect: float, before: float) -> int:
    """Applies ``min_effect`` and ``direction`` to a signed effect, which moves an estimate from ``before``."""
    large = abs(effect) >= run.min_effect and abs(effect) * (1 + 1e-9) >= run.min_share * abs(before)
    return REPORT if large and effect * run.direction >= 0 else MUTE


@inline
def sole_verdict(run: View, effect: float, before: float) -> int:
    """``verdict_on`` for a detector whose events have one effect, which also gives their severity."""
    weigh_effect(run, 0, effect, 0.0)
    return verdict_on(run, effect, before)


@inline
def _copy(run: View, source: View, target: View) -> None:
    for word in range(run.event_size >> 3):
        at(INT, target, 0)[word] = at(INT, source, 0)[word]


@inline
def _stamp(run: View, series: View, event: View) -> None:
    event.row, event.episode = run.row, series.episodes
    event.detected_index, event.detected_time = series.fed - (run.job > MANY), series.time
    run.raised += 1


@kernel
def report(run: View, series: View, event: View) -> None:
    """Raises the drafted alarm or change."""
    if event.index < 0:
        event.index, event.time = index_of(run, series, event.place), time_of(run, series, event.place)
    judge(run, series, event)
    if event.severity >= UNUSUAL:
        series.unusual_events, series.unusual_time = series.unusual_events + 1, series.time
    _stamp(run, series, event)
    if event.kind == ALARM:
        series.alarmed, series.alarm_place, series.alarm_what = 1, event.place, event.what
        series.alarm_index, series.alarm_time = event.index, event.time
        series.alarm_window, series.alarm_statistic = event.window, event.statistic
        series.alarm_severity = event.severity
        return
    _copy(run, event, at(EVENT, series, run.last_change_at))
    at(EVENT, series, run.last_change_at).row = 0  # the state must not depend on the batches
    if not series.alarmed:
        _copy(run, event, at(EVENT, event, run.event_size))
        event.kind = ALARM
        run.raised += 1
    series.changes += 1
    _close(series)


@inline
def _caution(run: View, series: View) -> float:
    """The alarms that came to nothing, less those that this threshold would have allowed since."""
    allowed = _ALARM_RATE * run.threshold**3 * math.exp(-run.threshold * run.threshold / 2)
    return greater(series.caution - allowed * (series.ticks - series.cleared_at), 0.0)


@kernel
def alarm_level(run: View, series: View) -> float:
    """What an alarm's statistic must pass: the threshold, unless alarms have been cleared more often than promised."""
    return run.threshold * math.exp(_STEP * greater(_caution(run, series) - 1, 0.0))


@inline
def clear(run: View, series: View) -> None:
    """Ends the open alarm without a change."""
    series.caution, series.cleared_at = _caution(run, series) + (run.job != FLUSH), series.ticks
    event = draft(run, CLEARED)
    propose(event, series.alarm_place, series.alarm_window, series.alarm_statistic)
    event.severity = series.alarm_severity
    event.index, event.time, event.what = series.alarm_index, series.alarm_time, series.alarm_what
    _stamp(run, series, event)
    _close(series)


@inline
def _close(series: View) -> None:
    series.alarmed, series.alarm_held_until, series.alarm_severity = 0, 0, 0.0
    series.episodes += 1
