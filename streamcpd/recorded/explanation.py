"""The function ``explain``: how each series moved in a window, judged against the time before."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from streamcpd.durations import DAY, WEEK
from streamcpd.events import UNUSUAL, severity_of
from streamcpd.incidents.records import Finding
from streamcpd.labels import labels_of
from streamcpd.recorded.expectation import LEAST_PAST, Band, bands
from streamcpd.recorded.recording import Floats, Recording, read_columns
from streamcpd.recorded.timeline import to_seconds
from streamcpd.wording import moment

_LARGEST = 1e150  # The squares of larger values overflow.
_OUTSIDE, _OUTAGE_SAMPLES = 0.9, 3  # So far outside the whole range, for so many samples, is an outage.
_MISSED = 3  # Times its longest earlier gap: a series that has been away for so long is silent.
_MOST_SHARED = 3


@dataclass(frozen=True, eq=False)
class Judged:
    """A finding, with what a figure shows of it. ``rows`` are the usable samples, and the band is that of the last."""

    finding: Finding
    recording: Recording
    rows: np.ndarray
    ratio: float = 0.0
    band: Band | None = None
    since: float = math.inf  # The time at which it began, in seconds.
    is_new: bool = False


def explain(data: Any, *, during: tuple[Any, Any], times: Any = None) -> list[Finding]:
    """Rank series by how they moved in a window, against what each did before it.

    Parameters
    ----------
    data
        An array, or a pandas or polars frame, with a column for each series; or a dict of columns. NaN is skipped.
    during
        The window's first and last time, both included. ``None`` for the last means the end of the data.
        Without ``times``, they are the numbers of rows.
    times
        The time of each row, or the name of the frame's column that holds them. The default is a pandas index, or a
        frame's only column of dates. Plain numbers count as seconds.

    Returns
    -------
    A ``Finding`` for each series, worst first. Its ``key`` is the column's name or number.

    Examples
    --------
    >>> cpu, latency = [40, 42, 41, 39] * 10, [120, 118, 123, 121] * 9 + [119, 190, 195, 192]
    >>> [worst, _] = explain({"cpu": cpu, "latency": latency}, during=(36, 39))
    >>> worst.key, worst.unusual, worst.started, worst.expected, worst.seen
    ('latency', True, 37, 120.5, 195.0)
    """
    if not isinstance(during, tuple | list) or len(during) != 2 or during[0] is None:
        raise TypeError(f"during must be the window's first and last time, not {during!r}")
    series = read_columns(data, times)
    first, last = (math.inf if end is None else to_seconds(end, "during") for end in during)
    return [one.finding for one in judge_all([(key, labels_of(key, ()), own) for key, own in series], first, last)]


def judge_all(
    series: Sequence[tuple[Hashable, Mapping[str, str], Recording]], first: float, last: float
) -> list[Judged]:
    """Worst first. Each series is a key, its labels and its samples, and the window is in seconds."""
    if not first <= last:
        raise ValueError("the window must not end before it begins")
    clocks = [seconds_of(recording) for _, _, recording in series]
    usable = [
        np.flatnonzero(np.isfinite(own.values) & (t <= last)) for (_, _, own), t in zip(series, clocks, strict=True)
    ]
    usable = [rows[np.argsort(t[rows], kind="stable")] for rows, t in zip(usable, clocks, strict=True)]
    end = max((t[rows[-1]] for rows, t in zip(usable, clocks, strict=True) if len(rows)), default=-math.inf)
    found = [
        _judge(Judged(Finding(key=key, labels=labels, severity=0.0, unusual=False), own, rows), t[rows], first, end)
        for (key, labels, own), rows, t in zip(series, usable, clocks, strict=True)
    ]
    if end < first or not any(one.band or one.finding.kind == "silence" for one in found):
        known = np.concatenate(clocks)
        ends = (
            [_label(series[0][2], pick(known)) for pick in (np.nanmin, np.nanmax)] if np.isfinite(known).any() else []
        )
        problem = "holds no sample" if end < first else f"must have {LEAST_PAST} samples of a series before it"
        raise ValueError(f"the window {problem}." + (" The data runs from {} to {}".format(*ends) if ends else ""))
    # Pods that were replaced by others are no trouble.
    if sum(one.finding.kind == "silence" for one in found) <= sum(one.is_new for one in found):
        for k, one in enumerate(found):
            if one.finding.kind == "silence":
                found[k] = replace(one, finding=replace(one.finding, severity=0.0, unusual=False), ratio=0.0)
    return sorted(found, key=lambda one: -one.ratio)


def seconds_of(recording: Recording) -> Floats:
    return np.arange(float(len(recording.values))) if recording.timeline is None else recording.timeline.seconds


def _label(recording: Recording, seconds: float) -> str:
    return moment(recording.timeline.label(float(seconds)) if recording.timeline else int(seconds))


def _judge(blank: Judged, t: Floats, first: float, end: float) -> Judged:
    recording, rows, start = blank.recording, blank.rows, int(t.searchsorted(first))
    if start < LEAST_PAST:
        return replace(blank, is_new=start < len(t))

    def time_of(k: int) -> Any:
        return int(rows[k]) if recording.timeline is None else recording.timeline[rows[k]]

    x, judged = np.clip(recording.values[rows], -_LARGEST, _LARGEST), blank
    if start < len(x):
        views = [
            (band, band.ratios(x[start:])) for band in bands(x, t, start, _periods(recording, x[:start], t[:start]))
        ]
        band, ratios = max(reversed(views), key=lambda view: _weighed(view[1]).max())
        worst = int(np.argmax(weighed := _weighed(ratios)))
        severity, ratio = severity_of(weighed[worst]), float(weighed[worst])
        worst += int(np.argmax(np.abs(ratios[worst : worst + 2])))
        finding = replace(blank.finding, expected=float(band.expected[worst]), seen=float(x[start + worst]))
        judged = replace(blank, finding=finding, ratio=ratio, band=band)
        if severity > 0:
            # It may have begun before the window, so that is judged by the band at the window's start.
            edge = Band._make(side[0] for side in band)
            away = np.concatenate([edge.ratios(x[:start]), ratios]) * np.sign(ratios[worst]) > 1
            began, ended = _spell(away, start + worst)
            finding = replace(finding, severity=severity, unusual=severity >= UNUSUAL, started=time_of(began))
            finding = replace(finding, ended=time_of(ended) if ended < len(x) else None, kind=_kind(x, began))
            judged = replace(judged, finding=finding, since=float(t[began]))
    # One that left long before the window is not part of it.
    patience = _MISSED * float(np.diff(t[:start]).max())
    if 0 < patience < end - t[-1] and first - t[-1] < max(patience, end - first) and not judged.finding.unusual:
        silent = {"kind": "silence", "severity": severity_of(2.0), "unusual": True, "started": time_of(-1)}
        return replace(blank, finding=replace(blank.finding, **silent), ratio=2.0, since=float(t[-1]))
    return judged


def _weighed(ratios: Floats) -> Floats:
    """A ratio counts in full as far as the next sample bears it out, and by half on its own."""
    later = np.append(ratios[1:], ratios[-1] if len(ratios) == 1 else 0.0)
    return np.maximum(np.minimum(np.abs(ratios), later * np.sign(ratios)), np.abs(ratios) / 2)


def _spell(away: np.ndarray, worst: int) -> tuple[int, int]:
    """The first sample of the spell around the worst, and the first after it. One sample back does not end it."""
    back = np.flatnonzero(~away & ~np.append(away[1:], False))
    began, ended = back[back < worst].max(initial=-1) + 1, back[back > worst].min(initial=len(away))
    return int(began + (not away[began])), int(ended)


def _kind(x: Floats, began: int) -> str:
    if began < LEAST_PAST:
        return "shift"
    low, high, later = x[:began].min(), x[:began].max(), x[began:]
    out = (np.maximum(later - high, low - later) > _OUTSIDE * (high - low)) | ((later == 0) & (low > 0))
    return "outage" if np.count_nonzero(out) >= _OUTAGE_SAMPLES else "shift"


def _periods(recording: Recording, x: Floats, t: Floats) -> list[float]:
    """A day and a week where the times allow, and otherwise whatever cycle the past shows."""
    step, timeline = float(np.median(np.diff(t))), recording.timeline
    if timeline is not None and 0 < step <= DAY and (timeline.temporal or t[-1] - t[0] > 0.9 * DAY):
        return [period for period in (DAY, WEEK) if period > 2 * step]
    from streamcpd.recorded.fitting.periods import find_period  # It loads numba.

    period = find_period(x / (np.abs(x).max() or 1.0), np.arange(len(x))) if step > 0 else None
    return [period * float(t[-1] - t[0]) / (len(t) - 1)] if period else []


def moved_first(judged: Sequence[Judged]) -> list[Judged]:
    """The unusual series that began before the others. If most began together, none did."""
    unusual = [one for one in judged if one.finding.unusual]
    earliest = min((one.since for one in unusual), default=0.0)
    leaders = [one for one in unusual if one.since == earliest]
    return leaders if 2 * len(leaders) <= len(unusual) else []


def shared_labels(findings: Sequence[Finding]) -> list[tuple[str, str, int, int]]:
    """Labels that set the unusual series apart: the name, the value, and how many of those and of all have it."""
    unusual = [finding for finding in findings if finding.unusual]
    among, overall = (Counter(pair for one in own for pair in one.labels.items()) for own in (unusual, findings))
    telling = [
        (name, value, count, overall[name, value])
        for (name, value), count in among.items()
        if count >= max(0.6 * len(unusual), 2) and count / len(unusual) > 1.3 * overall[name, value] / len(findings)
    ]
    return sorted(telling, key=lambda one: -one[2] * math.log(one[2] / len(unusual) * len(findings) / one[3]))[
        :_MOST_SHARED
    ]
