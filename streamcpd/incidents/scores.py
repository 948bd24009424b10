"""How bad a group is at one moment.

False pages are mostly one series alone, and real incidents many series of one group at once. So the worst series counts
only as far as its earlier samples back it up, and one sample of one series never pages. A move that took many samples
to see counts by half, and is not summed: the series of a host drift together all the time.
"""

from __future__ import annotations

from collections.abc import Collection

from streamcpd.incidents.signals import Signal

_BY_CHANCE = 0.1  # a severity that a large group always has somewhere, and which must not add up
_AT_ONCE = 30.0  # seconds, for series whose samples come sooner
_LONGEST_QUIET, _QUIET_STEPS, _FEWEST_STEPS = 1800.0, 30, 2


def score_of(signals: Collection[Signal]) -> float:
    """Of one signal for each series."""
    sudden = [max(signal.sudden - _BY_CHANCE, 0.0) for signal in signals]
    steady = max(min(signal.sudden, signal.held) for signal in signals) - _BY_CHANCE
    return max(sum(sudden) - max(sudden) + max(steady, 0.0), max(signal.held for signal in signals) / 2)


def counts_until(signal: Signal) -> float:
    """Until just before the series' next sample."""
    return signal.time + max(0.99 * signal.step, _AT_ONCE)


def quiet_after(signal: Signal) -> float:
    """The seconds without news that end an incident: half an hour, or less where samples come quickly."""
    return max(min(_LONGEST_QUIET, _QUIET_STEPS * signal.step), _FEWEST_STEPS * signal.step, _AT_ONCE)
