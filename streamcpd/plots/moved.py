"""The figure of ``explain``: the leading series on one time axis, each against what was expected of it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from streamcpd.plots import style
from streamcpd.plots.lettering import literal
from streamcpd.plots.thinning import line
from streamcpd.plots.timeaxis import TimeAxis, time_axis
from streamcpd.recorded import ranking
from streamcpd.recorded.explanation import Judged, seconds_of

_STRIP_HEIGHT = 1.15
_WINDOWS_BEFORE, _SAMPLES_BEFORE = 3, 36  # So much of the past is drawn, whichever is more.


def draw_moved(figure: Figure, shown: Sequence[Judged], leaders: Sequence[Judged], window: tuple[float, float]) -> None:
    figure.set_figheight((_STRIP_HEIGHT + 0.15 * style.is_narrow(figure)) * max(len(shown), 2) + 0.6)
    first, last = window
    step = float(np.median(np.diff(seconds_of(shown[0].recording)[shown[0].rows])))
    left = first - max(_WINDOWS_BEFORE * (last - first), _SAMPLES_BEFORE * step)
    panels = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    for one, axes in zip(shown, panels, strict=True):
        axis = time_axis(one.recording)
        _draw_strip(style.dress(axes), axis, one, left, first)
        axes.axvspan(*axis.of_seconds(window), color=style.QUIET, alpha=0.1, linewidth=0, gid="window")
        axis.mark(axes, tuple(axis.of_seconds([left, last])), labelled=axes is panels[-1])
        words = [literal(ranking.name_of(one), style.letters(figure)), ranking.shift(one.finding)]
        words[1] += ", moved first" * (one in leaders) + ", not unusual" * (not one.finding.unusual)
        style.caption(axes, ("\n" if style.is_narrow(figure) else ":  ").join(words))


def _draw_strip(axes: Axes, axis: TimeAxis, one: Judged, left: float, first: float) -> None:
    seconds, y = seconds_of(one.recording)[one.rows], one.recording.values[one.rows]
    x, heights = axis.of_seconds(seconds), [y[min(seconds.searchsorted(left), len(y) - 1) :]]
    line(axes, x, y, color=style.DATA, linewidth=1.1, gid="samples")
    if (band := one.band) is not None:
        within, low, high = x[seconds >= first], band.expected - band.below, band.expected + band.above
        axes.fill_between(within, low, high, color=style.FIT, alpha=0.2, linewidth=0, gid="band")
        line(axes, within, band.expected, color=style.FIT, linewidth=1.5, gid="expected").set_markersize(0)
        heights += [low, high]
    if one.finding.unusual:
        axes.axvline(float(axis.of_seconds(one.since)), color=style.CHANGE, linewidth=1.0, gid="began")
    bottom, top = float(np.concatenate(heights).min()), float(np.concatenate(heights).max())
    margin = 0.08 * (top - bottom) or 0.05 * abs(top) or 1.0
    axes.set_ylim(bottom - margin, top + margin)
