"""Warns of a declared period that cannot be what was meant."""

from __future__ import annotations

import warnings

import numpy as np

from streamcpd.durations import DAY
from streamcpd.kernels.noise.season.stage import WARM_UP_CYCLES
from streamcpd.wording import duration, number

_YEAR = 365 * DAY
_EPOCHS = (1e8, 4.2e9)  # Other times may be in any unit.


def spacing_of(times: np.ndarray) -> float | None:
    """The usual time between samples."""
    steps = np.diff(times[:100])
    steps = np.sort(steps[steps > 0])
    return float(steps[len(steps) // 2]) if len(steps) >= 3 else None


def check_period(season: tuple[float | None, bool], spacing: float | None, seen: float = 0) -> None:
    """``season`` is a length and whether that is a time. ``seen`` is how much there is of the series, in that unit."""
    length, by_time = season
    if not length:
        return
    named = f"period {duration(length)}" if by_time else f"a period of {number(length)} samples"
    # Without times, few series have more than a sample a second.
    silence = WARM_UP_CYCLES * length * (1 if by_time else spacing or 1)
    if by_time and spacing and length < 1.99 * spacing:
        doubt = f"{named} is shorter than two samples, which come every {duration(spacing)}, so no season can be learnt"
    elif silence >= 2 * _YEAR and seen < 2 * WARM_UP_CYCLES * length:
        doubt = f"{named} keeps the detector silent for about {silence / _YEAR:,.0f} years, while it learns two cycles"
        doubt += "" if by_time else ". A length of time needs a unit, as in 1d"
    else:
        return
    warnings.warn(doubt, stacklevel=1)  # From one place, so that each is shown once.


def check_period_on(season: tuple[float | None, bool], count: int, times: np.ndarray | None) -> None:
    """As ``check_period``, for ``count`` samples at these times."""
    if times is None or not count or not (season[1] or _EPOCHS[0] < times[0] < _EPOCHS[1]):
        check_period(season, None, 0 if season[1] else count)
    else:
        check_period(season, spacing_of(times), np.fmax.reduce(times) - np.fmin.reduce(times) if season[1] else count)
