"""Outages: a few samples in a row, far from where the series has been.

Whitening turns a step in a smooth series into one spike, and ranks cap what a sample can say, so this source reads the
samples themselves. They must all lie beyond so many sd of the recent past, less the season, or beyond the series'
whole range by half of it. Either bound lies beyond what single samples often reach, so that spikes and rare values,
which come in a row only by chance, raise nothing. An excursion that lasts is a change.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from streamcpd.kernels.core.blueprint import Blueprint, Sections, ticks_of
from streamcpd.kernels.core.changes import accept, windows_of
from streamcpd.kernels.core.effects import components_of
from streamcpd.kernels.core.episodes import alarm_level, propose
from streamcpd.kernels.core.layout import ALARM, DISMISS, FLUSH, RELEARN, REPORT
from streamcpd.kernels.core.pipeline import Source
from streamcpd.kernels.core.routine import BRIEF, hand_over, is_unusual, remember, weigh_effect
from streamcpd.kernels.evidence.ranks import hold_open
from streamcpd.kernels.evidence.steps import describe_step
from streamcpd.kernels.noise.prewhitening import LAG
from streamcpd.kernels.noise.samples import ring_of
from streamcpd.kernels.noise.season import gain_of, has_shape, worth_of
from streamcpd.kernels.runtime.compiling import inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, INT, SIGNED, Floats, View, at, record
from streamcpd.kernels.runtime.simd import greater, lesser
from streamcpd.kernels.stats.shapes import latest_regime, typical
from streamcpd.kernels.stats.stretches import TINY, middle_of_five

_PEAKS, _EPOCHS = 5, 5
# Arrays of two are for above and below, the second with its sign turned.
SIDE = record(
    bound=FLOAT,  # for the adjusted samples
    limit=FLOAT,  # for the samples as they came
    edge=FLOAT,  # of their range
    peak=FLOAT,  # the furthest single sample since the last of `peaks`
    peaks=(FLOAT, _PEAKS),
    fresh=FLOAT,  # the furthest that three samples in a row have gone in this block, the last, and each epoch
    recent=FLOAT,
    epochs=(FLOAT, _EPOCHS),
)
EXCURSION = record(
    above=SIDE,
    below=SIDE,
    seen=INT,  # ticks
    last=FLOAT,
    second_last=FLOAT,
    centre=FLOAT,
    variance=FLOAT,
    weight=FLOAT,
    learnt_until=INT,
    blocks=INT,
    streak=SIGNED,  # samples in a row beyond a bound, negative below
    far_streak=SIGNED,  # and beyond a limit
    # The excursion that is under way, if `sign` is not 0.
    sign=FLOAT,
    start=INT,
    size=FLOAT,  # in the data's units, as a season's gain changes along it
    reached=FLOAT,  # the sample that began it
    ratio=FLOAT,  # of its size to the bound
    unusual=INT,
    away=INT,  # its samples that were, and those in a row that were not
    back=INT,
    episode=INT,  # its alarm's, plus 1
    announce_at=INT,
    ended_at=INT,
    # The last step that it confirmed.
    stepped_at=INT,
    step=FLOAT,
)
_PARAMS = record(states_at=INT, lasts=INT)

_BLOCK = 16  # ticks. Learning lags by one to two blocks, so that an outage's first samples do not raise its bound
_FIRST_TICK = 96
_MEMORY = 1024.0  # samples in the sd. More takes slower swings for noise
_SDS = 5.0  # at the default arl. Fewer catch smaller incidents, and page more
_USUAL_RARITY = 11.5  # the logarithm of the default arl
_RARITY_A_SAMPLE = 4.2  # what each sample in a row is worth, if single ones pass the bound in one case of 70
_PEAK_BLOCKS = 4  # whose furthest samples give that share
_BEYOND_PEAKS = 1.25
_WINSOR = 1.6  # bounds, at which a sample stops raising the sd. More learns a wider spread sooner, and an outage too
_OF_RANGE = 0.5
_EPOCH = 2048  # ticks. The range is that of the last four or five, so that one outage does not hide the next for long
_PLAIN = 1.4  # bounds, from which it may be unusual. Less pages for more incidents, and for more else
_LASTS = 32  # ticks that make a change. Fewer confirm sooner, and also confirm bursts
_AWAY = 0.75  # the share of them that must be nearer to the excursion than to the old level
_BACK = 4  # samples in a row that end it
_STRONGER = 2.0  # times the size, that make a further excursion news within another, or soon after it
_SOON = 128  # ticks
_SAME_PLACE = 8


def _lay_out(blueprint: Blueprint) -> dict[str, Any]:
    lasts = min(_LASTS, 2 * blueprint.windows[-1], blueprint.depth - 1)
    states_at = blueprint.state("excursions", EXCURSION, blueprint.width, check=partial(_is_state, lasts))
    return {"states_at": states_at, "lasts": lasts}


def _is_state(lasts: int, state: np.ndarray, sections: Sections) -> Any:
    ticks = ticks_of(sections)
    under_way = (abs(state["sign"]) == 1) & (state["start"] < ticks) & (ticks - state["start"] <= lasts)
    return (under_way | (state["sign"] == 0)) & (state["learnt_until"] <= ticks)


@inline
def _state_of(params: View, series: View, component: int) -> View:
    return at(EXCURSION, series, params.excursions.states_at)[component]


@inline
def was_away(params: View, series: View, component: int, since: int) -> bool:
    """Whether the series has been on an excursion at any time from this place on."""
    state = _state_of(params, series, component)
    return state.sign != 0 or state.ended_at > since


@inline
def _counted(streak: int, above: bool, below: bool) -> int:
    return greater(streak, 0) + 1 if above else lesser(streak, 0) - 1 if below else 0


@inline
def _observe(run: View, params: View, series: View, component: int, x: float) -> bool:
    state, y = (
        _state_of(params, series, component),
        ring_of(params, series, component)[(series.ticks - 1) & params.samples.mask],
    )
    if state.seen == 0:
        _begin(state, x)
    above, below, state.seen = state.above, state.below, state.seen + 1
    above.fresh = greater(lesser(lesser(state.last, state.second_last), x), above.fresh)
    below.fresh = greater(-greater(greater(state.last, state.second_last), x), below.fresh)
    state.last, state.second_last = x, state.last
    state.streak = _counted(state.streak, y > above.bound, -y > below.bound)
    state.far_streak = _counted(state.far_streak, x > above.limit, -x > below.limit)
    news = (state.streak | state.far_streak != 0 or state.sign != 0) and _track(run, params, series, component, x, y)
    if state.seen % _BLOCK == 0:
        _learn(run, params, series, component)
    return news


@kernel
def _begin(state: View, x: float) -> None:
    state.last = state.second_last = x
    for number in range(2):
        side = state.above[number]
        side.bound = side.limit = math.inf
        side.fresh = side.recent = -math.inf
        for epoch in range(_EPOCHS):
            side.epochs[epoch] = -math.inf


@kernel
def _learn(run: View, params: View, series: View, component: int) -> None:
    state, ring, mask = _state_of(params, series, component), ring_of(params, series, component), params.samples.mask
    epoch, end = state.seen // _EPOCH % _EPOCHS, series.ticks - _BLOCK
    for number in range(2):
        side = state.above[number]
        side.epochs[epoch] = greater(side.epochs[epoch], side.recent) if state.seen % _EPOCH else side.recent
        side.recent, side.fresh, side.edge = side.fresh, -math.inf, -math.inf
        for each in range(_EPOCHS):
            side.edge = greater(side.epochs[each], side.edge)
    if series.ticks < _FIRST_TICK:
        return
    if state.weight == 0 or (series.ticks < 2 * _FIRST_TICK and state.sign == 0):  # steps so early go unreported
        start = greater(lesser(series.latest, end - 2 * _BLOCK), series.ticks - mask + 2)
        start = latest_regime(ring, mask, start, end)
        state.centre, sd = typical(ring, mask, start, end, 0.0, at(FLOAT, run, params.samples.scratch_at))
        state.variance, state.weight, state.learnt_until = sd * sd, float(_BLOCK), start
        state.blocks, state.above.peak, state.below.peak = 0, 0.0, 0.0
    state.learnt_until = greater(state.learnt_until, series.ticks - mask + 2)
    while state.learnt_until + _BLOCK <= end and state.sign == 0:
        _learn_block(run, series, state, component, ring, mask)
    _set_bounds(run, state, has_shape(params, series, component))


@kernel
def _learn_block(run: View, series: View, state: View, component: int, ring: Floats, mask: int) -> None:
    start, centre = state.learnt_until, state.centre
    reach = _WINSOR * greater(_distance(run, state, state.above), _distance(run, state, state.below))
    total = squares = highest = lowest = up = down = 0.0
    last, second_last = ring[(start - 1) & mask] - centre, ring[(start - 2) & mask] - centre
    for place in range(start, start + _BLOCK):
        off = ring[place & mask] - centre
        kept = lesser(greater(off, -reach), reach)
        total, squares = total + kept, squares + kept * kept
        highest, lowest = greater(off, highest), lesser(off, lowest)
        up = greater(lesser(lesser(last, second_last), off), up)
        down = lesser(greater(greater(last, second_last), off), down)
        last, second_last = off, last
    state.weight = lesser(state.weight + _BLOCK, _MEMORY)
    state.centre += total / state.weight
    state.variance += (squares - _BLOCK * state.variance) / state.weight
    state.variance *= state.variance > TINY  # denormal numbers are slow
    state.above.peak, state.below.peak = greater(highest, state.above.peak), greater(-lowest, state.below.peak)
    state.learnt_until, state.blocks = start + _BLOCK, state.blocks + 1
    for number in range(2):
        side = state.above[number]
        for slot in range(_PEAKS if state.blocks <= _PEAK_BLOCKS else 0):
            side.peaks[slot] = side.peak * (slot & 1 == 0)  # so that a spike among the first is soon outvoted
        if state.blocks % _PEAK_BLOCKS == 0:
            side.peaks[(2 * (state.blocks // _PEAK_BLOCKS) - 2) % _PEAKS], side.peak = side.peak, 0.0
    remember(run, series, component, BRIEF, up)
    remember(run, series, component, BRIEF, down)


@inline
def _usual_peak(side: View) -> float:
    return middle_of_five(side.peaks[0], side.peaks[1], side.peaks[2], side.peaks[3], side.peaks[4])


@inline
def _distance(run: View, state: View, side: View) -> float:
    """From the centre to the bound."""
    sds = _SDS * math.sqrt(greater(run.rarity / _USUAL_RARITY, 0.8) * state.variance)
    return greater(greater(sds, _BEYOND_PEAKS * _usual_peak(side)), 1e-12 * abs(state.centre))


@kernel
def _set_bounds(run: View, state: View, seasonal: bool) -> None:
    if 2 * state.blocks < _PEAK_BLOCKS:
        state.above.bound = state.below.bound = math.inf
        return
    span = state.above.edge + state.below.edge
    for number in range(2):
        side = state.above[number]
        side.bound = (1 - 2 * number) * state.centre + _distance(run, state, side)
        if state.seen >= _EPOCH >> 3:
            spikes = 0.0 if seasonal else _BEYOND_PEAKS * _usual_peak(side)  # a season's gain has scaled them
            side.limit = side.edge + greater(greater(_OF_RANGE * span, spikes), 1e-12 * abs(side.edge))


@kernel
def _track(run: View, params: View, series: View, component: int, x: float, y: float) -> bool:
    """Follows an excursion, or starts one. Says whether the decider has something to do."""
    state, ticks = _state_of(params, series, component), series.ticks
    needed = lesser(greater(math.ceil(lesser(run.rarity, 100.0) / _RARITY_A_SAMPLE), 3), 5)
    far = abs(state.far_streak) >= needed
    if (far or abs(state.streak) >= needed) and _starts(run, params, series, component, needed, far, x):
        return _announce(run, series, state, far)
    if state.sign == 0:
        return False
    side = state.above[1 if state.sign < 0 else 0]
    off = state.sign * (y - state.centre)
    away = (
        2 * off > state.size * gain_of(params, series, component)
        or off > _distance(run, state, side)
        or state.sign * x > side.limit
    )
    state.away, state.back = state.away + away, 0 if away else state.back + 1
    ripe = ticks - state.start >= params.excursions.lasts
    if state.back >= _BACK or (ripe and not _has_lasted(state, ticks)):
        state.sign, state.ended_at = 0.0, ticks
    elif ripe and series.alarmed and state.start > series.alarm_place + _SAME_PLACE:
        run.horizon = state.start
    return ripe and state.sign != 0


@inline
def _has_lasted(state: View, ticks: int) -> bool:
    return state.back <= 1 and state.away >= _AWAY * (ticks - state.start)


@kernel
def _starts(run: View, params: View, series: View, component: int, count: int, far: bool, x: float) -> bool:
    """Whether the last samples begin an excursion, or make the one that is under way a much larger one."""
    state, ring, ticks = _state_of(params, series, component), ring_of(params, series, component), series.ticks
    sign, size = math.copysign(1.0, state.far_streak if far else state.streak), math.inf
    for place in range(ticks - count, ticks):
        size = lesser(sign * (ring[place & params.samples.mask] - state.centre), size)
    distance, plain = (
        _distance(run, state, state.above[1 if sign < 0 else 0]),
        size / gain_of(params, series, component),
    )
    goes_on = ticks - state.stepped_at < _SOON and 0 < plain * sign / state.step < _STRONGER
    if size <= 0 or goes_on or ticks - count <= series.latest + LAG:
        return False
    worth = size * worth_of(params, series, component)
    unusual = far or (worth > _PLAIN * distance and is_unusual(run, series, component, BRIEF, sign * worth))
    larger = lesser(plain - state.size, sign * (x - state.reached)) > (_STRONGER - 1) * state.size
    if state.sign == sign and not (larger and ticks - count > state.start + _SAME_PLACE):
        news = unusual > state.unusual and ticks - state.start < params.excursions.lasts  # the same one has grown
        state.unusual, state.away = state.unusual | news, state.away + news
        return news
    state.sign, state.start, state.size, state.unusual = sign, ticks - count, plain, unusual
    state.reached, state.ratio = x, lesser(greater(size / (distance + TINY), 1.001), 1e6)
    state.away, state.back, state.episode = count, 0, 0
    return True


@inline
def _announce(run: View, series: View, state: View, far: bool) -> bool:
    """Asks for an alarm, in place of an open one if this is much more. A routine one waits while alarms are too many."""
    statistic = run.threshold * state.ratio
    if not state.unusual and statistic <= alarm_level(run, series):
        return False
    if series.alarmed:
        later = state.start > series.alarm_place + _SAME_PLACE and (
            far or statistic > _STRONGER * series.alarm_statistic
        )
        if not (later or state.unusual > series.alarm_unusual):
            state.episode = series.episodes + 1
            return False
        run.horizon = state.start
    state.announce_at = series.ticks
    return True


@kernel
def _alarm(run: View, params: View, series: View, event: View) -> bool:
    for component in range(run.width):
        state = _state_of(params, series, component)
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
    state = _state_of(params, series, component)
    propose(event, state.start, series.ticks - state.start, run.threshold * state.ratio)
    verdict = describe_step(run, params, series, event, component, state.start)
    event.unusual = state.unusual
    for each in range(run.width if event.kind == ALARM else 0):  # judged already, by its nearest sample
        weigh_effect(run, each, 0.0, 0.0)
    return verdict


@kernel
def _change(run: View, params: View, series: View, event: View) -> int:
    lasts = params.excursions.lasts >> (run.job == FLUSH)
    for component in range(run.width):
        state = _state_of(params, series, component)
        # Under a horizon the earlier changes come first, and this one in the next round.
        if state.sign == 0 or series.ticks - state.start < lasts or 0 < run.horizon <= state.start:
            continue
        verdict = _describe(run, params, series, event, component) if _has_lasted(state, series.ticks) else DISMISS
        state.stepped_at, state.step = series.ticks, state.sign * state.size
        state.sign, state.ended_at = 0.0, series.ticks
        if verdict != DISMISS and event.place > series.latest + LAG:
            accept(run, series, windows_of(run).h, event.place)
            return verdict
        _recentre(run, params, series, component, state.start, series.ticks)
    return DISMISS


@inline
def _attend(run: View, params: View, series: View, flags: int) -> None:
    run.claimed = series.alarmed and _holds(run, params, series)


@inline
def _holds(run: View, params: View, series: View) -> bool:
    holds = False
    for component in range(run.width):
        state = _state_of(params, series, component)
        holds |= state.sign != 0 and state.episode == series.episodes + 1
    return holds


@inline
def _pending(run: View, params: View, series: View) -> bool:
    pending = False
    for component in range(run.width):
        pending |= _state_of(params, series, component).sign != 0
    return pending


@kernel
def _follow(run: View, params: View, series: View, component: int, event: View) -> None:
    state = _state_of(params, series, component)
    if state.sign != 0 and state.start <= event.place + _SAME_PLACE:
        state.sign, state.ended_at = 0.0, series.ticks
    elif not components_of(event)[component].score:
        return
    if event.place >= series.latest:
        _recentre(run, params, series, component, event.place, state.start if state.sign else series.ticks)


@kernel
def _recentre(run: View, params: View, series: View, component: int, start: int, end: int) -> None:
    state, ring, mask = _state_of(params, series, component), ring_of(params, series, component), params.samples.mask
    start = greater(start, series.ticks - mask)
    if state.weight and start < end:
        start = latest_regime(ring, mask, start, end)
        state.centre, sd = typical(ring, mask, start, end, 0.0, at(FLOAT, run, params.samples.scratch_at))
        state.variance, state.learnt_until = (
            greater(state.variance, sd * sd),
            greater(state.learnt_until, lesser(start + 2, end)),
        )
        state.streak *= state.sign != 0
        _set_bounds(run, state, has_shape(params, series, component))


@inline
def _refresh(run: View, params: View, series: View, component: int) -> None:
    if run.rewritten == RELEARN:
        state = _state_of(params, series, component)
        state.weight, state.sign, state.above.bound, state.below.bound = 0.0, 0.0, math.inf, math.inf
        hand_over(run, series, component)


SOURCE = Source(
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
