"""Seven views of a sample, each as a multiple of what the series routinely reaches in that view.

========  ==============================================================================================
level     From the series' centre
jump      From the level of the last 12 samples
residual  From the usual day, less the offset that the last three hours have had from it
step      From the sample before, unless that leads back
local     The residual of the last few samples, in units of the spread at this time of day
short     The mean distance from the usual day over 16 samples, in which one or two spikes count for little
long      The same over 128 samples
========  ==============================================================================================

A sample's ratio is the largest of: the geometric mean of the first three, which real trouble shows in all at once; the
step; and half of each of the last three. Those weigh how long a move lasts, so five minutes' restart each night does
not excuse an outage at that hour.
"""

from __future__ import annotations

import math

import numpy as np

from streamcpd.kernels.core.calendar import DAY
from streamcpd.kernels.core.layout import PERIODS
from streamcpd.kernels.core.routine import ranked
from streamcpd.kernels.runtime.compiling import inline, kernel
from streamcpd.kernels.runtime.memory import Floats, View
from streamcpd.kernels.runtime.simd import WIDTH, Lanes, greater, lanes_of, lesser, with_lane
from streamcpd.kernels.severity.day import mean_spread
from streamcpd.kernels.severity.state import BINS, JUMP, LEVEL, LOCAL, RESIDUAL, STEP, VIEWS, clipped, packed
from streamcpd.kernels.stats.stretches import TINY, middle_of_three

JUMP_RATE, _LOCAL_RATE, _SHORT_RATE, _LONG_RATE = 1 / 12, 1 / 3, 1 / 16, 1 / 128
_SLOW_WORTH = 0.5  # of the last three ratios. More pages for smaller lasting moves, most of which nobody minds
_SPIKE = 6.0  # mean residuals, which is about five sd
_FIRST_SAMPLE, _FEWEST_PERIODS = 80, 3  # before which too little is known
_FIRST_WORTH, _DAYS_WORTH = 4.0, 1.0  # in days: of the first periods together, and what each day adds
_YOUTH, _SLOW_YOUTH = 1.5, 8.0  # over the periods that are known, what is added to a routine, until all are
# The least that a routine is: of both sides' sum, and of the level's routine range. Less makes news of smaller moves.
_OF_BOTH_SIDES, _OF_BOTH_SLOW, _OF_RANGE = 0.1, 0.45, 0.05
_FLAT_OF_RANGE, _FLAT_OF_LEVEL = 0.3, 0.01  # for a series that is flat on most days, or on all
_FAR_FROM_ORIGIN, _ROUNDING = 1e3, 1e-6  # jumps, and the share of a distance, that single precision still tells apart
_CLEAR_OF_ZERO, _ZERO = 0.03, 0.05  # a routine low that is this share of the centre has zeros below this share of it


@inline
def look(watch: View, x: float, usual: float) -> tuple[Lanes, Lanes]:
    """Takes a sample into the running levels and the extremes. Gives the quick views' ratios and the slow ones'."""
    jump, residual, before = x - watch.level, x - usual - watch.offset, watch.residuals
    quick = lanes_of(x - watch.centre, jump, residual, middle_of_three(x - watch.last, 0.0, jump))
    most = greater(lesser(lesser(before[0], before[1]), residual), watch.spike)
    least = lesser(greater(greater(before[0], before[1]), residual), -watch.spike)
    lasting, before[0], before[1] = lesser(greater(residual, least), most), residual, before[0]
    inputs = lanes_of(lasting * watch.gain, lasting + watch.offset, lasting + watch.offset, 0.0)
    slow = watch.means + (inputs - watch.means) * lanes_of(_LOCAL_RATE, _SHORT_RATE, _LONG_RATE, 0.0)
    watch.means, watch.last = slow, x
    watch.level += JUMP_RATE * clipped(jump, watch.jump_reach)
    watch.offset += watch.offset_rate * clipped(residual, watch.offset_reach)
    watch.bin_count, watch.bin_total = watch.bin_count + 1, watch.bin_total + (x - watch.origin)
    watch.bin_residuals += abs(residual)
    return _ratios(watch.quick, quick), _ratios(watch.slow, slow)


@inline
def _ratios(extremes: View, sizes: Lanes) -> Lanes:
    # Adding 0 keeps LLVM from making these masked stores, which take 40 cycles on AMD's processors.
    extremes.highest, extremes.lowest = greater(sizes, extremes.highest) + 0.0, lesser(sizes, extremes.lowest) + 0.0
    return greater(sizes * extremes.up, sizes * extremes.down)


@inline
def together(watch: View, quick: Lanes) -> float:
    """The cube of the first three views' geometric mean. Until the usual day has a routine, the jump counts twice."""
    return quick[LEVEL] * quick[JUMP] * (quick[RESIDUAL] if watch.slow.up[0] else quick[JUMP])


@kernel
def forget_extremes(watch: View) -> None:
    """For a new period."""
    for number in range(2):
        extremes = watch.quick[number]
        extremes.highest = lanes_of(-math.inf, 0.0, 0.0, 0.0) if number == 0 else lanes_of(0.0, 0.0, 0.0, 0.0)
        extremes.lowest = 0.0 - extremes.highest


