"""A column of text as numbers. Its cells together settle the decimal mark and the unit."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import polars as pl

from streamcpd.errors import InputError
from streamcpd.ingest.numbers import AT, CURRENCY, DIGITS, GROUPS, LOOKALIKES, VALID, decimal_marks, sign_and_unit
from streamcpd.ingest.options import MISSING_WORDS, ReadOptions, cure, listed, quoted
from streamcpd.ingest.units import compound_seconds, in_one_unit

_UNIFORM_CELL = re.compile(r"-?[0-9][0-9.,]*( ?(?:[%°€]|[^\W\d_]){1,12})?")
# A reading with something before or after it: <0.1, 12.3 ± 0.4, 1.2GiB / 4GiB.
_READING = re.compile(rf"[<>≤≥~≈=]* ?[-+]?{CURRENCY}?[0-9]+(?:[.,][0-9]+)?(?:%|[^\W\d_]{{0,5}})(?:$|[ *±(†]|/\D)")
_SAMPLE = 1000


def without_missing(cells: pl.Series, options: ReadOptions) -> pl.Series:
    """The cells, with null for each word that means "no value"."""
    return cells.set(cells.str.to_lowercase().is_in(list(options.missing_words)).fill_null(False), None)


def sample_of(cells: pl.Series) -> list[str]:
    """Some filled cells from all over a column of text."""
    cells = cells.drop_nulls()
    return [cell for cell in cells.gather_every(len(cells) // _SAMPLE + 1) if cell.lower() not in MISSING_WORDS]


def mostly_numbers(cells: pl.Series) -> bool:
    """Whether a column of text is meant to hold numbers, even if some cells spoil it."""
    sample = sample_of(cells)
    return 2 * sum(bool(decimal_marks(cell)) for cell in sample) > len(sample)


def resembles_numbers(cells: pl.Series) -> bool:
    """Whether a good part of a column of text are readings, even if they cannot be read as numbers."""
    sample = sample_of(cells)
    return 4 * sum(bool(_READING.match(cell) or decimal_marks(cell)) for cell in sample) > len(sample)


def plain_numbers(cells: pl.Series, usual_mark: str | None) -> pl.Series | None:
    """The quickest way: a column in which each cell is a number as programs write them, and can mean nothing else."""
    if cells.head(20).cast(pl.Float64, strict=False).null_count() > cells.head(20).null_count():
        return None
    for kind in (pl.Int64, pl.Float64):
        if (values := cells.cast(kind, strict=False)).null_count() == cells.null_count() < len(cells):
            plain = kind == pl.Int64 or (values.is_finite().all() and not _may_be_thousands(cells, usual_mark))
            return values if plain else None
    return None


@dataclass(frozen=True)
class Notation:
    """How a file writes numbers. ``usual_mark`` is the decimal mark that it suggests as a whole.

    ``units`` has what each column of text was counted in, and ``notes`` a line on it if that took converting.

    >>> Notation().numbers(pl.Series(["12,5 %", "n/a", "1.013,0 %"])).to_list()
    [12.5, None, 1013.0]
    """

    options: ReadOptions = field(default_factory=ReadOptions)
    usual_mark: str | None = None
    notes: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)

    def numbers(self, column: pl.Series, rows: pl.Series | None = None, *, strict: bool = True) -> pl.Series:
        """A column as floats, with null for no value.

        A cell that is not a number is an error that names it by its place in ``rows`` or, unless ``strict``, null too.
        """
        if column.dtype == pl.Duration:
            return column.dt.total_microseconds() / 1e6
        if column.dtype == pl.String:
            uniform = self._from_uniform(column, rows)
            values = self._from_text(column, rows, strict) if uniform is None else uniform
        elif column.dtype.is_numeric() or column.dtype in (pl.Boolean, pl.Null):
            values = column.cast(pl.Float64)
        else:
            kind = "dates" if column.dtype.is_temporal() else "lists"
            raise InputError(f"column {quoted(column.name)} holds {kind}, not numbers")
        if codes := self.options.missing_codes:
            values = values.set(values.is_in(codes).fill_null(False), None)
        return values.alias(column.name)

    def _from_uniform(self, cells: pl.Series, rows: pl.Series | None) -> pl.Series | None:
        """The quick way for the usual column, in which every cell has the same decimal mark and unit, if any."""
        sample, digits = sample_of(cells), cells
        unit = sample and _UNIFORM_CELL.fullmatch(sample[0])
        if unit and unit[1]:
            digits = cells.str.strip_suffix(unit[1])
            if self.options.units or without_missing(cells.filter(digits == cells), self.options).count():
                return None
        proven = (min(marks) for cell in sample if len(marks := decimal_marks(cell)) == 1)
        mark = next(proven, None) if self.options.decimal is None else self.options.decimal
        values = _floats(digits, mark) if mark else digits.cast(pl.Float64, strict=False)
        if without_missing(cells.filter(values.is_null()), self.options).count():
            return None
        if mark is None and _may_be_thousands(digits.filter(values.is_finite()), self.usual_mark):
            raise _undecided(cells, digits.str.contains(".", literal=True), rows)
        return values

    def _from_text(self, cells: pl.Series, rows: pl.Series | None, strict: bool) -> pl.Series:
        values = cells.str.replace("∞", "inf", literal=True).cast(pl.Float64, strict=False)
        cells = without_missing(cells, self.options)
        if set(map(str.lower, sample_of(cells))) <= {"true", "false"}:
            values = cells.str.to_lowercase().replace_strict({"true": 1.0, "false": 0.0}, default=None)
        else:
            infinite = values.set(values.is_finite().fill_null(False), None)
            values = self._in_one_unit(cells, *self._as_written(cells, rows), rows, strict).fill_null(infinite)
        spoilt = values.is_null() & cells.is_not_null()
        if strict and spoilt.any():
            others = f" (nor are {spoilt.sum() - 1:,} more)" if spoilt.sum() > 1 else ""
            # A cell with a digit in it is likely a reading, and to skip those would bend the series.
            readings = spoilt & cells.str.contains("[0-9]")
            skip = f", or if it means no value, give {cure('missing', quoted(cells.filter(spoilt)[0]))}"
            raise InputError(
                f"column {quoted(cells.name)}: {locate(cells, readings if readings.any() else spoilt, rows)} is not a "
                f"number{others}. " + ("Write it as a plain number" if readings.any() else f"Correct it{skip}")
            )
        return values

    def _as_written(self, cells: pl.Series, rows: pl.Series | None) -> tuple[pl.Series, pl.Series]:
        """Each cell's number and unit. Polars finds the digits, and each distinct frame around them is read once."""
        doubtful = cells.filter(cells.str.contains(r"[0-9] ?[a-zA-Z]+,? ?[0-9]|^P|:"))
        seconds = _each(doubtful, compound_seconds, pl.Float64, cells)
        plain = cells.set(seconds.is_not_null(), "1 s").str.replace_many(LOOKALIKES)
        frames = plain.str.replace(DIGITS, AT)
        signs = _each(frames, lambda frame: (sign_and_unit(frame) or [None])[0], pl.Float64)
        units = _each(frames, lambda frame: (sign_and_unit(frame) or [None])[-1], pl.String)
        digits = plain.str.extract(DIGITS, 0).set(signs.is_null(), None)
        mark = self.options.decimal or _decimal_mark(cells, digits, rows, self.usual_mark)
        return seconds.fill_null(_floats(digits, mark) * signs), units

    def _in_one_unit(
        self, cells: pl.Series, values: pl.Series, units: pl.Series, rows: pl.Series | None, strict: bool
    ) -> pl.Series:
        counts = (values != 0).fill_null(False)  # Zero is the same in any unit, and often written without one.
        sizes = pl.DataFrame({"unit": units, "size": values.abs()}).filter(counts)
        largest = dict(sizes.group_by("unit").max().sort("unit").iter_rows())
        if (found := in_one_unit(largest, self.options.units or ())) is None:
            odd = counts & (units != sizes["unit"].mode().sort()[0])
            if strict or odd.sum() > len(sizes) / 100:
                raise InputError(
                    f"column {quoted(cells.name)} mixes units: {locate(cells, counts & ~odd, rows)} and "
                    f"{locate(cells, odd, rows)}. Export the values unformatted, or all in one unit"
                )
            return values.set(odd, None)
        unit, factors = found
        self.units[cells.name] = unit
        if largest.keys() <= {unit}:
            return values
        self.notes[cells.name] = (
            f"{quoted(cells.name)} is written in {listed([unit for unit in largest if unit])}, "
            f"and was converted to {quoted(unit) if unit else 'plain numbers'}"
        )
        return (values * units.replace_strict(factors, default=1.0, return_dtype=pl.Float64)).round_sig_figs(15)


