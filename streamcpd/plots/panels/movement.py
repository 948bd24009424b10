"""The panels of Plomer et al., "Bivariate change point detection in movement direction and speed", figures 5 and 7."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from streamcpd.plots import style
from streamcpd.plots.lettering import literal
from streamcpd.plots.panels import plane
from streamcpd.plots.scene import Scene
from streamcpd.plots.thinning import Floats

_TRACK_BLOCKS = 4000
_LEAF_POINTS = 150  # on each side of a change
_STEM_POINTS = 1500


def draw_track(axes: Axes, scene: Scene) -> None:
    """The first two coordinates, with a colour for each segment."""
    usable = np.flatnonzero(np.isfinite(scene.table).all(axis=1))
    track = scene.table[usable, :2]
    turns = np.minimum(np.searchsorted(usable, scene.places), len(track) - 1)
    kept = np.union1d(_outermost(track), turns).astype(int)
    bounds = np.searchsorted(kept, [0, *turns, len(track) - 1])
    pieces = [track[kept[a : b + 1]] for a, b in pairwise(bounds)]
    colours = [style.segment_colour(number) for number in range(len(pieces))]
    axes.add_collection(LineCollection(pieces, colors=colours, linewidth=0.9, gid="track"))
    axes.plot(*track[0], "+", color=style.ink(), markersize=11, zorder=4)
    for number in scene.strongest:
        axes.plot(*track[turns[number]], "o", color=style.CHANGE, markersize=4, zorder=5)
        style.badge(axes, number + 1, tuple(track[turns[number]]), (9, 9))
    plane.keep_square(axes)
    axes.set(xlabel=literal(scene.name(0), 30), ylabel=literal(scene.name(1), 30))
    style.caption(axes, "Track, from +")


def draw_circle(axes: Axes, scene: Scene) -> None:
    plane.draw_cross(axes)
    plane.draw_paths(axes, scene, alpha=0.6)
    plane.draw_region(axes, plane.ellipse(scene.result.threshold))
    for number in scene.strongest:
        if score := scene.score_at(number):
            plane.draw_score(axes, scene, number, plane.in_plane(*score[1:]))
    plane.keep_square(axes)
    axes.set(xlabel=f"G along {literal(scene.name(0), 22)}", ylabel=f"G along {literal(scene.name(1), 22)}")
    style.caption(axes, "The statistic and its rejection circle")


def draw_leaves(axes: Axes, scene: Scene) -> None:
    """A flat leaf is a change in speed, an upright one a turn. Each has the colour of the segment that it begins."""
    track, linear = _bridged(scene.table), scene.settings["model"] == "linear"
    plane.draw_cross(axes)
    window = min(scene.traces)
    places = np.unique(np.linspace(window, len(track) - window, _STEM_POINTS).astype(int))
    axes.plot(*differences(track, places, window, linear).T, ".", color=style.QUIET, markersize=1.5, alpha=0.5)
    for number in scene.strongest:
        window, place = scene.window_of(number), scene.places[number]
        around = place + np.linspace(-window, window, 2 * min(window, _LEAF_POINTS) + 1).round().astype(int)
        leaf = differences(track, np.clip(around, window, len(track) - window), window, linear)
        tip = leaf[len(leaf) // 2]
        # A turn past 180 degrees comes back in from the other edge.
        leaf = np.insert(leaf, np.flatnonzero(np.abs(np.diff(leaf[:, 1])) > 180) + 1, np.nan, axis=0)
        axes.plot(*leaf.T, color=style.segment_colour(number + 1), linewidth=1.1, gid="leaf")
        axes.plot(*tip, "o", color=style.CHANGE, markersize=4, zorder=5, gid="tip")
        style.badge(axes, number + 1, tuple(tip), (9, 9))
    # A turn by a radian moves the velocity as far as a change in speed by the whole speed. So the axes span alike.
    speed = float(np.nanmean(scene.estimates("speed"))) or 1.0
    (left, low), (right, high) = axes.dataLim.get_points()
    reach = max(-left / speed, right / speed, math.radians(max(-low, high))) or 1.0
    across, turn = 1.2 * reach * speed, 1.2 * min(math.degrees(reach), 180)
    axes.set(xlim=(-across, across), ylim=(-turn if scene.width == 2 else -0.05 * turn, turn))
    axes.yaxis.set_major_locator(MaxNLocator(8, steps=[1, 1.5, 3, 4.5, 6, 9, 10] if turn > 50 else [1, 2, 5, 10]))
    axes.set(xlabel="change in speed", ylabel=f"turn{' to the left' * (scene.width == 2)}, in degrees")
    style.caption(axes, "Leaf plot: speed against direction")


def differences(track: Floats, places: NDArray[np.int_], window: int, linear: bool) -> Floats:
    """A row of (change in speed, turn in degrees) from the window before each place to the one that starts there.

    >>> corner = np.array([[0, 0], [1, 0], [2, 0], [3, 0], [3, 2], [3, 4]])
    >>> differences(corner, np.array([3]), window=3, linear=True)
    array([[ 1., 90.]])
    """
    if linear:  # the slope of a least-squares line
        weights = np.arange(window) - (window - 1) / 2
        weights /= weights @ weights
    else:  # the mean step
        weights = np.r_[-1, np.zeros(window - 2), 1] / (window - 1)
    old, new = (
        np.array([weights @ (track[start : start + window] - track[start]) for start in starts])
        for starts in (places - window, places)
    )
    speeds, along = np.linalg.norm([old, new], axis=2), (old * new).sum(axis=1)
    if track.shape[1] == 2:
        across = old[:, 0] * new[:, 1] - old[:, 1] * new[:, 0]
    else:  # In space a turn has no side.
        across = np.sqrt(np.maximum(speeds.prod(axis=0) ** 2 - along**2, 0))
    return np.column_stack([speeds[1] - speeds[0], np.degrees(np.arctan2(across, along))])


def _bridged(table: Floats) -> Floats:
    """Where a position is missing, the object moved unseen."""
    usable = np.flatnonzero(np.isfinite(table).all(axis=1))
    if len(usable) == len(table):
        return table
    return np.column_stack([np.interp(np.arange(len(table)), usable, column) for column in table[usable].T])


def _outermost(track: Floats) -> NDArray[np.int_]:
    """The rows that lie furthest in each direction within their block, which keeps the track's outline."""
    size = len(track) // _TRACK_BLOCKS
    if size < 5:
        return np.arange(len(track))
    whole = len(track) // size * size
    blocks, starts = track[:whole].reshape(-1, size, 2), np.arange(0, whole, size)[:, None]
    return np.r_[0, (starts + blocks.argmin(1)).ravel(), (starts + blocks.argmax(1)).ravel(), whole : len(track)]
