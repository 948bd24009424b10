"""Tables whose times run across the columns, with a row for each series."""

from __future__ import annotations

import logging
import re
from collections.abc import Collection, Sequence
from itertools import pairwise

import polars as pl

from streamcpd.ingest.files.cells import Cells
from streamcpd.ingest.files.columns import TIME_NAME, words_of
from streamcpd.ingest.files.dates import month_column
from streamcpd.ingest.files.layout import Row, kind_of
from streamcpd.ingest.months import in_english, month_numbers
from streamcpd.ingest.times import is_date, is_epoch

log = logging.getLogger(__name__)

_FEWEST = 5
_TITLE_ROWS = 30
_YEAR = re.compile(r"(?:[XY]|FY ?|YR)?(1[6-9]\d\d|2[01]\d\d)(?:\.0| \[YR\d{4}\]| ?\*+)?")
_MONTH_AND_MORE = range(12, 24)  # columns: a year's months, and perhaps their totals


def read_across(grid: pl.DataFrame, first_row: int, wanted: Collection[str] = ()) -> Cells | None:
    """A row for each cell, or ``None`` if the times do not run across or a name in ``wanted`` is one of them."""
    if grid.width < _FEWEST:
        return None
    head = [[(cell and cell.strip()) or None for cell in row] for row in grid.head(_TITLE_ROWS).iter_rows()]
    # Only the first wide row can be a header. Later ones that look like years are data.
    place = next((place for place, row in enumerate(head[:-1]) if sum(map(bool, row)) >= _FEWEST), None)
    if place is None:
        return None
    header, below = head[place], [row for row in head[place + 1 :] if any(row)]
    times = _times_in(header, below) if below else {}
    if not times or any(header[column] in wanted for column in times):
        return None
    body = grid.slice(place + 1).select(pl.all().str.strip_chars().replace("", None))
    rows = pl.int_range(len(body), dtype=pl.UInt32, eager=True) + (first_row + place + 1)
    filled = body.select(pl.any_horizontal(pl.nth(list(times)).is_not_null())).to_series()
    filled &= ~(body[:, min(times)].eq_missing(header[min(times)]) & body[:, max(times)].eq_missing(header[max(times)]))
    body, rows = body.filter(filled), rows.filter(filled)
    labels = {_label_name(header, column): body[:, column] for column in range(min(times))}
    if body.is_empty() or (cells := _stacked(body, rows, labels, times)) is None:
        return None
    if re.search(r"(?i)\\time", header[0] or ""):  # Eurostat puts letters for "estimated" and the like after a value.
        cells.frame.replace_column(-1, cells.frame["value"].str.replace(r" +[a-z@]+$", ""))
    log.info("the times run across the columns, in row %d", first_row + place)
    return cells


def _label_name(header: Row, column: int) -> str:
    name = (header[column] or "").partition("\\")[0]
    return name if name and name not in ("time", "value", *header[:column]) else "series" + "_" * column


def _times_in(header: Row, below: Sequence[Row]) -> dict[int, str]:
    """By column. Months without a year are given as their numbers."""
    cells = {column: cell for column, cell in enumerate(header) if cell}
    years = {column: found[1] for column, cell in cells.items() if (found := _YEAR.fullmatch(cell))}
    if _most(years, cells) and _ordered([int(year) for year in years.values()]):
        steps = {abs(int(later) - int(earlier)) for earlier, later in pairwise(years.values())}
        return years if len(steps) == 1 or (len(years) >= 8 and 1 in steps) else {}
    if len(cells) in _MONTH_AND_MORE and any(_YEAR.fullmatch(cell or "") for cell in below[0][:3]):
        numbers = zip(cells, month_numbers(list(cells.values())) or (), strict=False)
        months = {column: f"{number:02}" for column, number in numbers if number}
        if len(set(months.values())) == len(months) == 12:
            return months
    last = max(cells, key=lambda column: (column <= 2 * len(header) // 3, column))
    if any(kind_of(row[last]) in ("date", "text") for row in below[:1]):
        return {}
    if kind_of(cells[last]) == "number":
        numbered = {column: cell for column, cell in cells.items() if re.fullmatch(r"\d+(\.\d+)?", cell)}
        if len(numbered) < 8 or not _most(numbered, cells) or not _ordered(list(map(float, numbered.values()))):
            return {}
        named = 0 not in numbered and TIME_NAME.fullmatch(words_of(header[0] or ""))
        return numbered if _are_epochs(numbered.values(), below[0][last]) or named else {}
    if not re.search(r"\d\d", cells[last]):
        return {}
    english = dict(zip(cells, in_english(list(cells.values())), strict=True))
    dated = {column: cell for column, cell in english.items() if is_date(cell) or kind_of(cell) == "date"}
    return dated if _most(dated, cells) else {}


def _most(times: Collection[int], cells: Collection[int]) -> bool:
    return len(times) >= _FEWEST and 2 * len(times) > len(cells)


def _ordered(numbers: Sequence[float]) -> bool:
    return len(numbers) > 1 and sorted(set(numbers)) in (numbers, numbers[::-1])


def _are_epochs(cells: Collection[str], value: str | None) -> bool:
    """Unless the value below them is one too, as in a row of large counters."""
    epochs = [bool(re.fullmatch(r"[\d.]{9,19}", cell)) and is_epoch(cell) for cell in (*cells, value or "")]
    return all(epochs[:-1]) and not (epochs[-1] and "." not in str(value))


def _stacked(body: pl.DataFrame, rows: pl.Series, labels: dict[str, pl.Series], times: dict[int, str]) -> Cells | None:
    places = pl.int_range(len(body) * len(times), eager=True)
    row = places % len(body)
    time = pl.Series("time", list(times.values())).gather(places // len(body))
    kept = None
    for name, column in list(labels.items()):
        # The rows of a calendar are its years or its months.
        if len(time[0]) == 2 and (years := column.str.extract(f"^{_YEAR.pattern}$")).count() > len(column) / 2:
            time = (years.gather(row) + "-" + time).alias("time")
        elif len(time[0]) == 4 and column.n_unique() in range(12, 15) and (numbers := month_column(column)) is not None:
            time = time + "-" + numbers.cast(pl.String).str.zfill(2).gather(row)
        elif 2 * sum(kind_of(cell) == "date" for cell in column.head(9)) > min(len(column), 9):
            return None  # The times run down after all.
        else:
            continue
        kept = time.is_not_null()
        del labels[name]
        break
    if kept is None and len(body) > 1 and (not labels or pl.DataFrame(labels).is_duplicated().any()):
        labels["row"] = rows.cast(pl.String)
    values = pl.concat([body.to_series(column).alias("value") for column in times])
    frame = pl.DataFrame([*(column.gather(row).alias(name) for name, column in labels.items()), time, values])
    order = pl.DataFrame({"row": row}).select(pl.arg_sort_by("row", maintain_order=True)).to_series()
    if kept is not None:
        order = time.arg_sort().filter(time.sort().is_not_null())
    return Cells(frame[order], rows.gather(row).gather(order), tuple(labels), "value")
