"""What programs such as sar, vmstat and iostat print: columns aligned with spaces, between banners and headers."""

from __future__ import annotations

import logging
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from streamcpd.errors import InputError
from streamcpd.ingest.files.cells import Cells
from streamcpd.ingest.files.dates import clocks, dates
from streamcpd.ingest.files.layout import find_table, grid_of, kind_of
from streamcpd.ingest.limits import check_memory, check_table
from streamcpd.ingest.options import ReadOptions, quoted
from streamcpd.ingest.times import is_clock

log = logging.getLogger(__name__)

_DAY = r"(?:\d{1,4}[-/.]\d\d?(?:[-/.]\d{2,4})?|\d{8})"
_CLOCK = r"\d\d?:\d\d:\d\d(?:\.\d+)?(?: [AP]M\b)?"
_CELL = re.compile(rf"(?:{_DAY} +)?{_CLOCK}(?!\S)|{_DAY} +\d\d:\d\d(?!\S)|\S+")
_STAMP = re.compile(rf"(?:{_DAY}[ T]+)?{_CLOCK}(?:Z|[-+][\d:]+)?")
_NUMBER = re.compile(r"(?<!\S)[-+]?\d+(?:[.,]\d+)*(?:[eE][-+]?\d+|%|[A-Za-z]{1,3})?(?!\S)")
_SYSSTAT = re.compile(r"(?:Linux|SunOS|AIX|HP-UX) .*\s(\d{1,4}[-/.]\d\d[-/.]\d{2,4})(?:\s|$)")
_GROUPS = re.compile(r"\s*-+[a-z][\w/-]*-(?: +-*[\w/-]+)*\s*")  # dstat's, under which bars divide the groups
_RATE = re.compile(r"(?<!\S)%\w|\w/s(?!\S)")
_BYTES_A_BYTE = 15


