"""The season of event rates: how many events past cycles had at each phase.

A bin that strays from its cycle's own level is left out, so that an outage does not come back a cycle later. One that
strays the same way again and again is believed.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from streamcpd.kernels.compiling import inline, kernel
from streamcpd.kernels.lanes import greater, lesser
from streamcpd.kernels.layout import Blueprint
from streamcpd.kernels.memory import FLOAT, INT, Floats, View, at, record, words_in
from streamcpd.kernels.season import WARM_UP_CYCLES
from streamcpd.kernels.stretches import median

PROFILE_PLAN = record(bins=INT, bins_a_tick=FLOAT, state_at=INT, state_size=INT, scratch_at=INT)
# The bins follow it, and one more for the total. `earlier` sums the past cycles' events over the bins before this one.
# Levels are events over usual ones: `base` that of the last cycle, `level` that after the last change if it `moved`.
PROFILE = record(cycle=INT, learnt=INT, base=FLOAT, level=FLOAT, moved=INT)
BIN = record(earlier=FLOAT, count=FLOAT, strays=FLOAT)

_BINS_A_WINDOW, _FEWEST_BINS, _MOST_BINS = 4, 96, 10_080
_SECTIONS = 15
_KEPT = 0.95
_STRAYING, _LEFT_OUT = 2.5, 9.0  # squared scores
_STRAYS_BELIEVED = 3
_QUIET = 0.25  # of the mean rate
_CARRIED = 100.0  # events. So few that a level which wanders by a tenth from cycle to cycle is no change.


def lay_out_profile(blueprint: Blueprint, period: float | None) -> dict[str, Any]:
    """The period is in ticks. No bin is shorter than one."""
    if period is None:
        return {}
    wanted = max(round(_BINS_A_WINDOW * period / blueprint.windows[0]), _FEWEST_BINS)
    bins = min(wanted, _MOST_BINS, int(period + 1e-9))
    state = record(profile=PROFILE, bins=(FLOAT, (bins + 1) * words_in(BIN)))
    return {
        "bins": bins,
        "bins_a_tick": bins / period,
        "state_at": blueprint.state(state, blueprint.components),
        "state_size": state.itemsize,
        "scratch_at": blueprint.workspace(FLOAT, _SECTIONS),
    }


@inline
def _profile_of(plan: View, series: View, channel: int) -> View:
    return at(PROFILE, series, plan.state_at + channel * plan.state_size)


@inline
def is_learnt(plan: View, series: View, channel: int) -> bool:
    return not plan.bins or _profile_of(plan, series, channel).learnt >= WARM_UP_CYCLES


@kernel
def usual_count(plan: View, series: View, channel: int, start: int, end: int) -> float:
    """The events that past cycles had at the phases of this stretch."""
    bins = at(BIN, _profile_of(plan, series, channel)[1], 0)
    first, last = start * plan.bins_a_tick, end * plan.bins_a_tick
    cycles = np.int64(last) // plan.bins - np.int64(first) // plan.bins
    return greater(cycles * bins[plan.bins].earlier + _up_to(plan, bins, last) - _up_to(plan, bins, first), 0.0)


@inline
def _up_to(plan: View, bins: View, position: float) -> float:
    here = bins[np.int64(position) % plan.bins]
    return here.earlier + (here[1].earlier - here.earlier) * (position - np.int64(position))


@kernel
def carried(plan: View, series: View, channel: int, length: int, usual: float) -> tuple[float, float]:
    """Events, and usual events, to add to a stretch of quiet hours. By itself that says nothing of the level."""
    profile = _profile_of(plan, series, channel)
    mean = at(BIN, profile[1], 0)[plan.bins].earlier * length * plan.bins_a_tick / plan.bins
    more = greater(_CARRIED / profile.base - usual, 0.0) if profile.base > 0 and usual < _QUIET * mean else 0.0
    return more * profile.level, more


@inline
def adopt_level(plan: View, series: View, channel: int, start: int, end: int, count: float) -> None:
    """Takes the level from the stretch after a change, if that usually has some events."""
    profile, usual = _profile_of(plan, series, channel), usual_count(plan, series, channel, start, end)
    if usual * profile.base >= 3:
        profile.level, profile.moved = count / usual, 1


@kernel
def leeway(plan: View, series: View, channel: int, place: int) -> float:
    """How many of the usual events may lie on the other side of a place, as a sharp edge can be anywhere in its bin."""
    bins, position = at(BIN, _profile_of(plan, series, channel)[1], 0), place * plan.bins_a_tick
    number, share = np.int64(position) + plan.bins, position - np.int64(position)
    before, after = bins[(number - 1) % plan.bins], bins[(number + 1) % plan.bins]
    return share * (1 - share) * abs(after[1].earlier - after.earlier - before[1].earlier + before.earlier)


@kernel
def add_cell(run: View, plan: View, series: View, channel: int, place: int, count: float, dispersion: float) -> None:
    """Shares a cell's events between the two bins that it may touch."""
    profile, position = _profile_of(plan, series, channel), place * plan.bins_a_tick
    bins, first = at(BIN, profile[1], 0), np.int64(position)
    share = lesser((first + 1 - position) / plan.bins_a_tick, 1.0)
    for number in range(first, first + 2 - (position + plan.bins_a_tick < first + 1)):
        if number // plan.bins > profile.cycle:
            profile.cycle = number // plan.bins
            _close_cycle(plan, profile, at(FLOAT, run, plan.scratch_at), dispersion, series.alarmed)
        bins[number % plan.bins].count += count * (share if number == first else 1 - share)


@inline
def _level(plan: View, bins: View, scratch: Floats) -> float:
    """This cycle's events over the profile's: the median over stretches that usually hold equal shares."""
    sections, count, since = 0, 0.0, 0.0
    least = greater(bins[plan.bins].earlier / _SECTIONS, lesser(bins[plan.bins].earlier, 30.0))
    for number in range(plan.bins):
        count, usual = count + bins[number].count, bins[number + 1].earlier - since
        if usual >= least and usual > 0 and sections < _SECTIONS:
            scratch[sections] = count / usual
            sections, count, since = sections + 1, 0.0, bins[number + 1].earlier
    return median(scratch, sections) if sections else 0.0


@kernel
def _close_cycle(plan: View, profile: View, scratch: Floats, dispersion: float, alarmed: int) -> None:
    bins, young = at(BIN, profile[1], 0), profile.learnt < WARM_UP_CYCLES
    level, total, old, count = _level(plan, bins, scratch), 0.0, 0.0, 0.0
    for number in range(plan.bins):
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
def _learn(here: View, usual: float, level: float, dispersion: float, upset: int) -> float:
    """A cycle that a change has upset counts only towards strays."""
    off = here.count - usual * level
    square = off * off / (dispersion * (1 + level) * (here.count + usual * level) / 2 + 1)
    strays = greater(here.strays, 0.0) + 1 if off > 0 else lesser(here.strays, 0.0) - 1
    here.strays = strays if square > _STRAYING else 0.0
    if abs(here.strays) >= _STRAYS_BELIEVED:
        return (_KEPT + level) * here.count / level
    return _KEPT * usual + (here.count if square <= _LEFT_OUT and not upset else usual * level)
