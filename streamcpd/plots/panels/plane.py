"""The plane of a statistic with two components, and the region in it that noise stays within."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon

from streamcpd import wording
from streamcpd.plots import style
from streamcpd.plots.scene import Scene
from streamcpd.plots.thinning import Floats

_FURTHEST = 12  # thresholds. Beyond that the region would shrink to a dot.
_PATH_POINTS = 3000


def ellipse(radius: float, correlation: float = 0.0) -> Floats:
    """The points at this Mahalanobis distance from 0, for two components of variance 1.

    >>> ellipse(2.0, correlation=0.8).max(axis=0).round(2)
    array([2., 2.])
    """
    angles = np.linspace(0, 2 * math.pi, 121)
    return radius * np.column_stack([np.cos(angles), np.cos(angles - math.acos(min(max(correlation, -1), 1)))])


def outline(axes: Axes, points: Floats, colour: Any, fill: float, **look: Any) -> None:
    axes.add_patch(Polygon(points, facecolor=colour, alpha=fill, linewidth=0))
    axes.add_patch(Polygon(points, fill=False, edgecolor=colour, **look))


def draw_region(axes: Axes, points: Floats) -> None:
    outline(axes, points, style.ink(), 0.04, linewidth=0.9, linestyle=(0, (5, 3)), zorder=3, gid="region")


def draw_cross(axes: Axes) -> None:
    for draw in (axes.axhline, axes.axvline):
        draw(0, color=style.QUIET, linewidth=0.7, zorder=1)


def in_plane(statistic: Any, directions: Floats, correlation: float = 0.0) -> Floats:
    """The points in these directions whose Mahalanobis distance from 0 is the statistic.

    ``noise="auto"`` corrects the statistic but not its components. Placed like this, a point still lies outside the
    threshold's ellipse exactly if the statistic passes the threshold.

    >>> in_plane(10.0, np.array([0.3, 0.4])), in_plane(10.0, np.array([1.0, 0.0]), correlation=0.6)
    (array([6., 8.]), array([8., 0.]))
    """
    points = directions[..., :2].astype(float)
    x, y = points[..., 0], points[..., 1]
    distance = np.hypot(x, (y - correlation * x) / math.sqrt(1 - correlation**2))
    return points * (statistic / np.maximum(distance, 1e-12))[..., None]


def draw_paths(axes: Axes, scene: Scene, alpha: float, place: Callable[[Any, Floats], Floats] = in_plane) -> None:
    """The way through the plane of each window that found a change, or of all if none did."""
    finders = {scene.window_of(number) for number in scene.strongest}
    for window in sorted(finders or scene.traces):
        trace = scene.traces[window]
        stride = len(trace.places) // _PATH_POINTS + 1
        points = place(trace.statistic[::stride], trace.components[::stride])
        points[np.hypot(*points.T) > _FURTHEST * scene.result.threshold] = np.nan
        # A way that is too long to follow becomes a cloud.
        look: dict[str, Any] = {"linewidth": 0.7} if stride < window / 4 else {"ls": "", "marker": ".", "ms": 1.5}
        axes.plot(*points.T, color=scene.colours[window], alpha=alpha, gid="path", **look)


def draw_score(axes: Axes, scene: Scene, number: int, score: Floats) -> bool:
    """A numbered arrow to a change's score. Returns False if that lies off the scale, and the arrow stops short."""
    norm, limit = float(np.hypot(*score)), _FURTHEST * scene.result.threshold
    reached, colour = norm <= limit, scene.colour_of(number)
    x, y = score if reached else score * limit / norm
    axes.plot([0, x], [0, y], color=colour, linewidth=1.0, linestyle="-" if reached else ":", zorder=4)
    dot: dict[str, Any] = {"color": colour if reached else "none", "markeredgecolor": style.CHANGE, "markersize": 4.5}
    axes.plot(x, y, "o", zorder=5, gid="score", **dot)
    style.badge(axes, number + 1, (x, y), (math.copysign(9, x), math.copysign(10, y)))
    if not reached:
        text = f"at {wording.number(norm)}" if norm < 1e5 else "far out"
        place: dict[str, Any] = {"ha": "right" if x >= 0 else "left", "va": "center", "fontsize": style.SMALL}
        axes.annotate(text, (x, y), (0, math.copysign(10, y)), textcoords="offset points", **place)
    return reached


def keep_square(axes: Axes) -> None:
    axes.margins(0.14)
    axes.set_aspect("equal", adjustable="datalim")
