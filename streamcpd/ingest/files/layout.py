"""Finds the table in a grid of text: past titles to the header, and without blank rows, comments and totals."""

from __future__ import annotations

import logging
import re
from collections import Counter
from collections.abc import Sequence

import polars as pl

from streamcpd.errors import InputError
from streamcpd.ingest.files.columns import TIME_WORD
from streamcpd.ingest.numbers import decimal_marks
from streamcpd.ingest.options import MISSING_WORDS, ReadOptions, cure, quoted
from streamcpd.ingest.times import is_clock, is_date

log = logging.getLogger(__name__)

Row = Sequence[str | None]

HEAD_ROWS = 200
_FOOT_ROWS = 10
_PLAIN_NUMBER = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
# Comments, and what database shells draw around a table.
_NOT_DATA = r"^(?:# |#$|```|\+?-{4}|\(\d+ rows?(?: affected)?\)$|\d+ rows? (?:in set|selected))"
_SUMMARY = re.compile(
    r"(grand |sub)?totals?\b|(sum|summe|gesamt|average|avg|mean|median|min|max|count)\W*$|合计|合計", re.I
)
_TYPE = re.compile(r"varchar|double|float|(big|u)?int\d*|f64|i64|str")
_UNIT = re.compile(
    r"[(\[].*[)\]]|[^\w\s].{0,3}|[nuµmckKMGT]?(s|m|g|l|L|B|iB|b|Hz|V|A|W|Wh|Pa|bps|bar|J|N)([/ ]\S+)?|hPa|pp[mb]|[KCF]"
    r"|(?i:utc|units?|count|percent|(milli|micro)?seconds|sec|min|h|bytes|usd|eur|y{2,4}\W.*|hh:mm.*"
    r"|deg(rees?)?([ _]?\w+)?|celsius|volts?|watts?|meters?|rpm|psi|dbm?|\w{1,5}/(s|sec|min|h)"
    rf"|yr|mo|dy|hr|mn|ts|rn|avg|smp|tot|idx|\d+[sdn]|{_TYPE.pattern})"
)


def kind_of(cell: str | None) -> str | None:
    """``"number"``, ``"date"`` or ``"text"``, and ``None`` for a cell without a value."""
    if cell is None or cell.lower() in MISSING_WORDS:
        return None
    if _PLAIN_NUMBER.fullmatch(cell):
        return "number"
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
    kinds = _data_columns(grid.head(HEAD_ROWS).rows())
    if remarks := _remarks(grid, kinds, names or ()):
        first = _filled(grid.row(remarks[0]))[0]
        log.info("skipped the rows that have no digits, such as row %d (%s)", rows[remarks[0]], quoted(first))
        kept = pl.repeat(True, len(grid), eager=True).scatter(remarks, False)
        grid, rows = grid.filter(kept), rows.filter(kept)
    end = _find_end(grid, kinds)
    if end < len(grid):
        log.info("skipped what stands below the table, from row %d (%s)", rows[end], quoted(_filled(grid.row(end))[0]))
    if end == 0:
        raise InputError("has a header but no data")
    return _named(grid.head(end), names, rows[:end]), rows[:end]


