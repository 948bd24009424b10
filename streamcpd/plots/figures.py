"""Making a figure, and saving it."""

from __future__ import annotations

import io
import logging
import os
import textwrap
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.style
from matplotlib.figure import Figure

from streamcpd import wording
from streamcpd.errors import InputError
from streamcpd.plots import fleet, lettering, style
from streamcpd.plots.scene import Scene
from streamcpd.plots.single import draw_single
from streamcpd.recorded import display
from streamcpd.recorded.result import Segmentation

log = logging.getLogger(__name__)

Results = Segmentation | Mapping[Any, Segmentation]

_DPI, _PHONE_DPI = 150, 200
# Without a date and with fixed ids, the same result gives the same file.
_METADATA: dict[str, dict[str, Any]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
_FILE_STYLE = {"svg.hashsalt": "streamcpd", "pdf.fonttype": 42}


def plot(
    results: Results,
    *,
    title: str | None = None,
    details: bool = True,
    max_series: int = 12,
    figure: Figure | None = None,
) -> Figure:
    """Draw the series with its segments above the statistic and its threshold, and return the matplotlib figure.

    Parameters
    ----------
    results
        What ``detect`` returned, or a dict of such results by label, which gives a strip for each series.
    title
        The default says how many changes were found. ``""`` leaves the title out.
    details
        Whether to add the detector's own panels, such as the dartboard or the leaf plot.
    max_series
        Of more series than this, the worst are drawn.
    figure
        An empty figure to draw into, which is resized. The default is a new one of pyplot's, so ``plt.show()`` shows
        it. In a server, give ``matplotlib.figure.Figure()``.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from streamcpd import detect
    >>> result = detect([10.2, 9.8, 10.1, 9.9, 10.3, 9.7, 10.0, 13.1, 12.8, 13.2, 12.9, 13.0])
    >>> [axes.get_label() for axes in plot(result, title="Flow", figure=Figure()).axes]
    ['series', 'statistic']
    """
    labelled = by_label(results, max_series)
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(FigureClass=_ShownOnce)
    elif not isinstance(figure, Figure):
        raise TypeError(f"figure must be a matplotlib Figure, not {type(figure).__name__}")
    return _drawn(figure, style.WIDE, partial(draw, labelled, title=title, details=details, max_series=max_series))


def draw(
    labelled: Mapping[Any, Segmentation], figure: Figure, *, title: str | None, details: bool, max_series: int
) -> None:
    if len(labelled) > 1:
        headline, notes = fleet.headline(labelled), fleet.draw_fleet(figure, labelled, max_series)
    else:
        [(label, result)] = labelled.items()
        headline, notes = display.headline(result), draw_single(figure, Scene(result), details)
        if label is not None and label != result._recording.name:
            headline = f"{wording.printable(label)}: {headline}"
    if text := headline if title is None else title:
        figure.suptitle(lettering.literal(text, 120), x=0.008, ha="left", fontsize=11.5)
    if notes:
        text = textwrap.fill("; ".join(notes).capitalize(), int(1.4 * style.letters(figure)))
        figure.supxlabel(text, x=0.008, ha="left", fontsize=8.5, alpha=0.7)


def _drawn(figure: Figure, width: float, draw: Callable[[Figure], None]) -> Figure:
    figure.set_layout_engine("constrained", h_pad=0.05, w_pad=0.08, hspace=0.02)
    figure.set_figwidth(width)
    draw(figure)
    lettering.settle(figure)
    return figure


def save_plot(
    results: Results,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    details: bool = True,
    max_series: int = 12,
) -> None:
    """Write the figure of ``plot`` to a ``.png``, ``.svg`` or ``.pdf`` file. It needs no display.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from streamcpd import detect
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "step.png")
    ...     save_plot(detect([1.0] * 20 + [4.0] * 20), path)
    ...     path.read_bytes()[1:4]
    b'PNG'
    """
    path = Path(path)
    if (form := path.suffix.lower().removeprefix(".")) not in _METADATA:
        raise InputError(f"the name of a figure must end in .png, .svg or .pdf, and {path.name!r} does not")
    drawing = partial(draw, by_label(results, max_series), title=title, details=details, max_series=max_series)
    path.write_bytes(rendered(drawing, form))


def rendered(draw: Callable[[Figure], None], form: str, width: float = style.WIDE) -> bytes:
    """The figure as a file, in matplotlib's default style whatever the user's own is."""
    file = io.BytesIO()
    with matplotlib.style.context(["default", _FILE_STYLE]), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph .* missing from")
        _drawn(Figure(), width, draw).savefig(
            file, format=form, dpi=_DPI if width == style.WIDE else _PHONE_DPI, metadata=_METADATA[form]
        )
    others = [warning for warning in caught if not str(warning.message).startswith("Glyph ")]
    if len(others) < len(caught):
        log.info("no installed font has all the letters in the figure, so some are drawn as boxes")
    for warning in others:
        warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
    return file.getvalue()


def by_label(results: Results, max_series: int) -> Mapping[Any, Segmentation]:
    """Checks the arguments. A lone result gets the label ``None``."""
    labelled = results if isinstance(results, Mapping) else {None: results}
    for result in labelled.values():
        if not isinstance(result, Segmentation):
            raise TypeError(f"results must be what detect returns, or a dict of those, not {type(result).__name__}")
    if not labelled:
        raise ValueError("results is empty, so there is nothing to draw")
    if not isinstance(max_series, Integral) or max_series < 1:
        raise ValueError(f"max_series must be a whole number from 1, not {max_series!r}")
    return labelled


class _ShownOnce(Figure):
    """A notebook shows a cell's value, and then each figure that pyplot still holds. So this one leaves pyplot."""

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        if "inline" in matplotlib.get_backend():
            from matplotlib import pyplot

            pyplot.close(self)
        return {}
