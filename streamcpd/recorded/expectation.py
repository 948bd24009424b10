"""What a series was expected to do in a window, and how far off such an expectation has been before.

The past is cut into blocks as long as the window. A few plain forecasts are made for each block from what came before
it, as they are for the window. A forecast's largest errors in those blocks are its routine.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamcpd.recorded.recording import Floats

LEAST_PAST = 12  # samples
_FEWEST_BLOCKS = 12
_RECENT = 9  # Samples whose median is the level at which a block begins.
_CYCLES = 7
_LATE = 2.5  # samples
_ROUTINE = 0.97  # The quantile of the blocks' largest errors. A maximum would be blinded by one earlier outage.
_MARGIN = 0.25  # Of the band's width, added on each side, since a fleet has many series that may go a little further.
_LEAST = 0.01  # Of the level: a smaller move is nothing, however steady the series was.


class Band(NamedTuple):
    """For each sample of the window, the forecast, and how far below and above it the series routinely goes."""

    expected: Floats
    below: Floats
    above: Floats

    def ratios(self, x: Floats) -> Floats:
        """Each value's distance from the forecast over the routine on its side, with its sign."""
        off = x - self.expected
        return off / np.where(off > 0, self.above, self.below)


def bands(x: Floats, t: Floats, start: int, periods: Sequence[float]) -> tuple[Band, Band]:
    """For the samples from ``start`` on: the band about the overall level, and the narrowest of all forecasts."""
    block = min(max(len(x) - start, 3), max(start // (2 * _FEWEST_BLOCKS), 1))
    origins = np.minimum(start - (start - np.arange(len(x)) + block - 1) // block * block, start)
    floor = max(_LEAST * abs(float(np.median(x[:start]))), 1e-3 * np.ptp(x), 1e-300)
    # The same time of earlier cycles, and a little more, since a job may start late.
    margin, found = _LATE * float(t[start] - t[0]) / start, list[Band]()
    spans = [[t[start] - margin, t[-1] + margin] - _lags(t[: start + 1], period)[:, None] for period in periods]
    echoes = [np.minimum(t.searchsorted(span), start).tolist() for span in spans]
    for expected in _forecasts(x, t, start, origins, periods):
        first = start - (start - np.count_nonzero(np.isnan(expected[:start]))) // block * block
        if start - first < _FEWEST_BLOCKS * block and found:
            continue
        # Noise may grow with the level.
        relative = bool(found) and np.nanmin(expected) > 0 and x[:start].min() > 0
        for scale in [np.ones(len(x)), expected][: 1 + relative]:
            errors = (x - expected) / scale
            blocks = errors[first:start].reshape(-1, block)
            routine = np.maximum(np.quantile([-blocks.min(axis=1), blocks.max(axis=1)], _ROUTINE, axis=1), 0)
            routine *= 1 + _FEWEST_BLOCKS / 2 / len(blocks)  # Few blocks have not seen all that is usual.
            for bounds in echoes:
                # What happens at this time in most cycles is routine, however rare it is at others.
                extremes = [(-errors[a:b].min(), errors[a:b].max()) for a, b in bounds if first <= a < b]
                routine = (
                    np.maximum(routine, np.sort(extremes, axis=0)[(len(extremes) - 1) // 2])
                    if len(extremes) > 1
                    else routine
                )
            sides = (np.maximum((side + _MARGIN * routine.sum()) * scale[start:], floor) for side in routine)
            found.append(Band(expected[start:], *sides))
    return found[0], min(found, key=lambda band: float(np.mean(band.below + band.above)))


def _lags(t: Floats, period: float) -> Floats:
    return np.arange(1.0, min(int((t[-1] - t[0]) / period), _CYCLES) + 1) * np.float64(period)


def _forecasts(x: Floats, t: Floats, start: int, origins: np.ndarray, periods: Sequence[float]) -> Iterator[Floats]:
    """The overall level; the level just before; and that, moved on as in the earlier cycles of each period."""
    yield np.full(len(x), np.median(x[:start]))
    yield _level_before(x, origins)
    smooth = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(x[:start], 1, "edge"), 3), axis=1)
    for period in periods:
        if not len(lags := _lags(t[: start + 1], period)):
            continue
        cycles = np.interp(t - lags[:, None], t[:start], smooth, left=np.nan, right=np.nan)
        # NaN sorts last, so this is the median of the cycles that there are.
        count, cycles = np.count_nonzero(np.isfinite(cycles), axis=0), np.sort(cycles, axis=0)
        usual = np.take_along_axis(cycles, np.array([np.maximum(count - 1, 0) // 2, count // 2]), 0).mean(axis=0)
        if np.isfinite(usual[start:]).all():
            yield usual
            yield usual + _level_before(x - usual, origins)


def _level_before(x: Floats, origins: np.ndarray) -> Floats:
    """For each sample, the median of the last few before its block. NaN where there are too few."""
    distinct, inverse = np.unique(origins, return_inverse=True)
    levels = np.median(x[np.maximum(distinct[:, None] - 1 - np.arange(_RECENT), 0)], axis=1)
    return np.where(distinct >= _RECENT, levels, np.nan)[inverse]
