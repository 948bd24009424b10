"""Each window's statistic along the series, against the threshold."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

from streamcpd import wording
from streamcpd.plots import style
from streamcpd.plots.panels.rates import draw_fins
from streamcpd.plots.scene import Scene
from streamcpd.plots.thinning import line

_LINEAR_UP_TO = 10  # thresholds
_HIGHEST = 1e4  # thresholds. A step without noise has a statistic without bound.
_MOST_IN_LEGEND = 4


def draw_statistic(axes: Axes, scene: Scene) -> None:
    threshold, signed = scene.result.threshold, scene.score == "count"
    ceiling = _HIGHEST * threshold
    lowest, highest = -threshold * signed, threshold
    handles: list[Line2D] = []
    for window, trace in scene.traces.items():
        y = np.minimum(trace.statistic, ceiling) * (np.sign(trace.components[:, 0]) if signed else 1)
        lowest, highest = np.fmin.reduce(y, initial=lowest), np.fmax.reduce(y, initial=highest)
        colour = scene.colours[window]
        curve = line(axes, scene.axis.before(trace.places), y, color=colour, linewidth=0.9, gid="statistic")
        if window is not None:  # Dots on only the windows with few places would look like a finding.
            curve.set_marker("")
        label = "evidence for a cut" if window is None else f"{'' if handles else 'window '}{scene.window_text(window)}"
        handles.append(Line2D([], [], color=colour, label=label))
    if len(handles) > _MOST_IN_LEGEND:
        handles = [handles[0], handles[len(handles) // 2], handles[-1]]
    if signed and len(fins := draw_fins(axes, scene, ceiling)):
        lowest, highest = min(lowest, fins.min()), max(highest, fins.max())
        label = "expected" if scene.settings["noise"] == "iid" else "expected shape"
        handles.append(Line2D([], [], color=style.FIT, linewidth=1.8, label=label))
    for level in (-threshold, threshold)[not signed :]:
        look = {"color": style.ink(), "linewidth": 0.9, "linestyle": (0, (5, 3)), "zorder": 3, "gid": "threshold"}
        bar = axes.axhline(level, label=f"threshold {wording.number(threshold)}", **look)
    _draw_peaks(axes, scene, signed, ceiling)
    if others := [number for number in range(len(scene.places)) if not scene.is_peak(number)]:
        handles.append(_draw_others(axes, scene, others, ceiling))
        highest = max(highest, np.max(handles[-1].get_ydata()))
    _scale(axes, threshold, float(lowest), float(highest))
    style.legend(axes, [*handles, bar])


def _draw_others(axes: Axes, scene: Scene, numbers: list[int], ceiling: float) -> Line2D:
    """A diamond for each change that no window found, at the height of its own evidence."""
    x = scene.axis.before([scene.places[number] for number in numbers])
    y = [min(scene.result.changes[number].statistic or 0.0, ceiling) for number in numbers]
    size = 4.5 if len(numbers) < 50 else 2
    return axes.plot(x, y, "D", color=style.CHANGE, ms=size, zorder=5, label="found without a window", gid="others")[0]


def _draw_peaks(axes: Axes, scene: Scene, signed: bool, ceiling: float) -> None:
    """A dot for each change, on the window that found it."""
    found = [(number, score) for number in range(len(scene.places)) if (score := scene.score_at(number))]
    x = scene.axis.before([place for _, (place, _, _) in found])
    y = [min(statistic, ceiling) * (np.sign(scores[0]) if signed else 1) for _, (_, statistic, scores) in found]
    colours = [scene.colour_of(number) for number, _ in found]
    size = 26 if len(found) < 50 else 6
    axes.scatter(x, y, size, facecolors=colours, edgecolors=style.CHANGE, linewidths=size / 26, zorder=5, gid="peaks")


def _scale(axes: Axes, threshold: float, lowest: float, highest: float) -> None:
    """Linear, unless a peak would flatten the threshold: then logarithmic above it."""
    reach = max(highest, -lowest)
    if reach <= _LINEAR_UP_TO * threshold:
        axes.set_ylim(lowest - 0.12 * reach * (lowest < 0), highest + 0.12 * reach)
        axes.set_ylabel("statistic")
        return
    decades = np.log10(reach / threshold)
    axes.set_yscale("symlog", linthresh=threshold, linscale=0.4 * decades)
    axes.set_ylim(lowest * 1.25**decades, highest * 1.25**decades)
    multiples = (1, 3) if decades < 2 and lowest == 0 else (1,)
    ticks = [m * 10.0**power for power in range(-2, 9) for m in multiples if m * 10.0**power > 0.7 * threshold]
    axes.yaxis.set_major_locator(FixedLocator([*(-tick for tick in ticks[::-1]), 0, *ticks]))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: FuncFormatter.fix_minus(wording.number(y))))
    axes.set_ylabel("statistic (log scale)")
