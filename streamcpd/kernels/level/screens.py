"""Two quick proofs that no window of ``mean_variance_auto`` is significant. They only ever spare it the exact test.

A window's two shares add up to the most that a quadratic in the samples can tell of "left or right": the squared
difference of its sums over the halves, divided by its scatter and by 2h.
"""

from __future__ import annotations

import math

from streamcpd.kernels.core.changes import windows_of
from streamcpd.kernels.noise.window_inflation import weights_of
from streamcpd.kernels.noise.window_sums import MOST_LEFT, group_of, sums_of
from streamcpd.kernels.runtime.compiling import bulk, inline
from streamcpd.kernels.runtime.memory import LANES, View, at, record
from streamcpd.kernels.runtime.simd import ALL, bits, greater, where
from streamcpd.kernels.stats.power_sums import fourth_of, scatter_of, third_of

# What the halves' two centres add to the differences of their sums, the part of a square that follows from the sample,
# and the weights of the two squared differences.
BOUND = record(shift=LANES, tilt=LANES, offset=LANES, slope=LANES, mean=LANES, variance=LANES)

_LEAST_WEIGHT = 1 / (0.99 - MOST_LEFT)  # times the screen. It rules out shares so large that a score would be raised
_DEGENERATE = 1e-3  # of the squared variance. With less scatter in the squares, rounding could decide


@bulk
def set_bounds(run: View, params: View, series: View) -> None:
    """Prepares ``is_within_bounds``, until the sums are rebuilt or the weights change.

    The right half stays within the double window for h ticks. So long, no scatter is less than it is in that half.
    """
    for number in range(params.sums.group_count):
        group, sums = group_of(run, params, number), sums_of(params, series, 0)[number]
        weights, bound = weights_of(params, series, 0)[number], at(BOUND, run, params.bounds_at)[number]
        scatter, third = scatter_of(sums.right, group), third_of(sums.right, group)
        slope, squared = third / scatter, scatter * scatter * group.share
        rest = fourth_of(sums.right, group) - squared - slope * third
        weight = greater(greater(weights.mean, weights.variance) / run.screen, _LEAST_WEIGHT) * 0.505 * group.share
        bound.shift, bound.tilt, bound.offset = group.size * sums.gap, 2.0 * sums.gap, group.size * sums.gap * sums.gap
        bound.slope = slope + 2.0 * sums.right.s1 * group.share
        usable = (rest > _DEGENERATE * squared) & (scatter > 1e-30)
        bound.mean, bound.variance = where(usable, weight / scatter, math.inf), weight / rest
    run.bounded_until = series.ticks + windows_of(run).h if run.screen > 0 else 0


@inline
def is_within_bounds(run: View, params: View, series: View) -> bool:
    """The quicker proof, for all groups. It needs ``set_bounds``, and fails at about two thirds of the threshold."""
    number = 0
    while True:
        sums, bound = sums_of(params, series, 0)[number], at(BOUND, run, params.bounds_at)[number]
        first = sums.right.s1 - sums.left.s1 + bound.shift
        second = sums.right.s2 - (sums.left.s2 - (bound.tilt * sums.left.s1 - bound.offset) + bound.slope * first)
        if bits(second * second * bound.variance < 1.0 - first * first * bound.mean) != ALL:
            return False
        number += 1
        if number == params.sums.group_count:
            return True


@inline
def is_clearly_quiet(run: View, params: View, series: View, number: int) -> bool:
    """The exact test with its denominators multiplied out, and with margins."""
    group, sums, weights = (
        group_of(run, params, number),
        sums_of(params, series, 0)[number],
        weights_of(params, series, 0)[number],
    )
    left, right, each = sums.left, sums.right, 0.5 * group.share
    half = 0.5 * sums.gap + (right.s1 - left.s1) * each
    l2, r2, l3, r3 = scatter_of(left, group), scatter_of(right, group), third_of(left, group), third_of(right, group)
    within, widening, square = (l2 + r2) * each, (r2 - l2) * each, half * half
    variance, third = within + square, (l3 + r3) * each + 3.0 * half * widening
    fourth = (fourth_of(left, group) + fourth_of(right, group) + 4.0 * half * (r3 - l3)) * each
    scatter = fourth + (within * (4.0 * square - within) - _DEGENERATE * variance * variance)
    determinant, rest = scatter * variance - (third * third + 1e-150), widening * variance - third * half
    least = run.screen * _LEAST_WEIGHT
    room = greater(0.999 * run.screen * variance - greater(weights.mean, least) * square, 0.0)
    return bits(greater(weights.variance, least) * rest * rest < determinant * room) == ALL
