"""From a user's series to the scores whose mean the tests watch, and their long-run covariance."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcpd.inputs import Floats, as_array

# With fewer scores than this a long-run variance is a guess.
FEWEST_SCORES = 20

# A score that varies by less than this share of its size varies by rounding alone.
_ROUNDING = 1e-9


def finite_values(x: Any, span: int) -> tuple[Floats, NDArray[np.intp]]:
    """The finite values of a series and their indexes. One score reaches ``span`` values beyond its first."""
    try:
        values = as_array(x)
    except (TypeError, ValueError) as error:
        raise TypeError(f"x must be a series of real numbers: {error}") from None
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1:
        raise ValueError(f"x must be one series, not an array of shape {values.shape}")
    indexes = np.flatnonzero(np.isfinite(values))
    if len(indexes) < FEWEST_SCORES + span:
        raise ValueError(f"x has {len(indexes)} finite values, and this test needs at least {FEWEST_SCORES + span}")
    return values[indexes], indexes


def standardized(values: Floats) -> Floats:
    """Centred by the mean and scaled into [-1, 1], so that no product overflows."""
    if np.ptp(values) == 0:
        return np.zeros_like(values)
    centred = values - values.mean()
    return centred / abs(centred).max()


def clipped(values: Floats, clip: float) -> Floats:
    """Centred by the median, scaled by the median absolute deviation, and clipped."""
    centred = values - np.median(values)
    if not centred.any():
        return centred
    # Where most values are tied that scale is 0, and the typical size of the others stands in for it.
    scale = np.median(abs(centred)) or np.median(abs(centred[centred != 0]))
    return np.clip(centred / scale, -clip, clip)


def products(values: Floats, lags: Sequence[int]) -> Floats:
    """One column a lag. The two factors of every product lie about the middle of the longest lag's."""
    span = max(lags)
    count = len(values) - span
    starts = [(span - lag) // 2 for lag in lags]
    return np.column_stack(
        [values[a:][:count] * values[a + lag :][:count] for a, lag in zip(starts, lags, strict=True)]
    )


def turns(values: Floats) -> Floats:
    """One column: 1 where the series has a strict peak or trough."""
    direction = np.sign(np.diff(values))
    return (direction[:-1] * direction[1:] < 0).astype(float)[:, None]


def centred_scores(scores: Floats) -> Floats:
    """Each column less its mean. A column that is constant but for rounding becomes exactly 0."""
    varies = np.ptp(scores, axis=0) > _ROUNDING * abs(scores).max(axis=0)
    return (scores - scores.mean(axis=0)) * varies


def long_run_covariance(centred: Floats, *, flat_top: bool) -> Floats:
    """The kernel estimate with bandwidth T^(1/3), by the flat-top kernel or by Bartlett's.

    Bartlett's is biased but never negative. It takes over where the flat-top estimate is less than half of it in some
    direction: that is noise, and dividing by it would make a false change.
    """
    count = len(centred)
    bandwidth = count ** (1 / 3)
    lags = np.arange(1, int(bandwidth) + 1)
    lagged = np.array([centred[:-lag].T @ centred[lag:] for lag in lags])

    def estimate(kernel: Floats) -> Floats:
        one_side = np.tensordot(kernel, lagged, axes=1)
        return (centred.T @ centred + one_side + one_side.T) / count

    bartlett = estimate(1 - lags / (len(lags) + 1))
    if not flat_top:
        return bartlett
    flat = estimate(np.minimum(1, 2 - 2 * lags / bandwidth))
    return flat if np.linalg.eigvalsh(flat - bartlett / 2)[0] >= -_ROUNDING * bartlett.trace() else bartlett