def locate(cells: pl.Series, where: pl.Series, rows: pl.Series | None) -> str:
    """The first cell for which ``where`` holds, for a message."""
    place = where.arg_true()[0]
    return quoted(cells[place]) + ("" if rows is None else f" in row {rows[place]}")


def _each(some: pl.Series, read: Callable[[str], Any], kind: Any, cells: pl.Series | None = None) -> pl.Series:
    """What ``read`` makes of ``some`` cells, for these or for all ``cells``."""
    distinct = some.drop_nulls().unique()
    found = pl.Series(list(map(read, distinct)), dtype=kind)
    return (some if cells is None else cells).replace_strict(distinct, found, default=None, return_dtype=kind)


def _floats(digits: pl.Series, mark: str) -> pl.Series:
    """Null where the groups or the mark are out of place."""
    if digits.str.contains(GROUPS[mark]).any():
        valid = digits.str.strip_prefix("-").str.contains(VALID[mark]).fill_null(False)
        digits = digits.set(~valid, None).str.replace_all(GROUPS[mark], "")
    return (digits.str.replace(",", ".", literal=True) if mark == "," else digits).cast(pl.Float64, strict=False)


def _decimal_mark(cells: pl.Series, digits: pl.Series, rows: pl.Series | None, usual_mark: str | None) -> str:
    point, comma = (digits.str.contains(VALID[mark]) for mark in ".,")
    needs_point, needs_comma = point & ~comma, comma & ~point
    if needs_point.any() and needs_comma.any():
        raise InputError(
            f"column {quoted(cells.name)} mixes decimal marks: {locate(cells, needs_point, rows)} and "
            f"{locate(cells, needs_comma, rows)}. Correct the one that is wrong"
        )
    if needs_point.any() or needs_comma.any():
        return "." if needs_point.any() else ","
    with_comma = digits.str.contains(",", literal=True) & comma
    if not with_comma.any():
        if _may_be_thousands(digits.filter(point), usual_mark):
            raise _undecided(cells, digits.str.contains(".", literal=True), rows)
        return "."
    if usual_mark is None or (usual_mark != "." and digits.str.contains("^[0-9]{3}$").any()):
        raise _undecided(cells, with_comma, rows)
    return "." if usual_mark == "." else ","


