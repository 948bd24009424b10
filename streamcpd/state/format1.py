"""The table of format 1, whose snapshots carry none. It describes what was released, and so must never change.

It imports no layout, size or formula from the kernels, since those move on. In a list of fields, ``#`` marks a whole
number and ``*4`` an array.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from streamcpd.kernels.core.blueprint import RowSection
from streamcpd.state.table import Table, table_of


def _record(*parts: str | tuple[Any, ...]) -> np.dtype:
    fields: list[Any] = []
    for part in parts:
        for word in part.split() if isinstance(part, str) else ():
            name, _, count = word.partition("*")
            fields.append((name.rstrip("#"), "<i8" if name.endswith("#") else "<f8", (int(count),) if count else ()))
        fields += [] if isinstance(part, str) else [part]
    return np.dtype(fields)


_FLOAT, _INT = np.dtype("<f8"), np.dtype("<i8")
_SERIES = _record(
    "fed# skipped# started# time ticks# mark# busy# accepted# latest# changes# episodes# alarmed# alarm_place#",
    "alarm_index# alarm_time alarm_window# alarm_statistic alarm_what# alarm_held_until# caution cleared_at#",
)
_EVENT = "row# kind# episode# index# time detected_index# detected_time window# statistic what# place#"
_SIDE = _record("centre*4 s1*4 s2*4 s3*4 s4*4 mass*4")
_SUMS = _record(("left", _SIDE), ("right", _SIDE), "scale*4 gap*4")
_INFLATION = _record("excess count factor held*2")
_AR1 = _record("mean weight blocks# recent*5")
_TALLY = _record("count first last squares")
_LINE = _record(
    "scale origin anchor*3 slope*3 clock clock_squares total*3 moment*3 squares mass velocity*3 variance information"
)


class _Window(NamedTuple):
    h: int
    wait: int
    reach: int
    cap: int
    max_age: int
    chained: bool


def _paper(h: int) -> _Window:
    return _Window(h, h, h, 3 * h, 4 * h, True)


def _prompt(h: int) -> _Window:
    half = max(h // 2, 1)
    return _Window(h, half, half, 2 * h, h + half + h // 4, False)


def _ring(ticks: int) -> int:
    return 1 << ticks.bit_length()


class _Row:
    """It starts with what all detectors had."""

    def __init__(self, windows: list[_Window], details: int) -> None:
        self.sections: list[RowSection] = []
        self.size, self.windows, self.largest = 0, [window.h for window in windows], windows[-1].h
        self.depth, self.groups = max(window.max_age for window in windows) + 2, -(-len(windows) // 4)
        self.add("series", _SERIES)
        for number, (h, wait, reach, cap, max_age, chained) in enumerate(windows):
            self.add(
                f"picker/{number}", _record("waiting# first# best# rank statistic barred_until# queued# next_alarm#")
            )
            self.add(f"queue/{number}", _record("place# statistic"), max(max_age, cap + h) // min(wait, reach) + 1)
            if chained:
                self.add(f"records/{number}", _FLOAT, cap + 1)
        self.add("last_change", _record(_EVENT, f"details*{details}"))
        accepted = (self.depth + 2 * self.largest) // min(window.reach for window in windows) + len(windows)
        self.add("accepted", _record("place# h#"), accepted)
        self.add("times", _FLOAT, self.depth)
        self.add("indexes", np.dtype("<u4"), self.depth)

    def add(self, name: str, dtype: np.dtype, length: int = 1) -> None:
        offset = self.size + -self.size % 32
        self.sections.append(RowSection(name, dtype, length, offset))
        self.size = offset + dtype.itemsize * length


def table_for(settings: Mapping[str, Any], width: int) -> Table:
    """The table of a row that format 1 stored with these settings."""
    kind = settings["type"]
    if kind in ("mean_variance", "mean"):
        row = _level(settings, width, kind == "mean")
    elif kind in ("rate", "joint_rate"):
        row = _rate(settings)
    else:
        row = _movement(settings, width) if kind == "movement" else _dependence(settings)
    return table_of(row.sections, row.size)


def _level(settings: Mapping[str, Any], width: int, vector: bool) -> _Row:
    auto = settings["noise"] == "auto" and settings.get("covariance") is None
    row = _Row([(_prompt if auto else _paper)(h) for h in settings["windows"]], 1 + 5 * width if vector else 6)
    count = len(row.windows)
    if auto:
        size = _ring(max(2 * row.largest + row.largest // 2, 255))
        history = _record(
            ("mean", _INFLATION), ("variance", _INFLATION), "next_probe# held# calm_at# stepped_at# sloped_at#"
        )
        stream = "phi limit y1 y2 y3 y4 scale weight distances moved# far# tied remade_at#"
        row.add("sums", _SUMS, row.groups * width)
        row.add("inflation", history, width * (count + 1))
        row.add("ranks", _record("averages*4 centre gain since# next_test# quiet_from# cusum most_cusum slack"), width)
        row.add("prewhitening", _record(stream, ("ar1", _AR1), f"raw*{size} clean*{size}"), width)
    else:
        shift = _record("share scale gap left_centre right_centre left right squares mass")
        row.add("sums", shift if vector else _SUMS, count * width if vector else row.groups)
        row.add("samples", _record(f"ring*{_ring(row.depth + row.largest)}"), width)
    if period := settings["period"]:
        bins = min(max(round(float(period[:-1]) / 300), 288) if isinstance(period, str) else round(period), 2016)
        each = _record("weight shape phase spread gain count total phases distance")
        row.add(
            "season", _record("started# origin cycle cycles# level accepted# upsets#", ("bins", each, (bins,))), width
        )
    if auto and vector:
        row.add("weights", _record("mean*4 sloped*4"), row.groups * width)
        tally = _record(("tally", _record("count freedom renew_at# held#")), f"products*{width**2} probes*{2 * width}")
        row.add("correlations", tally, count + 1)
        row.add("correlation factors", _record("lanes*4"), row.groups * width * (width + 1) // 2)
    elif auto:
        row.add("weights", _record("mean*4 variance*4"), row.groups)
        row.add("staircase", _record("stairs# rise"))
    return row


def _rate(settings: Mapping[str, Any]) -> _Row:
    step, channels, eta = settings["step"], settings.get("channels", 1), settings.get("eta")
    steps = sorted({round(window / step) for window in settings["windows"]})
    auto = settings["noise"] == "auto" and settings.get("covariance") is None
    if auto:
        waits = [max(int((eta or 0.5) * h), 1) for h in steps]
        windows = [
            _Window(h, w, max(h // 8, 1), 2 * h, h + w + h // 2, False) for h, w in zip(steps, waits, strict=True)
        ]
    else:
        reaches = [h + 1 if eta is None else max(int(eta * h + 1e-9), 1) for h in steps]
        windows = [_Window(h, r, r, 3 * h, 4 * h, eta is None) for h, r in zip(steps, reaches, strict=True)]
    row = _Row(windows, 1 + 5 * channels)
    memory = row.depth + row.largest + (windows[-1].reach if eta else 0)
    if auto:
        memory = max(row.depth + 2 * row.largest, 5 * row.largest)
    row.add("clock", _record("started# whole# point# end index# silent#"))
    row.add("cells", _TALLY, channels)
    row.add("totals", _record(f"ring*{_ring(memory)}"), channels)
    if auto:
        _learnt_rate(row, channels, settings["period"] and settings["period"] / step)
    elif settings.get("covariance") is None:
        for number, h in enumerate(steps):
            gaps = _record("left right", ("head", _TALLY), ("whole", _TALLY))
            for channel in range(channels):
                row.add(
                    f"gaps/{number}/{channel}", _record(("gaps", gaps), ("block", _TALLY, (h + 1,)), f"variances*{h}")
                )
    return row


def _learnt_rate(row: _Row, channels: int, period: float | None) -> None:
    if period:
        bins = min(max(round(4 * period / row.windows[0]), 96), 10_080, int(period + 1e-9))
        profile = _record("cycle# learnt# base level moved#")
        row.add(
            "rate season",
            _record(("profile", profile), ("bins", _record("earlier count strays"), (bins + 1,))),
            channels,
        )
    scales, count = set(row.windows), len(row.windows)
    for low, high in pairwise([1, *row.windows]):
        scales.update(np.geomspace(low, high, max(round(math.log2(high / low)), 1) + 1).round().astype(int).tolist())
    row.add("past dispersions", _FLOAT, channels * count * 8)
    row.add("probe places", _INT, len(scales))
    row.add("dispersions", _record("mean probes recent dispersion"), channels * len(scales))
    row.add("gap moments", _record("events last mean square"), channels)
    row.add("roughness", _INT, channels * _ring(row.depth + row.largest))
    row.add("correlations", _record(("tally", _record("count has_factor#")), f"matrices*{2 * channels**2}"), count + 1)
    row.add("reversals", _record("pairs place# rose#"), count)


def _movement(settings: Mapping[str, Any], axes: int) -> _Row:
    row = _Row([_paper(h) for h in settings["windows"]], 2 * axes + 1)
    allowance = _record(
        "times ar1 freedom next_probe# held#", ("inflation", _INFLATION), ("directions", _record("count products*9"))
    )
    row.add("legs", _record(("left", _LINE), ("right", _LINE), "renewed#"), len(row.windows))
    row.add("noise model", _record("phi uneven", ("ar1", _AR1)))
    row.add("allowances", allowance, len(row.windows))
    row.add("fixes", _record(f"clock position*{axes}"), _ring(max(row.depth + row.largest, 64) + 1))
    return row


def _dependence(settings: Mapping[str, Any]) -> _Row:
    lags = settings.get("max_lag")
    size, span = (1, 2) if lags is None else (lags + 1, lags)
    row = _Row([_prompt(h) for h in settings["windows"]], 2 * size + 1)
    state = _record("centre gain freedom renew_at# held#", ("inflation", _INFLATION))
    row.add("ring", _FLOAT, _ring(row.depth + row.largest + row.largest // 2 + span))
    row.add("scores", _record(("state", state), f"sums*{size} factor*{size * size}"), len(row.windows))
    return row
