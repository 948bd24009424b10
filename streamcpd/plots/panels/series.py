"""A component's samples, with what was fitted to each segment."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from streamcpd import wording
from streamcpd.plots import style
from streamcpd.plots.scene import Scene
from streamcpd.plots.thinning import Floats, line, thinned

_SQUASHED = 12  # Spikes that would leave the rest less than this part of the height go off the scale.
_VERTICES = 5000  # for all the fitted lines together


def draw_series(axes: Axes, scene: Scene, component: int) -> None:
    y = scene.table[:, component]
    x = scene.axis.samples[: len(y)]
    thickness = 1.1 if len(y) < 400 else 0.6
    if scene.adjusted is None:
        line(axes, x, y, color=style.QUIET if _is_track(scene) else style.DATA, linewidth=thickness, gid="samples")
    else:
        line(axes, x, y, color=style.QUIET, alpha=0.45, linewidth=thickness, gid="samples")
        adjusted = scene.adjusted[:, component]
        line(axes, x, adjusted, color=style.DATA, linewidth=thickness, gid="adjusted")
    fitted = _draw_segments(axes, scene, component)
    _scale(axes, x, y, fitted)
    axes.set_ylabel(scene.short_names[component])


def _draw_segments(axes: Axes, scene: Scene, component: int) -> Floats:
    """Returns the heights that were drawn."""
    segments = scene.result.segments
    means, sds = scene.estimates("mean", component), scene.estimates("sd", component)
    slopes = np.nan_to_num(scene.estimates("velocity" if _is_track(scene) else "slope", component))
    lines, bands, colours = [], [], []
    ticks = scene.result._findings.ticks.get(component)
    for number, (segment, mean, slope, sd) in enumerate(zip(segments, means, slopes, sds, strict=True)):
        # A slope that is per sample bends over uneven times.
        count = max(min(_VERTICES // len(segments), segment.stop - segment.start), 2) if slope else 2
        rows = np.linspace(segment.start, segment.stop - 1, count).round().astype(int)
        x = scene.axis.at(rows)
        x[0], x[-1] = scene.axis.before([segment.start, segment.stop])
        steps = (rows - segment.start).astype(float)
        steps[0] -= 0.5 * (segment.start > 0)
        steps[-1] += 0.5 * (segment.stop < len(scene.table))
        if np.isnan(mean):
            y = _through(scene.table[segment.start : segment.stop], component, slope, steps)
        elif ticks is not None:
            own = ticks[segment.start : segment.stop]
            y = mean + slope * (ticks[rows] - (own[0] + own[-1]) / 2)
        else:
            y = mean + slope * (steps - (segment.stop - segment.start - 1) / 2)
        lines.append(np.column_stack([x, y]))
        colours.append(style.segment_colour(number) if _is_track(scene) else style.FIT)
        if sd > 0:
            bands.append(np.column_stack([np.r_[x, x[::-1]], np.r_[y - sd, y[::-1] + sd]]))
    colour, alpha, layer = ("white", 0.4, 2.2) if scene.dense else (style.FIT, 0.2, 1)
    spreads = PolyCollection(bands, color=colour, alpha=alpha, zorder=layer, linewidth=0, gid="spreads")
    axes.add_collection(spreads, autolim=False)
    axes.add_collection(LineCollection(lines, colors=colours, linewidth=1.8, zorder=3, gid="fits"), autolim=False)
    heights = np.concatenate([np.empty(0), *(vertices[:, 1] for vertices in lines)])
    return heights[np.isfinite(heights)]


def _is_track(scene: Scene) -> bool:
    return scene.is_track and scene.width > 1


def _through(table: Floats, component: int, slope: float, steps: Floats) -> Floats:
    """The line with this slope through the centre of the usable samples."""
    usable = np.flatnonzero(np.isfinite(table).all(axis=1))
    if not len(usable):
        return np.full(len(steps), np.nan)
    return table[usable, component].mean() + slope * (steps - usable.mean())


def _scale(axes: Axes, x: Floats, y: Floats, fitted: Floats) -> None:
    """Shows every sample, but for lone spikes that would flatten the rest: those get a mark and their value."""
    if not (known := np.isfinite(y)).all():
        x, y = x[known], y[known]
    if not len(y):
        return
    low, high = float(y.min()), float(y.max())
    spare = min(len(y) // 200, 20)
    usual_low, usual_high = np.partition(y, [spare, -spare - 1])[[spare, -spare - 1]]
    reach = usual_high - usual_low
    if reach > 0 and high - low > _SQUASHED * reach:
        low, high = max(low, usual_low - reach / 2), min(high, usual_high + reach / 2)
    else:
        low, high = fitted.min(initial=low), fitted.max(initial=high)
    margin = 0.06 * (high - low) or 0.05 * abs(high) or 1.0
    axes.set_ylim(low - margin, high + margin)
    x, y = thinned(x, y, x[0], x[-1])
    for sign, beyond, edge, marker in ((1, y > high + margin, 1, "^"), (-1, y < low - margin, 0, "v")):
        if beyond.any():
            across = axes.get_xaxis_transform()
            marks: dict[str, Any] = {
                "marker": marker,
                "markersize": 5,
                "linestyle": "",
                "color": style.ink(),
                "clip_on": True,
            }
            axes.plot(x[beyond], np.full(beyond.sum(), edge - 0.02 * sign), transform=across, gid="spikes", **marks)
            furthest = np.argmax(sign * y)
            side = 1 if x[furthest] < (x[0] + x[-1]) / 2 else -1
            place: dict[str, Any] = {
                "ha": "left" if side > 0 else "right",
                "va": "top" if edge else "bottom",
                "fontsize": style.SMALL,
            }
            text = wording.number(y[furthest])
            axes.annotate(text, (x[furthest], edge), (6 * side, 0), across, "offset points", **place)
