"""The report: figures and tables in one HTML page, which needs no other file, no script and no network."""

from __future__ import annotations

import base64
import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import jinja2
from matplotlib.figure import Figure

from streamcpd import wording
from streamcpd.plots import fleet, style
from streamcpd.plots.figures import Results, by_label, draw, rendered
from streamcpd.plots.moved import draw_moved
from streamcpd.plots.scene import with_peaks
from streamcpd.recorded import display, ranking
from streamcpd.recorded.explanation import Judged, moved_first
from streamcpd.recorded.result import Segmentation

Table = Mapping[str, list[str]]

_MOST_ROWS = 1000  # in a table
_MOST_STRIPS = 12
_MOST_SECTIONS = 1000
_ROWS_IN_ALL = 20_000  # Beyond this a browser grows slow.


def save_report(
    results: Results,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    max_series: int = 12,
    notes: Sequence[str] = (),
) -> None:
    """Write one self-contained HTML page with the figures, the changes and the segments.

    Parameters
    ----------
    results
        What ``detect`` returned, or a dict of such results by label.
    title
        The page's heading.
    max_series
        So many series get a figure, the worst first. The others get their tables.
    notes
        Lines to stand under the heading, such as how the data were chosen.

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
    order, many = fleet.ranked(labelled), len(labelled) > 1
    detailed = [label for rank, label in enumerate(order) if rank < max_series or labelled[label]._events]
    detailed = detailed[: max(_MOST_SECTIONS, max_series)]
    rows = min(_MOST_ROWS, _ROWS_IN_ALL // len(detailed) + 1)
    _write(
        path,
        "changes.html",
        title=title or "Changes",
        notes=notes,
        headline=fleet.headline(labelled) if many else None,
        picture=_picture_of(labelled, min(max_series, 6)) if many else None,
        series=_series_table({label: labelled[label] for label in order[:_MOST_ROWS]}) if many else None,
        series_left_out=len(order[_MOST_ROWS:]),
        sections=[_section(label, labelled[label], rank < max_series, rows) for rank, label in enumerate(detailed)],
        kinds={result.detector.settings()["type"] if result.detector else "hindsight" for result in labelled.values()},
    )


def save_explanation(
    judged: Sequence[Judged], window: tuple[float, float], summary: Sequence[str], path: Path, title: str
) -> None:
    """The page of ``streamcpd explain``."""
    drawn, listed = ranking.leading(judged, _MOST_STRIPS, 3), ranking.leading(judged, _MOST_ROWS, 3)
    _write(
        path,
        "moved.html",
        title=title,
        notes=summary,
        picture=_picture(partial(draw_moved, shown=drawn, leaders=moved_first(judged), window=window)),
        series=_filled(ranking.columns(listed, judged)),
        left_out=sum(one.finding.unusual for one in judged[len(listed) :]),
    )


def _write(path: str | os.PathLike[str], template: str, *, title: str, notes: Sequence[str], **parts: Any) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("streamcpd.plots"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    parts |= {
        "title": wording.printable(title),
        "notes": map(wording.printable, notes),
        "version": version("streamcpd"),
    }
    Path(path).write_text(environment.get_template(template).render(parts), encoding="utf-8")


def _picture(drawing: Callable[[Figure], None]) -> dict[str, str]:
    """A figure for a desk and for a phone, as PNG in Base64."""
    widths = {"wide": style.WIDE, "narrow": style.NARROW}
    return {name: base64.b64encode(rendered(drawing, "png", width)).decode() for name, width in widths.items()}


def _picture_of(labelled: Mapping[Any, Segmentation], max_series: int = 1) -> dict[str, str]:
    return _picture(partial(draw, labelled, title="", details=True, max_series=max_series))


def _section(label: Any, result: Segmentation, drawn: bool, rows: int) -> SimpleNamespace:
    shown, recording, segments = with_peaks(result), result._recording, result.segments[: rows + 1]
    indexed = recording.span is None
    if raised := shown._findings.raised:
        numbers = {change.episode: str(number + 1) for number, change in enumerate(shown.changes)}
        events = list(map(recording.labelled, raised[:rows]))
        changes_table = {"no.": [numbers[e.episode] if e.kind == "change" else "" for e in events]}
        changes_table |= display.raised_columns(events, [recording] * len(events))
    else:
        events = shown.changes[:rows]
        changes_table = {"no.": [str(number + 1) for number in range(len(events))]}
        changes_table |= display.columns(events, [recording] * len(events))
    segments_table = {
        "from index": [str(segment.start) if indexed else "" for segment in segments],
        "from": [wording.moment(segment.start_time) for segment in segments],
        "to": [wording.moment(segment.end_time) for segment in segments],
        "samples" if indexed else "events": [f"{segment.stop - segment.start:,}" for segment in segments],
        "estimates": [display.estimates(segment.estimates, recording) for segment in segments],
    }
    return SimpleNamespace(
        label=wording.printable(label),
        headline=display.headline(result),
        method=_method(result),
        picture=_picture_of({None: shown}) if drawn else None,
        changes=_filled(changes_table),
        segments=_filled(segments_table),
        left_out=len(result._events) - len(events),
    )


def _series_table(results: Mapping[Any, Segmentation]) -> Table:
    def cells(label: Any, result: Segmentation) -> dict[str, str]:
        recording, events = result._recording, result._events
        worst = max(events, key=lambda e: (e.unusual, e.severity, e.kind == "change", e.statistic or 0), default=None)
        unusual = {(e.episode, e.index if e.kind == "stale" else 0) for e in events if e.unusual}
        kinds = Counter(event.kind for event in events if event.kind != "change")
        timed = recording.labelled(worst) if worst and result._findings.raised else worst
        return {
            "series": wording.printable(label),
            "changes": f"{len(result.change_points):,}",
            "unusual": f"{len(unusual):,}",
            "also raised": ", ".join(f"{count:,} {kind}" for kind, count in kinds.items()),
            "worst at": wording.moment(timed.time) or str(timed.index) if timed else "",
            "from -> to": display.shift(worst, recording) if worst else "",
            "severity": f"{worst.severity:.2f}" if worst else "",
        }

    rows = [cells(label, result) for label, result in results.items()]
    return _filled({heading: [row[heading] for row in rows] for heading in rows[0]})


def _method(result: Segmentation) -> str:
    """What a reader needs to repeat the run."""
    if result.detector is None:
        text = "Levels, slopes and spreads fitted in hindsight"
    else:
        # The threshold that applied stands in for the arguments that can set it.
        passed_over = ("type", "arl", "threshold", "drift_on")
        settings = {name: v for name, v in result.detector.settings().items() if name not in passed_over and v}
        settings["windows"] = " / ".join(map(wording.number, settings["windows"]))
        shown = [f"{name} {v if isinstance(v, str) else wording.number(v)}" for name, v in settings.items()]
        text = f"{type(result.detector).__name__} with {', '.join(shown)}"
    return f"{text}; threshold {wording.number(result.threshold)}."


def _filled(table: Table) -> Table:
    return {heading: cells for heading, cells in table.items() if any(cells)}
