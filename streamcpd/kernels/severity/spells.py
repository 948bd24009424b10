"""A *spell* is the time for which a series is away. It starts with an unusual sample.

It is judged against what was expected before it began, and ends when the samples are that again. A lesser one is
accepted as the new normal after ``run.accept_after``. A plain outage is not.
"""

from __future__ import annotations

import math

from streamcpd.events import UNUSUAL
from streamcpd.kernels.core.calendar import DAY
from streamcpd.kernels.core.episodes import verdict_on
from streamcpd.kernels.core.layout import ACCEPTED_SPELL, AWAY, BACK, BLIP, OUTAGE, REPORT, SIGNAL
from streamcpd.kernels.core.routine import clock_of
from streamcpd.kernels.core.severity import severity_from
from streamcpd.kernels.runtime.compiling import bulk, inline, kernel
from streamcpd.kernels.runtime.memory import View, at
from streamcpd.kernels.runtime.simd import Lanes, greater, lanes_of, lesser
from streamcpd.kernels.severity.day import BIN_LENGTH, HOUR, move_day, usual_in
from streamcpd.kernels.severity.views import take_as_routine
from streamcpd.kernels.stats.stretches import TINY, highest_of

PLAIN = 3  # samples in a row that make a plain outage
_BEYOND = 0.9  # of its whole range, by which a series leaves that in a plain outage
_PLAIN_RATIO = 3.0  # the least that such a sample has
_ECHO = 0.8  # by which a severity fades at each sample, for the next one that it may back up
_FRESH = 12  # samples at the start of a spell, each of which is signalled. Later ones are if they are worse
_WORSE = 1.25
_PEAK_LASTS = 64  # ticks for which a peak serves the events that are still to be confirmed
_WITHIN, _CERTAIN = 0.8, 0.75  # a series is back within this share of its band; more of the second waits longer
_SLIP_LASTS = 6 * DAY  # in which the usual day and the detectors' season follow a change of clocks


@bulk
def follow(
    run: View, series: View, watch: View, component: int, x: float, usual: float, quick: float, slow: Lanes
) -> None:
    """Takes a sample that has a ratio above 1, or comes in a spell."""
    clock, ratio = clock_of(series), greater(highest_of(slow), quick)
    # The mean distance from the usual day, if it took many samples to see.
    mean = (
        0.0 if quick > 1 or ratio <= 1 else watch.means[2] if slow[2] == ratio else watch.means[1] * (slow[1] == ratio)
    )
    spell, outlook = watch.spell, watch.outlook
    if not spell.sign:
        spell.offset = 0.0 if mean else outlook.expected - usual
        spell.top, spell.bottom = watch.top, watch.bottom
    expected = usual + spell.offset
    off = x - expected
    plain = _is_plain(watch, x)
    severity = severity_from(greater(ratio, _PLAIN_RATIO if plain else 0.0))
    sign = spell.sign or math.copysign(1.0, mean or off)
    if not spell.sign and severity and _has_slipped(watch, x, clock, mean or off):
        severity = 0.0
        _settle(watch, x)
    elif not spell.sign and severity >= UNUSUAL:
        spell.sign, spell.since, spell.started, spell.size = sign, clock, series.time, abs(mean or off)
        spell.slip = _slip_behind(watch, x, mean or off)
    state = BLIP
    if spell.sign:
        spell.age, outlook.expected = spell.age + 1, expected
        spell.plainly = PLAIN if spell.plainly >= PLAIN else (spell.plainly + 1) * plain
        state = _go_on(run, series, watch, x, expected, clock)
        severity *= spell.returning == 0
    held, is_news = _remember(series, watch, sign * severity)
    is_news |= state > outlook.away
    outlook.away = 0 if state >= BACK else state
    if run.signals and (state >= BACK or (is_news and verdict_on(run, mean or off, expected) == REPORT)):
        signal = at(SIGNAL, run.signals, 0)[run.signalled]
        signal.row, signal.component, signal.state, run.signalled = run.row, component, state, run.signalled + 1
        signal.severity, signal.held, signal.step = severity, held, watch.step
        signal.sudden = lesser(severity_from(quick), severity)
        signal.started = spell.started if spell.sign else series.time
        signal.expected, signal.seen = expected, expected + mean if mean and not plain else x
    if state >= BACK or spell.returning >= 1:
        spell.sign = spell.returning = spell.told = 0.0
        spell.age = spell.plainly = 0


@inline
def _is_plain(watch: View, x: float) -> bool:
    top, bottom = watch.spell.top, watch.spell.bottom
    beyond = _BEYOND * (top - bottom if top > bottom else abs(top))
    return x > top + beyond or x < bottom - beyond or abs(x) < watch.zero


