"""Finds the table in a grid of text: past titles to the header, and without blank rows, comments and totals."""

from __future__ import annotations

import logging
import re
from collections import Counter
from collections.abc import Sequence

import polars as pl

from streamcpd.errors import InputError
from streamcpd.readers.dates import is_clock, is_date
from streamcpd.readers.numerals import MISSING_WORDS, decimal_marks
from streamcpd.readers.options import ReadOptions, cure, quoted

log = logging.getLogger(__name__)

Row = Sequence[str | None]

HEAD_ROWS = 200
_FOOT_ROWS = 10
# Comments, and what database shells draw around a table.
_NOT_DATA = r"^(?:# |#$|```|\+?-{4}|\(\d+ rows?\)$)"
_SUMMARY = re.compile(
    r"(grand |sub)?totals?\b|(sum|summe|gesamt|average|avg|mean|median|min|max|count)\W*$|合计|合計", re.I
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[^\w\s].{0,3}|[nuµmkKMGT]?(s|m|g|l|B|iB|b|Hz|V|A|W|Wh|Pa|bps)(/\w+)?|hPa|ppm|sec|min|h|deg ?[CF]?|K"
    r"|(?i:utc|units?|count|percent|seconds|bytes|usd|eur|y{2,4}\W.*)"
)


def kind_of(cell: str | None) -> str | None:
    """``"number"``, ``"date"`` or ``"text"``, and ``None`` for a cell without a value."""
    if cell is None or cell.lower() in MISSING_WORDS:
        return None
    if is_clock(cell) or ((not decimal_marks(cell) or cell[-1].isalpha()) and is_date(cell)):
        return "date"
    return "number" if decimal_marks(cell) or cell.lower() in ("true", "false") else "text"


def grid_of(rows: Sequence[Row]) -> pl.DataFrame:
    """Rows of any lengths as a grid."""
    width = max(map(len, rows), default=0)
    columns = {str(place): [row[place] if place < len(row) else None for row in rows] for place in range(width)}
    return pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String))


def find_table(grid: pl.DataFrame, options: ReadOptions, first_row: int = 1) -> tuple[pl.DataFrame, pl.Series]:
    """The table's columns under their names, and the number that each of its rows has in the file."""
    grid, rows = _without_blanks(grid, first_row)
    if grid.is_empty():
        raise InputError("is empty")
    header, start = _find_header(grid.head(HEAD_ROWS).rows(), rows.head(HEAD_ROWS).to_list(), options)
    if above := start if header is None else header:
        log.info("skipped what stands above the table, up to row %d", rows[above - 1])
    names = None if header is None else grid.row(header)
    grid, rows = grid[start:], rows[start:]

    extra = grid[:, 0].str.contains(_NOT_DATA)
    if names and any(kind_of(name) == "text" for name in names):
        repeated = (pl.col(column).eq_missing(name) for column, name in zip(grid.columns, names, strict=True))
        extra = extra | grid.select(pl.all_horizontal(repeated)).to_series()
    if (extra := extra.fill_null(False)).any():
        grid, rows = grid.filter(~extra), rows.filter(~extra)
    end = _find_end(grid)
    if end < len(grid):
        log.info("skipped what stands below the table, from row %d (%s)", rows[end], quoted(_filled(grid.row(end))[0]))
    if end == 0:
        raise InputError("has a header but no data")
    return _named(grid[:end], names, rows[:end]), rows[:end]


def _without_blanks(grid: pl.DataFrame, first_row: int) -> tuple[pl.DataFrame, pl.Series]:
    rows = pl.int_range(first_row, first_row + len(grid), dtype=pl.UInt32, eager=True)
    if grid.is_empty():
        return grid, rows
    # In a single column, "" is how writers tell a missing value from a blank line.
    kept = (grid[:, 0] == "").fill_null(False) & (grid.width == 1)
    grid = grid.select(pl.all().str.strip_chars()).select(
        pl.when(pl.col(name) != "").then(name) for name in grid.columns
    )
    kept |= grid.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
    return (grid, rows) if kept.all() else (grid.filter(kept), rows.filter(kept))


def _filled(row: Row) -> list[str]:
    return [cell for cell in row if cell is not None]


