"""The look that all panels share. It is set on the artists, and leaves matplotlib's settings alone."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib import colormaps, rcParams
from matplotlib.axes import Axes
from matplotlib.ticker import Formatter, MaxNLocator

from streamcpd import wording

# Blue against orange stays apart for the colour-blind, and all of these show on white and on black.
DATA = "#5f87b0"
FIT = "#e07b00"
CHANGE = "#c0264b"
QUIET = "#8c939c"
SEGMENTS = ("#0072b2", "#e07b00", "#009e73", "#b5519c", "#56b4e9", "#8a6d3b")
SMALL = 8.5
_TEXT = 9.5
WIDE, NARROW = 11.0, 4.2  # inches: the width of a figure for a desk, and for a phone


def is_narrow(figure: Any) -> bool:
    return bool(figure.get_figwidth() < WIDE / 2)


def letters(figure: Any) -> int:
    """How many fit in a caption."""
    return int(10 * figure.get_figwidth())


def dress(axes: Axes) -> Axes:
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(QUIET)
    axes.tick_params(color=QUIET, labelsize=SMALL, length=3)
    axes.grid(color=QUIET, alpha=0.16, linewidth=0.6)
    axes.set_axisbelow(True)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_fontsize(_TEXT)
        axis.get_offset_text().set_fontsize(SMALL)
        axis.set_major_locator(Roomy())
        axis.set_major_formatter(Plain())
    return axes


def caption(axes: Axes, text: str) -> None:
    axes.set_title(text, loc="left", fontsize=_TEXT)


def legend(axes: Axes, handles: Iterable[Any] | None = None) -> None:
    """In a line above the panel, where it hides no data."""
    shown = list(handles or axes.get_legend_handles_labels()[0])
    spacing = {"borderaxespad": 0.1, "borderpad": 0.1, "handlelength": 1.6, "handletextpad": 0.5, "columnspacing": 1.2}
    columns = 2 if is_narrow(axes.figure) else 8
    axes.legend(
        handles=shown, loc="lower right", bbox_to_anchor=(1, 1), ncols=columns, frameon=False, fontsize=SMALL, **spacing
    )


def badge(
    axes: Axes, number: int, at: tuple[float, float], offset: tuple[float, float], filled: bool = False, **options: Any
) -> None:
    """A change's number, which is the same in every panel and in the report's table."""
    letters, ground = ("white", CHANGE) if filled else (CHANGE, axes.get_facecolor())
    axes.annotate(
        str(number),
        at,
        offset,
        textcoords="offset points",
        ha="center",
        va="center",
        color=letters,
        fontsize=SMALL - 1,
        fontweight="bold",
        bbox={"boxstyle": "round,pad=0.22,rounding_size=0.6", "fc": ground, "ec": CHANGE, "lw": 0.7},
        zorder=10,
        gid="number",
        **options,
    )


def ink() -> Any:
    return rcParams["text.color"]


def shades(count: int) -> list[Any]:
    """A colour for each window, from the smallest to the largest."""
    return [DATA] if count == 1 else list(colormaps["viridis"](np.linspace(0.72, 0.12, count)))


def segment_colour(number: int) -> str:
    return SEGMENTS[number % len(SEGMENTS)]


class Roomy(MaxNLocator):
    """Round ticks, and fewer of them where long numbers would run into each other."""

    def __init__(self) -> None:
        super().__init__(steps=[1, 2, 5, 10])

    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = axis.get_view_interval()
        points = axis.axes.bbox.size * 72 / axis.figure.dpi
        if axis.axis_name == "x":
            letters = max(len(wording.number(end, beside=end + (high - low))) for end in (low, high))
            room = points[0] / (0.65 * SMALL * (letters + 2))
        else:
            room = max(points[1] / (2 * SMALL), 3)
        self.set_params(nbins=int(min(max(room, 1), 8)), min_n_ticks=1 if room < 3 else 2)
        return self.tick_values(low, high)


class Plain(Formatter):
    """Ticks written in full, as in the tables, in place of a common offset or factor in a corner."""

    def __init__(self) -> None:
        self._step = 0.0

    def set_locs(self, locs: Any) -> None:
        self._step = float(locs[1] - locs[0]) if len(locs) > 1 else 0.0

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.fix_minus(wording.number(0.0 if abs(x) < 1e-6 * self._step else x, beside=x + self._step))
