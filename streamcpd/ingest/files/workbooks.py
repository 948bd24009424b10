"""A workbook's sheet as a grid of cells."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Collection, Iterable
from datetime import date, timedelta
from typing import Any

from streamcpd.errors import InputError
from streamcpd.extras import require
from streamcpd.ingest.files.across import read_across
from streamcpd.ingest.files.cells import Cells
from streamcpd.ingest.files.layout import find_table, grid_of
from streamcpd.ingest.limits import check_cells, check_memory, check_table, in_bytes
from streamcpd.ingest.options import ReadOptions, cure, listed, quoted

_BYTES_A_CELL = 64
_FILLED_CELL = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>/]*>')  # One that only has a format takes nothing.


def read_workbook(data: bytes, options: ReadOptions, wanted: Collection[str] = ()) -> Cells:
    """The columns of the one sheet that has data, as text."""
    require("excel", "Reading a workbook")
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    try:
        if zipfile.is_zipfile(io.BytesIO(data)):  # unlike the old format
            _check_size(zipfile.ZipFile(io.BytesIO(data)))
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if options.sheet is not None and options.sheet not in book.sheet_names:
            raise InputError(f"has no sheet {quoted(options.sheet)}. It has {listed(book.sheet_names)}")
        shown = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
        names = shown if options.sheet is None else [options.sheet]
        sheets = {
            name: book.get_sheet_by_name(name, load_merged_cells=False).to_python(skip_empty_area=False)
            for name in names
        }
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # Damage shows in many ways, and a panic in Rust is no Exception.
        raise InputError(f"cannot be opened as a workbook: {error}") from None

    # A cover or a sheet of notes has few rows with a digit in them.
    candidates = [name for name, rows in sheets.items() if _rows_with_digits(rows) >= 5]
    if len(candidates) > 1:
        raise InputError(f"has data in the sheets {listed(candidates)}. Choose one with {cure('sheet')}")
    rows = sheets[candidates[0]] if candidates else max(sheets.values(), key=_rows_with_digits, default=[])
    check_table(len(rows), max(map(len, rows), default=0), options)
    skipped = options.skip_rows or 0
    grid = grid_of([[_as_text(cell, options.decimal or ".") for cell in row] for row in rows[skipped:]])
    check_cells(grid, options, skipped + 1)
    return read_across(grid, skipped + 1, wanted) or Cells(*find_table(grid, options, first_row=skipped + 1))


def _check_size(archive: zipfile.ZipFile) -> None:
    """A sheet is read as a rectangle from A1, so one cell far out takes as much memory as a full sheet."""
    size = sum(member.file_size for member in archive.infolist())
    check_memory(size, f"unpacked, its {in_bytes(size)}")
    for name in archive.namelist():
        rows, columns = _corner(cell.groups() for cell in _FILLED_CELL.finditer(archive.read(name)))
        check_memory(_BYTES_A_CELL * rows * columns, f"a sheet of {rows:,} rows and {columns:,} columns")


def _corner(cells: Iterable[tuple[bytes, ...]]) -> tuple[int, int]:
    rows, last = 0, b""
    for letters, row in cells:
        rows, last = max(rows, int(row)), max(last, letters.rjust(3))
    return rows, sum((letter - ord("@")) * 26**place for place, letter in enumerate(last.strip()[::-1]))


def _rows_with_digits(rows: list[list[Any]]) -> int:
    return sum(any(str(cell).lstrip("-")[:1].isdigit() for cell in row) for row in rows[:100])


def _as_text(cell: Any, decimal: str) -> str | None:
    """Cells become text, without loss, so that titles, headers and numbers typed as text are treated as in a CSV."""
    if isinstance(cell, timedelta):
        cell = cell.total_seconds()
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", decimal)
    return cell.isoformat() if isinstance(cell, date) else str(cell) or None