def _data_columns(head: Sequence[Row]) -> dict[int, str]:
    """The columns that hold numbers or dates, judged by rows well below any title."""
    found = {}
    for place, cells in enumerate(zip(*head[len(head) // 2 :][-30:], strict=True)):
        usual = Counter(filter(None, map(kind_of, cells))).most_common(1)
        if usual and usual[0][0] != "text":
            found[place] = usual[0][0]
    return found


def _find_header(head: Sequence[Row], numbers: list[int], options: ReadOptions) -> tuple[int | None, int]:
    """The places of the header, if there is one, and of the first row of data."""
    if options.header is not None and options.skip_rows is not None:
        return (0, 1) if options.header else (None, 0)
    kinds = _data_columns(head)
    if not kinds:
        width = max(len(_filled(row)) for row in head)
        widest = next(place for place, row in enumerate(head) if len(_filled(row)) == width)
        return (None, 0) if options.header is False else (widest, widest + 1)

    def fits(row: Row) -> list[bool]:
        return [kind == kinds[place] for place in kinds if (kind := kind_of(row[place]))]

    def names_columns(row: Row) -> bool:
        # One cell above a wider table is a title, unless the other is the nameless index of pandas.
        wide_enough = len(_filled(row)) > 1 or width == 1 or (width == 2 and row[0] is None)
        return wide_enough and bool(fits(row)) and not any(fits(row))

    width = max(len(_filled(row)) for row in head[len(head) // 2 :])
    start = next((place for place, row in enumerate(head) if fits(row) and all(fits(row))), 0)
    # Details of an export, such as "Rows,500", can pass for data. A gap or a wider header below gives them away.
    for place in range(start + 1, min(len(head) // 2, start + 30)):
        if width > 1 and names_columns(head[place]) and not any(map(names_columns, head[:start][-1:])):
            narrow = all(len(_filled(row)) < len(_filled(head[place])) for row in head[:place])
            if narrow or numbers[place] > numbers[place - 1] + 1:
                start = next((later for later in range(place, len(head)) if any(fits(head[later]))), place + 1)
                break
    if options.header is False:
        return None, start

    candidates = [place for place in range(start) if names_columns(head[place])]
    if candidates:
        header = candidates[-1]
        if header - 1 in candidates and numbers[header] == numbers[header - 1] + 1:
            cells = _filled(head[header])
            if all(_UNIT.fullmatch(cell) or not cell.strip("-=+: ") for cell in cells):
                log.info("skipped row %d, below the header (%s)", numbers[header], quoted(cells[-1]))
                return header - 1, header + 1
            if width == 1 and re.search(r"(?<![\w.])\d+[.,]\d", cells[0]):
                header -= 1  # It is a spoilt value, to be reported as one.
        # Dashes for "no unit", or a rule. With no date in it either, the row cannot be a sample that is missing.
        is_filler = header + 1 < start and "date" in kinds.values() and not any(map(kind_of, head[header + 1]))
        return header, header + 1 + is_filler
    doubtful = next((place for place in range(start) if any(fits(head[place]))), None)
    if options.header or _is_numbered_header(head[start:]):
        header = start if doubtful is None else doubtful
        return header, header + 1
    if doubtful is not None:
        raise InputError(
            f"row {numbers[doubtful]} ({quoted(', '.join(_filled(head[doubtful])))}) may be a header or data. "
            "Say which with --header or --no-header (in a config: read.header), or pass it with --skip-rows"
        )
    # Rows without any value are data that is missing, not a title.
    while start and not any(map(kind_of, head[start - 1])):
        start -= 1
    return None, start


def _is_numbered_header(head: Sequence[Row]) -> bool:
    """pandas heads columns that have no names with 0, 1, 2, and its index with nothing."""
    cells = _filled(head[0])
    if cells != [str(place) for place in range(len(cells))] or len(head) < 2:
        return False
    if head[0][0] is None:
        return head[1][0] is not None
    return len(cells) > 1 and all("." in cell for row in head[1:] for cell in _filled(row))


def _find_end(grid: pl.DataFrame) -> int:
    """The place after the last row of data. Below it may stand totals, and notes that fill one cell."""
    kinds = _data_columns(grid.head(HEAD_ROWS).rows())
    end = len(grid)
    while end > max(len(grid) - _FOOT_ROWS, 1):
        row = grid.row(end - 1)
        cells = _filled(row)
        if not cells or kind_of(cells[0]) != "text":
            break
        place = row.index(cells[0])
        is_note = len(cells) == 1 and place == 0 and len(_filled(grid.row(0))) > 1 and not cells[0][0].isdigit()
        # A series may be called "total" too, but then it has more rows than one.
        is_summary = _SUMMARY.match(cells[0]) and (place in kinds or (grid[:, place] == cells[0]).sum() == 1)
        if not (is_note or is_summary):
            break
        end -= 1
    return end


def _named(grid: pl.DataFrame, header: Row | None, rows: pl.Series) -> pl.DataFrame:
    used = [place for place, column in enumerate(grid) if column.null_count() < len(grid) or (header and header[place])]
    if header is None:
        return pl.DataFrame({"value" if len(used) == 1 else str(place + 1): grid[:, place] for place in used})
    last_named = max(place for place, name in enumerate(header) if name)
    if beyond := [place for place in used if place > last_named]:
        place = grid[:, beyond[0]].is_not_null().arg_true()[0]
        raise InputError(
            f"row {rows[place]} has more cells than the header has names: {quoted(grid[place, beyond[0]])} is left "
            f"over. Put quotes around cells that contain the delimiter, or check {cure('delimiter')}"
        )
    columns: dict[str, pl.Series] = {}
    for place in used:
        name = " ".join((header[place] or "").removeprefix("# ").split()) or str(place + 1)
        while name in columns:
            name += f"_{place + 1}"
        columns[name] = grid[:, place]
    return pl.DataFrame(columns)
