"""What all detectors share: their arguments, their settings, and how they are fed."""

from __future__ import annotations

import abc
import copy
import json
import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from river.base import DriftAndWarningDetector

from streamcpd.calibration import Law, run_length, threshold_for_arl
from streamcpd.detectors import arguments, inputs
from streamcpd.detectors.order import backwards, check_order
from streamcpd.detectors.periods import check_period_on
from streamcpd.events import Event
from streamcpd.kernels.core.blueprint import Blueprint
from streamcpd.kernels.noise.season.stage import season_of_settings
from streamcpd.kernels.runtime.fastcall import DECLINED, Gate, closed_gate, gate_to
from streamcpd.state import snapshot
from streamcpd.state.migrations import upgraded_settings
from streamcpd.state.pool import Pool, Raw
from streamcpd.state.program import Program

_ONLY = np.zeros(1, np.int64)
_WINDOWS_AN_ARL = 2000
_LARGEST_WINDOW = 10_000_000
_MOST_PROGRAMS = 256
_programs: dict[tuple[Any, ...], Program] = {}


class Detector(DriftAndWarningDetector):
    """A change detector for one series. It goes wherever river takes a drift detector.

    Parameters
    ----------
    windows
        Half-widths of the double windows: in samples, or in time for the rate detectors. Small ones are quick, large
        ones see small changes.
    arl
        Average run length: samples (or time) between false events of one kind. The default is 2,000 smallest windows.
    threshold
        Used as given, in place of ``arl``. It is on the scale of a norm: about 4 to 5.
    noise
        ``"auto"`` keeps the false-alarm promise on real noise. ``"iid"`` is the paper's procedure.
    min_effect, direction
        Report only changes this large, in the data's units or as a share of the value before such as ``"10%"``; only
        those that go ``"up"`` or ``"down"``. They hold back incidents too.
    period
        ``None`` learns a daily and a weekly season from the times, and uses each while it predicts. ``False`` has no
        season. A known one is a number of samples, or a duration such as ``"1d"``, which takes the phase from the
        times. Its first two cycles teach the detector its shape, and raise nothing.
    timezone
        The clock that seasons and days follow, such as ``"Europe/Berlin"``. The default is UTC.
    drift_on
        Whether a ``"change"`` or an ``"alarm"`` sets ``drift_detected``.

    Attributes
    ----------
    events
        What the last call raised.
    takes
        What one input is: ``"number"``, ``"vector"``, ``"time"`` or ``"time_and_channel"``.

    Examples
    --------
    >>> from streamcpd.detectors import Detector, MeanVariance
    >>> detector: Detector = MeanVariance()
    >>> for x in [20.0] * 500 + [35.0] * 500:
    ...     detector.update(x)
    ...     for event in detector.events:
    ...         print(event.kind, event.index, event.after)
    alarm 500 {'mean': 35.0, 'sd': 0.0}
    change 500 {'mean': 35.0, 'sd': 0.0}
    """

    __slots__ = ("_gate",)  # it leads to this object's memory, so it stays out of the `__dict__` that copies take

    takes: ClassVar[str] = "number"
    _type: ClassVar[str]
    _score: str  # what the windows compare: see `Traits`
    _default_windows: ClassVar[tuple[float, ...]] = (50, 100, 200)
    _least_window = 4
    _width: int | None = 1  # numbers in an input; None until the first one for vectors

    def __init__(
        self,
        *,
        windows: Any,
        arl: Any,
        threshold: float | None,
        noise: str,
        min_effect: float | str | None,
        direction: str | None,
        period: Any,
        drift_on: str,
        timezone: Any = None,
        **own: Any,
    ) -> None:
        """``own`` holds a subclass's checked arguments, as they go into the settings."""
        self.windows = list(windows) if inputs.is_row(windows) and iter(windows) is windows else windows
        self.arl, self.threshold, self.noise, self.period, self.drift_on = arl, threshold, noise, period, drift_on
        self.min_effect, self.direction, self.timezone = min_effect, direction, timezone
        sizes = arguments.windows(self._default_windows if windows is None else self.windows, self._check_window)
        self._settings: dict[str, Any] = {
            "type": self._type,
            "windows": sizes,
            "arl": float(_WINDOWS_AN_ARL * sizes[0]) if arl is None else self._check_arl(arl),
            "threshold": None if threshold is None else arguments.positive("threshold", threshold),
            "noise": arguments.choice("noise", noise, ("auto", "iid")),
            "min_effect": None if min_effect is None else arguments.effect(min_effect),
            "direction": arguments.choice("direction", direction, (None, "up", "down")),
            "period": period if period is None or period is False else arguments.period(period),
            "timezone": arguments.timezone(timezone),
            "drift_on": arguments.choice("drift_on", drift_on, ("change", "alarm")),
            **own,
        }
        self._needs_times = isinstance(self._settings["period"], str)
        self._reset()

    def _reset(self) -> None:
        self._gate: Gate = closed_gate  # open while `update` may go straight to the kernel
        self._pool: Any = None
        self._alarmed = self._drift_detected = self._warning_detected = False
        self.events: list[Event] = []

    def __getstate__(self) -> dict[str, Any]:
        """The series is in the format of a snapshot, so that every later release can open it."""
        state = self.__dict__.copy()
        if pool := state.pop("_pool"):
            described = {"detector": self._settings, "width": pool.program.width, "threshold": pool.program.threshold}
            state["_snapshot"] = snapshot.write(described | {"keys": [None]}, pool, [0])
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"timezone": None} | state)
        self._gate, self._settings = closed_gate, upgraded_settings(self._settings)
        self._pool = self.__dict__.pop("_bank", None)  # as the first release pickled it
        if data := self.__dict__.pop("_snapshot", None):
            reader = snapshot.Reader(data)
            self._pool = Pool(self._program(reader.width, reader.threshold))
            self._pool.add_rows(reader.rows(self._pool.program))

    def __copy__(self) -> Self:
        return copy.deepcopy(self)  # two detectors on one series' memory would each see half its events

    def settings(self) -> dict[str, Any]:
        """The detector's ``type`` and its arguments with the defaults filled in, as valid JSON."""
        return copy.deepcopy(self._settings)

    @property
    def live_threshold(self) -> float:
        """``threshold``, or the one that ``arl`` asks for. For vectors it depends on their length, once known."""
        return self._pool.program.threshold if self._pool else self._threshold_for(self._width or 1)

    def update(self, x: Any, time: Any = None) -> None:
        """Takes one input. ``events`` then holds what it raised. NaN, ``None`` and infinities are skipped."""
        if outcome := self._gate(x, time):
            self._finish_update(x, time, outcome)

    def _finish_update(self, x: Any, time: Any, outcome: int) -> None:
        if outcome != DECLINED:
            self._publish(self._pool.finish(outcome, float(x), math.nan if time is None else float(time)))
            return
        values, time = self._one_input(x, time)
        pool = self._pool
        if pool is None or len(values) != pool.program.width:
            self.update_many([values], [time] if time == time and not self._counts_events else None)
            return
        if self._counts_events and all(map(math.isfinite, values)):
            self._check_clock(time)
        self._publish(pool.feed_one(0, values, time))
        if len(values) == 1 and not (self.events or self._needs_times or self._counts_events):
            self._gate = gate_to(pool.program.code, pool.address)

    def update_many(self, xs: Any, times: Any = None) -> list[Event]:
        """Takes many inputs in one compiled call, and returns what they raised."""
        rows, times = self._batch(xs, times)
        if not len(rows):
            return self._publish([])
        pool, rows = self._fitted(self._pool, rows)
        if not pool.slot_count:
            pool.add()
        if self._counts_events:
            check_order(rows, None, pool.statuses(_ONLY)["last_time"])
        self._gate, self._pool = closed_gate, pool
        return self._publish(pool.feed(0, rows, times))

    def advance(self, time: Any) -> list[Event]:
        """Tells a rate detector that time has passed without events. To the others, time alone is no news."""
        reached = self._time_reached(time)
        if not self._counts_events:
            return self._publish([])
        if self._pool is None:
            self._pool = Pool(self._program(self._width or 1))
            self._pool.add()
        self._check_clock(reached)
        return self._publish(self._pool.advance(_ONLY, reached))

    def flush(self) -> list[Event]:
        """The stream has ended: decides what is pending, and ends an open alarm."""
        return self._publish(self._pool.flush(_ONLY) if self._pool else [])

    def _publish(self, raised: list[Raw]) -> list[Event]:
        self.events = events = [self._pool.program.event(raw) for raw in raised]
        if events:
            self._alarmed = events[-1].kind == "alarm"
        self._drift_detected = bool(events) and any(event.kind == self.drift_on for event in events)
        self._warning_detected = self._alarmed and not self._drift_detected
        self._gate = closed_gate
        return list(events)

    @property
    def _counts_events(self) -> bool:
        return self.takes in ("time", "time_and_channel")

    def _check_clock(self, time: float) -> None:
        series = self._pool.series(0)
        if series["started"] and time < series["time"]:
            raise backwards(time, series["time"])

    def _time_reached(self, time: Any) -> float:
        if not math.isfinite(reached := inputs.moment(time)):
            raise ValueError(f"advance needs a finite time, not {time!r}")
        return reached

    def _one_input(self, x: Any, time: Any) -> tuple[list[float], float]:
        """One input as floats, and its time or NaN."""
        values = (
            [inputs.number(part) for part in x] if self.takes == "vector" and inputs.is_row(x) else [inputs.number(x)]
        )
        time = inputs.moment(time)
        if self._needs_times and not math.isfinite(time) and all(map(math.isfinite, values)):
            raise ValueError(f"period={self.period!r} takes the phase from the times, but a sample has none")
        return values, time

    def _batch(self, xs: Any, times: Any) -> tuple[np.ndarray, np.ndarray | None]:
        """Inputs as rows of floats, and their times."""
        rows = inputs.as_rows(xs)
        times = None if times is None else inputs.as_times(times, len(rows))
        if self._needs_times:
            untimed = np.isfinite(rows).all(axis=1) & (True if times is None else ~np.isfinite(times))
            if untimed.any():
                raise ValueError(
                    f"period={self.period!r} takes the phase from the times, but sample {untimed.argmax()} has none"
                )
        if self._settings["period"]:
            check_period_on(self._season(), len(rows), times)
        return rows, times

    def _check_window(self, window: Any) -> Any:
        return arguments.whole("each of windows", window, self._least_window, _LARGEST_WINDOW)

    def _check_arl(self, arl: Any) -> float:
        return arguments.positive("arl", arl)

    def _ticks_in(self, length: float) -> float:
        """A number of samples, or for the rate detectors a time, in ticks."""
        return length

    def _length_of(self, ticks: int) -> float:
        return ticks

    def _threshold_for(self, width: int) -> float:
        return self._settings["threshold"] or threshold_for_arl(self._law(width), self._ticks_in(self._settings["arl"]))

    def _program(self, width: int, threshold: float | None = None) -> Program:
        """The shared program for inputs of ``width`` numbers. The threshold defaults to the live one."""
        key = (type(self), json.dumps(self._settings, sort_keys=True), width, threshold)
        if (program := _programs.get(key)) is None:
            if len(_programs) >= _MOST_PROGRAMS:
                _programs.clear()
            program = _programs[key] = self.clone()._own_program(width, threshold or self._threshold_for(width))
        return program

    def _own_program(self, width: int, threshold: float) -> Program:
        ticks = run_length(self._law(width), threshold)
        return Program(*self._lay_out(width), threshold, ticks, self._describe, self._length_of)

    def _fitted(self, pool: Pool | None, rows: np.ndarray) -> tuple[Pool, np.ndarray]:
        """A pool for rows of this width, and the rows. A vector detector takes its width from the first real input."""
        width = rows.shape[1]
        if pool is None:
            return Pool(self._program(self._width or width)), inputs.widened(rows, self._width or width)
        if width != pool.program.width and not self._width and np.isfinite(rows).any() and pool.is_blank():
            return pool.resized(self._program(width)), rows
        return pool, inputs.widened(rows, pool.program.width)

    def _recording_program(
        self, rows: np.ndarray, span: tuple[float, float] | None, width: int, threshold: float
    ) -> Program:
        """The program for one recording, for arguments that depend on it."""
        return self._program(width, threshold)

    def _season(self) -> tuple[float | None, bool]:
        """The season's length, and whether that is a time."""
        return season_of_settings(self._settings)

    def _sized_for(self, length: float, rows: np.ndarray) -> dict[str, Any]:
        """The arguments that a recording decides when the caller gave no windows."""
        return {"windows": tuple(self._windows_for(length, int(self._default_windows[0])))}

    def _windows_for(self, length: float, usual: int) -> Sequence[float]:
        """Windows for a recorded series of so many samples: up to four, from an eighth of it at most to a quarter."""
        smallest = min(usual, max(int(length) // 8, 3 * self._least_window), int(length) // 2)
        smallest = max(smallest, self._least_window)
        span = min(max(length / 4 / smallest, 1), 27)
        count = min(int(math.log2(span)), 3)
        return [round(smallest * span ** (number / max(count, 1))) for number in range(count + 1)]

    @abc.abstractmethod
    def estimates(self, data: Any, duration: float | None = None) -> dict[str, Any]:
        """What ``before`` and ``after`` would say of a stretch of inputs. For events, ``duration`` is its length."""

    @abc.abstractmethod
    def _lay_out(self, width: int) -> tuple[Blueprint, Callable[..., int]]:
        """The memory that the kernel needs, and the kernel."""

    @abc.abstractmethod
    def _law(self, width: int) -> Law:
        """How the statistic behaves without a change."""

    @abc.abstractmethod
    def _describe(self, details: list[float], width: int) -> dict[str, Any]:
        """An event's ``before``, ``after`` and further fields, from the floats that the kernel's ``examine`` wrote."""
