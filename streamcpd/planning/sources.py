"""What ``noise="auto"`` sees of a step whatever its windows are: outages, and small lasting shifts.

The constants are those of the kernels' excursions and slow windows. The tests hold them against simulation.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from statistics import NormalDist

from streamcpd.planning.changes import Step

_below = NormalDist().cdf
_HUGE = 1e6


class Excursion:
    """A few samples in a row beyond a bound raise an alarm, which is a change if they stay away."""

    def __init__(self, change: Step, arl: float, largest_window: int) -> None:
        rarity, after = _rarity(arl), change.sd_after or change.sd
        self._in_a_row = min(max(math.ceil(rarity / 4.2), 3), 5)
        self._lasts = min(32, 2 * largest_window)
        beyond_range = 4.6 + 2 * max(change.autocorrelation, 0.0)  # in sd, for normal samples
        bound = min(5 * math.sqrt(max(rarity / 11.5, 0.8)), beyond_range) * change.sd
        self._beyond = _below((abs(change.shift) - bound) / after)
        self._stays_away = abs(change.shift) > 3 * after

    def chance(self, samples: int) -> float:
        """That of an alarm within so many samples."""
        if samples < self._in_a_row:
            return 0.0
        run = self._beyond**self._in_a_row
        return 1 - (1 - run) * (1 - (1 - self._beyond) * run) ** (samples - self._in_a_row)

    def change_delay(self, wanted: float) -> float:
        """Infinite if it may well not begin while the step is still new."""
        late = (late for late in range(self._lasts) if self.chance(self._in_a_row + late) >= wanted)
        return self._lasts + next(late, math.inf) if self._stays_away else math.inf


class SlowWindows:
    """The mean of all samples since the change, against that of the thousands before."""

    LONGEST = 1856  # samples after the change
    _SHORTEST, _BEFORE = 64, 3000
    _LAG = 16  # It looks once in 32 samples.
    _WAIT = 128  # from the evidence to the change: 64, or up to 192 if a window may still place it better

    def __init__(self, change: Step, arl: float) -> None:
        memory, widening = max(change.autocorrelation, 0.0), min((change.sd_after or change.sd) / change.sd, _HUGE)
        noise = max(widening / math.sqrt(1.3), 1.0)
        shift = min(abs(change.shift) / change.sd, _HUGE) * math.sqrt((1 - memory) / (1 + memory))
        self._shift = shift / noise if memory < 0.96 else 0.0  # A random walk has no mean to test.
        self._bar = math.sqrt(max(2 * _rarity(arl) - 4.2, 12.0))

    def chance(self, samples: int) -> float:
        """That of an alarm within so many samples."""
        since = min(samples - self._LAG, self.LONGEST)
        if since <= 0 or not self._shift:
            return 0.0
        length = max(since, self._SHORTEST)
        return _below(self._shift * since * math.sqrt(self._BEFORE / (length * (length + self._BEFORE))) - self._bar)

    def change_delay(self, wanted: float) -> float:
        """By which that share of the changes that it sees is confirmed."""
        enough = wanted * self.chance(self.LONGEST)
        return bisect_left(range(self.LONGEST), True, key=lambda samples: self.chance(samples) >= enough) + self._WAIT


def _rarity(arl: float) -> float:
    return math.log(min(max(arl, 1.0), 1e300))
