"""The season of event rates: how many events past cycles had at each phase.

A bin that strays from its cycle's own level is left out, so that an outage does not come back a cycle later. One that
strays the same way again and again is believed. Without ``period`` a day is learnt, and used only while it predicts.
A daily season is scaled by the day of the week.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from streamcpd.kernels.core.blueprint import Blueprint, Sections
from streamcpd.kernels.core.calendar import DAY, utc_offset
from streamcpd.kernels.core.ticks import time_of
from streamcpd.kernels.noise.season.prediction import is_predictive, lag_of, voted
from streamcpd.kernels.noise.season.stage import WARM_UP_CYCLES
from streamcpd.kernels.noise.season.weekdays import DIARY, EPOCH, WEEK_SCRATCH, note_day, week_around, weekday_effect
from streamcpd.kernels.runtime.compiling import inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, INT, SIGNED, Floats, View, at, record
from streamcpd.kernels.runtime.simd import greater, lesser
from streamcpd.kernels.stats.stretches import median

PROFILE_PARAMS = record(
    bins=INT, bins_a_tick=FLOAT, step=FLOAT, declared=INT, weekly=INT, state_at=INT, state_size=INT, scratch_at=INT
)
# The bins follow it, and one more for the total. `earlier` sums the past cycles' events over the bins before this one.
# Levels are events over usual ones: `base` that of the last cycle, `level` that after the last change if it `moved`.
PROFILE = record(
    cycle=INT,
    learnt=INT,
    base=FLOAT,
    level=FLOAT,
    moved=INT,
    explained=FLOAT,
    in_use=INT,
    # The user's clock.
    started=INT,
    first_offset=FLOAT,
    shift=FLOAT,  # in bins, by which it has been put forward since
    # The day of the week.
    day=SIGNED,
    day_began=INT,  # its first place, or 0 if that was not seen
    day_count=FLOAT,
    day_effect=FLOAT,  # this and yesterday's: logarithms
    last_effect=FLOAT,
    weekly_until=SIGNED,  # the day until which an effect counts as recent
    counts=DIARY,
)
_BIN = record(earlier=FLOAT, count=FLOAT, strays=FLOAT)

_BINS_A_WINDOW, _FEWEST_BINS, _MOST_BINS = 4, 96, 10_080  # for a declared season
_DAILY_BINS = 288  # for one that is not. Finer bins place a job's edges better, and take 24 bytes each
_SECTIONS = 15  # of a cycle, whose median gives its level. More resist a longer outage, and are noisier
_SECTION_EVENTS = 30.0  # that one holds at least
_KEPT = 0.95  # of the past, in each cycle. More gives an exacter shape, which follows a slow change later
_STRAYING, _LEFT_OUT = 2.5, 9.0  # squared scores. Less learns a new shape sooner, and an odd one too
_STRAYS_BELIEVED = 3  # more than a weekend has days
_LEAST_EFFECT = 4.0  # standard errors of a day's count, below which a weekday's effect is not worth using
_QUIET = 0.25  # of the mean rate
_CARRIED = 100.0  # events. So few that a level which wanders by a tenth from cycle to cycle is no change.


def lay_out_profile(blueprint: Blueprint, period: float | None, learns: bool) -> dict[str, Any]:
    """The period is in ticks. No bin is shorter than one."""
    step, settings = blueprint.settings["step"], blueprint.settings
    short = 2 * blueprint.windows[-1] * step <= DAY and step * _FEWEST_BINS <= DAY  # else a day is within the windows
    if declared := period is not None:
        wanted = max(round(_BINS_A_WINDOW * period / blueprint.windows[0]), _FEWEST_BINS)
    elif learns and short and settings["period"] is None:
        period, wanted = DAY / step, _DAILY_BINS
    else:
        return {}
    assert period
    bins = min(wanted, _MOST_BINS, int(period + 1e-9))
    state = np.dtype([("profile", PROFILE), ("bins", _BIN, bins + 1)])
    return {
        "bins": bins,
        "bins_a_tick": bins / period,
        "step": step,
        "declared": declared,
        "weekly": short and math.isclose(period * step, DAY),
        "state_at": blueprint.state("rate season", state, blueprint.components, check=_is_profile),
        "state_size": state.itemsize,
        "scratch_at": blueprint.workspace(FLOAT, max(_SECTIONS, WEEK_SCRATCH)),
    }


def _is_profile(state: np.ndarray, _: Sections) -> Any:
    return abs(state["profile"]["shift"]) < 1e12


@inline
def _profile_of(params: View, series: View, channel: int) -> View:
    return at(PROFILE, series, params.state_at + channel * params.state_size)


@inline
def is_learnt(params: View, series: View, channel: int) -> bool:
    """Whether the channel may be scored: not while a declared season is being learnt."""
    return not params.declared or _profile_of(params, series, channel).learnt >= WARM_UP_CYCLES


@inline
def has_season(params: View, series: View, channel: int) -> bool:
    """Whether counts are to be compared with the usual ones."""
    return params.declared != 0 or (params.bins != 0 and _profile_of(params, series, channel).in_use != 0)


@inline
def _position(params: View, profile: View, place: int) -> float:
    return greater(place * params.bins_a_tick + profile.shift, 0.0)


@kernel
def usual_count(params: View, series: View, channel: int, start: int, end: int) -> float:
    """The events that past cycles had at the phases of this stretch, on its days of the week."""
    profile = _profile_of(params, series, channel)
    if not (profile.day_effect or profile.last_effect):
        return _between(params, profile, start, end)
    midnight = lesser(greater(profile.day_began, start), end)
    earlier, later = _between(params, profile, start, midnight), _between(params, profile, midnight, end)
    return earlier * math.exp(profile.last_effect) + later * math.exp(profile.day_effect)


@kernel
def _between(params: View, profile: View, start: int, end: int) -> float:
    bins, first, last = at(_BIN, profile[1], 0), _position(params, profile, start), _position(params, profile, end)
    cycles = np.int64(last) // params.bins - np.int64(first) // params.bins
    return greater(cycles * bins[params.bins].earlier + _up_to(params, bins, last) - _up_to(params, bins, first), 0.0)


@inline
def _up_to(params: View, bins: View, position: float) -> float:
    here = bins[np.int64(position) % params.bins]
    return here.earlier + (here[1].earlier - here.earlier) * (position - np.int64(position))


@kernel
def carried(params: View, series: View, channel: int, length: int, usual: float) -> tuple[float, float]:
    """Events, and usual events, to add to a stretch of quiet hours. By itself that says nothing of the level."""
    profile = _profile_of(params, series, channel)
    mean = at(_BIN, profile[1], 0)[params.bins].earlier * length * params.bins_a_tick / params.bins
    more = greater(_CARRIED / profile.base - usual, 0.0) if profile.base > 0 and usual < _QUIET * mean else 0.0
    return more * profile.level, more


@inline
def adopt_level(params: View, series: View, channel: int, start: int, end: int, count: float) -> None:
    """Takes the level from the stretch after a change, if that usually has some events."""
    profile, usual = _profile_of(params, series, channel), usual_count(params, series, channel, start, end)
    if usual * profile.base >= 3:
        profile.level, profile.moved = count / usual, 1


@kernel
def leeway(params: View, series: View, channel: int, place: int) -> float:
    """How many of the usual events may lie on the other side of a place, as a sharp edge can be anywhere in its bin."""
    profile = _profile_of(params, series, channel)
    bins, position = at(_BIN, profile[1], 0), _position(params, profile, place)
    number, share = np.int64(position) + params.bins, position - np.int64(position)
    before, after = bins[(number - 1) % params.bins], bins[(number + 1) % params.bins]
    return (
        share
        * (1 - share)
        * math.exp(profile.day_effect)
        * abs(after[1].earlier - after.earlier - before[1].earlier + before.earlier)
    )


@kernel
def add_cell(run: View, params: View, series: View, channel: int, place: int, count: float, dispersion: float) -> bool:
    """Shares a cell's events between the two bins that it may touch. Says whether the season has just come into use."""
    profile, used = _profile_of(params, series, channel), has_season(params, series, channel)
    _read_clock(run, params, series, profile, place)
    profile.day_count += count
    position, count = _position(params, profile, place), count / math.exp(profile.day_effect)
    bins, first = at(_BIN, profile[1], 0), np.int64(position)
    share = lesser((first + 1 - position) / params.bins_a_tick, 1.0)
    for number in range(first, first + 2 - (position + params.bins_a_tick < first + 1)):
        if number // params.bins > profile.cycle:
            profile.cycle = number // params.bins
            _close_cycle(params, profile, at(FLOAT, run, params.scratch_at), dispersion, series.alarmed)
        bins[number % params.bins].count += count * (share if number == first else 1 - share)
    if not params.declared and not series.alarmed:
        weekly = profile.learnt >= WARM_UP_CYCLES and profile.day < profile.weekly_until
        profile.in_use = weekly or is_predictive(profile.explained, profile.in_use)
    return has_season(params, series, channel) and not used