def _may_be_thousands(digits: pl.Series, usual_mark: str | None) -> bool:
    """Whether there is reason to doubt that the point in ``1.234`` is a decimal point."""
    grouped = r"^-?(?:[0-9]{1,3}|[1-9][0-9]{0,2}\.[0-9]{3})$"
    if not digits.head(_SAMPLE).str.contains(grouped).all() or not digits.str.contains(grouped).all():
        return False
    dotted = digits.filter(digits.str.contains(".", literal=True))
    if dotted.is_empty() or usual_mark == ",":
        return not dotted.is_empty()
    # Whoever writes 987 for 987.000 does not write 1.230 for 1.23.
    return digits.str.contains("^-?[0-9]{3}$").any() and (usual_mark == ";" or dotted.str.ends_with("0").any())


def _undecided(cells: pl.Series, where: pl.Series, rows: pl.Series | None) -> InputError:
    return InputError(
        f"column {quoted(cells.name)}: {locate(cells, where, rows)} may have a decimal mark or a thousands separator. "
        f"Name the decimal mark with {cure('decimal', '.', ',')}"
    )


def usual_mark_of(frame: pl.DataFrame, delimiter: str | None) -> str | None:
    """The decimal mark that a file's cells prove. Failing that ``";"`` for semicolons, which hint at a comma."""
    marked = (column for column in frame.head(50) if column.dtype == pl.String and column.str.contains("[.,]").any())
    texts = [column for column in islice(marked, 100) if mostly_numbers(column)]
    proven = {min(marks) for column in texts for cell in column.drop_nulls() if len(marks := decimal_marks(cell)) == 1}
    if len(proven) == 1:
        return proven.pop()
    return ";" if delimiter == ";" else None
