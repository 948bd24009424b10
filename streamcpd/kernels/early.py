"""Early alarms: are the last few samples higher or lower than those before them?

The test is on normal scores of ranks, so it holds for any distribution. Ranks cost too much to take at every tick. A
few moving averages watch instead, and call for the test about once in a thousand ticks.
"""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from streamcpd.kernels.compiling import bulk, inline, kernel
from streamcpd.kernels.conditioning import BEAT, LAG
from streamcpd.kernels.lanes import bits, greater, lanes_of, lesser
from streamcpd.kernels.layout import Blueprint
from streamcpd.kernels.memory import FLOAT, INT, LANES, Floats, View, at, record
from streamcpd.kernels.stretches import TINY, centre_and_reach, power_sums, scale_for, unroll

EARLY_PLAN = record(longest=INT, hold=INT, first_tick=INT, state_at=INT, scratch_at=INT, densities_at=INT)
WATCH = record(
    averages=LANES,
    centre=FLOAT,
    gain=FLOAT,
    since=INT,  # the change that `centre` and `gain` know of
    next_test=INT,
    quiet_from=INT,  # samples before this were part of an alarm already
    # An open alarm's pull: what its samples still have in hand, and what each must add to keep it.
    pull=FLOAT,
    most_pull=FLOAT,
    drag=FLOAT,
)

_SHORTEST, _LONGEST = 4, 40
_POOL = 448
_KEEP = (0.6, 0.82, 0.92, 0.96)
_TAKE = tuple(math.sqrt(1 - keep * keep) for keep in _KEEP)
_SCREEN = 0.8  # of the threshold
_GRID = 1024
_BATCH = 16
_STORMY = 2.5  # a mean square that keeps an alarm open whichever way the samples go


def early_lengths(windows: list[int]) -> range:
    return range(_SHORTEST, min(_LONGEST, windows[-1]) + 1)


def lay_out_early(blueprint: Blueprint, components: int = 1) -> dict[str, Any]:
    normal, largest = NormalDist(), blueprint.windows[-1]
    densities = [0.0, *(normal.pdf(normal.inv_cdf(step / _GRID)) for step in range(1, _GRID)), 0.0, 0.0]
    return {
        "longest": early_lengths(blueprint.windows)[-1],
        "hold": largest + largest // 4,
        "first_tick": min(max(2 * blueprint.windows[0], 64), 128),
        "state_at": blueprint.state(WATCH, components),
        "scratch_at": blueprint.workspace(FLOAT, _POOL),
        "densities_at": blueprint.array(np.array(densities)),
    }


@inline
def watch_of(plan: View, series: View, component: int) -> View:
    return at(WATCH, series, plan.state_at)[component]


@inline
def _standard(watch: View, y: float) -> float:
    return lesser(greater((y - watch.centre) * watch.gain, -3.0), 3.0)


@inline
def is_suspect(watch: View, bar: float, ticks: int, y: float) -> bool:
    """Takes a clean sample, and says whether to run ``ranks_differ``. ``bar`` is the inflated, squared threshold."""
    keep, take = lanes_of(_KEEP[0], _KEEP[1], _KEEP[2], _KEEP[3]), lanes_of(_TAKE[0], _TAKE[1], _TAKE[2], _TAKE[3])
    watch.averages = averages = watch.averages * keep + take * _standard(watch, y)
    return bits(averages * averages > _SCREEN * _SCREEN * bar) != 0 and ticks >= watch.next_test


@kernel
def tend(series: View, watch: View, clean: Floats, mask: int, remade: bool) -> None:
    """Call after every ``BEAT`` ticks. It keeps the watch's idea of normal current, and lets a faded alarm go."""
    ticks, held = series.ticks, series.ticks < series.alarm_held_until and watch.most_pull > 0
    if series.alarmed:
        watch.quiet_from = ticks
    if not held:
        watch.most_pull = 0.0
    elif not remade:
        total = squares = 0.0
        for place in range(ticks - BEAT, ticks):
            score = _standard(watch, clean[place & mask])
            total, squares = total + score - watch.drag, squares + score * score
        if squares < _STORMY * BEAT:
            watch.pull = lesser(watch.pull + math.copysign(1.0, watch.drag) * total, watch.most_pull)
        if watch.pull < 0:
            series.alarm_held_until = 0
    if remade or (not held and (watch.since != series.latest or ticks % (256 if ticks > 512 else 32) == 0)):
        _recentre(series, watch, clean, mask, series.alarm_place if held else ticks - BEAT)


@kernel
def _recentre(series: View, watch: View, clean: Floats, mask: int, end: int) -> None:
    start = greater(greater(series.latest + LAG, end - 256), series.ticks - mask)
    if end - start >= BEAT:
        watch.centre, reach = centre_and_reach(clean, mask, start, end)
        scale = scale_for(reach, 0.0)
        squares = power_sums(clean, mask, start, end, watch.centre, scale)[1]
        watch.gain, watch.since = scale / math.sqrt(squares / (end - start) + 1e-30), series.latest
        if abs(watch.averages[0]) < 1e-100:  # denormal numbers are slow
            watch.averages = lanes_of(0.0, 0.0, 0.0, 0.0)


@bulk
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


@kernel
def ranks_differ(run: View, plan: View, series: View, watch: View, clean: Floats, mask: int, inflation: float) -> bool:
    """Whether the best short right window is significant. If so, the run has its length and statistic."""
    ticks = series.ticks
    count = lesser(lesser(_POOL, mask), ticks - series.latest - LAG)
    longest = lesser(lesser(plan.longest, count >> 1), ticks - watch.quiet_from)
    if series.alarmed or ticks < plan.first_tick or longest < _SHORTEST:
        return False
    pool, densities = at(FLOAT, run, plan.scratch_at), at(FLOAT, run, plan.densities_at)
    unroll(clean, mask, ticks - count, ticks, pool)
    total, best, length = 0.0, 0.0, 0
    for n in range(1, longest + 1):
        below, level = _rank(pool, count, pool[count - n])
        # The mean of the normal distribution over the share of it that this value and its ties take.
        total += (
            (_density_at(densities, below / count) - _density_at(densities, level / count)) * count / (level - below)
        )
        statistic = abs(total) / math.sqrt(n * (1 - n / count))
        if n >= _SHORTEST and statistic > best * (1 + 1e-9):
            best, length = statistic, n
    if best * best > run.threshold * run.threshold * inflation:
        inflation = greater(inflation, _clumping(pool, count - longest))
    best /= math.sqrt(inflation)
    # One more sample adds little, so a test that fell far short need not be repeated at once.
    watch.next_test = ticks + (
        BEAT // 2 if best > run.threshold else int(lesser((run.threshold - best) * inflation / 1.5, 64.0))
    )
    if best > run.threshold:
        run.early_length, run.early_statistic = length, best
    return best > run.threshold


@inline
def hold(plan: View, series: View, watch: View, clean: Floats, mask: int, place: int) -> None:
    """Keeps the alarm open until the largest window has had its look, or the samples are back where they were."""
    if watch.since != series.latest:
        _recentre(series, watch, clean, mask, place)
    total = 0.0
    for earlier in range(place, series.ticks):
        total += _standard(watch, clean[earlier & mask])
    series.alarm_held_until = place + plan.hold
    watch.pull, watch.most_pull, watch.drag = abs(total), 2 * abs(total) + TINY, total / (series.ticks - place) / 4
