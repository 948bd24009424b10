"""The noise about a fit: its spikes and its memory."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from streamcpd.recorded.fitting.compiling import compiled, helper
from streamcpd.recorded.recording import Floats

EVEN = np.empty(0)  # The times of samples that are evenly spaced.
ROUNDING = 1e-16  # A variance, relative to that of the series.
_SPIKE = 3.0  # In median steps from one sample to the next, which for normal noise is close to 3 sd.
_NEARBY = 15
_TINY = 1e-300  # Below this, a number may no longer shrink when multiplied.
_RESTING = 8  # Equal samples in a row that count as standing still.
_HIGHEST_ORDER = 12
_ENOUGH = 1 << 17  # Samples from which to estimate a few coefficients.


class Noise(NamedTuple):
    """An autoregression. ``long_run`` is n times the variance of a mean of n samples, never below ``variance``."""

    coefficients: Floats
    variance: float
    long_run: float
    by_order: Floats  # The variance of the innovations at each order from 1 up.

    @property
    def innovation(self) -> float:
        return float(self.by_order[len(self.coefficients) - 1])


def excerpts(n: int) -> list[tuple[int, int]]:
    """All of a short series, or stretches from all over a long one."""
    if n <= _ENOUGH:
        return [(0, n)]
    return [(start, start + _ENOUGH // 32) for start in np.linspace(0, n - _ENOUGH // 32, 32).astype(int).tolist()]


def excerpt(x: Floats) -> Floats:
    return x if len(x) <= _ENOUGH else np.concatenate([x[first:last] for first, last in excerpts(len(x))])


def medians(x: Floats) -> Any:
    """Along the last axis, the upper one of an even number. numpy's own takes five times as long for few values."""
    return np.partition(x, middle := x.shape[-1] // 2)[..., middle]


def block_means(x: Floats, block: int) -> Floats:
    """Of whole blocks only."""
    return x if block == 1 else x[: len(x) // block * block].reshape(-1, block).mean(axis=1)


def without_spikes(x: Floats, t: Floats = EVEN) -> Floats:
    """The series with excursions of one or two samples cut back to the noise. Steps and trends stay as they are."""
    steps = np.abs(np.diff(excerpt(x)))
    if len(x) < 7 or not steps.any():
        return x.copy()
    moves = steps[steps > 0]
    # Where the series hardly ever moves, its few moves may be the spikes themselves.
    clipped = x.copy()
    _clip(x, _SPIKE * float(medians(moves)) if len(moves) > 4 else 0.0, clipped)
    for end in (slice(5), slice(-5, None)) if len(t) else ():
        # After a long wait, a trend's last step is as large as a spike.
        if np.ptp(np.diff(t[end])) > 0 and abs(np.sign(np.diff(x[end])).sum()) > 1:
            clipped[end] = x[end]
    return clipped


def running_median(x: Floats) -> Floats:
    """Of five samples. The two at either end stay as they are."""
    medians = x.copy()
    _fill_medians(x, medians)
    return medians


@compiled
def _fill_medians(x: Floats, medians: Floats) -> None:
    for t in range(2, len(x) - 2):
        medians[t] = _running_median(x, t)


@helper
def _middle(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@helper
def _running_median(x: Floats, t: int) -> float:
    a, b, c, d = x[t - 2], x[t - 1], x[t + 1], x[t + 2]
    return _middle(x[t], max(min(a, b), min(c, d)), min(max(a, b), max(c, d)))


@compiled
def _clip(x: Floats, limit: float, clipped: Floats) -> None:
    n = len(x)
    for t in range(n):
        inner = min(max(t, 2), n - 3)
        usual = _running_median(x, inner)
        if inner != t:
            inward = _running_median(x, inner + (1 if inner > t else -1))
            usual = _middle(x[t], usual, usual + abs(inner - t) * (usual - inward))
        if abs(x[t] - usual) > limit:
            # In a rough stretch the limit is that stretch's own. The largest steps, a spike's, do not count.
            first, last = max(t - _NEARBY, 1), min(t + _NEARBY, n - 1)
            reach = abs(x[t] - usual)
            while reach > max(limit, _TINY):
                rough = 0
                for s in range(first, last + 1):
                    rough += _SPIKE * abs(x[s] - x[s - 1]) >= reach
                if rough > 0.4 * (last - first + 1) and rough > 4:
                    break
                reach = 0.8 * reach if rough > 4 else min(0.8 * reach, 1e3 * limit)
            reach = max(reach, limit)
            clipped[t] = min(max(x[t], usual - reach), usual + reach)


def first_guess(x: Floats, t: Floats) -> float:
    """A low guess at the long-run variance, from differences alone, which changes in level hardly touch."""
    x = excerpt(x)
    one, two = np.diff(x), x[2:] - x[:-2]
    if _is_staircase(one):
        return 0.0
    near, far = _trimmed_variance(one), _trimmed_variance(two)
    memory = min(max(far / near - 1, 0.0), 0.9) if near > 0 else 0.0
    memory = max(memory - 2 / math.sqrt(len(x)), 0.0)
    guess = near / 2 * (1 + memory) / (1 - memory) ** 2
    if len(t):
        # At uneven times a slope gets into the differences, but not into the distance from the neighbours' line.
        t = excerpt(t)
        share = np.divide(np.diff(t)[:-1], span := t[2:] - t[:-2], out=np.zeros(len(two)), where=span != 0)
        guess = min(guess, _trimmed_variance(one[:-1] - share * two))
    return guess


def _is_staircase(steps: Floats) -> bool:
    """Whether the series stands still around most of its moves, which are then no noise."""
    moving = steps != 0
    if not 0 < np.count_nonzero(moving) < len(steps) / _RESTING:
        return False
    return bool(np.median(np.diff(np.flatnonzero(moving), prepend=-_RESTING)) >= _RESTING)


def _trimmed_variance(steps: Floats) -> float:
    squares = (steps - medians(steps)) ** 2
    moves = squares[squares > 0]
    return float(np.minimum(squares, 20 * medians(moves)).sum()) / len(steps) if len(moves) > 4 else 0.0


def noise_of(sample: Floats, variance: float, n: int, spent: int) -> Noise:
    """The autoregression of what a fit with ``spent`` parameters left of ``n`` samples. BIC chooses its order."""
    shares, table = np.empty(highest := min(max(n // 25, 1), _HIGHEST_ORDER)), np.zeros((highest, highest))
    sample = sample * (variance > ROUNDING)  # Rounding errors have patterns of their own.
    _burg(sample, sample.copy(), shares, table)
    best = int(np.argmin(len(sample) * np.log(shares) + (math.log(len(sample)) + 2) * np.arange(highest)))
    coefficients, share = table[best, : best + 1], float(shares[best])
    # Each fitted level or slope takes its share of the slow part of the noise, which hides some of the memory.
    memory = float(coefficients.sum())
    memory += (1 + memory) * (spent + 1) / n if memory > -1 else 0.0
    long_run = max(share / max(1 - memory, 1 / n) ** 2, 1.0) * variance * n / max(n - spent, 1)
    return Noise(coefficients, variance, long_run, np.maximum(variance * shares, 1e-25))


@compiled
def _burg(forward: Floats, backward: Floats, shares: Floats, table: Floats) -> None:
    """Writes Burg's coefficients for each order, and the share of the variance that they leave."""
    share = 1.0
    for row in range(len(shares)):
        ahead, behind = forward[row + 1 :], backward[: len(backward) - row - 1]
        top, bottom = 0.0, 0.0
        for t in range(len(ahead)):
            top += ahead[t] * behind[t]
            bottom += ahead[t] * ahead[t] + behind[t] * behind[t]
        reflection = 2 * top / bottom if bottom > 0 else 0.0
        for t in range(len(ahead)):
            ahead[t], behind[t] = ahead[t] - reflection * behind[t], behind[t] - reflection * ahead[t]
        for lag in range(row):
            table[row, lag] = table[row - 1, lag] - reflection * table[row - 1, row - 1 - lag]
        table[row, row] = reflection
        share *= max(1 - reflection * reflection, 1e-12)
        shares[row] = share


def innovations(left: Floats, coefficients: Floats) -> Floats:
    """What the past does not predict. The first samples have no past, and count as far as their memory allows."""
    fresh = np.convolve(left, np.concatenate([[1.0], -coefficients]))[: len(left)]
    order = len(coefficients)
    if (spread := float(left @ left)) > 0:
        fresh[:order] = left[:order] * min(math.sqrt(float(fresh[order:] @ fresh[order:]) / spread), 1.0)
    return fresh
