"""The laws of statistics that divide by an estimated variance, and so have heavier tails in small windows."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

from streamcpd.calibration.tails import Law


@dataclass(frozen=True)
class StudentLaw(Law):
    """Differences of means over their standard errors. Each variance is ``pooled`` from so many components."""

    pooled: int = 1
    fitted: ClassVar[int] = 1  # parameters in each half of the window

    def normal_level(self, q: float, h: int) -> float:
        """The level that normal scores pass as often as these pass ``q``."""
        freedom = 2 * (h - self.fitted) * self.pooled
        if self.pooled == 1:  # the errors of separate variances partly cancel
            return math.sqrt(
                (freedom * (self.dimension + 2) / 3 - 1) * math.log1p(3 * q * q / (freedom * (self.dimension + 2)))
            )
        return math.sqrt((freedom + self.dimension / 2 - 1.5) * math.log1p(q * q / freedom))

    def excursion_rate(self, q: float, h: int) -> float:
        return super().excursion_rate(self.normal_level(q, h), h)


@dataclass(frozen=True)
class SlopeLaw(StudentLaw):
    """Differences of least-squares slopes, whose correlation falls like 1 - 3|t| / 2h - 3(t/h)² (Plomer's eq. 29)."""

    fitted: ClassVar[int] = 2

    def excursion_rate(self, q: float, h: int) -> float:
        """The square term adds crossings of its own, which matter less the higher the level."""
        return super().excursion_rate(q, h) * (1 + 2.0 / self.normal_level(q, h) ** 2)

    def unshared(self, q: float, smaller: int, h: int) -> float:
        """The slope weighs a window's outer ends most, so windows part three times as fast as for the mean."""
        return super().unshared(q * math.sqrt(3), smaller, h)