@inline
def _read_clock(run: View, params: View, series: View, profile: View, place: int) -> None:
    middle = time_of(run, series, place) + params.step / 2
    offset = utc_offset(run, middle)
    day = math.floor((middle + offset) / DAY)
    if not profile.started:
        profile.started, profile.day, profile.weekly_until = 1, day, day
        # An older series begins to learn now, and so do its cycles.
        profile.first_offset = offset + (0.0 if params.declared else place * params.step)
    profile.shift = (offset - profile.first_offset) / params.step * params.bins_a_tick
    if params.weekly and day > profile.day:
        _next_day(profile, day, place, at(FLOAT, run, params.scratch_at))


@kernel
def _next_day(profile: View, day: int, place: int, scratch: Floats) -> None:
    if profile.day_began and day == profile.day + 1:
        note_day(profile.counts, EPOCH + profile.day, math.log(profile.day_count + 1))
    typical = week_around(profile.counts, EPOCH + day, scratch)
    effect = weekday_effect(profile.counts, EPOCH + day, _LEAST_EFFECT * math.exp(-typical / 2), scratch)
    profile.last_effect, profile.day_effect = profile.day_effect, effect
    profile.day, profile.day_began, profile.day_count = day, place, 0.0
    if effect:
        profile.weekly_until = day + 8


