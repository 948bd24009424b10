"""A series' recent inputs, read from its detector's own state."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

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
        The level before the last alarm or change among them, or else their own, with the season where one is in use.
        While the series is away, it is what was expected before. ``Movement`` has none.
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
    before = np.ma.masked_invalid(values - season)[places < onset]
    level = (np.ma.mean if program.counts_events else np.ma.median)(before, axis=0) if len(before) else np.nan
    expected = np.ma.filled(level, np.nan) + season + np.zeros(values.shape)
    if status["away"] and np.isfinite(status["expected"]) and len(expected):
        expected += status["expected"] - expected[-1]
    column = 0 if values.shape[1] == 1 else slice(None)
    return Recent(
        indices=(fed - ((fed - low_bits) & 0xFFFFFFFF)).astype(float),
        times=sections["times"][0].take(places, mode="wrap"),
        values=values[:, column],
        expected=expected[:, column],
        low=expected[:, column] + (status["low"] - status["expected"]),
        high=expected[:, column] + (status["high"] - status["expected"]),
    )
