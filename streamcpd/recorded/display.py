"""A result as a table, for a terminal and for a notebook."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from html import escape
from typing import Any

from streamcpd import wording
from streamcpd.events import Event
from streamcpd.recorded.recording import Recording
from streamcpd.recorded.result import Segmentation

_MOST_ROWS = 20
_MOST_NAMED = 6  # components
_SMALLEST_P = 1e-4  # The tail formulas are not checked further out.


def as_text(result: Segmentation) -> str:
    return "\n".join([headline(result), *("  " + line for line in aligned(_shortened(result)))])


def as_html(result: Segmentation) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f'<{tag} style="text-align: left">{escape(c)}</{tag}>' for c in cells) + "</tr>"

    html = f"<p>{escape(headline(result))}</p>"
    if table := _rows(_shortened(result)):
        body = "".join(row(cells, "td") for cells in table[1:])
        html += f"<table><thead>{row(table[0], 'th')}</thead><tbody>{body}</tbody></table>"
    return f"<div>{html}</div>"


def headline(result: Segmentation) -> str:
    """How many changes in what, and how surprising. Without a change, what holds throughout."""
    recording, count = result._recording, len(result.change_points)
    size = len(recording.values)
    text = f"{count:,} change{'s' * (count > 1)}" if count else "No change"
    if (found := len(result._findings.cuts)) > count:
        text = f"{count:,} of {found:,} change{'s' * (found > 1)}"
    text += f" in {size:,} {'event' if recording.span else 'sample'}{'s' * (size != 1)}"
    if recording.name:
        text += f" of {wording.printable(recording.name)}"
    notes = [] if result.detector is None else [type(result.detector).__name__]
    if result.period is not None:
        learnt = result.detector is not None and result.detector.period is None
        notes.append(
            f"season of {wording.printable(result.period)} {'learnt along the way' if learnt else 'taken out'}"
        )
    notes.append(f"p < {_SMALLEST_P:g}" if result.p_value < _SMALLEST_P else f"p = {result.p_value:.2g}")
    text += f" ({', '.join(notes)})"
    if not found and result.segments and (held := estimates(result.segments[0].estimates, recording)):
        text += f": {held}"
    return text


def columns(events: Sequence[Event], recordings: Sequence[Recording | None]) -> dict[str, list[str]]:
    """For each heading, a cell for each event. Each event has its recording, where that is known."""
    pairs = list(zip(events, recordings, strict=True))
    return {
        "index": ["" if own and own.span else str(event.index) for event, own in pairs],  # A rate's says little.
        "time": [wording.moment(event.time) for event in events],
        "95 % interval": list(map(wording.interval, events)),
        "what": [_what(*pair) for pair in pairs],
        "from -> to": [shift(*pair) for pair in pairs],
        "evidence": list(map(wording.evidence, events)),
        "unusual": ["yes" if event.unusual else "no" for event in events],
    }


def raised_columns(events: Sequence[Event], recordings: Sequence[Recording | None]) -> dict[str, list[str]]:
    """The same for a live detector's events, which are of several kinds and come some time after their place."""
    raised_at = [wording.moment(event.detected_time) or str(event.detected_index) for event in events]
    return {"kind": [event.kind for event in events], "raised at": raised_at} | columns(events, recordings)


def _what(event: Event, recording: Recording | None) -> str:
    if not (event.components and recording and recording.components):
        return wording.what(event)
    names = [_name(j, recording) for j in event.components[:_MOST_NAMED]]
    more = f" and {len(event.components) - len(names)} more" * (len(event.components) > len(names))
    return f"{wording.what(replace(event, components=()))} of {', '.join(names)}{more}"


def shift(event: Event, recording: Recording | None) -> str:
    """From what to what, in the components that moved, and with a rate's unit."""
    unit = " per second" * ("rate" in event.before and _counts_seconds(recording))
    if not event.components or not any(isinstance(value, list) for value in event.before.values()):
        return wording.shift(event) + unit

    def of(j: int) -> str:
        before, after = (
            {k: v[j] for k, v in side.items() if isinstance(v, list)} for side in (event.before, event.after)
        )
        name = f"{_name(j, recording)}: " * (len(event.components) > 1)
        return name + wording.shift(replace(event, before=before, after=after)) + unit

    return "; ".join([*map(of, event.components[:_MOST_NAMED]), *["..."] * (len(event.components) > _MOST_NAMED)])


def estimates(values: Mapping[str, Any], recording: Recording) -> str:
    return wording.estimates(values) + " per second" * (list(values)[-1:] == ["rate"] and _counts_seconds(recording))


def _counts_seconds(recording: Recording | None) -> bool:
    """Whether a rate is per second, and not per unit of the caller's own. A service's times are always seconds."""
    if recording is None or not recording.span or not recording.timeline:
        return recording is None
    return recording.timeline.temporal or wording.moment(recording.span[0]).endswith("Z")


def _name(component: int, recording: Recording | None) -> str:
    """With its number, where another has the same name."""
    if not recording or not recording.components:
        return f"component {component}"
    name = recording.components[component]
    return wording.printable(name) + f" ({component})" * (recording.components.count(name) > 1)


def aligned(table: Mapping[str, Sequence[str]]) -> list[str]:
    """The headings and then the rows as lines, without the columns that are empty."""
    rows = _rows(table)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _rows(table: Mapping[str, Sequence[str]]) -> list[tuple[str, ...]]:
    return list(zip(*([heading, *cells] for heading, cells in table.items() if any(cells)), strict=True))


def _shortened(result: Segmentation) -> dict[str, list[str]]:
    changes, half = result.changes, _MOST_ROWS // 2
    if len(changes) <= _MOST_ROWS:
        return columns(changes, [result._recording] * len(changes))
    ends = columns(changes[:half] + changes[-half:], [result._recording] * _MOST_ROWS)
    return {heading: [*cells[:half], "..." * any(cells), *cells[half:]] for heading, cells in ends.items()}
