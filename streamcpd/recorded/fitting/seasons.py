"""Taking a season out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from streamcpd.recorded.fitting.judging import Terms, judge
from streamcpd.recorded.recording import Floats

Slots = NDArray[np.int64]

_MOST_PHASES = 2048
_CYCLES_TO_SCALE = 8  # From so many on, the season's size may follow the level.
_WORTH_TRYING = 0.3  # The share of the residual variance that a size for each cycle explains.
_LEAST_GAIN = 0.08  # And the share that each cut must. No two days are quite the same size.
_NOTICEABLE = 0.15  # A change in size, as a share of the larger side.


def seasonal_part(x: Floats, slots: Slots, period: float, level: Floats | None = None) -> Floats:
    """The cycle about ``level``, by default a moving mean. Its size may follow the level, as that of sales does."""
    if level is None:
        level = moving_level(x, slots, period)
    phases, swing = phases_of(slots, period), x - level
    cycle = cycle_of(swing, slots, period)
    rounds = min(int(slots[-1] / period), 24)
    if rounds < _CYCLES_TO_SCALE:
        return cycle
    starts = np.unique(np.searchsorted(slots, np.linspace(0, slots[-1] // period, rounds + 1)[:-1].round() * period))
    weights = np.maximum(np.add.reduceat(cycle * cycle, starts), 1e-300)
    sizes = np.add.reduceat(cycle * swing, starts) / weights
    heights = np.add.reduceat(level, starts) / np.diff(starts, append=len(x))
    # Ranks, because one odd cycle is both high and large.
    if len(starts) < 4 or np.ptp(heights) == 0 or np.corrcoef(_ranks(sizes), _ranks(heights))[0, 1] < 0.7:
        return cycle
    scale = np.maximum(np.polyval(np.polyfit(heights - heights.mean(), sizes, 1), level - heights.mean()), 0.1)
    return _profile(swing / scale, phases)[phases] * scale


def moving_level(x: Floats, slots: Slots, period: float) -> Floats:
    return moving_mean(on_grid(x, slots), period)[slots]


def cycle_of(swing: Floats, slots: Slots, period: float, weights: Floats | None = None) -> Floats:
    """The usual swing at each sample's phase."""
    phases = phases_of(slots, period)
    profile = _profile(swing, phases, weights)
    cycle = profile[phases]
    if period % 1:
        # Samples fall anywhere within their phase, so they follow the cycle's slope across it.
        offsets = slots * (len(profile) / period) % 1
        offsets -= (np.bincount(phases, offsets) / np.maximum(np.bincount(phases), 1))[phases]
        within = offsets * (np.roll(profile, -1) - np.roll(profile, 1))[phases] / 2
        cycle += within * float(np.var(swing - cycle - within) < np.var(swing - cycle))
    return cycle


def rescaled(x: Floats, slots: Slots, period: float, bar: float) -> tuple[Floats, list[tuple[int, float]]] | None:
    """The season with a size for each stretch, and the places where that changes, with their evidence.

    Pieces that slope along the cycle instead of along time have a level and a size each.
    """
    cycle = cycle_of(x - moving_level(x, slots, period), slots, period)
    if not _sizes_differ(x - cycle, cycle, (slots / period).astype(np.int64)):
        return None
    for _ in range(2):
        left = x - cycle
        verdict = judge(left, left, cycle, Terms(bar, finest=_LEAST_GAIN * float(left.var()) * len(x) / bar))
        if verdict is None or not verdict.pieces.cuts:
            return None
        # The price of a cut is high, but between the cuts any size that stands out from the noise counts.
        pieces = replace(verdict.pieces, slope_price=bar * replace(verdict.pieces, slope_price=0.0).noise.long_run)
        if not pieces.sloping:
            return None
        sizes, evidence = 1 + verdict.unit * pieces.slopes, verdict.evidence
        size = np.repeat(sizes, np.diff(pieces.edges))
        swing = np.divide(verdict.unit * pieces.left(), size, out=np.zeros(len(x)), where=np.abs(size) > 1e-3)
        cycle = cycle_of(cycle + swing, slots, period, size * size)
    large = np.abs(np.diff(sizes)) > _NOTICEABLE * np.maximum(np.abs(sizes[1:]), np.abs(sizes[:-1]))
    return size * cycle, list(zip(pieces.edges[1:-1][large].tolist(), evidence[large].tolist(), strict=True))


def _sizes_differ(left: Floats, cycle: Floats, rounds: Slots) -> bool:
    counts = np.maximum(np.bincount(rounds), 1)
    left, cycle = (v - (np.bincount(rounds, v) / counts)[rounds] for v in (left, cycle))
    explained = np.sum(np.bincount(rounds, left * cycle) ** 2 / np.maximum(np.bincount(rounds, cycle * cycle), 1e-300))
    return bool(explained > (_WORTH_TRYING + len(counts) / len(left)) * (left @ left))


def _ranks(x: Floats) -> Slots:
    return np.argsort(np.argsort(x))


def on_grid(x: Floats, slots: Slots) -> Floats:
    """The mean in each slot, with the empty ones filled in."""
    if slots[-1] == len(x) - 1 and (slots[1:] > slots[:-1]).all():
        return x
    filled = np.flatnonzero(counts := np.bincount(slots))
    return np.interp(np.arange(len(counts)), filled, np.bincount(slots, x)[filled] / counts[filled])


def phases_of(slots: Slots, period: float) -> Slots:
    if period == int(period) and period <= _MOST_PHASES:
        return slots % int(period)
    count = min(max(round(period), min(len(slots) // 16, 64)), _MOST_PHASES)
    return (slots * (count / period)).astype(np.int64) % count


def _profile(swing: Floats, phases: Slots, weights: Floats | None = None) -> Floats:
    """A robust mean for each phase, so that one odd cycle does not show in all the others."""

    def means(x: Floats) -> Floats:
        return np.bincount(phases, x if weights is None else x * weights) / np.maximum(totals, 1e-300)

    counts = np.bincount(phases)
    totals = counts if weights is None else np.bincount(phases, weights)
    profile = means(swing)
    for _ in range(4 if counts.max() < 200 else 0):
        left = swing - profile[phases]
        limit = 2.5 * np.abs(left).mean()
        profile += means(np.clip(left, -limit, limit))
    return profile - np.average(profile, weights=counts)


def moving_mean(x: Floats, period: float) -> Floats:
    """The mean over one period, held at both ends."""
    size = round(period)
    sums = np.concatenate([[0.0], np.cumsum(x)])
    means = (sums[size:] - sums[:-size]) / size
    if size % 2 == 0:
        means = (means[1:] + means[:-1]) / 2
    return np.pad(means, size // 2, mode="edge")
