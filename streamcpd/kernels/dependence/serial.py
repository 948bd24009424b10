"""Robust measures of how a stretch of values depends on its past."""

from __future__ import annotations

import math

from streamcpd.kernels.runtime.compiling import inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, Floats, at
from streamcpd.kernels.runtime.simd import greater, lesser
from streamcpd.kernels.stats.stretches import TINY, even_handed_median, median, scale_for

# In median absolute deviations. Scores are clipped at the first. Estimates leave out what lies beyond the second.
CLIP, GROSS = 1.5, 6.0


@inline
def turn(a: float, b: float, c: float) -> float:
    """1 if the middle value is a strict peak or trough."""
    return 1.0 if b > greater(a, c) or b < lesser(a, c) else 0.0


@inline
def clipped(x: float, centre: float, gain: float) -> float:
    """A sample, centred and scaled, within ``CLIP``."""
    return lesser(greater((x - centre) * gain, -CLIP), CLIP)


@kernel
def centre_and_gain(values: Floats, count: int, scratch: Floats) -> tuple[float, float]:
    """The median, and one over the median absolute deviation. Where ties make that 0, the other values give it."""
    for number in range(count):
        scratch[number] = values[number]
    centre, others = even_handed_median(scratch, count), 0
    for number in range(count):
        scratch[others] = abs(scratch[number] - centre)
        others += scratch[others] > 0
    if 2 * others >= count:
        for number in range(others, count):
            scratch[number] = 0.0
        others = count
    return centre, scale_for(median(scratch, others) if others else 0.0, 0.0)


@kernel
def flat_edge(values: Floats, count: int, split: int, reach: int) -> int:
    """Where the run of equal values at either end stops, if that is within reach of the split; else the split."""
    first, last = 1, count - 1
    while first < count and values[first] == values[0]:
        first += 1
    while last > 0 and values[last - 1] == values[count - 1]:
        last -= 1
    if abs(first - split) <= reach and 2 * first > split:
        return first
    return last if abs(last - split) <= reach and 2 * (count - last) > count - split else split


@kernel
def correlate(values: Floats, count: int, lags: int, scratch: Floats, out: Floats) -> float:
    """Writes the sd and the autocorrelations at lags 1 to ``lags``. Gives the relative variance of the sd's square."""
    centre, gain = centre_and_gain(values, count, scratch)
    total, kept = 0.0, 0
    for number in range(count):
        value = (values[number] - centre) * gain
        scratch[number] = value if abs(value) <= GROSS else math.nan
        if abs(value) <= GROSS:
            total, kept = total + value, kept + 1
    variance = fourth = 0.0
    for number in range(count):
        scratch[number] -= total / kept
        square = greater(scratch[number] ** 2, 0.0)
        variance, fourth = variance + square / kept, fourth + square * square / kept
    out[0] = math.sqrt(variance) / gain
    for lag in range(1, lags + 1):
        later, total, pairs = at(FLOAT, scratch, 8 * lag), 0.0, 0
        for number in range(count - lag):
            product = scratch[number] * later[number]
            if not math.isnan(product):
                total, pairs = total + product, pairs + 1
        out[lag] = lesser(greater(total / (pairs * variance), -1.0), 1.0) if pairs and variance > 1e-18 else 0.0
    memory = lesser(out[1] ** 2, 0.98)
    return greater(fourth / (variance * variance + TINY) - 1, 0.1) * (1 + memory) / (1 - memory) / kept
