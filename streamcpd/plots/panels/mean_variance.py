"""The two panels of Messer, "Bivariate change point detection", figure 8: the arrows and the dartboards."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from streamcpd.plots import style
from streamcpd.plots.panels import plane
from streamcpd.plots.scene import Scene
from streamcpd.plots.thinning import Floats

Darts = dict[int, tuple[Floats, float]]  # For each change's number, its scores and their correlation.

_MOST_CORRELATION = 0.95  # On data of two values it is 1, and the ellipse would be a line.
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
            arrow = FancyArrowPatch(start, end, arrowstyle="-|>", mutation_scale=11, shrinkA=4, shrinkB=3)
            axes.add_patch(arrow).set(color=style.QUIET, linewidth=1.1, gid="arrow")
            # To the arrow's left, so that the numbers of a way there and back stay apart.
            heading = math.atan2(*(end - start)[::-1])
            style.badge(axes, number + 1, tuple((start + end) / 2), (-10 * math.sin(heading), 10 * math.cos(heading)))
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    mean, sd = (low + high) / 2
    reach = 0.62 * max(high - low) or sd or 1.0
    sd = max(sd, 0.85 * reach)
    axes.set(xlim=(mean - reach, mean + reach), ylim=(sd - reach, sd + reach))
    axes.set(xlabel="mean", ylabel="standard deviation")
    style.caption(axes, "Segments, from + along the arrows" if scene.places else "The only segment")


def draw_dartboard(axes: Axes, scene: Scene) -> None:
    """Each change's score (E, V), in the contours that hold its true value with 66 % and 95 %."""
    corrected = scene.settings["noise"] == "auto"
    region, usual = "ellipse" if corrected else scene.settings["region"], _usual_correlation(scene)
    darts = _corrected_darts(scene, usual) if corrected else _paper_darts(scene, region)
    plane.draw_cross(axes)
    if not darts:
        scaled = partial(plane.in_plane, correlation=usual)
        plane.draw_paths(axes, scene, 0.7, scaled if region == "ellipse" else lambda _, scores: scores[:, :2].copy())
    # The paper's ellipse turns with the skew along the series, so each change has its own.
    _draw_region(axes, scene, region, {correlation for _, correlation in darts.values()} or {usual})
    for number, (centre, correlation) in darts.items():
        if plane.draw_score(axes, scene, number, centre):
            for level, radius in _CONTOURS.items():
                contour, colour = centre + plane.ellipse(radius, correlation), scene.colour_of(number)
                plane.outline(axes, contour, colour, 0.16, linewidth=0.8, gid=f"contour {level:.0%}")
    plane.keep_square(axes)
    axes.set(xlabel="E: change in mean", ylabel="V: change in variance")
    # An event's angle comes from more samples than its window holds, so it is surer than the contours say.
    contours = "≥ 66 % and ≥ 95 %" if corrected else "66 % and 95 %"
    style.caption(axes, f"Scores, in contours of {contours}" if darts else "The scores along the series")


def _paper_darts(scene: Scene, region: str) -> Darts:
    """The scores at each peak. The circle is for symmetric noise, whose two scores are uncorrelated."""
    peaks = {number: score[2] for number in scene.strongest if (score := scene.score_at(number))}
    return {number: (peak[:2], 0.0 if region == "circle" else peak[2]) for number, peak in peaks.items()}


def _corrected_darts(scene: Scene, correlation: float) -> Darts:
    """From the events, whose angle and statistic allow for the noise's dependence, as the traced scores do not."""
    darts = {}
    for number in scene.strongest:
        event = scene.result.changes[number]
        if event.angle is not None and event.statistic is not None:
            direction = np.array([math.cos(event.angle), math.sin(event.angle)])
            darts[number] = plane.in_plane(event.statistic, direction, correlation), correlation
    return darts


def _usual_correlation(scene: Scene) -> float:
    """That of the two scores, which skew brings about. The smallest window straddles the fewest changes."""
    traced = scene.traces[min(scene.traces)].components[:, 2]
    return float(np.clip(np.nanmedian(traced), -_MOST_CORRELATION, _MOST_CORRELATION)) if len(traced) else 0.0


def _draw_region(axes: Axes, scene: Scene, region: str, correlations: set[float]) -> None:
    threshold = scene.result.threshold
    if region == "square":
        plane.draw_region(axes, threshold * np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]]))
    else:
        for correlation in sorted(correlations) if region == "ellipse" else [0.0]:
            plane.draw_region(axes, plane.ellipse(threshold, correlation))
