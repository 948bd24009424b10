"""Two-pass statistics of a stretch of a ring, from place ``start`` up to ``end``. For rare work, not for each tick."""

from __future__ import annotations

import math

from streamcpd.kernels.runtime.compiling import bulk, inline, kernel
from streamcpd.kernels.runtime.memory import CELL, Floats, at
from streamcpd.kernels.runtime.simd import WIDTH, Lanes, greater, lanes_of, lesser, where

TINY = 1e-300
# A variance of squares this small beside the squared variance is rounding error: the data has two values.
DEGENERATE = 1e-7
# Caps a score whose denominator vanishes, as between two constants.
NEGLIGIBLE = 1e-18
_FLAT_SCALE = 1e120  # so that any new value in flat data asks for a rebuild


@bulk
def unroll(ring: Floats, mask: int, start: int, end: int, row: Floats) -> None:
    """Copies a stretch that is no longer than the ring. In two plain runs, which can be vectorised."""
    first = start & mask
    until_the_wrap = lesser(end - start, mask + 1 - first)
    for number in range(until_the_wrap):
        row[number] = ring[first + number]
    for number in range(end - start - until_the_wrap):
        row[until_the_wrap + number] = ring[number]


@inline
def four_from(ring: Floats, mask: int, place: int) -> Lanes:
    """The values from a place on."""
    if place & mask <= (place + WIDTH - 1) & mask:
        return at(CELL, ring, 8 * (place & mask)).lanes
    return lanes_of(ring[place & mask], ring[(place + 1) & mask], ring[(place + 2) & mask], ring[(place + 3) & mask])


@inline
def highest_of(lanes: Lanes) -> float:
    """The greatest of the lanes."""
    return greater(greater(lanes[0], lanes[1]), greater(lanes[2], lanes[3]))


@inline
def _total(lanes: Lanes) -> float:
    return (lanes[0] + lanes[1]) + (lanes[2] + lanes[3])


@bulk
def centre_and_reach(ring: Floats, mask: int, start: int, end: int) -> tuple[float, float]:
    """The mean, exact for equal values, and the distance of the furthest value from the first."""
    first, rest = ring[start & mask], end - (end - start) % WIDTH
    totals = reaches = lanes_of(0.0, 0.0, 0.0, 0.0)
    for place in range(start, rest, WIDTH):
        offsets = four_from(ring, mask, place) - first
        totals, reaches = totals + offsets, greater(greater(offsets, 0.0 - offsets), reaches)
    total, reach = _total(totals), highest_of(reaches)
    for place in range(rest, end):
        offset = ring[place & mask] - first
        total += offset
        reach = greater(abs(offset), reach)
    return first + total / (end - start), reach


@inline
def scale_for(reach: float, gap: float) -> float:
    """A factor that keeps fourth powers in range. For flat data it is so large that any new value asks for another."""
    size = greater(reach, abs(gap) * 1e-30)
    return 1 / size if size > TINY else _FLAT_SCALE


@bulk
def power_sums(
    ring: Floats, mask: int, start: int, end: int, centre: float, scale: float
) -> tuple[float, float, float, float]:
    """The sums of the first four powers, about a centre and scaled."""
    rest = end - (end - start) % WIDTH
    t1 = t2 = t3 = t4 = lanes_of(0.0, 0.0, 0.0, 0.0)
    for place in range(start, rest, WIDTH):
        offsets = (four_from(ring, mask, place) - centre) * scale
        squares = offsets * offsets
        t1, t2, t3, t4 = t1 + offsets, t2 + squares, t3 + squares * offsets, t4 + squares * squares
    s1, s2, s3, s4 = _total(t1), _total(t2), _total(t3), _total(t4)
    for place in range(rest, end):
        offset = (ring[place & mask] - centre) * scale
        square = offset * offset
        s1, s2, s3, s4 = s1 + offset, s2 + square, s3 + square * offset, s4 + square * square
    return s1, s2, s3, s4


@inline
def contrast(ring: Floats, mask: int, start: int, split: int, end: int) -> tuple[float, float]:
    """Messer's E and V for two stretches of any lengths."""
    return contrast_apart(ring, mask, start, split, split, end)


@kernel
def contrast_apart(ring: Floats, mask: int, start: int, split: int, resume: int, end: int) -> tuple[float, float]:
    """As ``contrast``, with the second stretch from ``resume`` on."""
    left, left_reach = centre_and_reach(ring, mask, start, split)
    right, right_reach = centre_and_reach(ring, mask, resume, end)
    scale = scale_for(greater(left_reach, right_reach), right - left)
    n, m = split - start, end - resume
    l1, l2, _, l4 = power_sums(ring, mask, start, split, left, scale)
    r1, r2, _, r4 = power_sums(ring, mask, resume, end, right, scale)
    shift, l2, r2 = (right - left) * scale + r1 / m - l1 / n, l2 / n, r2 / m
    noise, square_noise = l2 / n + r2 / m, (l4 / n - l2 * l2) / n + (r4 / m - r2 * r2) / m
    e = shift / math.sqrt(noise + NEGLIGIBLE * shift * shift + TINY)
    return e, (r2 - l2) / math.sqrt(square_noise) if square_noise > DEGENERATE * noise * (l2 + r2) else 0.0


