"""The season of event rates: how many events past cycles had at each phase.

A bin that strays from its cycle's own level is left out, so that an outage does not come back a cycle later. One that
strays the same way again and again is believed.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from streamcpd.kernels.core.blueprint import Blueprint
from streamcpd.kernels.noise.season import WARM_UP_CYCLES
from streamcpd.kernels.runtime.compiling import inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, INT, Floats, View, at, record
from streamcpd.kernels.runtime.simd import greater, lesser
from streamcpd.kernels.stats.stretches import median

PROFILE_PARAMS = record(bins=INT, bins_a_tick=FLOAT, state_at=INT, state_size=INT, scratch_at=INT)
# The bins follow it, and one more for the total. `earlier` sums the past cycles' events over the bins before this one.
# Levels are events over usual ones: `base` that of the last cycle, `level` that after the last change if it `moved`.
PROFILE = record(cycle=INT, learnt=INT, base=FLOAT, level=FLOAT, moved=INT)
_BIN = record(earlier=FLOAT, count=FLOAT, strays=FLOAT)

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
    state = np.dtype([("profile", PROFILE), ("bins", _BIN, bins + 1)])
    return {
        "bins": bins,
        "bins_a_tick": bins / period,
        "state_at": blueprint.state("rate season", state, blueprint.components),
        "state_size": state.itemsize,
        "scratch_at": blueprint.workspace(FLOAT, _SECTIONS),
    }


@inline
def _profile_of(params: View, series: View, channel: int) -> View:
    return at(PROFILE, series, params.state_at + channel * params.state_size)


@inline
def is_learnt(params: View, series: View, channel: int) -> bool:
    return not params.bins or _profile_of(params, series, channel).learnt >= WARM_UP_CYCLES


@kernel
def usual_count(params: View, series: View, channel: int, start: int, end: int) -> float:
    """The events that past cycles had at the phases of this stretch."""
    bins = at(_BIN, _profile_of(params, series, channel)[1], 0)
    first, last = start * params.bins_a_tick, end * params.bins_a_tick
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
    bins, position = at(_BIN, _profile_of(params, series, channel)[1], 0), place * params.bins_a_tick
    number, share = np.int64(position) + params.bins, position - np.int64(position)
    before, after = bins[(number - 1) % params.bins], bins[(number + 1) % params.bins]
    return share * (1 - share) * abs(after[1].earlier - after.earlier - before[1].earlier + before.earlier)


@kernel
def add_cell(run: View, params: View, series: View, channel: int, place: int, count: float, dispersion: float) -> None:
    """Shares a cell's events between the two bins that it may touch."""
    profile, position = _profile_of(params, series, channel), place * params.bins_a_tick
    bins, first = at(_BIN, profile[1], 0), np.int64(position)
    share = lesser((first + 1 - position) / params.bins_a_tick, 1.0)
    for number in range(first, first + 2 - (position + params.bins_a_tick < first + 1)):
        if number // params.bins > profile.cycle:
            profile.cycle = number // params.bins
            _close_cycle(params, profile, at(FLOAT, run, params.scratch_at), dispersion, series.alarmed)
        bins[number % params.bins].count += count * (share if number == first else 1 - share)


@inline
def _level(params: View, bins: View, scratch: Floats) -> float:
    """This cycle's events over the profile's: the median over stretches that usually hold equal shares."""
    sections, count, since = 0, 0.0, 0.0
    least = greater(bins[params.bins].earlier / _SECTIONS, lesser(bins[params.bins].earlier, 30.0))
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
def _learn(here: View, usual: float, level: float, dispersion: float, upset: int) -> float:
    """A cycle that a change has upset counts only towards strays."""
    off = here.count - usual * level
    square = off * off / (dispersion * (1 + level) * (here.count + usual * level) / 2 + 1)
    strays = greater(here.strays, 0.0) + 1 if off > 0 else lesser(here.strays, 0.0) - 1
    here.strays = strays if square > _STRAYING else 0.0
    if abs(here.strays) >= _STRAYS_BELIEVED:
        return (_KEPT + level) * here.count / level
    return _KEPT * usual + (here.count if square <= _LEFT_OUT and not upset else usual * level)
