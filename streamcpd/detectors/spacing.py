"""Chooses the grid and the windows of the rate detectors."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from streamcpd.kernels.rate.grid import as_ratio

FEWEST_STEPS, _MOST_STEPS = 4, 1_000_000
_POISSON, _CLUSTERED = 0.6, 1.6  # a Poisson stream's trimmed dispersion, and a growth that chance rarely makes
_CLOCK_FACE = (5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400)


def _round_lengths(most: float) -> Iterator[float]:
    """Lengths that read well as seconds, from ``most`` down to a tenth of it."""
    decade = math.floor(math.log10(most))
    decimal = [float(f"{digit}e{power}") for digit in (1, 2, 5) for power in (decade - 1, decade, decade + 1)]
    lengths = {*_CLOCK_FACE, *(length for length in decimal if not _CLOCK_FACE[0] < length < _CLOCK_FACE[-1])}
    return (float(length) for length in sorted(lengths, reverse=True) if most / 10 <= length <= most * (1 + 1e-9))


def step_for(windows: Sequence[float]) -> float:
    """About a fiftieth of the smallest window, or up to a tenth where the largest would need much memory."""
    most = max(windows[0] / 40, min(windows[-1] / 2000, windows[0] / 10))
    dividing = (step for step in _round_lengths(most) if all(_is_whole(window / step) for window in windows))
    return next(dividing, windows[0] / math.ceil(windows[0] / most))


def _is_whole(number: float) -> bool:
    return math.isclose(number, round(number), rel_tol=1e-9)


def length_of(steps: int, step: float) -> float:
    """So many steps as a time, without the rounding error of their product."""
    numerator, denominator = as_ratio(step)
    return steps * numerator / denominator


def in_steps(windows: Sequence[float], step: float) -> list[int]:
    """Each window as the nearest whole number of steps."""
    for window in windows:
        if not FEWEST_STEPS - 1e-9 <= window / step <= _MOST_STEPS:
            raise ValueError(
                f"each of windows must span {FEWEST_STEPS} to {_MOST_STEPS:,} steps,"
                f" but {window:g} spans {window / step:g} with step={step:g}"
            )
    return sorted({round(window / step) for window in windows})


def step_for_recording(times: np.ndarray, window: float) -> float:
    """A round step for the smallest window. Where times were rounded more coarsely, it is theirs."""
    step, gaps = next(_round_lengths(window / 20)), np.diff(times)
    if np.count_nonzero(gaps) in range(8 * FEWEST_STEPS, len(gaps) * 9 // 10):
        finest = float(f"{gaps[gaps > 0].min():.3g}")
        return step if finest < step / 100 else length_of(max(round(step / finest), 1), finest)
    return step


def outlasting_clusters(times: np.ndarray, window: float, longest: float) -> float:
    """Doubles a window until counts vary no more at its length than at an eighth of it.

    A detector learns the dispersion of short stretches first, and a recording ends before it knows that of long ones.
    """
    while 2 * window <= longest and _dispersion(times, window) > _CLUSTERED * _dispersion(times, window / 8):
        window *= 2
    return window


def _dispersion(times: np.ndarray, length: float) -> float:
    """Of neighbouring stretches, without the tenth that differ most, as those may hold changes."""
    counts = np.diff(np.searchsorted(times, np.arange(times[0], times[-1], length))) if len(times) else np.zeros(0)
    squares = np.sort(np.diff(counts) ** 2 / np.maximum(counts[1:] + counts[:-1], 1))
    return max(float(squares[: len(squares) * 9 // 10].mean()) if len(squares) > 1 else 0.0, _POISSON)
