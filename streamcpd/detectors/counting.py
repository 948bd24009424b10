"""What the detectors of event rates share: windows in time, a grid, and inputs that are times."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from streamcpd.calibration import Law
from streamcpd.detectors import arguments, spacing
from streamcpd.detectors import covariance as covariances
from streamcpd.detectors.base import Detector
from streamcpd.kernels.core.blueprint import Blueprint
from streamcpd.kernels.core.effects import COMPONENT, HEAD
from streamcpd.kernels.rate import auto, papers

# Beyond so many steps from 0, floats no longer tell neighbouring points of the grid apart.
_FURTHEST = 2.0**50
# A recording's windows are those of a sampled series with as many samples as it has events, within these limits.
_FEWEST_EVENTS, _MOST_EVENTS = 96, 10_000
_FIELDS = COMPONENT.itemsize // 8


class EventDetector(Detector):
    """The base of ``Rate`` and ``JointRate``."""

    _default_steps = (60, 120, 300)
    _least_window = spacing.FEWEST_STEPS
    _channels = 1
    _regimes: tuple[np.ndarray, np.ndarray] | None = None  # of a covariance function, for one recording

    def __init__(self, *, windows: Any, step: Any, arl: Any, period: Any, **others: Any) -> None:
        self.step = step
        given = None if step is None else arguments.seconds("step", step)
        usual = [spacing.length_of(steps, given or 1.0) for steps in self._default_steps]
        super().__init__(windows=usual if windows is None else windows, arl=arl, period=None, **others)
        if windows is None:  # so that `detect` knows that it may choose
            self.windows = None
        self._step = given or spacing.step_for(self._settings["windows"])
        self._steps = spacing.in_steps(self._settings["windows"], self._step)
        self._settings |= {"windows": [self._length_of(steps) for steps in self._steps], "step": self._step}
        self._furthest, self.period = _FURTHEST * self._step, period
        if period is not None:
            self._settings["period"] = period is not False and self._check_period(period)

    @property
    def _learns_noise(self) -> bool:
        return self.noise == "auto" and self._settings.get("covariance") is None

    def _check_period(self, period: Any) -> float:
        if not self._learns_noise:
            raise ValueError("period needs noise='auto' and no covariance: the papers' procedures know no season")
        if (length := arguments.seconds("period", period)) < 2 * self._step:
            raise ValueError(f"period must span at least 2 steps of {self._step:g}, not {period!r}")
        return length

    def _lay_out(self, width: int) -> tuple[Blueprint, Callable[..., int]]:
        if self._learns_noise:
            return auto.lay_out(self._settings, self._steps), auto.drive
        known = covariances.known(self._settings.get("covariance"), self._regimes, self._channels)
        return papers.lay_out(self._settings, self._steps, known), papers.drive

    def _law(self, width: int) -> Law:
        early = auto.early_steps(self._steps) if self._learns_noise else range(0)
        return Law(self._channels, tuple(self._steps), early)

    def _check_window(self, window: Any) -> float:
        return arguments.seconds("each of windows", window)

    def _check_arl(self, arl: Any) -> float:
        return arguments.seconds("arl", arl)

    def _ticks_in(self, length: float) -> float:
        return length / self._step

    def _length_of(self, ticks: int) -> float:
        return spacing.length_of(ticks, self._step)

    def _time_reached(self, time: Any) -> float:
        return self._on_the_grid(super()._time_reached(time))

    def _on_the_grid(self, time: float) -> float:
        if self._furthest < abs(time) < math.inf:
            raise ValueError(
                f"the time {time:g} is too large for a grid with step={self._step:g}."
                " Give times, windows and step in one unit, such as seconds"
            )
        return time

    def _timed(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        times = rows[:, 0]
        if len(far := np.flatnonzero((abs(times) > self._furthest) & np.isfinite(times))):
            self._on_the_grid(times[far[0]])
        return rows, times

    def _sized_for(self, length: float, rows: np.ndarray) -> dict[str, Any]:
        if length == 0:
            left = " after the two cycles that teach the season" if self.period else ". Give start and end"
            raise ValueError(f"the events span no time{left}")
        times = rows[np.isfinite(rows).all(axis=1), 0]
        events = min(max(len(times) / self._channels, _FEWEST_EVENTS), _MOST_EVENTS)
        windows = [length / events * window for window in self._windows_for(events, usual=50)]
        if self._learns_noise:
            least = spacing.outlasting_clusters(times, windows[0], length / 8)
            windows = [least, *(window for window in windows if window > 1.5 * least)]
        step = spacing.step_for_recording(times, windows[0]) if self.step is None else self._step
        steps = [max(int(window / step), self._least_window) for window in windows]
        return {"windows": tuple(spacing.length_of(count, step) for count in steps), "step": step}

    def _describe(self, details: list[float], width: int) -> dict[str, Any]:
        before, _, after, _, moved = (details[HEAD + field :: _FIELDS] for field in range(_FIELDS))
        if width == 1:
            return {"before": {"rate": before[0]}, "after": {"rate": after[0]}, "strength": details[0]}
        components = tuple(channel for channel, flag in enumerate(moved) if flag)
        return {"before": {"rate": before}, "after": {"rate": after}, "components": components, "strength": details[0]}

    def _rates(self, data: Any, duration: float | None) -> list[float]:
        """Without a duration, from the first event to the last."""
        rows = self._batch(data, None)[0]
        rows = rows[np.isfinite(rows).all(axis=1)]
        if duration is None and len(rows):
            duration, rows = float(np.ptp(rows[:, 0])), rows[1:]
        channels = rows[:, 1].astype(int) if rows.shape[1] > 1 else np.zeros(len(rows), int)
        return (np.bincount(channels, minlength=self._channels) / (duration or math.nan)).tolist()
