"""An event's severity: the greater of that of its samples, and that of its size beside the series' routine.

Samples have one only in the detectors of levels. The size speaks for all other detectors, and for changes that no
stretch of samples shows, such as one of spread. The way back from an unusual change has none.
"""

from __future__ import annotations

import math

from streamcpd.events import LARGEST_RATIO, UNUSUAL
from streamcpd.kernels.core.calendar import DAY
from streamcpd.kernels.core.layout import CHANGE, EFFECT, OUTLOOK, PERIODS, ROUTINE, SHIFTS
from streamcpd.kernels.core.routine import LARGEST, age_of, clock_of, grow_older, ranked
from streamcpd.kernels.runtime.compiling import inline, kernel
from streamcpd.kernels.runtime.memory import View, at
from streamcpd.kernels.runtime.simd import greater, lesser

BRIEF, LASTING, SPREAD = range(3)  # the routines of a stream: its alarms, its changes, and its changes of spread

_NEARLY = 1.5  # times the routine, up to which a size that the series has had once is routine too. Estimates scatter
_BY_CHANCE = 1.5  # the ratio of an event that just passes the threshold, if the series has done nothing else
_OF_FLOOR, _OF_BAND = 0.6, 0.9  # the least for an alarm, whose size is a first guess. The second is for one sample
_NEWS_APART = 256  # ticks within which unusual events are of one incident
_WAY_BACK, _RETURN_WITHIN = 1.5, 2 * DAY  # a return is less than so many times the way out, and comes within so long
_SAME_PLACE, _SOON = 8, 64  # ticks. So soon, even the return from a routine change is no news
_MARGIN = math.exp(math.expm1(UNUSUAL))


@inline
def severity_from(ratio: float) -> float:
    """``events.severity_of`` for kernels."""
    return math.log1p(math.log(lesser(ratio, LARGEST_RATIO))) if ratio > 1 else 0.0


@inline
def outlook_of(run: View, series: View, stream: int) -> View:
    """What the stage of severity says of a stream. Only for a run with an ``outlook_size``."""
    return at(OUTLOOK, series, run.outlooks_at + run.outlook_size * stream)


@inline
def shifts_of(run: View, series: View, stream: int, kind: int) -> View:
    """A stream's ``SHIFTS``: of its spread, or else of its level."""
    return at(SHIFTS, series, run.shifts_at)[2 * stream + (kind == SPREAD)]


@inline
def effect_in(run: View, stream: int) -> View:
    """Where a source leaves the size of a drafted event, on the scale on which it was detected."""
    return at(EFFECT, run, run.effects_at)[stream]


@inline
def weigh_effect(run: View, stream: int, shift: float, widening: float) -> None:
    """Leaves the sizes of a drafted event. A part that did not change is 0."""
    effect = effect_in(run, stream)
    effect.shift, effect.widening = shift, widening


@kernel
def judge(run: View, series: View, event: View) -> None:
    """Gives an event its severity, and enters its size."""
    grow_older(run, series)
    severity, returns = greater(event.severity, series.alarm_severity), False
    for stream in range(run.stream_count):
        effect = effect_in(run, stream)
        kind, size = LASTING if event.kind == CHANGE else BRIEF, effect.shift
        if not size:  # spread often follows the level, so it is judged only by itself
            kind, size = SPREAD, effect.widening
        shifts = shifts_of(run, series, stream, kind)
        owed = shifts.owed if clock_of(series) - shifts.owed_since < _RETURN_WITHIN else 0.0
        back = _undoes(size, owed) or (_undoes(size, shifts.last) and event.place < shifts.last_at + _SOON)
        least = shifts.floor * (_OF_FLOOR if kind == BRIEF else 1.0)
        if run.outlook_size:
            outlook = outlook_of(run, series, stream)
            over = outlook.back_at > 0 and abs(event.place - outlook.left_at) <= _SAME_PLACE  # its alarm has told it
            if outlook.peak_until > event.place and not over and size and (kind == SPREAD or outlook.peak * size > 0):
                severity = greater(abs(outlook.peak), severity)
            back |= outlook.left_at < event.place < outlook.back_at + _SAME_PLACE and outlook.went * size < 0
            band = lesser(outlook.above, outlook.below)
            back |= over or clock_of(series) < outlook.slip_until
            least = greater(band * _OF_BAND / math.sqrt(event.window) if kind == BRIEF else 0.0, least)
        if 0 < abs(size) < math.inf:
            ratio = _enter(run, series, stream, kind, size, least, event)
            severity = greater(0.0 if back else severity_from(ratio), severity)
            if event.kind == CHANGE:
                shifts.last, shifts.last_at = 0.0 if back else size, event.place
            if event.kind == CHANGE and severity >= UNUSUAL:
                shifts.owed, shifts.owed_since = owed + size, clock_of(series)
            elif event.kind == CHANGE and size * math.copysign(1.0, owed) < 0 and owed:
                shifts.owed, returns = owed + size if abs(size) * _WAY_BACK < abs(owed) else 0.0, True
    event.severity = severity
    if event.kind == CHANGE and (severity >= UNUSUAL or returns):
        age = age_of(run, series)
        first = age.news_from if age.news_until and event.place < age.news_until + _NEWS_APART else event.place
        age.news_from, age.news_until = lesser(first, event.place), greater(age.news_until, event.place + 1)


@inline
def _undoes(size: float, earlier: float) -> bool:
    return size * math.copysign(1.0, earlier) < 0 and abs(size) < _WAY_BACK * abs(earlier)


@inline
def _enter(run: View, series: View, stream: int, kind: int, size: float, least: float, event: View) -> float:
    """Gives a size's ratio to the routine."""
    shifts, period, routines = shifts_of(run, series, stream, kind), age_of(run, series).period, run.routines_at
    shifts.unit = shifts.unit or abs(size)
    usual = least / _MARGIN
    for each in range(kind, greater(kind, LASTING) + 1):
        routine = at(ROUTINE, series, routines)[3 * stream + each]
        sizes = routine.up if size > 0 else routine.down
        often, largest, _ = ranked(sizes, period, math.inf)
        usual = greater(lesser(_NEARLY * often, largest) * shifts.unit, usual)
        if each == kind and (kind != SPREAD or event.kind == CHANGE):
            sizes[period % PERIODS] = greater(lesser(abs(size) / shifts.unit, LARGEST), sizes[period % PERIODS])
    return lesser(abs(size) / usual, _BY_CHANCE * greater(event.statistic / run.threshold, 1.0))


@inline
def is_news(run: View, series: View, start: int, end: int) -> bool:
    """Whether a stretch touches the last unusual changes or the way back, and so says nothing of what is routine."""
    age = age_of(run, series)
    return start < age.news_until and end > age.news_from
