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
from streamcpd.kernels.severity.state import JUMP, STEP, clipped, is_creeping
from streamcpd.kernels.severity.views import take_as_routine, together
from streamcpd.kernels.stats.stretches import TINY, highest_of

PLAIN = 3  # samples in a row that make a plain outage
_BEYOND = 0.9  # of its whole range, by which a series leaves that in a plain outage
_CLEAR = 2.0  # bands above zero. A series that lies lower, and has been at zero, gets there by chance
_PLAIN_RATIO = 3.0  # the least that such a sample has
_FAINT = 0.05  # the least severity that is worth a signal
_ABRUPT, _OF_RANGE = 2.0, 0.4  # a jump of so many routines, or such a share of the whole range, is no wandering
_FIRST_HABIT = 1.0  # five times the routine. A series surprises all through its first days, and must not page for it
_ECHO = 0.8  # by which a severity fades at each sample, for the next one that it may back up
_FRESH = 12  # samples at the start of a spell, each of which is news
_WORSE = 1.25  # times the last ones, which makes a later sample news
_PEAK_LASTS = 64  # ticks for which a peak serves the events that are still to be confirmed
_WITHIN, _CERTAIN = 0.8, 0.75  # a series is back within this share of its band; more of the second waits longer
_HABIT, _HABIT_LASTS = 0.15, 2 * DAY  # of each half hour's severity, that later ones lose in an incident's score
_SCATTERS = 2.0  # of the hour, that the band is at most
_RELAPSE = 900.0  # seconds after a spell that was signalled, within which the next is too
_SLIP_LASTS = 6 * DAY  # in which the usual day and the detectors' season follow a change of clocks


@bulk
def follow(
    run: View, series: View, watch: View, component: int, x: float, usual: float, views: Lanes, slow: Lanes
) -> None:
    """Takes a sample that has a ratio above 1, or comes in a spell."""
    cube = together(watch, views)
    quick = greater(cube ** (1 / 3) if cube > 1 else 0.0, views[STEP])
    clock, ratio, mean = clock_of(series), greater(highest_of(slow), quick), 0.0
    if quick <= 1 < ratio and slow[0] < ratio:  # it took many samples to see, so their mean says how far it is
        mean = watch.means[1] if slow[1] == ratio else watch.means[2]
    spell, outlook = watch.spell, watch.outlook
    if not spell.sign:
        spell.offset = 0.0 if mean else outlook.expected - usual
        spell.top, spell.bottom = watch.top, watch.bottom
    # On its first day, a series that climbs for hours is only waking up.
    if not spell.plainly and (not watch.known or is_creeping(watch, clock)):
        spell.top, spell.bottom = watch.next_top, watch.next_bottom
    expected = usual + spell.offset
    off = x - expected
    plain, zero = _is_plain(watch, x), abs(x) < watch.zero
    told = spell.plainly >= PLAIN and spell.age > _FRESH and spell.sign * off > 0
    striking = severity_from(greater(quick, _PLAIN_RATIO if (plain or zero) and not told else 0.0))
    severity = greater(severity_from(ratio), striking)
    if spell.sign and _is_another(watch, off, striking, plain):
        spell.plainly *= spell.sign * off > 0
        spell.sign, spell.started, spell.size = math.copysign(1.0, off), series.time, abs(off)
        spell.age, spell.since, spell.returning = 1, clock, 0.0
    sign = spell.sign or math.copysign(1.0, mean or off)
    if not spell.sign and severity and _has_slipped(watch, x, clock, off):
        severity = 0.0
        _settle(watch, x)
    elif not spell.sign and severity >= UNUSUAL:
        spell.sign, spell.since, spell.started, spell.size = sign, clock, series.time, abs(mean or off)
        spell.signalled *= (series.ticks - outlook.back_at) * watch.step < _RELAPSE  # however used to it it has got
        spell.slip, spell.level = _slip_behind(watch, x, off) * (quick > 1 or slow[0] > 1), expected + (mean or off)
    state = BLIP
    if spell.sign:
        spell.age, outlook.expected = spell.age + 1, expected
        spell.plainly = PLAIN if spell.plainly >= PLAIN else (spell.plainly + 1) * plain
        state = _go_on(run, series, watch, x, expected, clock)
        severity *= spell.returning == 0
    held, is_news = _remember(series, watch, sign * severity)
    outlook.striking = sign * lesser(striking, severity) * _is_striking(watch, x, striking, views[JUMP])
    if is_news:
        _get_used(watch, severity, clock)
    habit = greater(watch.habit, _FIRST_HABIT * math.exp(-abs(clock - watch.born) / _HABIT_LASTS))
    sudden = greater(lesser(severity_from(quick), severity) - habit, 0.0)
    held, turns = greater(held - habit, 0.0), state > outlook.away
    counts = (is_news and (sudden > _FAINT or held > UNUSUAL)) or (turns and state == OUTAGE)
    if (counts and verdict_on(run, mean or off, expected) == REPORT) or (turns and spell.signalled):
        spell.signalled |= spell.sign != 0
        if run.signals:
            signal, run.signalled = at(SIGNAL, run.signals, 0)[run.signalled], run.signalled + 1
            signal.row, signal.component, signal.state, signal.step = run.row, component, state, watch.step
            signal.severity, signal.sudden, signal.held, signal.outside = severity, sudden, held, plain
            signal.started = spell.started if spell.sign else series.time
            signal.expected, signal.seen = expected, expected + mean if mean and not plain else x
    outlook.away = 0 if state >= BACK else state
    if state >= BACK or spell.returning >= 1:
        spell.sign = spell.returning = spell.told = 0.0
        spell.age = spell.plainly = 0


