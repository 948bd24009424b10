"""A result as a table, for a terminal and for a notebook."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING

from streamcpd import wording

if TYPE_CHECKING:
    from streamcpd.recorded.result import Result

_MOST_ROWS = 20
_SMALLEST_P = 1e-4  # The tail formulas are not checked further out.


def as_text(result: Result) -> str:
    table = _table(result)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
    return "\n".join([_headline(result), *lines])


def as_html(result: Result) -> str:
    def row(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f'<{tag} style="text-align: left">{escape(c)}</{tag}>' for c in cells) + "</tr>"

    html = f"<p>{escape(_headline(result))}</p>"
    if table := _table(result):
        body = "".join(row(cells, "td") for cells in table[1:])
        html += f"<table><thead>{row(table[0], 'th')}</thead><tbody>{body}</tbody></table>"
    return f"<div>{html}</div>"


def _headline(result: Result) -> str:
    recording, count = result._recording, len(result.change_points)
    size = len(recording.values)
    text = f"{count or 'No':{',' if count else ''}} change{'s' * (count > 1)} in {size:,} "
    text += f"{'event' if recording.span else 'sample'}{'s' * (size != 1)}"
    if recording.name:
        text += f" of {wording.printable(recording.name)}"
    notes = [] if result.detector is None else [type(result.detector).__name__]
    if result.period is not None:
        notes.append(f"season of {wording.printable(result.period)} taken out")
    notes.append(f"p < {_SMALLEST_P:g}" if result.p_value < _SMALLEST_P else f"p = {result.p_value:.2g}")
    text += f" ({', '.join(notes)})"
    if not count and result.segments and (estimates := wording.estimates(result.segments[0].estimates)):
        text += f": {estimates}"
    return text


def _table(result: Result) -> list[list[str]]:
    """A header and a row for each change, without the columns that would be empty."""
    changes, half = result.changes, _MOST_ROWS // 2
    if not changes:
        return []
    shown = changes if len(changes) <= _MOST_ROWS else changes[:half] + changes[-half:]
    columns = {
        "index": ["" if result._recording.span else str(event.index) for event in shown],
        "time": [wording.moment(event.time) for event in shown],
        "95 % interval": list(map(wording.interval, shown)),
        "what": list(map(wording.what, shown)),
        "from -> to": list(map(wording.shift, shown)),
        "evidence": list(map(wording.evidence, shown)),
    }
    table = [list(row) for row in zip(*([name, *cells] for name, cells in columns.items() if any(cells)), strict=True)]
    if len(shown) < len(changes):
        table.insert(half + 1, ["..."] * len(table[0]))
    return table