@dataclass
class _HeadedRows:
    """The rows under one header, however often it is repeated."""

    headers: list[list[str]]
    stamped: bool
    rows: list[Sequence[str | None]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    days: list[str | None] = field(default_factory=list)


def is_report(head: Sequence[str]) -> bool:
    """Whether the first lines are aligned with spaces, and are more than one header above one table."""
    if any(_SYSSTAT.match(line) or _GROUPS.fullmatch(line) for line in head[:3]):
        return len(head) > 3 and not any(";" in line for line in head)
    body = [line for line in head[len(head) // 2 :] if _NUMBER.search(line) and kind_of(line.strip()) != "date"]
    if len(body) < 3 or any(re.search(r'[;|"\t]|,(?!\d+(?!\S))|\D,|:\d\d,', line) for line in body):
        return False
    if 2 * sum(len(_CELL.findall(line)) > 1 and kind_of(line.strip()) == "text" for line in body) <= len(body):
        return False
    words = [line.lstrip("# ") for line in head if not _NUMBER.search(line) and kind_of(line.strip()) == "text"]
    widths = {len(split(line)) for line in body for split in (str.split, _CELL.findall, _wide_cells)} - {1}
    if not any(
        abs(len(split(line)) - width) <= 1 for line in words for split in (str.split, _wide_cells) for width in widths
    ):
        return False
    plain = {len(line.split()) for line in head if line[:1] != "#"}
    return len(plain) > 1 or sum(len(line.split()) in plain for line in words) > 1 or any(map(_STAMP.match, words))


def _wide_cells(line: str) -> list[str]:
    """For cells that have single spaces in them."""
    return re.split(r"\s{2,}", line.strip())


def read_report(data: bytes, options: ReadOptions, wanted: Collection[str], first_line: int) -> Cells | None:
    """The report's table or, of several, the one with a column that is ``wanted``. ``None`` if no header fits."""
    check_memory(_BYTES_A_BYTE * len(data), "its lines")
    sections, skipped = _sections(data.decode().split("\n"), first_line)
    # If many lines of numbers belong to no table, the headers were not understood.
    if sum(is_row for *_, is_row in skipped) >= 3 + sum(len(section.rows) for section in sections) / 4 or not sections:
        return None
    longest = max(len(section.rows) for section in sections)
    found = [_cells(section, options) for section in sections]
    chosen = [cells for cells in found if cells.has(wanted)]
    chosen = chosen or [cells for cells in found if len(cells.frame) > min(longest / 10, 2)] or found
    if len(chosen) > 1:
        chosen = [cells for cells in chosen if all(cells.has([name]) for name in wanted)] or chosen
    if len(chosen) > 1:
        tables = "; ".join(cells.outline() for cells in chosen[:8])
        raise InputError(f"holds {len(chosen)} tables ({tables}). Choose with --column, by a name that only one has")
    if skipped:
        number, line, _ = max(skipped, key=lambda one: one[2])
        log.info("skipped what is not part of the table, such as line %d (%s)", number, quoted(" ".join(line.split())))
    return chosen[0]


def _sections(lines: Sequence[str], first_line: int) -> tuple[list[_HeadedRows], list[tuple[int, str, bool]]]:
    """The sections, and the lines that are in none, with whether each is mostly numbers."""
    sections: dict[tuple[str, ...], _HeadedRows] = {}
    section, day, moment, after_gap = None, None, None, True
    skipped: list[tuple[int, str, bool]] = []
    above: list[str] = []  # the lines of words since the last row
    barred = any(map(_GROUPS.fullmatch, lines[:5]))
    for number, line in enumerate(lines, first_line):
        if barred and (_GROUPS.fullmatch(line) or (above and _GROUPS.fullmatch(above[-1]))):
            above.append(line.replace("|", " "))  # Its names may look like numbers: 1m, 5m.
            continue
        line = line.replace("|", " ") if barred else line
        if not (cells := _CELL.findall(line)):
            after_gap = True
            continue
        stamped = _STAMP.fullmatch(cells[0]) is not None
        if banner := _SYSSTAT.match(line):
            day = banner[1]
            skipped.append((number, line, False))
        elif (
            len(cells) in (1, 5, 6, 7) and ":" in line and kind_of(line.strip()) == "date" and not _fits(section, cells)
        ):
            moment, after_gap = line.strip(), True
        elif (section and section.stamped and not stamped and re.match(r"[^\W\d]\S* ?:\s", line)) or "RESTART" in cells:
            skipped.append((number, line, False))  # Average:, in any language
        elif cells[0][0] == "#" or (
            not _NUMBER.search(line)
            and ((day or _RATE.search(line)) if stamped else not _is_row_of_words(section, cells, after_gap or above))
        ):
            above.append(line.lstrip("# "))
        else:
            if above and (headers := _headers(above, line)):
                section = sections.setdefault(tuple(headers[-1]), _HeadedRows(headers, stamped))
                after_gap = False
            if section is None or (row := _row(section, line, cells, number)) is None:
                skipped.append((number, line, 2 * len(_NUMBER.findall(line)) >= len(cells)))
                continue
            section.rows.append([*row, moment])
            section.lines.append(number)
            section.days.append(day)
            above, after_gap = [], False
    return [section for section in sections.values() if section.rows], skipped


def _fits(section: _HeadedRows | None, cells: Sequence[str]) -> bool:
    return section is not None and section.stamped and len(cells) > 1


def _is_row_of_words(section: _HeadedRows | None, cells: list[str], after_break: object) -> bool:
    """A line without numbers that goes on a table is a row whose values are missing or spoilt."""
    if section is None or after_break or cells in section.headers:
        return False
    return len(cells) == len(section.headers[-1]) and not any("--" in cell for cell in cells)


def _headers(above: Sequence[str], row: str) -> list[list[str]]:
    """The names in those lines that fit the row: a header, and perhaps a row of units."""
    cells, found = _CELL.findall(row), []  # type: ignore[var-annotated]
    for line in reversed(above):
        if not line.strip("-=+ \r"):
            continue
        names = _CELL.findall(line)
        if names and _STAMP.fullmatch(names[0]):
            names[0] = "time"
        if (
            len(names) > len(cells)
            and (pair := next((at for at, cell in enumerate(cells) if " " in cell), None)) is not None
        ):
            del names[pair]  # "Date Time"
        if len(names) == len(cells) + 1 and names[0].endswith(":"):
            del names[0]
        if len(names) == len(cells) - 1 and cells[0].endswith(":"):
            names.insert(0, "name")
        if len(names) != len(cells) and len(_wide_cells(line)) == len(_wide_cells(row)) > 1:
            names = _wide_cells(line)
        elif len(names) != len(cells) and not (1 < len(names) < len(cells) and _ends_in_words(cells, len(names))):
            break
        found.insert(0, names)
    return found[-2:]


def _ends_in_words(cells: Sequence[str], width: int) -> bool:
    """Whether the last column is text, such as a command, which may have spaces in it."""
    return kind_of(cells[width - 1]) == "text"


def _row(section: _HeadedRows, line: str, cells: list[str], number: int) -> list[str | None] | None:
    """The line's cells, or ``None`` if it is a sentence that has a number in it."""
    width, last = len(section.headers[-1]), section.rows[-1] if section.rows else None
    if len(cells) == width:
        return [*cells]
    if len(wide := _wide_cells(line)) == width:
        return [*wide]
    if (
        last
        and sum(kind_of(cell) != kind_of(usual) for cell, usual in zip(cells, last[:width], strict=False))
        > min(len(cells), width) // 3
    ) or (section.stamped and not _STAMP.fullmatch(cells[0])):
        return None
    if len(cells) < width:
        return [*cells, *[None] * (width - len(cells))]
    if _ends_in_words(cells, width):
        return [*cells[: width - 1], " ".join(cells[width - 1 :])]
    raise InputError(f"line {number} has {len(cells)} cells, but the header above it has {width} names")


def _cells(section: _HeadedRows, options: ReadOptions) -> Cells:
    check_table(len(section.rows), len(section.headers[-1]), options)
    timed = section.rows[-1][-1] is not None
    grid = grid_of([*([*names, "time" if timed else None] for names in section.headers), *section.rows])
    frame, places = find_table(grid, replace(options, skip_rows=None))
    below = places > len(section.headers)  # A header of numbers passes for a row.
    frame, places = frame.filter(below), places.filter(below) - (len(section.headers) + 1)
    first = frame.to_series()
    if section.days[0] and is_clock(first[0] or ""):
        frame = frame.with_columns(_dated(first, pl.Series("date", section.days).gather(places), options))
    # Without times to show it, devices that take turns in the first column would pass for one series.
    count = first.n_unique()
    in_turns = 1 < count <= len(first) / 3 and (first == first.shift(count)).sum() > 0.9 * (len(first) - count)
    return Cells(frame, pl.Series(section.lines, dtype=pl.UInt32).gather(places), (first.name,) * in_turns)


def _dated(times: pl.Series, days: pl.Series, options: ReadOptions) -> pl.Series:
    """Times of day with the date of the banner above them, counted on past midnight."""
    try:
        frame = pl.DataFrame({"day": dates(days, replace(options, time_format=None)), "clock": clocks(times, options)})
    except InputError:
        if days.n_unique() > 1:
            raise
        return times  # Which day it was changes no answer, so it is not worth a question.
    passed = (pl.col("clock").diff() < pl.duration(hours=-12)).fill_null(False).cum_sum().over("day")
    return frame.select((pl.col("day") + pl.col("clock") + pl.duration(days=passed)).alias(times.name)).to_series()
