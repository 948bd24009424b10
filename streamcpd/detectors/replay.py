"""Runs a detector over a whole recording. Internal: ``streamcpd.detect`` is the public face."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from streamcpd import calibration
from streamcpd.detectors.base import Detector
from streamcpd.detectors.order import check_order
from streamcpd.kernels.noise.season.stage import WARM_UP_CYCLES
from streamcpd.state.pool import Pool, Raw
from streamcpd.state.program import Program

_DEFAULT_ALPHA = 0.05
_TRACE_LINES = 1 << 14
_ONLY = np.zeros(1, np.int64)


class Trace(NamedTuple):
    """One window's statistic, and a row of its components, at each place: an index, or for events a time."""

    places: np.ndarray
    statistic: np.ndarray
    components: np.ndarray


class Replay:
    """The events of a fresh copy of the detector, its largest statistic, and how surprising that is."""

    def __init__(
        self, detector: Detector, data: Any, *, alpha: float | None, times: Any, start: float | None, end: float | None
    ) -> None:
        self._rows, self._times = detector._batch(data, times)
        if detector._counts_events:
            self._span: tuple[float, float] | None = _span_of(self._rows, start, end)
            length = max(self._span[1] - self._span[0] - WARM_UP_CYCLES * (detector._season()[0] or 0), 0)
        else:
            self._span, length = None, _scored_samples(detector, self._rows, self._times)
        self.detector = detector.clone(detector._sized_for(length, self._rows) if detector.windows is None else None)
        _check_fit(self.detector, length)

        width = self.detector._width or self._rows.shape[1]
        self._law, self._ticks = self.detector._law(width), self.detector._ticks_in(length)
        if detector.threshold is None and (alpha is not None or detector.arl is None):
            self.threshold = calibration.threshold_for_alpha(self._law, self._ticks, alpha or _DEFAULT_ALPHA)
        else:
            self.threshold = self.detector._threshold_for(width)

        pool = Pool(self._program)
        pool.run["screen"] = 0.0
        self.events = [self._program.event(raw) for raw in self._feed(pool)]
        self.statistic = float(pool.run["largest"])
        season = self._program.sections(pool.row(0)[None]).get("season")
        self.has_daily_season = detector.period is None and season is not None and bool(season["in_use"].any())

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_program"}

    @cached_property
    def _program(self) -> Program:
        width = self.detector._width or self._rows.shape[1]
        return self.detector._recording_program(self._rows, self._span, width, self.threshold)

    @property
    def p_value(self) -> float:
        return calibration.p_value(self._law, self._ticks, self.statistic)

    def _feed(self, pool: Pool) -> list[Raw]:
        _, rows = self.detector._fitted(pool, self._rows)
        slot = pool.add()
        if self._span is None:
            return pool.feed(slot, rows, self._times) + pool.flush(_ONLY)
        start, end = self._span
        return (
            pool.advance(_ONLY, start)
            + pool.feed(slot, rows, self._times)
            + pool.advance(_ONLY, end)
            + pool.flush(_ONLY)
        )

    def traces(self) -> dict[float, Trace]:
        """Feeds the data again, and keeps every statistic. They are in single precision."""
        blueprint, pool = self._program.blueprint, Pool(self._program)
        each = 1 + blueprint.components
        lines = np.empty((_TRACE_LINES, 2 + len(blueprint.windows) * each))
        marks, scores = [], []
        run = pool.run
        run["screen"], run["trace"], run["trace_room"] = -math.inf, lines.ctypes.data, _TRACE_LINES

        def collect() -> None:
            marks.append(lines[: run["traced"], 1 if self._span else 0].copy())
            scores.append(lines[: run["traced"], 2:].astype(np.float32))
            run["traced"] = 0

        pool.on_pause = collect
        self._feed(pool)
        places, table = np.concatenate(marks).astype(float if self._span else int), np.concatenate(scores)
        traces = {}
        for number, h in enumerate(blueprint.windows):
            own = table[2 * h - 1 :, number * each : (number + 1) * each]
            traces[self.detector._length_of(h)] = Trace(places[h : h + len(own)], own[:, 0], own[:, 1:])
        return traces


def replay(
    detector: Detector,
    data: Any,
    *,
    alpha: float | None = None,
    times: Any = None,
    start: float | None = None,
    end: float | None = None,
) -> Replay:
    """See ``Replay``."""
    return Replay(detector, data, alpha=alpha, times=times, start=start, end=end)


def _span_of(rows: np.ndarray, start: float | None, end: float | None) -> tuple[float, float]:
    check_order(rows, None, np.array([math.nan]))
    times = rows[np.isfinite(rows).all(axis=1), 0]
    if not len(times) and (start is None or end is None):
        raise ValueError("there are no events; give start and end to say how long nothing happened")
    start, end = times[0] if start is None else start, times[-1] if end is None else end
    if start > end or (len(times) and not start <= times[0] <= times[-1] <= end):
        raise ValueError(f"start={start!r} and end={end!r} must enclose all the events")
    return float(start), float(end)


def _scored_samples(detector: Detector, rows: np.ndarray, times: np.ndarray | None) -> int:
    """How many samples reach the windows: the finite ones, after a season's first cycles."""
    finite = np.isfinite(rows[:, 0]) if rows.shape[1] == 1 else np.isfinite(rows).all(axis=1)
    period, by_time = detector._season()
    if period and finite.any():
        clock = times if by_time and times is not None else np.arange(len(rows))
        finite &= clock >= clock[finite.argmax()] + WARM_UP_CYCLES * period
    return int(np.count_nonzero(finite))


def _check_fit(detector: Detector, length: float) -> None:
    window = detector._settings["windows"][-1]
    if 2 * window <= length:
        return
    unit = "units of time" if detector._counts_events else "samples"
    learning = " after the two cycles that teach it the season" * bool(detector.period)
    cure = "Give smaller windows or none" if length >= 2 * detector._least_window else "It is too short for any window"
    raise ValueError(
        f"{type(detector).__name__}'s window of {window:g} needs {2 * window:g} {unit}{learning},"
        f" but the series has {length:g}. {cure}"
    )
