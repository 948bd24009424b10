"""Tells a step from a slope or slow wander, and places and sizes it in data with spikes."""

from __future__ import annotations

import math

import numpy as np

from streamcpd.kernels.runtime.compiling import kernel
from streamcpd.kernels.runtime.memory import Floats
from streamcpd.kernels.runtime.simd import greater, lesser
from streamcpd.kernels.stats.stretches import (
    TINY,
    best_split,
    centre_and_reach,
    even_handed_median,
    mean_and_sd,
    median,
    power_sums,
    scale_for,
    unroll,
)

SHARP = 0.6  # the sharpness above which a change is a clean step. Less takes more wander for steps
CLEAR_STEP = 0.3  # the share of the variance that an obvious step leaves
_OBVIOUS = 0.2  # what one of 4 sd leaves of its surroundings. More also takes wander for steps
LEAST_SIDE = 12  # samples beside it, which are more than a burst
_GROSS = 15.0  # standard deviations, robustly estimated
_NO_SQUARE_LEFT = 1e-6  # of the squared variance: less is rounding, and the data has two values
_BATCHES = 16  # more measure the noise better, and see less of its wander
_CLUMPED = 1.3  # times white noise's variance, from which the batches are believed


@kernel
def pooled_scores(ring: Floats, mask: int, start: int, split: int, end: int) -> tuple[float, float]:
    """The squared scores of the mean, and of the variance given the mean, under the moments of the whole stretch."""
    centre, reach = centre_and_reach(ring, mask, start, end)
    scale, count = scale_for(reach, 0.0), end - start
    _, s2, s3, s4 = power_sums(ring, mask, start, end, centre, scale)
    r1, r2, _, _ = power_sums(ring, mask, split, end, centre, scale)
    variance, slope, share = s2 / count + TINY, s3 / (s2 + TINY), (split - start) * (end - split) / count
    rest, square_noise = r2 - variance * (end - split) - slope * r1, (s4 - slope * s3) / count - variance * variance
    defined = square_noise > _NO_SQUARE_LEFT * variance * variance + TINY
    return r1 * r1 / (variance * share), rest * rest / (square_noise * share) if defined else 0.0


@kernel
def left_by_line(ring: Floats, mask: int, start: int, end: int) -> tuple[float, float]:
    """The share of the variance that a straight line leaves, and the share that neighbours' differences imply."""
    centre, reach = centre_and_reach(ring, mask, start, end)
    scale, count = scale_for(reach, 0.0), end - start
    squares, moment, steps, last = TINY, 0.0, 0.0, (ring[start & mask] - centre) * scale
    for place in range(start, end):
        value = (ring[place & mask] - centre) * scale
        squares, moment = squares + value * value, moment + value * (place - (start + end - 1) / 2)
        steps, last = steps + (value - last) ** 2, value
    return 1 - moment * moment / (count * (count * float(count) - 1) / 12) / squares, steps / (2 * squares)


@kernel
def remove_slope(ring: Floats, mask: int, start: int, end: int, out: Floats) -> bool:
    """Writes the stretch less its usual slope, which one step does not move. False if only rounding is left."""
    lag = greater((end - start) >> 3, 1)
    for number in range(end - start - lag):
        out[number] = ring[(start + number + lag) & mask] - ring[(start + number) & mask]
    slope = even_handed_median(out, end - start - lag) / lag
    for place in range(start, end):
        out[place & mask] = ring[place & mask] - ring[start & mask] - slope * (place - start)
    size = abs(slope) * (end - start) * 1e-7 + abs(ring[start & mask]) * 1e-13
    return centre_and_reach(out, mask, start, end)[1] > size


@kernel
def typical(ring: Floats, mask: int, start: int, end: int, noise: float, scratch: Floats) -> tuple[float, float]:
    """Mean and standard deviation without gross spikes. ``noise`` is the least that the spread is taken to be."""
    unroll(ring, mask, start, end, scratch)
    centre = median(scratch, end - start)
    for number in range(end - start):
        scratch[number] = abs(scratch[number] - centre)
    return mean_and_sd(ring, mask, start, end, centre, _GROSS * greater(1.5 * median(scratch, end - start), noise))


@kernel
def snap(ring: Floats, mask: int, first: int, last: int, before: float, after: float) -> int:
    """The split from ``first`` to ``last`` that best parts two known levels. A spike counts as one sample."""
    low, high, sign = lesser(before, after), greater(before, after), math.copysign(1.0, after - before)
    best, least, total = first, 0.0, 0.0
    for place in range(first, last):
        total += sign * (lesser(greater(ring[place & mask], low), high) - (low + high) / 2)
        if total < least - 1e-9 * (high - low):
            best, least = place + 1, total
    return best


@kernel
def passes_batch_means(ring: Floats, mask: int, start: int, split: int, end: int, square: float) -> bool:
    """Whether the step's squared score passes ``square`` when the means of batches on either side give the noise.

    So few batches give a rough measure, which would cost power. It is used only if they vary more than white noise's.
    """
    length = greater((end - start) // _BATCHES, 2)
    left, left_reach = centre_and_reach(ring, mask, start, split)
    right, right_reach = centre_and_reach(ring, mask, split, end)
    scale = scale_for(greater(left_reach, right_reach), right - left)
    between, within, batches = 0.0, 0.0, 0
    for side in range(2):
        first, last, centre = (split, end, right) if side else (start, split, left)
        for place in range(first, last - length + 1, length):
            total, squares, _, _ = power_sums(ring, mask, place, place + length, centre, scale)
            between, within, batches = between + total * total, within + squares, batches + 1
    noise = between / (greater(batches - 2, 1) * length) * (1 / (split - start) + 1 / (end - split))
    return between < _CLUMPED * within or ((right - left) * scale) ** 2 > square * noise


@kernel
def sharpness_of(ring: Floats, mask: int, start: int, split: int, end: int) -> float:
    """The variance that neighbours' differences imply, over what the step leaves: 1 for a step in white noise."""
    return left_by_line(ring, mask, start, end)[1] / (best_split(ring, mask, start, end, split, split, 0.0)[1] + 1e-12)


@kernel
def clear_step(ring: Floats, mask: int, start: int, end: int, margin: int) -> int:
    """The place of an obvious, clean step that lies so far inside the stretch, or else its start."""
    if end - start < 2 * greater(margin, LEAST_SIDE):
        return start
    split = best_split(ring, mask, start, end, start + margin, end - margin, 0.0)[0]
    # Only its surroundings are judged, as the rest may hold further steps.
    first, last = greater(start, split - LEAST_SIDE), lesser(end, split + LEAST_SIDE)
    left = best_split(ring, mask, first, last, split, split, 0.0)[1]
    return split if left < _OBVIOUS and left < _OBVIOUS * 3 * left_by_line(ring, mask, first, last)[0] else start


@kernel
def latest_regime(ring: Floats, mask: int, start: int, end: int) -> int:
    """Where a stretch's last regime begins, if obvious steps part it."""
    while True:
        step = clear_step(ring, mask, start, end, np.int64(LEAST_SIDE >> 1))
        if step == start:
            return start
        start = step
