"""Solves the tail formulas for the threshold."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache

from streamcpd.calibration.tails import Law

# Rounded, so that workers whose maths libraries differ in the last bit agree.
_DECIMALS = 6
_HIGHEST = 1e7


@lru_cache(maxsize=1024)
def threshold_for_arl(law: Law, ticks: float) -> float:
    """The level that false alarms pass once in so many ticks."""
    return _solve(law, law.alarm_rate, 1 / ticks)


@lru_cache(maxsize=1024)
def threshold_for_alpha(law: Law, ticks: float, alpha: float) -> float:
    """The level that a series of so many ticks passes with chance ``alpha``."""
    return _solve(law, lambda q: law.excursions(q, ticks), -math.log1p(-alpha))


def run_length(law: Law, threshold: float) -> float:
    """Ticks between false alarms."""
    rate = law.alarm_rate(max(threshold, _mode(law)))
    return 1 / rate if rate > 0 else math.inf


def p_value(law: Law, ticks: float, statistic: float) -> float:
    """The chance of so large a statistic anywhere in a series without a change. Rough where it is not small."""
    if statistic < _mode(law):
        return 1 - statistic / _mode(law) * (1 - p_value(law, ticks, _mode(law)))
    return -math.expm1(-law.excursions(statistic, ticks))


def _mode(law: Law) -> float:
    """The formulas fall from here on."""
    return math.sqrt(law.dimension) + 0.5


def _solve(law: Law, falling: Callable[[float], float], wanted: float) -> float:
    low = _mode(law)
    high = low + 40
    while falling(high) > wanted and high < _HIGHEST:  # tiny windows that estimate their variance have heavy tails
        high *= 2
    while high - low > 0.1**_DECIMALS / 4:
        middle = (low + high) / 2
        low, high = (middle, high) if falling(middle) > wanted else (low, middle)
    return round(high, _DECIMALS)
