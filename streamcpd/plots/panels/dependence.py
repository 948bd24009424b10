"""Serial dependence along the series, which the samples themselves hardly show."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes

from streamcpd.plots import style
from streamcpd.plots.panels.rates import draw_levels
from streamcpd.plots.scene import Scene

ESTIMATE_OF = {"products": "autocorrelation", "turns": "turning_rate"}
_MOST_BLOCKS = 120
_SHORTEST_BLOCK = 30


def draw_dependence(axes: Axes, scene: Scene, lag: int) -> None:
    """The detector's own estimate in short blocks, under that of each segment."""
    assert scene.result.detector is not None
    name, values = ESTIMATE_OF[scene.score], scene.recording.values
    size = max(len(values) // _MOST_BLOCKS, min(scene.settings["windows"]), _SHORTEST_BLOCK)
    bounds = [0, *scene.places, len(values)]
    cuts = [np.linspace(a, b, max((b - a) // size, 1) + 1).astype(int) for a, b in pairwise(bounds)]
    blocks = [block for edges in cuts for block in pairwise(edges)]
    found = [np.ravel(scene.result.detector.estimates(values[a:b])[name])[lag - 1] for a, b in blocks]
    x = scene.axis.at([(a + b) // 2 for a, b in blocks])
    axes.plot(x, found, "o", color=style.DATA, markersize=3, gid="blocks")
    draw_levels(axes, scene.axis.before(bounds), scene.estimates(name, lag - 1))
    axes.margins(y=0.15)
    axes.set_ylabel("turning rate" if name == "turning_rate" else f"autocorrelation\nat lag {lag}")


def lags_shown(scene: Scene, most: int = 2) -> list[int]:
    """Those at which the segments differ most."""
    count = np.size(scene.result.segments[0].estimates[ESTIMATE_OF[scene.score]])
    spreads = [np.ptp(np.nan_to_num(scene.estimates(ESTIMATE_OF[scene.score], lag))) for lag in range(count)]
    return sorted((np.argsort(np.negative(spreads), kind="stable")[:most] + 1).tolist())
