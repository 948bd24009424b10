"""The report: figures and tables in one HTML page, which needs no other file, no script and no network."""

from __future__ import annotations

import base64
import os
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from streamcpd import wording
from streamcpd.plots import fleet
from streamcpd.plots.figures import Results, by_label, rendered
from streamcpd.recorded import Result, display

Table = Mapping[str, list[str]]

_MOST_ROWS = 1000  # in a table
_MOST_SECTIONS = 1000
_ROWS_IN_ALL = 20_000  # Beyond this a browser grows slow.


@dataclass(frozen=True)
class _Section:
    label: str
    headline: str
    method: str
    picture: str | None
    changes: Table
    segments: Table
    left_out: int


def save_report(
    results: Results, path: str | os.PathLike[str], *, title: str | None = None, max_series: int = 12
) -> None:
    """Write one self-contained HTML page with the figures, the changes and the segments.

    Parameters
    ----------
    results
        What ``detect`` returned, or a dict of such results by label.
    title
        The page's heading.
    max_series
        So many series get a figure, those with the strongest evidence first. The others get their tables.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from streamcpd import detect
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "step.html")
    ...     save_report(detect([1.0] * 20 + [4.0] * 20), path, title="Tank <3>")
    ...     "<h1>Tank &lt;3&gt;</h1>" in path.read_text(encoding="utf-8")
    True
    """
    labelled = by_label(results, max_series)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string(files(__package__).joinpath("report.html").read_text(encoding="utf-8"))
    order, many = fleet.ranked(labelled), len(labelled) > 1
    detailed = [label for rank, label in enumerate(order) if rank < max_series or labelled[label].change_points]
    detailed = detailed[: max(_MOST_SECTIONS, max_series)]
    rows = min(_MOST_ROWS, _ROWS_IN_ALL // len(detailed) + 1)
    page = template.render(
        title=wording.printable(title) or "Changes",
        headline=fleet.headline(labelled) if many else None,
        picture=_picture(labelled, max_series=min(max_series, 6)) if many else None,
        series=_series_table({label: labelled[label] for label in order[:_MOST_ROWS]}) if many else None,
        series_left_out=len(order[_MOST_ROWS:]),
        sections=[_section(label, labelled[label], rank < max_series, rows) for rank, label in enumerate(detailed)],
        kinds={result.detector.settings()["type"] if result.detector else "hindsight" for result in labelled.values()},
        version=version("streamcpd"),
    )
    Path(path).write_text(page, encoding="utf-8")


def _picture(results: Results, **options: Any) -> str:
    return base64.b64encode(rendered(results, "png", title="", **options)).decode()


def _section(label: Any, result: Result, drawn: bool, rows: int) -> _Section:
    changes, segments = result.changes[:rows], result.segments[: rows + 1]
    indexed = result._recording.span is None
    changes_table = {"no.": [str(number + 1) for number in range(len(changes))]} | display.columns(changes, indexed)
    segments_table = {
        "from index": [str(segment.start) if indexed else "" for segment in segments],
        "from": [wording.moment(segment.start_time) for segment in segments],
        "to": [wording.moment(segment.end_time) for segment in segments],
        "samples" if indexed else "events": [f"{segment.stop - segment.start:,}" for segment in segments],
        "estimates": [wording.estimates(segment.estimates) for segment in segments],
    }
    return _Section(
        label=wording.printable(label),
        headline=display.headline(result),
        method=_method(result),
        picture=_picture(result) if drawn else None,
        changes=_filled(changes_table),
        segments=_filled(segments_table),
        left_out=len(result.changes) - len(changes),
    )


def _series_table(results: Mapping[Any, Result]) -> Table:
    strongest = [max(result.changes, key=lambda e: e.statistic or 0, default=None) for result in results.values()]
    return _filled(
        {
            "series": list(map(wording.printable, results)),
            "changes": [f"{len(result.change_points):,}" for result in results.values()],
            "unusual": [f"{sum(event.unusual for event in result.changes):,}" for result in results.values()],
            "strongest at": [(wording.moment(event.time) or str(event.index)) if event else "" for event in strongest],
            "from -> to": [wording.shift(event) if event else "" for event in strongest],
            "largest statistic": [wording.number(result.statistic) for result in results.values()],
            "threshold": [wording.number(result.threshold) for result in results.values()],
        }
    )


def _method(result: Result) -> str:
    """What a reader needs to repeat the run, and to read the components' numbers."""
    if result.detector is None:
        text = "Levels, slopes and spreads fitted in hindsight"
    else:
        # The threshold that applied stands in for the arguments that can set it.
        passed_over = ("type", "arl", "threshold", "drift_on")
        settings = {name: v for name, v in result.detector.settings().items() if name not in passed_over and v}
        settings["windows"] = " / ".join(map(wording.number, settings["windows"]))
        shown = [f"{name} {v if isinstance(v, str) else wording.number(v)}" for name, v in settings.items()]
        text = f"{type(result.detector).__name__} with {', '.join(shown)}"
    text += f"; threshold {wording.number(result.threshold)}."
    named = sorted({component for event in result.changes for component in event.components})
    if named and (names := result._recording.components):
        text += f" Components: {', '.join(f'{j} is {wording.printable(names[j])}' for j in named)}."
    return text


def _filled(table: Table) -> Table:
    return {heading: cells for heading, cells in table.items() if any(cells)}
