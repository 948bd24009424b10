"""Finding the length of a season."""

from __future__ import annotations

import math

import numpy as np

from streamcpd.recorded.fitting.noise import block_means
from streamcpd.recorded.fitting.seasons import Slots, moving_mean, on_grid, phases_of
from streamcpd.recorded.recording import Floats

_FEWEST_CYCLES = 4
MANY_CYCLES = 12  # From so many on, even long and flat stretches that take turns are no changes.
_SEARCHED = 1 << 17  # Samples, or means of blocks, in which a period is sought.
_SHORT = 2000
_LEAST_SHARE = 0.05  # Of the variance within a cycle. A fainter season passes as noise.
_STRETCHES = 12
_AGREEMENT = 5.0  # A t statistic.
_ROOM_FOR_ODD = 7  # Stretches among which one may disagree, such as that of a holiday.


def find_period(x: Floats, slots: Slots, likely: tuple[float, ...] = (), *, others: bool = True) -> float | None:
    """The length of the strongest cycle that repeats at least four times, or three if it is among the ``likely``.

    ``slots`` are the samples' places on a regular grid. Without ``others``, only the likely lengths are tried.
    """
    if len(grid := on_grid(x, slots)) < 6 * _FEWEST_CYCLES or len(x) < 6 * _FEWEST_CYCLES:
        return None
    found = _repeats(grid[:_SEARCHED]) if others else []
    if others and len(grid) <= _SHORT:
        # A curved trend can hide a small season from the series itself, but not from its differences.
        found += _repeats(np.diff(grid))
    if others and len(grid) > _SEARCHED:
        block = -(-len(grid) // _SEARCHED)
        means = block_means(grid, block)
        found += [period * block for period in _repeats(means) if period * block > _SEARCHED / 64]
    periods = [period for period in likely if 2 <= period <= len(grid) / 3]
    for period in sorted({round(period): period for period in reversed(found)}.values()):
        exact = [_in_phase(grid, period), period] if period > 4.5 else []
        periods += [float(round(period)), *(float(round(p)) for p in exact), *exact]
    if not periods:
        return None
    sums = np.concatenate([[0.0], np.cumsum(grid)])
    leaders, most = list[float](), _LEAST_SHARE
    for period in dict.fromkeys(periods):
        # Periods come in order of preference, so a later one must do clearly better. One odd cycle favours multiples.
        if leaders and leaders[-1] in likely:
            lead = 0.05 if period in likely else 0.25
        else:
            lead = 10 / min(len(grid), _SEARCHED) if leaders and abs(period / leaders[-1] - 1) <= 0.1 else 0.05
        if (share := _share(grid, sums, period, period in likely)) > most + (1 - most) * lead:
            leaders, most = [*leaders, period], share
    return leaders[-1] if leaders else None


def _repeats(x: Floats) -> list[float]:
    """The lags at which the series is most like itself, beyond what nearness in time explains."""
    n = len(x)
    x = x - moving_mean(x, n // _FEWEST_CYCLES)
    size = 1 << (2 * n - 1).bit_length()
    likeness = np.fft.irfft(np.abs(np.fft.rfft(x, size)) ** 2, size)[: 3 * n // 4] / (n - np.arange(3 * n // 4))
    lags = np.arange(2, n // _FEWEST_CYCLES + 1)
    # The mean likeness over a whole cycle is that of everything but the season.
    rise = likeness[lags] - (np.cumsum(likeness[1:])[lags - 1]) / lags
    peaks = np.flatnonzero((likeness[lags] > likeness[lags - 1]) & (likeness[lags] >= likeness[lags + 1]) & (rise > 0))
    if not len(peaks):
        return []
    top = peaks[np.argmax(rise[peaks])]
    if rise[top] < max(3.5 / math.sqrt(n), _LEAST_SHARE) * (likeness[0] - likeness[lags[top]] + rise[top]):
        return []
    first = peaks[np.argmax(rise[peaks] > 0.6 * rise[top])]
    near = peaks[(lags[peaks] >= lags[first]) & (lags[peaks] <= 1.3 * lags[first])]
    first = near[np.argmax(rise[near])]
    found = [_sharpened(likeness, lag) for lag in {int(lags[first]), int(lags[top])}]
    # Noise can lift a multiple of the period above the period itself.
    parts = [period / count for period in found for count in (2, 3, 4) if period / count > 4.5 and n <= _SHORT]
    return found + [part for part in parts if rise[round(part) - 2] > rise[top] / 4]


def _sharpened(likeness: Floats, lag: int) -> float:
    """The period to a fraction of a sample, from the peaks at ever larger multiples of it."""
    period, multiple = float(lag), 2
    reach = max(lag // 6, 1)
    while (centre := round(period * multiple)) + reach < len(likeness):
        period = (centre - reach + int(np.argmax(likeness[centre - reach : centre + reach + 1]))) / multiple
        if abs(period - lag) > reach or period < 2:
            return float(lag)  # The peaks were noise, and following them would lead ever further astray.
        multiple = max(min(2 * multiple, int((len(likeness) - reach - 2) / period)), multiple + 1)
    return period


def _in_phase(grid: Floats, period: float) -> float:
    """The period that keeps the main wave in phase from the start of the series to ever later stretches."""
    size = round(period * max(min(len(grid) / 4, _SEARCHED / 8) // period, 1))
    stride = max(int(period) // 256, 1)

    def wave(start: int) -> complex:
        x = block_means(grid[start : start + size], stride)
        t = start + stride * np.arange(len(x))
        return complex((x - x.mean()) @ np.exp(-2j * np.pi / period * t))

    start = size
    while start + size <= len(grid):
        period = 1 / (1 / period + np.angle(wave(start) * wave(0).conjugate()) / (2 * np.pi * start))
        start = max(min(4 * start, len(grid) - size), start + 1)
    # A step turns the phase of the stretch that it lies in, so the last word goes to the median drift among many.
    starts = np.linspace(0, len(grid) - size, min(len(grid) // size, _STRETCHES)).astype(int)
    waves = np.array([wave(start) for start in starts.tolist()])
    later, earlier = np.tril_indices(len(starts), -1)
    drifts = np.angle(waves[later] * waves[earlier].conj()) / (2 * np.pi * (starts[later] - starts[earlier]))
    return float(1 / (1 / period + np.median(drifts))) if len(drifts) else float(period)


def _share(grid: Floats, sums: Floats, period: float, likely: bool) -> float:
    """How much of the swing within a cycle the other cycles predict, less what chance would."""
    n, size = len(grid), round(period)
    cycles = int(n / period)
    if cycles < 3:
        return 0.0
    # Scattered by the golden ratio, a sample falls into step with no period.
    picks = np.arange(min(n, _SEARCHED))
    slots = picks if n <= _SEARCHED else ((picks + picks * 0.6180339887 % 1) * (n / _SEARCHED)).astype(np.int64)
    firsts = np.clip(slots - size // 2, 0, n - size)
    swing = grid[slots] - (sums[firsts + size] - sums[firsts]) / size
    limit = 6 * np.abs(swing).mean()
    swing = np.clip(swing, -limit, limit)
    swing -= swing.mean()
    if not (total := float(swing @ swing)) > 1e-20 * len(swing):
        return 0.0
    # Each stretch is predicted from the others. Swings of uneven length agree for a while and then drift apart.
    count = min(cycles, _STRETCHES)
    stretches = np.minimum(
        slots * (count / cycles / period) if cycles > 100 else slots // period * count // cycles, count - 1
    )
    stretches, phases = stretches.astype(np.int64), phases_of(slots, period)
    cells = phases * count + stretches
    others = np.bincount(phases, swing)[phases] - np.bincount(cells, swing)[cells]
    others /= np.maximum(np.bincount(phases)[phases] - np.bincount(cells)[cells], 1)
    agreement = np.bincount(stretches, swing * others) / np.maximum(np.bincount(stretches, others**2), 1e-300)
    if count >= _ROOM_FOR_ODD:
        agreement, count = np.delete(agreement, np.argmax(np.abs(agreement - np.median(agreement)))), count - 1
    if agreement.mean() * math.sqrt(count) < _AGREEMENT * agreement.std(ddof=1) * (1 + 2 / max(count - 1, 1)):
        return 0.0
    left = swing - others
    share = 1 - float(left @ left) / total - 12 / len(swing)
    # Smooth noise has few independent values in a cycle, and so repeats by chance more easily.
    smooth = float(left[1:] @ left[:-1]) > 0.7 * float(left @ left)
    return share if likely or not smooth or share > min(8 / cycles, 0.75) else 0.0
