"""Delimited text as a grid of cells."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from itertools import islice, pairwise

import polars as pl

from streamcpd.errors import InputError
from streamcpd.ingest.files.across import read_across
from streamcpd.ingest.files.cells import Cells
from streamcpd.ingest.files.content import HEAD_BYTES
from streamcpd.ingest.files.layout import HEAD_ROWS, find_table, grid_of, kind_of
from streamcpd.ingest.files.reports import is_report, read_report
from streamcpd.ingest.limits import (
    cell_limit,
    cell_too_long,
    check_cells,
    check_table,
)
from streamcpd.ingest.options import ReadOptions, cure, quoted

# In order of preference: commas and spaces also turn up inside numbers and dates.
_DELIMITERS = "\t;|,"
_NO_DELIMITER = "\x1f"
# The tables that DuckDB, SQLite and ClickHouse draw.
_BARS, _BOX = "│┃║┆", re.compile("[\u2500-\u257f]")
_SEP_LINE = re.compile(rb'"?sep=([ -~\t])"?[,;\t]*\r?\n', re.I)


def read_delimited(data: bytes, options: ReadOptions, wanted: Collection[str] = ()) -> Cells:
    """The columns as text. Of several tables, ``wanted`` chooses the one with a column of such a name."""
    declared = _SEP_LINE.match(data)
    skipped = max(options.skip_rows or 0, bool(declared))
    if skipped:
        data = b"".join(data.split(b"\n", skipped)[skipped:])
    if any(f"\n{bar}".encode() in data[:HEAD_BYTES] for bar in _BARS):
        data = _BOX.sub(lambda drawn: "|" if drawn[0] in _BARS else "", data.decode()).encode()
    head, delimiter = _head(data), options.delimiter or (declared and declared[1].decode())
    aligned = delimiter in (None, " ") and options.header is not False and is_report(head)
    if aligned and (report := read_report(data, options, wanted, skipped + 1)):
        return report
    delimiter = delimiter or _find_delimiter(head, options)
    if delimiter == " ":
        data = _single_spaced(data)
    if len(head) == 1 and _is_one_row(data, delimiter):
        data, delimiter = data.strip().replace(delimiter.encode(), b"\n"), _NO_DELIMITER
    grid = _read_grid(data, delimiter, skipped, options)
    if len(data) > cell_limit(options):
        check_cells(grid, options, skipped + 1)
    cells = read_across(grid, skipped + 1, wanted) or Cells(*find_table(grid, options, first_row=skipped + 1))
    return replace(cells, delimiter=delimiter)


def _is_one_row(data: bytes, delimiter: str) -> bool:
    """Whether all there is is one line of numbers."""
    cells = next(csv.reader([data[:4096].strip().decode(errors="ignore").partition("\n")[0]], delimiter=delimiter))
    numeric = len(cells) > 3 and all(kind_of(cell.strip()) in ("number", None) for cell in cells[:100])
    return numeric and b"\n" not in data.strip() and not any(delimiter in cell for cell in cells)


def _head(data: bytes) -> list[str]:
    lines = data[:HEAD_BYTES].decode(errors="ignore").split("\n")
    if len(data) > HEAD_BYTES and len(lines) > 1:
        lines.pop()
    return list(islice((line.rstrip("\r") for line in lines if line.strip()), HEAD_ROWS))


def _widths(lines: list[str], delimiter: str) -> list[int]:
    try:
        return [len(row) for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True)]
    except csv.Error:
        return [line.count(delimiter) + 1 for line in lines]


def _find_delimiter(lines: list[str], options: ReadOptions) -> str:
    body = [line.strip() for line in lines[len(lines) // 2 :]]
    if 2 * sum(kind_of(line) == "date" and "," in line for line in body[:30]) > len(body[:30]):
        return _dates_alone_or_with_counts(lines, options)
    if 2 * sum(kind_of(line) != "text" for line in body[:30]) > len(body[:30]):
        return _one_column_or_two(lines, options)
    agreeing = {}
    for delimiter in _DELIMITERS:
        widths = _widths(lines, delimiter)
        usual = Counter(widths[len(widths) // 2 :]).most_common(1)
        if usual and usual[0][0] > 1:
            # Rows may leave out empty cells at their end, and so all rows that are split at all count.
            agreeing[delimiter] = sum(width > 1 for width in widths)
    if agreeing:
        return max(agreeing, key=agreeing.__getitem__)
    spaced = [line.split() for line in body]
    if 2 * sum(len(cells) > 1 and "number" in map(kind_of, cells) for cells in spaced) > len(spaced):
        return " "
    # Most rows have one cell, but the header may have more.
    return next((delimiter for delimiter in _DELIMITERS if _widths(lines[:1], delimiter) > [1]), _NO_DELIMITER)


def _one_column_or_two(lines: list[str], options: ReadOptions) -> str:
    """Each line reads as one value. But ``12,5`` and ``12 345`` may also be two."""
    values = [line.strip() for line in lines if kind_of(line.strip()) == "number"]
    above = lines[: [line.strip() for line in lines].index(values[0])] if values else []
    for delimiter in ", ":
        pairs = [value.split(delimiter) for value in values]
        split = [pair for pair in pairs if len(pair) > 1 and all(kind_of(cell) in ("number", None) for cell in pair)]
        if not values or len(split) < len(pairs) or (delimiter == "," and options.decimal == ","):
            continue
        if above and _widths(above[-1:], delimiter)[0] >= len(pairs[0]) and not re.search(r"\(.*,.*\)", above[-1]):
            return delimiter
        firsts = [int(pair[0]) for pair in pairs if pair[0].isdigit()]
        steps = {later - earlier for earlier, later in pairwise(firsts)}
        if steps and 0 not in steps and (len(steps) == 1 or min(firsts) > 1e8):
            return delimiter
        if not above and options.decimal is None:
            raise InputError(
                f"{quoted(values[0])} may be one number or two columns. For one, give {cure('decimal', ',', '.')}; "
                f"for two, {cure('delimiter', repr(delimiter))}"
            )
    # Two columns of which the second is mostly empty, or is left out.
    return next((delimiter for delimiter in "\t;" if any(delimiter in line for line in lines)), _NO_DELIMITER)


def _dates_alone_or_with_counts(lines: list[str], options: ReadOptions) -> str:
    """Each line reads as a date. But the end of ``2024-03-10 14:05:00,250`` or ``Jan 10,24`` may be a second column."""
    first = next(place for place, line in enumerate(lines) if kind_of(line.strip()) == "date")
    above = [line for line in lines[:first] if kind_of(line.partition(",")[0].strip()) != "date"]
    if _widths(above[-1:], ",") == _widths(lines[first : first + 1], ","):
        return ","
    ends = [found[1] for line in lines[first:] if (found := re.search(r":\d\d,(\d+)\s*$", line))]
    if len(set(map(len, ends))) > 1 or (ends and len(ends[0]) % 3):
        return ","  # Fractions of a second come in 3, 6 or 9 digits.
    if ends and not above and options.decimal is None and not any(end.startswith("0") for end in ends):
        raise InputError(
            f"{quoted(lines[first].strip())} may be one time or two columns. For one, give {cure('decimal', ',')}; "
            f"for two, {cure('delimiter', ',')}"
        )
    return "," if ends and not above and options.decimal == "." else _NO_DELIMITER


def _single_spaced(data: bytes) -> bytes:
    data = b"\n" + data.replace(b"\t", b" ").replace(b"\r", b"")
    while b"  " in data:
        data = data.replace(b"  ", b" ")
    data = data.replace(b"\n ", b"\n").replace(b" \n", b"\n")
    # numpy writes its header as a comment. Other comments would fall apart into cells, so they are blanked.
    comments = re.match(rb"(\n#.*)+", data)
    if comments:
        notes, rest = comments[0].split(b"\n#")[1:], data[comments.end() :]
        width = len(rest[:HEAD_BYTES].lstrip().partition(b"\n")[0].split())
        above, last = ([], *(note.decode().split() for note in notes))[-2:]
        # The last may hold the units of names above it. Numbers there would pass for data.
        has_names = len(above) == width and all(kind_of(cell) == "text" for cell in above)
        headers = notes[-2 if has_names else -1 :] if len(last) == width else []
        data = b"\n" * (len(notes) - len(headers)) + b"".join(b"\n" + note.strip() for note in headers) + rest
    return data[1:]


def _read_grid(data: bytes, delimiter: str, skipped: int, options: ReadOptions) -> pl.DataFrame:
    width = max(_widths(_head(data), delimiter), default=1)
    check_table(lines := data.count(b"\n"), width, options)
    # polars is fast and the csv module is forgiving: of quotes after a space or within a cell, and of long rows.
    has_quotes = b'"' in data
    if delimiter == " " or not has_quotes or f'{delimiter} "'.encode() not in data:
        names = delimiter.join(f"c{place}" for place in range(width)).encode()
        try:
            grid = pl.read_csv(names + b"\n" + data, separator=delimiter, infer_schema=False)
            if not has_quotes or len(grid) >= lines:
                return grid
        except pl.exceptions.PolarsError:
            pass
    text = io.StringIO(data.decode(), newline="")
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=not re.search(rb'" +[,;\r\n]', data))
    rows: list[list[str | None]] = []
    line, usual_limit = 0, csv.field_size_limit(min(cell_limit(options), 2**31 - 1))
    try:
        for row in reader:
            check_table(0, len(row), options)
            rows.append([cell or None for cell in row])
            line = reader.line_num
    except csv.Error as error:
        if "limit" in str(error) and reader.line_num == line + 1:
            raise cell_too_long(skipped + line + 1, options) from None
        raise InputError(f"line {skipped + line + 1} has a quote that is not closed where its cell ends") from None
    finally:
        csv.field_size_limit(usual_limit)
    check_table(len(rows), max(map(len, rows), default=0), options)
    return grid_of(rows)