@kernel
def turn(watch: View) -> None:
    """Closes a period, and works out the routines for the next."""
    slot = watch.turns % PERIODS
    for view in range(VIEWS if watch.known > 1 else LOCAL):
        extremes, routine = watch.quick[view // WIDTH], watch.routines[view]
        base = watch.centre - watch.origin if view == LEVEL else 0.0
        if view != RESIDUAL or watch.known > 1:
            routine.up[slot] = packed(watch, base + extremes.highest[view % WIDTH])
            routine.down[slot] = packed(watch, -base - extremes.lowest[view % WIDTH])
    watch.turns, watch.known, watch.spread = watch.turns + 1, 2 * (watch.known > 0), mean_spread(watch)
    forget_extremes(watch)
    _move_centre(watch)
    if watch.count >= _FIRST_SAMPLE:
        learn_routines(watch)


@inline
def _move_centre(watch: View) -> None:
    count, total = watch.period_count + watch.bin_count, watch.period_total + watch.bin_total
    mean = watch.origin + total / count if count > 0 else watch.centre
    watch.centre = (
        (watch.centre + middle_of_three(watch.centre, watch.last_mean, mean)) / 2 if watch.turns > 2 else mean
    )
    if abs(watch.centre - watch.origin) > _FAR_FROM_ORIGIN * watch.jump_reach:
        moved, level = packed(watch, watch.centre - watch.origin), watch.routines[LEVEL]
        for slot in range(PERIODS):
            level.up[slot], level.down[slot] = level.up[slot] - moved, level.down[slot] + moved
        for number in range(BINS):
            here = watch.bins[number]
            here.usual, here.last = here.usual - moved, here.last - moved
        watch.bin_total -= (watch.centre - watch.origin) * watch.bin_count
        watch.origin = watch.centre
    watch.last_mean, watch.period_count, watch.period_total = mean, -watch.bin_count, -watch.bin_total


@inline
def _ranked(watch: View, sizes: Floats) -> tuple[float, float, int]:
    """A young series' periods are mostly of its first hours. If those were the night, they must not outvote the day."""
    return ranked(sizes, watch.turns, _FIRST_WORTH + _DAYS_WORTH * abs(watch.block_start - watch.born) / DAY)


@inline
def _routine(watch: View, view: int) -> tuple[float, float, float, float, int]:
    """Upwards and downwards, the largest of each as it is kept, and the periods that they rest on."""
    up, highest, count = _ranked(watch, watch.routines[view].up)
    down, lowest, _ = _ranked(watch, watch.routines[view].down)
    unit, base = watch.unit, watch.centre - watch.origin if view == LEVEL else 0.0
    return greater(up * unit - base, 0.0), greater(down * unit + base, 0.0), highest * unit, lowest * unit, count


@kernel
def learn_routines(watch: View) -> None:
    """Sets what the views are divided by, and all that follows from it."""
    up, down, highest, lowest, count = _routine(watch, np.int64(LEVEL))
    if count < _FEWEST_PERIODS:
        return
    watch.top, watch.bottom = watch.origin + highest, watch.origin - lowest
    watch.next_top, watch.next_bottom = watch.top, watch.bottom
    low = watch.centre - down
    watch.zero = _ZERO * low if low > _CLEAR_OF_ZERO * watch.centre > 0 else 0.0
    rounding = _ROUNDING * (abs(highest) + abs(lowest) + abs(watch.centre - watch.origin))
    level = watch.routines[LEVEL]
    if (_ranked(watch, level.up)[0] + _ranked(watch, level.down)[0]) * watch.unit > rounding:
        least = _OF_RANGE * (up + down)
    elif highest + lowest > rounding:
        least = _FLAT_OF_RANGE * (highest + lowest)
    else:  # a constant has no range to go by, and is plainly out when it has doubled
        least = _FLAT_OF_LEVEL * abs(watch.centre)
        watch.top = watch.bottom = watch.next_top = watch.next_bottom = watch.last
    least = greater(least, 1e-12 * abs(watch.centre) + TINY)
    for view in range(VIEWS):
        up, down, _, _, count = _routine(watch, view)
        extremes, lane = watch.quick[view // WIDTH], view % WIDTH
        # What single samples reach by chance bounds the means, which two or three of them must not take far.
        rate = _LOCAL_RATE if view == LOCAL else _SHORT_RATE if view == LOCAL + 1 else 2 * _LONG_RATE
        floor, youth = greater(_OF_BOTH_SIDES * (up + down), least), 1 / greater(count, 1) - 1 / (PERIODS - 1)
        if view > STEP:  # A mean has few extremes in a day, so each side learns from the other, and youth counts more.
            floor = greater(_OF_BOTH_SLOW * (up + down), 1.5 * rate * watch.spike)
        youth = 1 + _YOUTH * youth if view <= STEP else (1 + _SLOW_YOUTH * youth) / _SLOW_WORTH
        up, down = greater(up, floor) * youth, greater(down, floor) * youth
        if count < _FEWEST_PERIODS:
            up = down = math.inf
        extremes.up, extremes.down = with_lane(extremes.up, lane, 1 / up), with_lane(extremes.down, lane, -1 / down)
        if view == JUMP:
            watch.jump_reach = watch.offset_reach = greater(up, down)
            watch.outlook.above, watch.outlook.below = up, down
            spread = _SPIKE * watch.spread * watch.unit
            watch.spike = lesser(greater(spread, least), watch.jump_reach) if spread else watch.jump_reach
        elif view == RESIDUAL and up < math.inf:
            watch.offset_reach = greater(up, down)
            watch.outlook.above, watch.outlook.below = up, down


@kernel
def take_as_routine(watch: View, x: float) -> None:
    """For a new normal: the level's routine now reaches this far."""
    level, size = watch.routines[LEVEL], packed(watch, x - watch.origin)
    for ago in range(1, 5):
        slot = (watch.turns + PERIODS - ago) % PERIODS
        level.up[slot], level.down[slot] = greater(level.up[slot], size), greater(level.down[slot], -size)
    learn_routines(watch)
