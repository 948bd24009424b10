"""The work behind ``streamcpd explain``: read, judge, print, draw."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from datetime import tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from streamcpd import wording
from streamcpd.cli.detection import inputs, output
from streamcpd.cli.detection.usage import Given, check, read_options, title_of, written
from streamcpd.cli.progress import Show, working
from streamcpd.durations import DAY, parse_duration
from streamcpd.errors import InputError
from streamcpd.ingest.files.series import LabelledSeries
from streamcpd.recorded import ranking
from streamcpd.recorded.explanation import judge_all, seconds_of
from streamcpd.recorded.recording import Recording, read_samples

_PAST_OF_A_FILE, _PAST_OF_A_QUERY = 14 * DAY, 8 * DAY
_FEWEST_KEPT = 200  # Samples of the past, however old.
_MOST_ROWS, _FEWEST_ROWS = 30, 3


def run(given: Given) -> bool:
    """Do what the options ask, and say whether something is unusual."""
    check({"since": "8d"} | dict(given))
    with working() as show:
        series, first, last, zone = (_from_prometheus if "prometheus" in given else _from_file)(given, show)
        show("Judging")
        try:
            judged = judge_all([(one.key, one.labels, recording) for one, recording in series], first, last)
        except ValueError as error:
            raise InputError(f"--at {given['at']}: {error}") from None
    end = min(last, max(np.nanmax(seconds_of(recording), initial=first) for _, recording in series))
    timeline = series[0][1].timeline
    ends = [wording.moment(timeline.label(float(at)) if timeline and zone else at) for at in (first, end)]
    lines = ranking.summary(judged, "from {} to {}".format(*ends))
    print(
        output.of_findings(judged, ranking.leading(judged, _MOST_ROWS, _FEWEST_ROWS), lines, given["format"]),
        flush=True,
    )
    if "report" in given:
        with working() as show, written(given, "report") as path:
            show("Drawing")
            from streamcpd.plots.report import save_explanation

            save_explanation(judged, (first, end), lines, path, title_of(given))
    return any(one.finding.unusual for one in judged)


Input = tuple[list[tuple[LabelledSeries, Recording]], float, float, tzinfo | None]


def _from_prometheus(given: Given, show: Show) -> Input:
    now, zone = time.time(), ZoneInfo(read_options(given).timezone or "UTC")
    since, first, last = _window(given, now, zone)
    if first > now:
        raise InputError(f"--at {given['at']} lies in the future")
    since = first - _PAST_OF_A_QUERY if since is None else since
    return _recorded(inputs.query_series(given, since, min(last, now), show)), first, last, zone


def _from_file(given: Given, show: Show) -> Input:
    series = _recorded(inputs.every_series(given, show))
    timeline = series[0][1].timeline
    if timeline is not None and not timeline.numeric:
        raise InputError("the times are names, which --at cannot lie between. With --time none, it is a row's number")
    zone = (timeline.zone or ZoneInfo(read_options(given).timezone or "UTC")) if timeline and timeline.dated else None
    since, first, last = _window(given, max(np.nanmax(seconds_of(own), initial=-math.inf) for _, own in series), zone)
    for k, (one, recording) in enumerate(series):
        seconds = seconds_of(recording)
        old = seconds < (first - _PAST_OF_A_FILE if since is None else since)
        if since is None:
            old &= bool(zone) & (np.arange(len(old)) < np.count_nonzero(seconds < first) - _FEWEST_KEPT)
        series[k] = one, replace(recording, values=np.where(old, np.nan, recording.values))
    return series, first, last, zone


def _recorded(series: list[LabelledSeries]) -> list[tuple[LabelledSeries, Recording]]:
    return [(one, replace(read_samples(one.data, one.times), name=one.label)) for one in series]


def _window(given: Given, end: float, zone: tzinfo | None) -> tuple[float | None, float, float]:
    """The start of the past if it was given, and the window's ends."""
    first = inputs.moment_of(given, "at", end, zone)
    assert first is not None
    if (since := inputs.moment_of(given, "since", first, zone)) is not None and since >= first:
        raise InputError("--since must lie before --at")
    try:
        return since, first, first + parse_duration(given["for"]) if "for" in given else math.inf
    except ValueError as error:
        raise InputError(f"--for: {error}") from None