def _remarks(grid: pl.DataFrame, kinds: dict[int, str], names: Row) -> list[int]:
    """The rows of words among dated rows, such as what a program prints when it stops."""
    if (dated := next((place for place, kind in kinds.items() if kind == "date"), None)) is None:
        return []
    places = (~grid.to_series(dated).str.contains("[0-9]")).arg_true()
    if places.is_empty():
        return []
    some = grid[places].select(pl.all().fill_null(""))
    worded = some.select(
        # Another header would mean that the rows below it have other columns.
        ~pl.any_horizontal(pl.nth(list(kinds)).str.contains("[0-9]"), pl.all().is_in(_filled(names)))
        & ~pl.nth(dated).str.to_lowercase().is_in(MISSING_WORDS)
    )
    return places.filter(worded.to_series()).to_list()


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
    found: dict[int, str] = {}
    if not head:
        return found
    for place, cells in enumerate(zip(*head[len(head) // 2 :][-30 if len(head[0]) < 1000 else -5 :], strict=True)):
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
        # Above bare numbers, 95% and 5m are names.
        if len(kinds) > 1 and not all(fits(row)):
            row = [
                None if _has_unit(cell) and not _has_unit(last) else cell
                for cell, last in zip(row, head[-1], strict=True)
            ]
        return wide_enough and bool(fits(row)) and not any(fits(row))

    def is_units(place: int) -> bool:
        # Whatever its words, a header would not leave the times without a name where the row above has one.
        timed = [column for column, kind in kinds.items() if kind == "date" and not head[place][column]]
        return _is_units(head[place]) or any(TIME_WORD.search((head[place - 1][at] or "").lower()) for at in timed)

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
        while header - 1 in candidates and numbers[header] == numbers[header - 1] + 1 and is_units(header):
            header -= 1
        if (
            width == 1
            and header - 1 in candidates
            and numbers[header] == numbers[header - 1] + 1
            and re.search(r"(?<![\w.])\d+[.,]\d", _filled(head[header])[0])
        ):
            return header - 1, header  # It is a spoilt value, to be reported as one.
        first = candidates[-1] + 1
        # With no date in it, a row of units or dashes cannot be a sample that is missing.
        while first < start and (
            all(map(_UNIT.fullmatch, _filled(head[first]))) or (not any(fits(head[first])) and is_units(first))
        ):
            if "date" not in kinds.values() and not any(kind_of(cell) for cell in head[first]):
                break
            first += 1
        if first > header + 1:
            log.info(
                "skipped row %d, below the header (%s)", numbers[header + 1], quoted(_filled(head[header + 1])[-1])
            )
        return header, first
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


def _has_unit(cell: str | None) -> bool:
    return cell is not None and cell[:1].isdigit() and not cell[-1].isdigit() and kind_of(cell) == "number"


def _is_units(row: Row) -> bool:
    """Whether most cells are units, types or dashes."""
    cells = _filled(row)
    if any(map(_TYPE.fullmatch, cells)):
        return all(_TYPE.fullmatch(cell) or cell.startswith(("date", "time")) for cell in cells)
    if any(cell.lower() in ("time", "date", "timestamp", "t") for cell in cells):
        return False
    return 2 * sum(bool(_UNIT.fullmatch(cell)) or not cell.strip("-=+: ") for cell in cells) > len(cells) or not cells


def _is_numbered_header(head: Sequence[Row]) -> bool:
    """pandas heads columns that have no names with 0, 1, 2, and its index with nothing."""
    cells = _filled(head[0])
    if cells != [str(place) for place in range(len(cells))] or len(head) < 2:
        return False
    if head[0][0] is None:
        return head[1][0] is not None
    return len(cells) > 1 and all("." in cell for row in head[1:] for cell in _filled(row))


def _find_end(grid: pl.DataFrame, kinds: dict[int, str]) -> int:
    """The place after the last row of data. Below it may stand totals, and notes that fill one cell."""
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
        # A sentence with a comma in it fills two.
        is_note |= len(kinds) > 1 and " " in cells[0] and all(kind_of(cell) == "text" for cell in cells)
        if not (is_note or is_summary):
            break
        end -= 1
    return end


def _named(grid: pl.DataFrame, header: Row | None, rows: pl.Series) -> pl.DataFrame:
    cells = grid.get_columns()
    used = [
        place for place, column in enumerate(cells) if column.null_count() < len(grid) or (header and header[place])
    ]
    if header is None:
        return pl.DataFrame({"value" if len(used) == 1 else str(place + 1): cells[place] for place in used})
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
        columns[name] = cells[place]
    return pl.DataFrame(columns)
