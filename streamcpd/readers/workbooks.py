"""A workbook's sheet as a grid of cells."""

from __future__ import annotations

import io
from datetime import date, timedelta
from typing import Any

import polars as pl

from streamcpd.errors import InputError
from streamcpd.readers.layout import find_table, grid_of
from streamcpd.readers.options import ReadOptions, cure, listed, quoted


def read_workbook(data: bytes, options: ReadOptions) -> tuple[pl.DataFrame, pl.Series]:
    """The columns of the one sheet that has data, as text, and each row's number in the sheet."""
    try:
        from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum
    except ImportError:
        raise InputError("reading a workbook needs python-calamine: pip install python-calamine") from None
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if options.sheet is not None and options.sheet not in book.sheet_names:
            raise InputError(f"has no sheet {quoted(options.sheet)}. It has {listed(book.sheet_names)}")
        shown = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
        names = shown if options.sheet is None else [options.sheet]
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except CalamineError as error:
        raise InputError(f"cannot be opened as a workbook: {error}") from None

    # A cover or a sheet of notes has few rows with a digit in them.
    candidates = [name for name, rows in sheets.items() if _rows_with_digits(rows) >= 5]
    if len(candidates) > 1:
        raise InputError(f"has data in the sheets {listed(candidates)}. Choose one with {cure('sheet')}")
    rows = sheets[candidates[0]] if candidates else max(sheets.values(), key=_rows_with_digits, default=[])
    skipped = options.skip_rows or 0
    grid = grid_of([[_as_text(cell, options.decimal or ".") for cell in row] for row in rows[skipped:]])
    return find_table(grid, options, first_row=skipped + 1)


def _rows_with_digits(rows: list[list[Any]]) -> int:
    return sum(any(str(cell).lstrip("-")[:1].isdigit() for cell in row) for row in rows[:100])


def _as_text(cell: Any, decimal: str) -> str | None:
    """Cells become text, without loss, so that titles, headers and numbers typed as text are treated as in a CSV."""
    if isinstance(cell, timedelta):
        cell = cell.total_seconds()
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", decimal)
    return cell.isoformat() if isinstance(cell, date) else str(cell) or None
