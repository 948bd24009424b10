"""Early alarms: are the last few samples higher or lower than those before them?

The test is on normal scores of ranks, so it holds for any distribution. Ranks cost too much to take at every tick. A
few moving averages screen instead, and call for the test about once in a thousand ticks.
"""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from streamcpd.kernels.core.blueprint import Blueprint
from streamcpd.kernels.core.episodes import alarm_level, propose
from streamcpd.kernels.core.layout import REPORT
from streamcpd.kernels.core.pipeline import REFRESH_TICKS, EvidenceSource
from streamcpd.kernels.evidence.steps import describe_step
from streamcpd.kernels.noise.prewhitening import LAG, clean_of
from streamcpd.kernels.noise.window_inflation import histories_of
from streamcpd.kernels.runtime.compiling import bulk, inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, INT, LANES, Floats, View, at, record
from streamcpd.kernels.runtime.simd import bits, greater, lanes_of, lesser
from streamcpd.kernels.stats.stretches import TINY, centre_and_reach, power_sums, scale_for, unroll

_PARAMS = record(
    longest=INT,
    hold=INT,
    first_tick=INT,
    state_at=INT,
    scratch_at=INT,
    densities_at=INT,
    # What this tick has found.
    component=INT,
    length=INT,
    statistic=FLOAT,
)
SCREEN = record(
    averages=LANES,
    centre=FLOAT,
    gain=FLOAT,
    since=INT,  # the change that `centre` and `gain` know of
    next_test=INT,
    quiet_from=INT,  # samples before this were part of an alarm already
    # An open alarm's CUSUM: what its samples still have in hand, and what each must add to keep it.
    cusum=FLOAT,
    most_cusum=FLOAT,
    slack=FLOAT,
)

_SHORTEST, _LONGEST = 4, 40  # samples in the test. Fewer would let spikes pass; more are the windows' job
POOL = 448  # samples that they are ranked among. More makes each extreme rank stronger evidence, and costs time
_KEEP = (0.6, 0.82, 0.92, 0.96)  # the moving averages' memories, which span those lengths
_TAKE = tuple(math.sqrt(1 - keep * keep) for keep in _KEEP)
_SCREEN = 0.8  # of the threshold, at which they call for the test. Less misses fewer, and costs time
_CLIP = 3.0  # sd, so that a spike does not call for it
_GRID = 1024  # points in the table of normal densities
_BATCH = 16  # samples whose means show whether the pool is clumped
_BASELINE = 256  # samples that give the screen its centre and gain, and ticks between two such measurements
_STORMY = 2.5  # a mean square that keeps an alarm open whichever way the samples go
_SLACK = 0.25  # of an alarm's shift, that its samples must keep up. More clears sooner, true ones too


def early_lengths(windows: list[int]) -> range:
    """The numbers of samples that the rank test tries."""
    return range(_SHORTEST, min(_LONGEST, windows[-1]) + 1)


def _lay_out(blueprint: Blueprint) -> dict[str, Any]:
    normal, largest = NormalDist(), blueprint.windows[-1]
    densities = [0.0, *(normal.pdf(normal.inv_cdf(step / _GRID)) for step in range(1, _GRID)), 0.0, 0.0]
    params = {
        "longest": early_lengths(blueprint.windows)[-1],
        "hold": largest + largest // 4,
        "first_tick": min(max(2 * blueprint.windows[0], 64), 128),
        "state_at": blueprint.state("ranks", SCREEN, blueprint.width),
        "scratch_at": blueprint.workspace(FLOAT, POOL),
        "densities_at": blueprint.array(np.array(densities)),
    }
    blueprint.touches("ranks", "averages", "centre", "gain")
    blueprint.touches("ranks", every=2 * REFRESH_TICKS)
    return params


@inline
def _screen_of(params: View, series: View, component: int) -> View:
    return at(SCREEN, series, params.ranks.state_at)[component]


@inline
def _standard(screen: View, y: float) -> float:
    return lesser(greater((y - screen.centre) * screen.gain, -_CLIP), _CLIP)


@inline
def _observe(run: View, params: View, series: View, component: int, x: float) -> bool:
    screen, inflation = _screen_of(params, series, component), histories_of(run, params, series, component).mean.factor
    y = clean_of(params, series, component)[(series.ticks - 1) & params.samples.mask]
    keep, take = lanes_of(_KEEP[0], _KEEP[1], _KEEP[2], _KEEP[3]), lanes_of(_TAKE[0], _TAKE[1], _TAKE[2], _TAKE[3])
    screen.averages = averages = screen.averages * keep + take * _standard(screen, y)
    suspect = bits(averages * averages > _SCREEN * _SCREEN * (run.threshold * run.threshold * inflation)) != 0
    return suspect and series.ticks >= screen.next_test and _ranks_differ(run, params, series, component, inflation)


@inline
def _refresh(run: View, params: View, series: View, component: int) -> None:
    """Keeps the screen's idea of normal current, and lets a faded alarm go."""
    screen, clean, mask = (
        _screen_of(params, series, component),
        clean_of(params, series, component),
        params.samples.mask,
    )
    remade = run.rewritten != 0
    ticks, held = series.ticks, series.ticks < series.alarm_held_until and screen.most_cusum > 0
    if series.alarmed:
        screen.quiet_from = ticks
    if not held:
        screen.most_cusum = 0.0
    elif not remade:
        total = squares = 0.0
        for place in range(ticks - REFRESH_TICKS, ticks):
            score = _standard(screen, clean[place & mask])
            total, squares = total + score - screen.slack, squares + score * score
        if squares < _STORMY * REFRESH_TICKS:
            screen.cusum = lesser(screen.cusum + math.copysign(1.0, screen.slack) * total, screen.most_cusum)
        if screen.cusum < 0:
            series.alarm_held_until = 0
    if remade or (
        not held and (screen.since != series.latest or ticks % (_BASELINE if ticks > 2 * _BASELINE else 32) == 0)
    ):
        _recentre(series, screen, clean, mask, series.alarm_place if held else ticks - REFRESH_TICKS)


