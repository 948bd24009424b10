"""The law of Kirch and Klein's statistic for event rates."""

from __future__ import annotations

import math
from dataclasses import dataclass

from streamcpd.calibration.tails import Law

# Dividing by the smaller of two estimated variances lifts the peaks by about so much, at some 100 events a window.
_LIFT = 1.1


@dataclass(frozen=True)
class GumbelLaw(Law):
    """A recording gets the paper's own threshold. Its limit law is cautious, and makes up for the smaller variance."""

    def alarm_rate(self, q: float) -> float:
        return super().alarm_rate(q / _LIFT)

    def excursions(self, q: float, ticks: float) -> float:
        limit = sum(
            share * self._limit(q, ticks / h)
            for h, share in zip(self.windows, self.shares(q), strict=True)
            if ticks >= 2 * h
        )
        return max(limit, super().excursions(q, ticks))  # the limit fails for few windows in many dimensions

    def _limit(self, q: float, windows: float) -> float:
        log, half = math.log(windows), self.dimension / 2
        return 2 * math.exp(2 * log + half * math.log(log) + math.log(1.5) - math.lgamma(half) - math.sqrt(2 * log) * q)
