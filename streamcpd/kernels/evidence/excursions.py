"""The source of evidence for outages. An *excursion* is a few samples in a row that are far from where the series was.

They are far if they have left the ``envelope``, or have a high severity. Three raise an alarm. If the series stays
away for 32 samples that becomes a change, and otherwise it is cleared. The other sources would be slow here: whitening
turns a step in a smooth series into one spike, and ranks cap what a sample can say.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from streamcpd.events import UNUSUAL
from streamcpd.kernels.core.blueprint import Blueprint, Sections, ticks_of
from streamcpd.kernels.core.changes import accept, windows_of
from streamcpd.kernels.core.effects import components_of
from streamcpd.kernels.core.episodes import alarm_level, propose
from streamcpd.kernels.core.layout import DISMISS, FLUSH, RELEARN, REPORT
from streamcpd.kernels.core.pipeline import EvidenceSource
from streamcpd.kernels.core.severity import outlook_of
from streamcpd.kernels.evidence.envelope import (
    ENVELOPE_BLOCK,
    EXCURSION,
    distance_to,
    excursion_of,
    learn_envelope,
    recentre,
)
from streamcpd.kernels.evidence.ranks import hold_open
from streamcpd.kernels.evidence.steps import describe_step
from streamcpd.kernels.noise.prewhitening import LAG
from streamcpd.kernels.noise.samples import ring_of
from streamcpd.kernels.noise.season.model import gain_of
from streamcpd.kernels.runtime.compiling import inline, kernel
from streamcpd.kernels.runtime.memory import INT, View, record
from streamcpd.kernels.runtime.simd import greater, lesser
from streamcpd.kernels.stats.stretches import TINY

_PARAMS = record(states_at=INT, lasts=INT)
_RARITY_A_SAMPLE = 4.2  # what each sample in a row is worth, if single ones pass the bound in one case of 70
_FAR = 0.6  # the severity that makes an excursion by itself, at over twice the routine. Less adds false alarms
_LASTS = 32  # ticks that make a change. Fewer confirm sooner, and also confirm bursts
_AWAY = 0.75  # the share of them that must be nearer to the excursion than to the old level
_BACK = 4  # samples in a row that end it
_STRONGER = 2.0  # times the size, that make a further excursion news within another, or soon after it
_SOON = 128  # ticks
_SAME_PLACE = 8  # ticks within which two findings are of one change


def _lay_out(blueprint: Blueprint) -> dict[str, Any]:
    lasts = min(_LASTS, 2 * blueprint.windows[-1], blueprint.depth - 1)
    states_at = blueprint.state("excursions", EXCURSION, blueprint.width, check=partial(_is_state, lasts))
    blueprint.touches("excursions", "seen", "sign", "above.bound", "below.bound")
    for name in ("series", "excursions"):
        blueprint.touches(name, every=ENVELOPE_BLOCK)
    blueprint.touches_ring("samples", range(ENVELOPE_BLOCK, 2 * ENVELOPE_BLOCK + 9, 8), every=ENVELOPE_BLOCK)
    return {"states_at": states_at, "lasts": lasts}


def _is_state(lasts: int, state: np.ndarray, sections: Sections) -> Any:
    ticks = ticks_of(sections)
    under_way = (abs(state["sign"]) == 1) & (state["start"] < ticks) & (ticks - state["start"] <= lasts)
    return (under_way | (state["sign"] == 0)) & (state["learnt_until"] <= ticks)


@inline
def was_away(params: View, series: View, component: int, since: int) -> bool:
    """Whether the series has been on an excursion at any time from this place on."""
    state = excursion_of(params, series, component)
    return state.sign != 0 or state.ended_at > since


@inline
def _counted(streak: int, above: bool, below: bool) -> int:
    return greater(streak, 0) + 1 if above else lesser(streak, 0) - 1 if below else 0


@inline
def _observe(run: View, params: View, series: View, component: int, x: float) -> bool:
    state, y = (
        excursion_of(params, series, component),
        ring_of(params, series, component)[(series.ticks - 1) & params.samples.mask],
    )
    if state.seen == 0:
        state.above.bound = state.below.bound = math.inf
    state.seen += 1
    beyond = (y > state.above.bound) | (-y > state.below.bound) | (outlook_of(run, series, component).severity != 0)
    under_way = (state.streak | state.far_streak != 0) | (state.sign != 0)
    news = (beyond | under_way) and _track(run, params, series, component, x, y)
    if state.seen % ENVELOPE_BLOCK == 0:
        learn_envelope(run, params, series, component)
    return news


@kernel
def _track(run: View, params: View, series: View, component: int, x: float, y: float) -> bool:
    """Follows an excursion, or starts one. Says whether the decider has something to do."""
    state, ticks = excursion_of(params, series, component), series.ticks
    state.streak = _counted(state.streak, y > state.above.bound, -y > state.below.bound)
    outlook = outlook_of(run, series, component)
    # Less will do to say that an alarm which looked routine has become unusual.
    severity = outlook.severity * (_FAR / UNUSUAL) if series.alarmed and not _is_unusual(series) else outlook.striking
    needed = lesser(greater(math.ceil(lesser(run.rarity, 100.0) / _RARITY_A_SAMPLE), 3), 5)
    bar = _FAR / 2 if abs(state.far_streak) >= needed else _FAR  # one spell is far once
    state.far_streak = _counted(state.far_streak, severity > bar, -severity > bar)
    far = needed <= abs(state.far_streak) <= needed + _SAME_PLACE and state.weight > 0
    if (far or abs(state.streak) >= needed) and _starts(run, params, series, component, needed, far, x):
        return _announce(run, series, state, far)
    if state.sign == 0:
        return False
    side = state.above[1 if state.sign < 0 else 0]
    off = state.sign * (y - state.centre)
    away = (
        2 * off > state.size * gain_of(params, series, component)
        or off > distance_to(run, state, side)
        or state.sign * severity > _FAR
    )
    state.away, state.back = state.away + away, 0 if away else state.back + 1
    ripe = ticks - state.start >= params.excursions.lasts
    if state.back >= _BACK or (ripe and not _has_lasted(state, ticks)):
        state.sign, state.ended_at = 0.0, ticks
    elif ripe and series.alarmed and state.start > series.alarm_place + _SAME_PLACE:
        run.horizon = state.start
    return ripe and state.sign != 0


@inline
def _is_unusual(series: View) -> bool:
    return series.alarm_severity >= UNUSUAL


@inline
def _has_lasted(state: View, ticks: int) -> bool:
    return state.back <= 1 and state.away >= _AWAY * (ticks - state.start)


@kernel
def _starts(run: View, params: View, series: View, component: int, count: int, far: bool, x: float) -> bool:
    """Whether the last samples begin an excursion, or make the one that is under way a much larger one."""
    state, ring, ticks = excursion_of(params, series, component), ring_of(params, series, component), series.ticks
    sign, size = math.copysign(1.0, state.far_streak if far else state.streak), math.inf
    for place in range(ticks - count, ticks):
        size = lesser(sign * (ring[place & params.samples.mask] - state.centre), size)
    outlook = outlook_of(run, series, component)
    if far and size <= 0:  # the season has learnt an earlier outage at this hour
        size = abs(x - outlook.expected) * gain_of(params, series, component)
    distance, plain = (
        distance_to(run, state, state.above[1 if sign < 0 else 0]),
        size / gain_of(params, series, component),
    )
    goes_on = ticks - state.stepped_at < _SOON and 0 < plain * sign / state.step < _STRONGER
    if size <= 0 or goes_on or ticks - count <= series.latest + LAG:
        return False
    unusual = far or not outlook.above > 0 or (outlook.peak_until >= ticks and sign * outlook.peak >= UNUSUAL)
    larger = lesser(plain - state.size, sign * (x - state.reached)) > (_STRONGER - 1) * state.size
    young = ticks - count <= state.start + _SAME_PLACE
    if state.sign == sign and (young or not larger):
        if young:  # A step may take a few samples, and the rest of its way is no second one.
            state.reached = sign * greater(sign * x, sign * state.reached)
        news = unusual > state.unusual and ticks - state.start < params.excursions.lasts  # the same one has grown
        state.unusual, state.away = state.unusual | news, state.away + news
        return news
    start, first = ticks - count, greater(ticks - params.excursions.lasts + _SAME_PLACE, series.latest + 1)
    # A step that is hardly beyond the bound has taken a while to pass it so many times in a row.
    while (
        start > first and state.sign == 0 and 2 * sign * (ring[(start - 1) & params.samples.mask] - state.centre) > size
    ):
        start -= 1
    if start == first and series.alarmed and unusual <= _is_unusual(series) and not far:  # its alarm is open already
        return False
    state.sign, state.start, state.size, state.unusual = sign, start, plain, unusual
    state.reached, state.ratio = x, lesser(greater(size / (distance + TINY), 1.001), 1e6)
    state.away, state.back, state.episode = ticks - start, 0, 0
    return True


@inline
def _announce(run: View, series: View, state: View, far: bool) -> bool:
    """Asks for an alarm, in place of an open one if this is much more. A routine one heeds the alarm level."""
    statistic = run.threshold * state.ratio
    if not state.unusual and statistic <= alarm_level(run, series):
        return False
    if series.alarmed:
        later = state.start > series.alarm_place + _SAME_PLACE and (
            far or statistic > _STRONGER * series.alarm_statistic
        )
        if not (later or state.unusual > _is_unusual(series)):
            state.episode = series.episodes + 1
            return False
        run.horizon = state.start
    state.announce_at = series.ticks
    return True


@kernel
def _alarm(run: View, params: View, series: View, event: View) -> bool:
    for component in range(run.width):
        state = excursion_of(params, series, component)
        if (
            state.sign != 0
            and state.announce_at == series.ticks
            and _describe(run, params, series, event, component) == REPORT
        ):
            state.episode = series.episodes + 1
            hold_open(params, series, component, event.place)
            return True
    return False


@inline
def _describe(run: View, params: View, series: View, event: View, component: int) -> int:
    state = excursion_of(params, series, component)
    propose(event, state.start, series.ticks - state.start, run.threshold * state.ratio)
    verdict = describe_step(run, params, series, event, component, state.start)
    outlook = outlook_of(run, series, component)
    if state.unusual and outlook.above > 0:
        event.severity = greater(state.sign * outlook.peak, UNUSUAL)
    return verdict


@kernel
def _change(run: View, params: View, series: View, event: View) -> int:
    lasts = params.excursions.lasts >> (run.job == FLUSH)
    for component in range(run.width):
        state = excursion_of(params, series, component)
        # Under a horizon the earlier changes come first, and this one in the next round.
        if state.sign == 0 or series.ticks - state.start < lasts or 0 < run.horizon <= state.start:
            continue
        verdict = _describe(run, params, series, event, component) if _has_lasted(state, series.ticks) else DISMISS
        state.stepped_at, state.step = series.ticks, state.sign * state.size
        state.sign, state.ended_at = 0.0, series.ticks
        if verdict != DISMISS and event.place > series.latest + LAG:
            accept(run, series, windows_of(run).h, event.place)
            return verdict
        recentre(run, params, series, component, state.start, series.ticks)
    return DISMISS


@inline
def _attend(run: View, params: View, series: View, flags: int) -> None:
    run.claimed = series.alarmed and _holds(run, params, series)


@inline
def _holds(run: View, params: View, series: View) -> bool:
    holds = False
    for component in range(run.width):
        state = excursion_of(params, series, component)
        holds |= state.sign != 0 and state.episode == series.episodes + 1
    return holds


@inline
def _pending(run: View, params: View, series: View) -> bool:
    pending = False
    for component in range(run.width):
        pending |= excursion_of(params, series, component).sign != 0
    return pending


@kernel
def _follow(run: View, params: View, series: View, component: int, event: View) -> None:
    state = excursion_of(params, series, component)
    if state.sign != 0 and state.start <= event.place + _SAME_PLACE:
        state.sign, state.ended_at = 0.0, series.ticks
    elif not components_of(event)[component].score:
        return
    if event.place >= series.latest:
        recentre(run, params, series, component, event.place, state.start if state.sign else series.ticks)


@inline
def _refresh(run: View, params: View, series: View, component: int) -> None:
    if run.rewritten == RELEARN:
        state = excursion_of(params, series, component)
        state.weight, state.sign, state.above.bound, state.below.bound = 0.0, 0.0, math.inf, math.inf


SOURCE = EvidenceSource(
    name="excursions",
    params=_PARAMS,
    lay_out=_lay_out,
    refresh=_refresh,
    observe=_observe,
    attend=_attend,
    change=_change,
    alarm=_alarm,
    holds=_holds,
    pending=_pending,
    follow=_follow,
)
