"""Tells a query's samples from the points that the server makes up.

A range query has a point at every step, whether or not anything was scraped: the last sample is repeated for five
minutes, and a rate sinks as its window slides off the data. Values cannot tell, as a healthy series may be constant.
So a second query asks at which steps the stored series behind the answer had nothing new. It mostly finds nothing.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from streamcpd.durations import parse_duration
from streamcpd.labels import NAME
from streamcpd.remote.promql import Selector, reads_the_clock, selectors
from streamcpd.service.prometheus.api import Labels, Matrix

# After a gap, a rate has no samples until its window is full again. With a longer window that would be an outage.
LONGEST_WINDOW = 600.0


def without_repeats(query: str, result: Matrix, step_ms: int, closed: bool, ask: Callable[[str], Matrix]) -> Matrix:
    """``ask`` runs a query over the same steps. ``closed`` says that a range holds the samples at both its ends.

    A stored series is behind a series of the answer if they agree in the labels that both have. A point is left out if
    some such series had nothing new, and none had anything.
    """
    stored = [selector for selector in dict.fromkeys(selectors(query)) if "@" not in selector.shift]
    if not (result and stored) or reads_the_clock(query):
        return result
    names = {name for labels in result for name, _ in labels if re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII)}
    by = f"({', '.join(sorted(names))})"
    fresh = [f"count by {by} ({_fresh(selector, step_ms, closed, NAME in names)})" for selector in stored]
    present = [f"count by {by} ({_present(selector, step_ms)})" for selector in stored]
    either = f" or on {by} ".join
    idle = ask(either(f"({there} unless on {by} {new})" for there, new in zip(present, fresh, strict=True)))
    if not idle:
        return result
    one_to_one = len(stored) == 1 and all(len(labels) == len(names) for labels in idle)
    idle_at, fresh_at = _times_behind(idle), _times_behind({} if one_to_one else ask(either(fresh)))
    return {
        labels: rows[~np.isin(rows[:, 0], times) | np.isin(rows[:, 0], fresh_at(labels))]
        if len(times := idle_at(labels))
        else rows
        for labels, rows in result.items()
    }


def _present(selector: Selector, step_ms: int) -> str:
    """The series from which the server makes a point. VictoriaMetrics also takes a sample from before the window."""
    if not (seconds := _seconds(selector.window)):
        return selector.series + selector.shift
    return f"last_over_time({selector.series}[{round(seconds * 1000) + max(step_ms, 60_000)}ms]{selector.shift})"


def _fresh(selector: Selector, step_ms: int, closed: bool, keep_name: bool) -> str:
    """The series that have a new sample. Under a rate, they must also have had no gap at either end of its window."""
    series, seconds = selector.series, _seconds(selector.window)
    new = f"last_over_time({series}[{max(step_ms - closed, 1)}ms]{selector.shift})"
    extrapolates = selector.function in ("rate", "increase") and 1 <= seconds <= LONGEST_WINDOW
    if not (extrapolates and selector.name) or selector.shift or keep_name:
        return new
    # Samples are missing if one more would fit. That must hold for the window, and for its first and last minute.
    # timestamp() would say so more plainly, but took Prometheus 2.42 thirty times as long.
    window, end = f"{series}[{selector.window}]", min(round(seconds * 500), 60_000)
    interval = f"idelta({window}) / irate({window})"  # NaN if the counter stands still, and then its rate is right
    count = f"count_over_time({window})"
    ends = " + ".join(f"count_over_time({series}[{end}ms]{at})" for at in ("", f" offset {seconds * 1000 - end:.0f}ms"))
    room_at_ends = f"({2.02 * end / 1000:.3f} / ({ends} + 1) or {seconds} * {count})"
    return f"{new} unless (0 < {interval} < {1.01 * seconds:.3f} / ({count} + 1) < {room_at_ends})"


def _seconds(window: str) -> float:
    with suppress(ValueError):
        return parse_duration(window)
    return 0.0


def _times_behind(found: Matrix) -> Callable[[Labels], np.ndarray]:
    """For a series of the answer, the times of the points of those in ``found`` that have no other labels than it."""
    by_names: dict[frozenset[str], Matrix] = defaultdict(dict)
    for labels, rows in found.items():
        by_names[frozenset(dict(labels))][labels] = rows[:, 0]

    def times(labels: Labels) -> np.ndarray:
        parts = [some.get(tuple(pair for pair in labels if pair[0] in names), ()) for names, some in by_names.items()]
        return np.concatenate([(), *parts])

    return times
