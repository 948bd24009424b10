"""Events: their rate along time, and the shark fin that a change in it should raise."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from streamcpd import theory
from streamcpd.plots import style
from streamcpd.plots.scene import Scene
from streamcpd.plots.thinning import Floats
from streamcpd.plots.timeaxis import UNITS

Sides = list[tuple[Floats, float]]  # The events before and after a change, and for how long they were observed.

_MOST_BINS = 300
_EVENTS_A_BIN = 12
_MOST_TICKS = 600
_FEWEST_GAPS = 3


def draw_rate(axes: Axes, scene: Scene, component: int) -> None:
    """Counts in bins that straddle no change, under each segment's rate."""
    assert scene.recording.span is not None
    start, end = scene.recording.span
    times = _times_of(scene, component)
    bounds = np.array([start, *scene.places, end])
    width = (end - start) / np.clip(len(times) // _EVENTS_A_BIN, 10, _MOST_BINS)
    cuts = [np.linspace(a, b, max(round((b - a) / width), 1) + 1)[:-1] for a, b in pairwise(bounds) if b > a]
    edges = np.concatenate([*cuts, [end]])
    counts = np.diff(np.searchsorted(times, edges[1:], "right"), prepend=0)
    name, unit = _unit(scene, len(times) / (end - start))
    binned, fitted = unit * counts / np.diff(edges), unit * scene.estimates("rate", component)
    axes.stairs(binned, scene.axis.at(edges), fill=True, color=style.DATA, alpha=0.55, linewidth=0, gid="counts")
    draw_levels(axes, scene.axis.at(bounds), fitted)
    top = 1.08 * np.fmax.reduce(np.r_[binned, fitted]) or 1.0
    axes.set_ylim(-top * (0.07 if len(times) <= _MOST_TICKS else 0.02), top)
    if len(times) <= _MOST_TICKS:
        axes.vlines(scene.axis.at(times), -0.06 * top, -0.015 * top, color=style.ink(), linewidth=0.5, gid="events")
    counted = scene.short_names[component] if scene.width > 1 else "events"
    if counted.isdigit():  # The status code 500 would read as "500 per second".
        counted = f"“{counted}”"
    axes.set_ylabel(f"{counted}\nper {name}")


def draw_levels(axes: Axes, bounds: Floats, levels: Floats) -> None:
    lines = [[(a, level), (b, level)] for (a, b), level in zip(pairwise(bounds), levels, strict=True)]
    axes.add_collection(LineCollection(lines, color=style.FIT, linewidth=1.8, zorder=3, gid="fits"), autolim=False)


def draw_fins(axes: Axes, scene: Scene, ceiling: float) -> Floats:
    """What theory expects of one window at each change. Returns the heights."""
    assert scene.recording.span is not None
    times = _times_of(scene, 0)
    bounds = [scene.recording.span[0], *scene.places, scene.recording.span[1]]
    parts = np.split(times, np.searchsorted(times, scene.places, "right"))
    fins = []
    for number in scene.strongest:
        change = scene.places[number]
        sides = [(parts[k], bounds[k + 1] - bounds[k]) for k in (number, number + 1)]
        # The fin is clearest in the largest window that reaches no other change while it passes this one.
        room = min(length for _, length in sides) / 2
        window = max([scene.window_of(number), *(window for window in scene.traces if window <= room)])
        t = change + window * np.linspace(-1, 1, 101)
        t = t[(t >= bounds[number]) & (t <= bounds[number + 2])]
        if scene.settings["noise"] == "iid":
            fin = _papers_fin(t, change, window, sides)
        else:
            fin = _fitted_fin(t, change, window, sides, scene.traces[window])
        if np.isfinite(fin).all():
            fins.append(np.column_stack([scene.axis.at(t), np.clip(fin, -ceiling, ceiling)]))
    axes.add_collection(LineCollection(fins, color=style.FIT, linewidth=1.8, zorder=4, gid="fins"), autolim=False)
    return np.concatenate([np.empty(0), *(fin[:, 1] for fin in fins)])


def _papers_fin(t: Floats, change: float, window: float, sides: Sides) -> Floats:
    """From the mean and variance of the gaps on both sides."""
    before, after = (_gaps(times, length, window) for times, length in sides)
    fin = np.asarray(theory.shark_fin(t, change=change, window=window, before=before, after=after))
    # The distortion comes from windows that pool gaps of both sides, and a silent side has none.
    if all(len(times) > _FEWEST_GAPS for times, _ in sides):
        fin = fin * theory.distortion(t, change=change, window=window, before=before, after=after)
    return fin


def _fitted_fin(t: Floats, change: float, window: float, sides: Sides, trace: Any) -> Floats:
    """``noise="auto"`` divides a Poisson score by a spread that it has learnt. So only the fin's shape is foreseen."""
    if not len(trace.places):
        return np.full(len(t), np.nan)
    before, after = (_poisson_gaps(len(times), length, window) for times, length in sides)
    fin = np.asarray(theory.shark_fin(t, change=change, window=window, before=before, after=after))
    seen = np.interp(t, trace.places, np.copysign(trace.statistic, trace.components[:, 0]), left=np.nan, right=np.nan)
    known = np.isfinite(seen)
    size = fin[known] @ fin[known]
    return fin * (max(seen[known] @ fin[known], 0) / size if size else np.nan)


def _gaps(times: Floats, length: float, window: float) -> theory.Gaps:
    """Their mean and variance. Too few events count as a Poisson process."""
    if len(times) > _FEWEST_GAPS and times[-1] > times[0]:
        gaps = np.diff(times)
        return float(gaps.mean()), float(gaps.var(ddof=1))
    return _poisson_gaps(len(times), length, window)


def _poisson_gaps(count: int, length: float, window: float) -> theory.Gaps:
    """No events count as very few."""
    mean = max(length, 1e-9 * window) / (count or 1e-6)
    return mean, mean * mean


def _times_of(scene: Scene, channel: int) -> Floats:
    values = scene.recording.values
    times = values if values.ndim == 1 else values[values[:, 1] == channel, 0]
    return times[np.isfinite(times)]


def _unit(scene: Scene, rate: float) -> tuple[str, float]:
    """Seconds, as in the tables, unless events are rarer than that."""
    if not scene.axis.temporal:
        return "unit of time", 1.0
    return next(((name, size) for name, size in reversed(UNITS.items()) if rate * size >= 0.1), ("day", UNITS["day"]))