@inline
def _partition(values: Floats, low: int, high: int, pivot: float, with_ties: bool) -> int:
    """Moves the values below a pivot to the front, and gives their end. Without a branch, which would be a guess."""
    end = low
    for number in range(low, high):
        value = values[number]
        values[number], values[end] = values[end], value
        end += not value > pivot if with_ties else value < pivot
    return end


@bulk
def median(values: Floats, count: int) -> float:
    """The upper median of the first ``count`` values, which it reorders so that the lesser ones come before it."""
    low, high, middle = 0, count, count >> 1
    while high - low > 1:
        pivot = middle_of_three(values[low], values[middle], values[high - 1])
        end = _partition(values, low, high, pivot, False)
        if end == low:
            end = _partition(values, low, high, pivot, True)
            if middle < end:
                break
        low, high = (low, end) if middle < end else (end, high)
    return values[middle]


@kernel
def even_handed_median(values: Floats, count: int) -> float:
    """Halfway between the two middle values of an even count, so that negated values have the negated median."""
    upper, lower = median(values, count), -math.inf
    for number in range(count >> 1):
        lower = greater(values[number], lower)
    return upper if count & 1 else 0.5 * (lower + upper)


@kernel
def mean_and_sd(ring: Floats, mask: int, start: int, end: int, centre: float, limit: float) -> tuple[float, float]:
    """Of the values within ``limit`` of ``centre``, which must be one of them."""
    count, total, squares = 0, 0.0, 0.0
    for place in range(start, end):
        offset = ring[place & mask] - centre
        count, total = count + (abs(offset) <= limit), total + where(abs(offset) <= limit, offset, 0.0)
    mean = total / greater(count, 1)
    for place in range(start, end):
        offset = ring[place & mask] - centre
        squares += where(abs(offset) <= limit, (offset - mean) * (offset - mean), 0.0)
    return centre + mean, math.sqrt(squares / greater(count - 1, 1))


@kernel
def best_split(ring: Floats, mask: int, start: int, end: int, first: int, last: int, floor: float) -> tuple[int, float]:
    """The likeliest split from ``first`` to ``last``, and the share of the variance that its two means leave.

    With a ``floor`` of 0 only the mean changes. Otherwise the variance does too, and that share of the whole variance
    is added to either side's, so that a run of equal values does not draw the split to itself.
    """
    centre, reach = centre_and_reach(ring, mask, start, end)
    scale = scale_for(reach, 0.0)
    total, squares, _, _ = power_sums(ring, mask, start, end, centre, scale)
    floor *= squares / (end - start)
    best, least, left = first, math.inf, 1.0
    s1 = s2 = 0.0
    for split in range(start + 1, last + 1):
        offset = (ring[(split - 1) & mask] - centre) * scale
        s1, s2 = s1 + offset, s2 + offset * offset
        if split >= first:
            n, m = split - start, end - split
            before, after = greater(s2 - s1 * s1 / n, 0.0), greater(squares - s2 - (total - s1) ** 2 / m, 0.0)
            cost = before + after
            if floor > 0:
                cost = n * math.log(before / n + floor) + m * math.log(after / m + floor)
            if cost < least - 1e-9:
                best, least, left = split, cost, (before + after) / squares if squares else 1.0
    return best, left


@kernel
def locate(ring: Floats, mask: int, start: int, end: int, first: int, last: int) -> int:
    """Where mean or variance most likely changed."""
    _, left = best_split(ring, mask, start, end, first, last, 0.0)
    return best_split(ring, mask, start, end, first, last, lesser(0.2 * left + 1e-12, 1.0))[0]


@kernel
def fill(ring: Floats, mask: int, value: float) -> None:
    """Starts a ring as if it had always held its first value, so that warming up needs no case of its own."""
    for slot in range(mask + 1):
        ring[slot] = value


@inline
def middle_of_five(y: float, a: float, b: float, c: float, d: float) -> float:
    """Their median."""
    low, high = greater(lesser(a, b), lesser(c, d)), lesser(greater(a, b), greater(c, d))
    return greater(lesser(low, high), lesser(greater(low, high), y))


@inline
def middle_of_three(a: float, b: float, c: float) -> float:
    """Their median."""
    return greater(lesser(a, b), lesser(greater(a, b), c))
