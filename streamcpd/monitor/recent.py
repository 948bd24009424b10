"""A series' recent inputs, read from its detector's own state."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from streamcpd.kernels.severity.day import _QUIETEST, _SCATTER, BIN_LENGTH
from streamcpd.state.program import Program

_MOST = 192


@dataclass(frozen=True, kw_only=True, eq=False)
class Recent:
    """A series' last inputs, up to 192, oldest first. Vectors have a column for each component.

    Attributes
    ----------
    indices, times
        Each input's position among all that was fed, and its time or NaN. For events, those of each step's start.
    values
        The samples, or for events the count in each step.
    expected
        The series' usual day, once it has one. Until then, the level before the last alarm or change among them, or
        else their own. While the series is away, it is what was expected before. ``Movement`` has none.
    low, high
        The band around it in which samples routinely lie, or NaN where ``status`` has none.

    Examples
    --------
    >>> from streamcpd import Monitor
    >>> from streamcpd.detectors import MeanVariance
    >>> monitor = Monitor(MeanVariance())
    >>> _ = monitor.update_many(["web-1"] * 510, [20.0] * 500 + [35.0] * 10)
    >>> recent = monitor.recent("web-1")
    >>> int(recent.indices[-1]), float(recent.values[-1]), float(recent.expected[-1])
    (509, 35.0, 20.0)
    """

    indices: np.ndarray
    times: np.ndarray
    values: np.ndarray
    expected: np.ndarray
    low: np.ndarray
    high: np.ndarray


def recent_of(program: Program, row: np.ndarray, status: np.void) -> Recent:
    """Reads one series, whose ``STATUS`` is given."""
    sections = program.sections(row[None])
    series, change = sections["series"][0, 0], sections["last_change"][0, 0]
    ticks, fed = int(series["ticks"]), int(series["fed"])
    places = np.arange(max(ticks - min(program.blueprint.depth, _MOST), 0), ticks)
    low_bits = sections["indexes"][0].take(places, mode="wrap").astype(np.int64)
    values, season = program.blueprint.recall(sections, places)

    onsets = [change["place"]] * bool(series["changes"]) + [series["alarm_place"]] * bool(series["alarmed"])
    onset = min((onset for onset in onsets if len(places) and onset > places[0]), default=ticks)
    before = [column[np.isfinite(column)] for column in (values - season)[places < onset].T]
    levels = [(np.mean if program.counts_events else np.median)(one) if len(one) else np.nan for one in before]
    expected = np.array(levels) + season + np.zeros(values.shape)
    times = sections["times"][0].take(places, mode="wrap")
    below, above = status["expected"] - status["low"], status["high"] - status["expected"]
    if np.isfinite(status["expected"]) and len(expected):
        watch = sections["severity"][0, 0]
        if has_day := watch["known"] and np.isfinite(times).all():
            usual, scatter = _day_at(watch, times)
            below, above = (np.fmin(scatter, watch["outlook"][side]) for side in ("below", "above"))
            expected = usual[:, None]
        if has_day or status["away"] or watch["outlook"]["back_at"] > places[0]:
            expected += status["expected"] - expected[-1]
    column = 0 if values.shape[1] == 1 else slice(None)
    return Recent(
        indices=(fed - ((fed - low_bits) & 0xFFFFFFFF)).astype(float),
        times=times,
        values=values[:, column],
        expected=expected[:, column],
        low=expected[:, column] - below,
        high=expected[:, column] + above,
    )


def _day_at(watch: np.void, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The usual day and its scatter, as ``kernels.severity.day`` has them when it opens each bin."""
    levels = watch["origin"] + watch["unit"] * watch["bins"]["usual"].astype(float)
    levels = np.where(np.isnan(levels), watch["usual"], levels)
    before, after = levels - np.roll(levels, 1), np.roll(levels, -1) - levels
    shares = np.divide(after, before + after, out=np.zeros(len(levels)), where=np.sign(before) * np.sign(after) > 0)
    whole, part = np.divmod(watch["bin"] + (times - watch["opened"]) / BIN_LENGTH, 1)
    bins = (whole % len(levels)).astype(int)
    spreads = watch["bins"]["spread"].astype(float)
    near = (np.roll(spreads, 1) + spreads + np.roll(spreads, -1)) / 3
    scatters = _SCATTER * watch["unit"] * (near + _QUIETEST * watch["spread"]) if watch["spread"] > 0 else near * np.nan
    scatter = np.where(whole == watch["bin"], watch["outlook"]["scatter"], scatters[bins])
    return levels[bins] + 2 * (before * shares)[bins] * (part - 0.5), scatter
