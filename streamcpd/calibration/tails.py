"""How often a statistic passes a level while nothing changes.

High excursions come as a Poisson process. Their rate for one window is that of a chi process whose correlation falls
like 1 - 3|t| / 2h, with Siegmund's correction for looking only at whole ticks.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

# Two windows a factor 1 + e apart share most of their excursions while q² e is small. At 1, sets of
# doubling windows get their alpha, and dense sets 0.8 of it.
_WINDOW_DISTANCE = 1.0
# Scores of ranks have lighter tails than the normal ones in the formula for early alarms. Fitted to simulation.
_RANK_TAILS = 0.4


def overshoot(x: float) -> float:
    """Siegmund's nu: the share of a continuous path's excursions that a grid sees."""
    half = x / 2
    if half < 1e-6:
        return 1.0
    below = (1 + math.erf(half / math.sqrt(2))) / 2
    return (below - 0.5) / half / (half * below + math.exp(-half * half / 2) / math.sqrt(2 * math.pi))


def chi_density(q: float, dimension: int) -> float:
    half = dimension / 2
    return math.exp((dimension - 1) * math.log(q) - q * q / 2 - (half - 1) * math.log(2) - math.lgamma(half))


def chi_tail(q: float, dimension: int) -> float:
    first = 2 - dimension % 2
    tail = math.erfc(q / math.sqrt(2)) if first == 1 else math.exp(-q * q / 2)
    return tail + sum(chi_density(q, lower) / q for lower in range(first + 2, dimension + 1, 2))


@dataclass(frozen=True)
class Law:
    """The statistic without a change: the norm of ``dimension`` standard normal scores in each window of ticks.

    ``early`` is the range of lengths that early alarms look at, in each of ``early_streams`` series of ranks.
    ``window_tails`` is the share of the windows' false alarms that is left where their scores have lighter tails.
    """

    dimension: int
    windows: tuple[int, ...]
    early: range = range(0)
    early_streams: int = 1
    window_tails: float = 1.0

    def excursion_rate(self, q: float, h: int) -> float:
        """For one window, a tick."""
        outward = max(q - (self.dimension - 1) / q, q / 4)
        return 1.5 / h * outward * chi_density(q, self.dimension) * overshoot(outward * math.sqrt(3 / h))

    def unshared(self, q: float, smaller: int, h: int) -> float:
        """The share of a window's excursions that the next smaller window does not have."""
        outward = max(q - (self.dimension - 1) / q, q / 4)
        x = outward * math.sqrt(_WINDOW_DISTANCE * math.log(h / smaller))
        return x * x / 2 * overshoot(x)

    def shares(self, q: float) -> list[float]:
        return [1.0, *(self.unshared(q, *pair) for pair in zip(self.windows, self.windows[1:], strict=False))]

    def alarm_rate(self, q: float) -> float:
        """False alarms a tick, from all windows and from early evidence."""
        windows = sum(share * self.excursion_rate(q, h) for h, share in zip(self.windows, self.shares(q), strict=True))
        lengths = sum((overshoot(q / math.sqrt(n)) / n) ** 2 for n in self.early)
        early = self.early_streams * _RANK_TAILS * q**3 / 4 * chi_density(q, 1) * lengths
        return self.window_tails * windows + early

    def excursions(self, q: float, ticks: float) -> float:
        """How many the windows have in a series this long. A window may also start above the level."""
        return sum(
            share * (self.excursion_rate(q, h) * (ticks - 2 * h) + chi_tail(q, self.dimension))
            for h, share in zip(self.windows, self.shares(q), strict=True)
            if ticks >= 2 * h
        )
