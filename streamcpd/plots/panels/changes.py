"""The changes, as lines across the panels that run along time."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D

from streamcpd.plots import style
from streamcpd.plots.scene import Scene

_CROWD = 40  # changes, beyond which their lines grow fainter
_ROOM_FOR_A_NUMBER = 0.022  # of the axis
_ROUTINE = (0, (4, 3))
_MARKS = {"alarm": ("^", "△"), "cleared": ("o", "○"), "stale": ("s", "□")}


def draw_lines(axes: Axes, scene: Scene, component: int | None = None) -> None:
    """With their intervals, and dashed unless unusual. In a component's panel, those of other components are faint."""
    if not scene.places:
        return
    x, across = scene.axis.before(scene.places), axes.get_xaxis_transform()
    own = np.array([component is None or component in (e.components or [component]) for e in scene.result.changes])
    strength = max(min(1.0, _CROWD / len(x)), 0.15)
    dashes = ["-" if scene.result.changes[number].unusual else _ROUTINE for number in np.flatnonzero(own)] or "-"
    for chosen, look in (
        (
            own,
            {"color": style.CHANGE, "linewidth": 1.0, "linestyle": dashes, "alpha": 0.85 * strength, "gid": "changes"},
        ),
        (~own, {"color": style.QUIET, "linewidth": 0.8, "alpha": strength, "linestyle": ":", "gid": "elsewhere"}),
    ):
        lines = [[(at, 0), (at, 1)] for at in x[chosen]]
        axes.add_collection(
            LineCollection(lines, transform=across, zorder=2.5 if scene.dense else 1.8, **look), autolim=False
        )
    bands = [[(a, 0), (b, 0), (b, 1), (a, 1)] for a, b in scene.intervals[own] if b > a]
    shading = PolyCollection(bands, facecolor=style.CHANGE, alpha=0.13 * strength, linewidth=0, gid="intervals")
    shading.set(transform=across, zorder=1)
    axes.add_collection(shading, autolim=False)


def draw_raised(axes: Axes, scene: Scene) -> None:
    """A mark at the foot of the panel for each of a live detector's other events, where it was raised."""
    for kind, (marker, _) in _MARKS.items():
        if events := [event for event in scene.result._findings.raised if event.kind == kind]:
            x = scene.axis.at(
                [event.detected_time if scene.recording.span else event.detected_index for event in events]
            )
            look = {
                "color": style.ink(),
                "markersize": 5,
                "fillstyle": "none",
                "linestyle": "",
                "zorder": 6,
                "gid": kind,
            }
            axes.add_line(Line2D(x, np.full(len(x), 0.05), marker=marker, transform=axes.get_xaxis_transform(), **look))


def notes(scenes: Iterable[Scene]) -> list[str]:
    """What the dashes and the marks mean, if there are any."""
    events = [event for scene in scenes for event in scene.result._events]
    dashed = any(event.kind == "change" and not event.unusual for event in events)
    marks = [
        f"{sign}\N{NO-BREAK SPACE}{kind}"
        for kind, (_, sign) in _MARKS.items()
        if any(event.kind == kind for event in events)
    ]
    return ["solid lines are unusual changes, dashed ones are not"] * dashed + ["  ".join(marks)] * bool(marks)


def draw_numbers(axes: Axes, scene: Scene) -> None:
    """Above the panel. A number that would cover its neighbour goes a line higher, or is left out."""
    left, right = scene.axis.limits
    taken = [-np.inf, -np.inf]
    numbers = range(len(scene.places)) if len(scene.places) <= _CROWD / 2 else scene.strongest
    for number in numbers:
        x = float(scene.axis.before(scene.places[number]))
        room = _ROOM_FOR_A_NUMBER * (right - left) * (1 + 0.3 * (len(str(number + 1)) - 1))
        if (line := next((line for line, last in enumerate(taken) if x - last >= room), None)) is not None:
            taken[line] = x
            filled, across = scene.result.changes[number].unusual, axes.get_xaxis_transform()
            style.badge(axes, number + 1, (x, 1), (0, 7 + 13 * line), filled, xycoords=across)
