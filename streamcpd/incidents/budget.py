"""The bar that an incident must pass to be paged, so that only the worst few of each day are."""

from __future__ import annotations

from collections import deque

import numpy as np

from streamcpd.durations import DAY

MEMORY = 14 * DAY
LEAST_BAR = 0.3  # whatever the budget. Chance hardly reaches it in thousands of calm series
_BAD_DAY = 1.5  # budgets, beyond which that grows with the pages of the last 24 hours


class Budget:
    """The bar is the severity that so many incidents a day have reached in the last two weeks."""

    def __init__(self, pages_per_day: float, since: float) -> None:
        self.pages_per_day, self.since = pages_per_day, since
        self.peaks: deque[tuple[float, float]] = deque()  # when an incident had passed its worst, and that severity
        self.pages: deque[float] = deque()  # the times of the last day's
        self._ranked: np.ndarray | None = None

    def enter(self, time: float, peak: float) -> None:
        if peak > LEAST_BAR:
            self.peaks.append((time, peak))
            self._ranked = None
            if len(self.peaks) > 200 * (self.pages_per_day + 1):  # the least of a day are too low to be the bar
                self.peaks = deque(self._highest_of_each_day())

    def _highest_of_each_day(self) -> list[tuple[float, float]]:
        days: dict[float, list[tuple[float, float]]] = {}
        for entry in sorted(self.peaks, key=lambda entry: -entry[1]):
            days.setdefault(entry[0] // DAY, []).append(entry)
        return sorted(entry for day in days.values() for entry in day[: int(8 * (self.pages_per_day + 1))])

    def bar(self, time: float) -> float:
        while self.peaks and self.peaks[0][0] <= time - MEMORY:
            self.peaks.popleft()
            self._ranked = None
        if self._ranked is None:
            self._ranked = np.sort([peak for _, peak in self.peaks])[::-1]
        rank = int(self.pages_per_day * min(max(time - self.since, DAY), MEMORY) / DAY)
        # Or one day could spend all that calm weeks have left, on what only just passes.
        least = LEAST_BAR * max(self.spent(time) / (_BAD_DAY * max(self.pages_per_day, 1)), 1)
        return max(self._ranked.item(rank), least) if rank < len(self._ranked) else least

    def spend(self, time: float) -> None:
        while self.pages and self.pages[0] <= time - DAY:
            self.pages.popleft()
        self.pages.append(time)

    def spent(self, time: float) -> int:
        """The pages of the last 24 hours."""
        return sum(page > time - DAY for page in self.pages)