@inline
def _is_another(watch: View, off: float, striking: float, plain: bool) -> bool:
    """Whether a sample in a spell begins something new: far worse than it has been, or far out on the other side."""
    spell, outlook = watch.spell, watch.outlook
    if spell.sign * off > 0:
        return spell.age > _FRESH and striking > 2 * greater(spell.told, UNUSUAL)
    return plain or (
        watch.slow.up[0] > 0 and striking > UNUSUAL and abs(off) > 2 * greater(outlook.above, outlook.below)
    )


@inline
def _is_striking(watch: View, x: float, severity: float, jump: float) -> bool:
    """Whether it deserves an alarm by itself: it came abruptly, and is more than the series has been doing today."""
    dies = abs(x) < watch.zero and watch.level > watch.centre / 4
    abrupt = jump > _ABRUPT or abs(x - watch.level) > _OF_RANGE * (watch.top - watch.bottom) or dies
    return abrupt and severity > 1.5 * watch.habit


@inline
def _is_plain(watch: View, x: float) -> bool:
    top, bottom = watch.spell.top, watch.spell.bottom
    beyond = _BEYOND * (top - bottom if top > bottom else abs(top))
    never_zero = bottom > watch.zero or watch.centre > _CLEAR * watch.outlook.below
    return x > top + beyond or x < bottom - beyond or (abs(x) < watch.zero and never_zero)


@inline
def _go_on(run: View, series: View, watch: View, x: float, expected: float, clock: float) -> int:
    """Weighs a sample for the spell's end, by a CUSUM, and gives the state of the spell."""
    spell, outlook = watch.spell, watch.outlook
    off, band = spell.sign * (x - expected), (outlook.above if spell.sign > 0 else outlook.below) / watch.gain
    band = lesser(band, _SCATTERS * outlook.scatter or band)  # a job's edges and spikes widen the routine
    if spell.age <= _FRESH:
        spell.level += (x - spell.level) * (0.5 if off > band else 1 / _FRESH)
        spell.size = greater(spell.size, lesser(off, 2 * band) if off > band else 0.0)
    if watch.slow.up[0]:  # a mean raises it when that has only begun to move
        spell.size = greater(spell.size, lesser(spell.sign * (watch.means[1] - spell.offset), 2 * band))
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
        near = abs(x - watch.level) < watch.jump_reach
        _settle(watch, watch.level if near else x + clipped(expected - x, watch.jump_reach / 2))
        return BACK if spell.age > 2 else BLIP
    if spell.age == _FRESH:  # from here on, only a further move is news
        watch.level, watch.offset = spell.level, spell.level - (expected - spell.offset)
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
    watch.residuals[0] = watch.residuals[1] = 0.0


@kernel
def _slip_behind(watch: View, x: float, size: float) -> float:
    """An hour in bins, forwards or backwards, if the usual day has this sample there. Otherwise 0."""
    here = usual_in(watch, watch.bin)
    for slip in (-HOUR, HOUR):
        there = usual_in(watch, watch.bin + slip)
        if abs(x - watch.spell.offset - there) < abs(size) / 2 < abs(there - here) > watch.spike:
            return float(slip)
    return 0.0


@inline
def _has_slipped(watch: View, x: float, clock: float, size: float) -> bool:
    """Whether this is the day's edge an hour early or late once more, as after a change of clocks."""
    return clock < watch.outlook.slip_until and watch.slip != 0 and _slip_behind(watch, x, size) == watch.slip


@inline
def _get_used(watch: View, severity: float, clock: float) -> None:
    """What comes several times a day is no routine until the fourth day, but pages less each time."""
    passed = abs(clock - watch.bout_since)
    if passed > BIN_LENGTH:
        habit = watch.habit + _HABIT * greater(watch.bout - watch.habit, 0.0)
        watch.habit, watch.bout, watch.bout_since = habit * math.exp(-passed / _HABIT_LASTS), 0.0, clock
    watch.bout = greater(severity, watch.bout)


@inline
def _remember(series: View, watch: View, signed: float) -> tuple[float, bool]:
    """Notes a sample's severity. Gives as much of it as earlier samples back up, and whether it is news."""
    spell, outlook, severity, since = watch.spell, watch.outlook, abs(signed), watch.count - watch.judged
    if since > 1:
        watch.before[0] = watch.before[1] = 0.0
        watch.echo, watch.running = watch.echo * _ECHO ** lesser(since - 1, 1000), 0.0
    sign, held = math.copysign(1.0, signed), lesser(severity, watch.echo)
    steady = lesser(lesser(sign * watch.before[0], sign * watch.before[1]), severity)
    worse = severity > _WORSE * lesser(watch.running + UNUSUAL / 2, spell.told)
    is_news = severity >= UNUSUAL / 2 and (spell.age <= _FRESH or worse)
    stale = is_news and series.ticks > outlook.peak_until + _PEAK_LASTS
    if steady > 0 and (steady > sign * outlook.peak or stale):
        outlook.peak, outlook.peak_until = sign * steady, series.ticks + 1
    elif is_news and steady > sign * outlook.peak / 2 > 0:
        outlook.peak_until = series.ticks + 1
    spell.told = greater(spell.told, severity * is_news * abs(spell.sign))
    outlook.severity, watch.before[0], watch.before[1] = signed, signed, watch.before[0]
    watch.echo, watch.judged = greater(severity, watch.echo * _ECHO), watch.count
    watch.running = greater(severity * is_news, watch.running + (severity - watch.running) / _FRESH)
    return held, is_news