@kernel
def _recentre(series: View, screen: View, clean: Floats, mask: int, end: int) -> None:
    start = greater(greater(series.latest + LAG, end - _BASELINE), series.ticks - mask)
    if end - start >= REFRESH_TICKS:
        screen.centre, reach = centre_and_reach(clean, mask, start, end)
        scale = scale_for(reach, 0.0)
        squares = power_sums(clean, mask, start, end, screen.centre, scale)[1]
        screen.gain, screen.since = scale / math.sqrt(squares / (end - start) + 1e-30), series.latest
        if abs(screen.averages[0]) < 1e-100:  # denormal numbers are slow
            screen.averages = lanes_of(0.0, 0.0, 0.0, 0.0)


@inline
def _rank(pool: Floats, count: int, value: float) -> tuple[int, int]:
    below = level = 0
    for number in range(count):
        below += pool[number] < value
        level += pool[number] <= value
    return below, level


@inline
def _density_at(densities: Floats, share: float) -> float:
    step = int(share * _GRID)
    return densities[step] + (densities[step + 1] - densities[step]) * (share * _GRID - step)


@inline
def _clumping(pool: Floats, count: int) -> float:
    """How much more the means of batches vary than independent samples would let them, beyond chance."""
    batches = count // _BATCH
    if batches < 3:
        return 1.0
    centre, reach = centre_and_reach(pool, -1, 0, batches * _BATCH)
    scale = scale_for(reach, 0.0)
    between = within = 0.0
    for batch in range(batches):
        total, squares, _, _ = power_sums(pool, -1, batch * _BATCH, (batch + 1) * _BATCH, centre, scale)
        between, within = between + total * total, within + squares
    return between / (within + TINY) * batches / (batches - 1) - 2 * math.sqrt(2 / (batches - 1))


@bulk
def _ranks_differ(run: View, params: View, series: View, component: int, inflation: float) -> bool:
    """Whether the best short right window is significant. If so, the params have its length and statistic."""
    screen, clean, mask = (
        _screen_of(params, series, component),
        clean_of(params, series, component),
        params.samples.mask,
    )
    ticks, own = series.ticks, params.ranks
    count = lesser(lesser(POOL, mask), ticks - series.latest - LAG)
    longest = lesser(lesser(own.longest, count >> 1), ticks - screen.quiet_from)
    if series.alarmed or ticks < own.first_tick or longest < _SHORTEST:
        return False
    pool, densities = at(FLOAT, run, own.scratch_at), at(FLOAT, run, own.densities_at)
    unroll(clean, mask, ticks - count, ticks, pool)
    total, best, length, each = 0.0, 0.0, 0, 1 / count
    for n in range(1, longest + 1):
        below, level = _rank(pool, count, pool[count - n])
        # The mean of the normal distribution over the share of it that this value and its ties take.
        total += (_density_at(densities, below * each) - _density_at(densities, level * each)) * count / (level - below)
        square = total * total / (n * (1 - n * each))
        if n >= _SHORTEST and square > best * (1 + 2e-9):
            best, length = square, n
    best = math.sqrt(best)
    if best * best > run.threshold * run.threshold * inflation:
        inflation = greater(inflation, _clumping(pool, count - longest))
    best /= math.sqrt(inflation)
    # One more sample adds little, so a test that fell far short need not be repeated at once.
    screen.next_test = ticks + (
        REFRESH_TICKS // 2 if best > run.threshold else int(lesser((run.threshold - best) * inflation / 1.5, 64.0))
    )
    if best > run.threshold:
        own.component, own.length, own.statistic = component, length, best
    return best > run.threshold


@kernel
def _alarm(run: View, params: View, series: View, event: View) -> bool:
    own = params.ranks
    propose(event, series.ticks - own.length, own.length, own.statistic)
    if (
        event.statistic <= alarm_level(run, series)
        or describe_step(run, params, series, event, own.component, series.ticks) != REPORT
    ):
        return False
    hold_open(params, series, own.component, event.place)
    return True


@kernel
def hold_open(params: View, series: View, component: int, place: int) -> None:
    """Keeps an alarm open until the largest window has seen it whole, or the samples are back where they were."""
    screen, clean, mask = (
        _screen_of(params, series, component),
        clean_of(params, series, component),
        params.samples.mask,
    )
    if screen.since != series.latest:
        _recentre(series, screen, clean, mask, place)
    total = 0.0
    for earlier in range(place, series.ticks):
        total += _standard(screen, clean[earlier & mask])
    series.alarm_held_until = place + params.ranks.hold
    screen.cusum, screen.most_cusum = abs(total), 2 * abs(total) + TINY
    screen.slack = _SLACK * total / (series.ticks - place)


SOURCE = EvidenceSource(
    name="ranks", params=_PARAMS, lay_out=_lay_out, refresh=_refresh, observe=_observe, alarm=_alarm
)