@inline
def _level(params: View, bins: View, scratch: Floats) -> float:
    """This cycle's events over the profile's: the median over stretches that usually hold equal shares."""
    sections, count, since = 0, 0.0, 0.0
    least = greater(bins[params.bins].earlier / _SECTIONS, lesser(bins[params.bins].earlier, _SECTION_EVENTS))
    for number in range(params.bins):
        count, usual = count + bins[number].count, bins[number + 1].earlier - since
        if usual >= least and usual > 0 and sections < _SECTIONS:
            scratch[sections] = count / usual
            sections, count, since = sections + 1, 0.0, bins[number + 1].earlier
    return median(scratch, sections) if sections else 0.0


@kernel
def _close_cycle(params: View, profile: View, scratch: Floats, dispersion: float, alarmed: int) -> None:
    bins, young = at(_BIN, profile[1], 0), profile.learnt < WARM_UP_CYCLES
    level, total, old, count = _level(params, bins, scratch), 0.0, 0.0, 0.0
    if profile.learnt and not params.declared:
        _vote(params, profile, bins, level)
    for number in range(params.bins):
        here = bins[number]
        usual, old = here[1].earlier - old, here[1].earlier
        count += here.count
        if young:
            usual += here.count
        elif level > 0:
            usual = _learn(here, usual, level, dispersion, alarmed | profile.moved)
        total += usual
        here[1].earlier, here.count = total, 0.0
    if count and (young or level > 0):
        profile.base = (count if young else level * old) / total
        profile.level = profile.level * old / total if profile.moved else profile.base
        profile.learnt, profile.moved = profile.learnt + 1, 0


@inline
def _vote(params: View, profile: View, bins: View, level: float) -> None:
    squares, rests, lag = 0.0, 0.0, lag_of(params.bins)
    for number in range(params.bins - lag):
        here, later = bins[number], bins[number + lag]
        foretold = level * (later[1].earlier - later.earlier - here[1].earlier + here.earlier)
        squares, rests = squares + (later.count - here.count) ** 2, rests + (later.count - here.count - foretold) ** 2
    if squares:  # a dead stream says nothing of its season
        profile.explained = voted(profile.explained, squares, rests)


@inline
def _learn(here: View, usual: float, level: float, dispersion: float, upset: int) -> float:
    """A cycle that a change has upset counts only towards strays."""
    off = here.count - usual * level
    square = off * off / (dispersion * (1 + level) * (here.count + usual * level) / 2 + 1)
    strays = greater(here.strays, 0.0) + 1 if off > 0 else lesser(here.strays, 0.0) - 1
    here.strays = strays if square > _STRAYING else 0.0
    if abs(here.strays) >= _STRAYS_BELIEVED:
        return (_KEPT + level) * here.count / level
    return _KEPT * usual + (here.count if square <= _LEFT_OUT and not upset else usual * level)
