"""The figure of one series: which panels a detector gets, and where they go."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from streamcpd.plots import style
from streamcpd.plots.panels import changes, dependence, mean_variance, movement
from streamcpd.plots.panels.rates import draw_rate
from streamcpd.plots.panels.series import draw_series
from streamcpd.plots.panels.statistic import draw_statistic
from streamcpd.plots.scene import Scene

Draw = Callable[[Axes, Scene], None]

MARGINS = 1.0  # inches, like all heights here
_MOST_COMPONENTS = 6
_DETAIL_HEIGHT = 3.4


@dataclass(frozen=True)
class Panel:
    """A panel that runs along time. ``name`` is its axes' label, by which callers can find it."""

    name: str
    draw: Draw
    height: float
    component: int | None = None


def data_rows(scene: Scene, most: int = _MOST_COMPONENTS) -> list[Panel]:
    shown = scene.components_shown(most)
    height = max(2.9 / len(shown), 1.25)
    draw: Callable[..., None] = draw_rate if scene.recording.span else draw_series
    return [
        Panel("series" if scene.width == 1 else f"series {j}", partial(draw, component=j), height, j) for j in shown
    ]


def draw_single(figure: Figure, scene: Scene, details: bool) -> list[str]:
    """Returns notes on what was left out."""
    rows = data_rows(scene)
    notes = [f"{len(rows)} of {scene.width} components shown"] if len(rows) < scene.width else []
    if details and scene.score in dependence.ESTIMATE_OF:
        rows = [Panel(row.name, row.draw, 1.8) for row in rows]
        for lag in dependence.lags_shown(scene):
            name = "turning rate" if scene.score == "turns" else f"autocorrelation {lag}"
            rows.append(Panel(name, partial(dependence.draw_dependence, lag=lag), 1.4))
    extras = _details(scene) if details else {}
    stacked = style.is_narrow(figure)
    beside = scene.score == "moments" and bool(extras) and not stacked
    rows.append(Panel("statistic", draw_statistic, 2.5 if beside or scene.score == "count" else 1.7))

    heights = [row.height for row in rows] + [_DETAIL_HEIGHT] * (
        len(extras) if stacked else bool(extras) and not beside
    )
    figure.set_figheight(sum(heights) + MARGINS)
    if beside:
        grid = figure.add_gridspec(2, 2, height_ratios=heights, width_ratios=(2.5, 1))
        cells, extra_cells = [grid[0, 0], grid[1, 0]], [grid[0, 1], grid[1, 1]]
    elif stacked:
        grid = figure.add_gridspec(len(heights), 1, height_ratios=heights)
        cells, extra_cells = [grid[k] for k in range(len(rows))], [grid[k] for k in range(len(rows), len(heights))]
    else:
        grid = figure.add_gridspec(len(heights), max(len(extras), 1), height_ratios=heights)
        cells, extra_cells = [grid[k, :] for k in range(len(rows))], [grid[-1, k] for k in range(len(extras))]

    panels: list[Axes] = []
    for row, cell in zip(rows, cells, strict=True):
        panels.append(style.dress(figure.add_subplot(cell, label=row.name, sharex=panels[0] if panels else None)))
    for row, axes in zip(rows, panels, strict=True):
        row.draw(axes, scene)
        changes.draw_lines(axes, scene, row.component)
        scene.axis.mark(axes, labelled=axes is panels[-1])
    changes.draw_numbers(panels[0], scene)
    changes.draw_raised(panels[0], scene)
    notes += changes.notes([scene])
    if scene.adjusted is not None:
        notes.append("grey as recorded, blue without the season")
    elif scene.result.period is not None:
        notes.append("the segments' estimates include the season, the statistic does not")
        if scene.result.detector and scene.result.detector.period is None:
            notes[-1] += " once it is learnt"
    figure.align_ylabels(panels)
    for (name, draw), cell in zip(extras.items(), extra_cells, strict=True):
        draw(style.dress(figure.add_subplot(cell, label=name)), scene)
    if extras and len(scene.strongest) < len(scene.places):
        notes.append(f"details of the {len(scene.strongest)} strongest changes")
    return notes


def _details(scene: Scene) -> dict[str, Draw]:
    if scene.score == "moments":
        return {"arrows": mean_variance.draw_arrows, "dartboard": mean_variance.draw_dartboard}
    if scene.is_track and scene.width > 1:
        circle: dict[str, Draw] = {"circle": movement.draw_circle} if scene.width == 2 else {}
        return {"track": movement.draw_track, **circle, "leaves": movement.draw_leaves}
    return {}