@inline
def _go_on(run: View, series: View, watch: View, x: float, expected: float, clock: float) -> int:
    """Weighs a sample for the spell's end, by a CUSUM, and gives the state of the spell."""
    spell, outlook = watch.spell, watch.outlook
    off, band = spell.sign * (x - expected), (outlook.above if spell.sign > 0 else outlook.below) / watch.gain
    if spell.age <= _FRESH:
        spell.size = greater(spell.size, lesser(off, 2 * band) if off > band else 0.0)
    line = lesser(spell.size / 2, _WITHIN * band if watch.slow.up[0] else math.inf)  # a young day is no yardstick
    if x == 0 < expected and spell.sign < 0 and spell.age > PLAIN:
        line = 0.0  # what has died is not back just because night has come
    if spell.age > _FRESH:  # the offset from before has grown stale, and the usual day itself will do
        off -= greater(-spell.sign * spell.offset, 0.0) if watch.slow.up[0] and line else 0.0
    evidence = (line - off) * spell.size / (_CERTAIN * band * band + TINY)
    spell.returning = greater(spell.returning + lesser(evidence, 0.4 if spell.age > PLAIN else 1.0), 0.0)
    lasted = clock - spell.since
    if spell.returning >= 1:
        if spell.slip and 1.5 * BIN_LENGTH <= lasted <= 3 * BIN_LENGTH:
            watch.slip, outlook.slip_until = spell.slip, clock + _SLIP_LASTS
        if spell.age > 2:
            outlook.left_at, outlook.back_at = greater(series.ticks + 1 - spell.age, 0), series.ticks
            outlook.went = spell.sign
        _settle(watch, x)
        return BACK if spell.age > 2 else BLIP
    if spell.age == _FRESH:  # from here on, only a further move is news
        watch.level, watch.offset = x, x - (expected - spell.offset)
    if spell.plainly >= PLAIN:
        return OUTAGE
    if lasted >= run.accept_after:
        move_day(watch, watch.offset, lasted >= DAY)
        take_as_routine(watch, watch.level)
        watch.means = lanes_of(0.0, 0.0, 0.0, 0.0)
        return ACCEPTED_SPELL
    return AWAY if spell.age > 1 else BLIP


@inline
def _settle(watch: View, x: float) -> None:
    """Takes the spell out of the running levels, so that the way back is no news."""
    watch.level, watch.offset, watch.means = x, watch.spell.offset, lanes_of(0.0, 0.0, 0.0, 0.0)


@kernel
def _slip_behind(watch: View, x: float, size: float) -> float:
    """An hour in bins, forwards or backwards, if the usual day has this sample there. Otherwise 0."""
    here = usual_in(watch, watch.bin)
    for slip in (-HOUR, HOUR):
        there = usual_in(watch, watch.bin + slip)
        if abs(x - watch.spell.offset - there) < abs(size) / 2 < abs(there - here):
            return float(slip)
    return 0.0


@inline
def _has_slipped(watch: View, x: float, clock: float, size: float) -> bool:
    """Whether this is the day's edge an hour early or late once more, as after a change of clocks."""
    return clock < watch.outlook.slip_until and watch.slip != 0 and _slip_behind(watch, x, size) == watch.slip


@inline
def _remember(series: View, watch: View, signed: float) -> tuple[float, bool]:
    """Notes a sample's severity. Gives as much of it as earlier samples back up, and whether it is news."""
    spell, outlook, severity, since = watch.spell, watch.outlook, abs(signed), watch.count - watch.judged
    if since > 1:
        watch.before[0] = watch.before[1] = 0.0
        watch.echo, watch.running = watch.echo * _ECHO ** lesser(since - 1, 1000), 0.0
    sign, held = math.copysign(1.0, signed), lesser(severity, watch.echo)
    steady = lesser(lesser(sign * watch.before[0], sign * watch.before[1]), severity)
    if steady > 0 and (steady > sign * outlook.peak or series.ticks > outlook.peak_until + _PEAK_LASTS):
        outlook.peak, outlook.peak_until = sign * steady, series.ticks + 1
    elif steady > sign * outlook.peak / 2 > 0:
        outlook.peak_until = series.ticks + 1
    worse = severity > _WORSE * lesser(watch.running + UNUSUAL / 2, spell.told)
    is_news = severity >= UNUSUAL / 2 and (spell.age <= _FRESH or worse)
    spell.told = greater(spell.told, severity * is_news * abs(spell.sign))
    outlook.severity, watch.before[0], watch.before[1] = signed, signed, watch.before[0]
    watch.echo, watch.judged = greater(severity, watch.echo * _ECHO), watch.count
    watch.running = greater(severity * is_news, watch.running + (severity - watch.running) / _FRESH)
    return held, is_news
