"""The two panels of Messer, "Bivariate change point detection", figure 8: the arrows and the dartboards."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from streamcpd.plots import style
from streamcpd.plots.panels import plane
from streamcpd.plots.scene import Scene

# The roots of the quantiles of chi-squared with two degrees of freedom.
_CONTOURS = {level: math.sqrt(-2 * math.log(1 - level)) for level in (0.66, 0.95)}


def draw_arrows(axes: Axes, scene: Scene) -> None:
    """From each segment's (mean, sd) to the next. Both axes have the data's units, and span alike."""
    points = np.column_stack([scene.estimates("mean"), scene.estimates("sd")])
    axes.plot(*points.T, "o", color=style.FIT, markersize=5 if len(points) < 50 else 2.5, zorder=3, gid="segments")
    axes.plot(*points[0], "+", color=style.ink(), markersize=11, zorder=4)
    for number in scene.strongest:
        start, end = points[number : number + 2]
        if np.isfinite([start, end]).all():
            look = {"arrowstyle": "-|>", "mutation_scale": 11, "shrinkA": 4, "shrinkB": 3, "linewidth": 1.1}
            axes.add_patch(FancyArrowPatch(start, end, color=style.QUIET, gid="arrow", **look))
            # To the arrow's left, so that the numbers of a way there and back stay apart.
            heading = math.atan2(*(end - start)[::-1])
            style.badge(axes, number + 1, tuple((start + end) / 2), (-10 * math.sin(heading), 10 * math.cos(heading)))
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    mean, sd = (low + high) / 2
    reach = 0.62 * max(high - low) or sd or 1.0
    sd = max(sd, 0.85 * reach)
    axes.set(xlim=(mean - reach, mean + reach), ylim=(sd - reach, sd + reach))
    axes.set(xlabel="mean", ylabel="standard deviation")
    style.caption(axes, "Segments, from + along the arrows")


def draw_dartboard(axes: Axes, scene: Scene) -> None:
    """Each change's score (E, V), in the contours that hold its true value with 66 % and 95 %."""
    scores = {number: score[1:] for number in scene.strongest if (score := scene.score_at(number))}
    plane.draw_cross(axes)
    if not scores:
        plane.draw_paths(axes, scene, alpha=0.7)
    region = scene.settings["region"] if scene.settings["noise"] == "iid" else None
    _draw_region(axes, scene, region, [components[2] for _, components in scores.values()])
    for number, (statistic, components) in scores.items():
        if plane.draw_score(axes, scene, number, centre := plane.in_plane(scene, statistic, components)):
            # The circle is for symmetric noise, whose two scores are uncorrelated.
            correlation, colour = 0.0 if region == "circle" else components[2], scene.colours[scene.window_of(number)]
            for level, radius in _CONTOURS.items():
                contour = centre + plane.ellipse(radius, correlation)
                plane.outline(axes, contour, colour, 0.16, linewidth=0.8, gid=f"contour {level:.0%}")
    plane.keep_square(axes)
    axes.set(xlabel="E: change in mean", ylabel="V: change in variance")
    style.caption(axes, "Scores, with 66 % and 95 % contours" if scores else "The scores along the series")


def _draw_region(axes: Axes, scene: Scene, region: str | None, correlations: list[float]) -> None:
    threshold = scene.result.threshold
    if region == "square":
        plane.draw_region(axes, threshold * np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]]))
    elif region == "ellipse":  # It turns with the skew along the series, so each change has its own.
        for correlation in correlations or [np.median(scene.traces[min(scene.traces)].components[:, 2])]:
            plane.draw_region(axes, plane.ellipse(threshold, correlation))
    else:
        plane.draw_region(axes, plane.ellipse(threshold))
