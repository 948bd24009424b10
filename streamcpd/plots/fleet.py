"""The figure of many series: a strip for each of the most changed, under the changes of them all."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from streamcpd.plots import style
from streamcpd.plots.lettering import distinct
from streamcpd.plots.panels import changes
from streamcpd.plots.scene import Scene
from streamcpd.plots.single import MARGINS, data_rows
from streamcpd.recorded.result import Segmentation

_BINS = 120
_STRIP_HEIGHT = 1.15
_LEAST_SHARE = 0.3  # of a common axis. Series from different times would be crammed into corners of it.


def headline(results: Mapping[Any, Segmentation]) -> str:
    counts = [len(result.change_points) for result in results.values()]
    if not any(counts):
        return f"No change in {len(counts):,} series"
    return f"{sum(counts):,} change{'s' * (sum(counts) > 1)} in {np.count_nonzero(counts):,} of {len(counts):,} series"


def ranked(results: Mapping[Any, Segmentation]) -> list[Any]:
    """The labels of the series, the worst first: by what is unusual, then by any event, then by the evidence."""

    def badness(result: Segmentation) -> tuple[Any, ...]:
        events = result._events
        severity = max((event.severity for event in events), default=0.0)
        return any(event.unusual for event in events), severity, bool(events), result.statistic / result.threshold

    return sorted(results, key=lambda label: badness(results[label]), reverse=True)


def draw_fleet(figure: Figure, results: Mapping[Any, Segmentation], max_series: int) -> list[str]:
    """Returns notes on what was left out."""
    shown = ranked(results)[:max_series]
    scenes = {label: Scene(result) for label, result in results.items() if label in shown or result.change_points}
    axis = scenes[shown[0]].axis
    alike = [scene for scene in scenes.values() if scene.axis is axis or scene.axis.goes_with(axis)]
    limits = min(scene.axis.limits[0] for scene in alike), max(scene.axis.limits[1] for scene in alike)
    usual_length = np.median([np.ptp(scene.axis.limits) for scene in alike])
    shared = len(alike) == len(scenes) and bool(usual_length >= _LEAST_SHARE * np.ptp(limits))
    tally = shared and len(shown) < len(results) and any(scene.places for scene in alike)

    count = len(shown) + tally
    figure.set_figheight(max(_STRIP_HEIGHT + 0.35 * (not shared), 4 / count) * count + MARGINS)
    panels = [style.dress(axes) for axes in figure.subplots(count, sharex=shared, squeeze=False)[:, 0]]
    if tally:
        _draw_tally(panels[0], alike, limits, len(results))
        axis.mark(panels[0], limits, labelled=False)
    names = dict(zip(shown, distinct(shown, style.letters(figure)), strict=True))
    for label, axes in zip(shown, panels[tally:], strict=True):
        scene = scenes[label]
        [row] = data_rows(scene, most=1)
        row.draw(axes, scene)
        changes.draw_lines(axes, scene, row.component)
        changes.draw_raised(axes, scene)
        scene.axis.mark(axes, limits if shared else None, labelled=not shared or axes is panels[-1])
        axes.set_label(str(label))
        axes.set_ylabel(axes.get_ylabel() if scene.recording.span or scene.width > 1 else "", fontsize=style.SMALL)
        style.caption(axes, names[label])
    figure.align_ylabels(panels)
    notes = [f"the {len(shown)} worst shown, in that order"] if len(shown) < len(results) else []
    return notes + changes.notes(scenes[label] for label in shown)


def _draw_tally(axes: Axes, scenes: list[Scene], limits: tuple[float, float], count: int) -> None:
    """A cause that many series share stands out as one tall bar."""
    places = np.concatenate([scene.axis.before(scene.places) for scene in scenes])
    axes.stairs(*np.histogram(places, _BINS, limits), fill=True, color=style.CHANGE, gid="tally")
    axes.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    axes.set_label("changes")
    style.caption(axes, f"Changes in all {count:,} series")
