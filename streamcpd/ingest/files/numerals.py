"""A column of text as numbers. Its cells together settle the decimal mark and the unit."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import islice

import polars as pl

from streamcpd.errors import InputError
from streamcpd.ingest.numbers import CURRENCY, LOOKALIKES, MISSING_WORDS, VALID, WRITTEN, decimal_marks, missing_words
from streamcpd.ingest.options import ReadOptions, cure, listed, quoted
from streamcpd.ingest.units import compound_seconds, conversion

_UNIFORM_CELL = re.compile(r"-?[0-9][0-9.,]*( ?(?:[%°€]|[^\W\d_]){1,12})?")
# A reading with something before or after it: <0.1, 12.3 ± 0.4, 1.2GiB / 4GiB.
_READING = re.compile(rf"[<>≤≥~≈=]* ?[-+]?{CURRENCY}?[0-9]+(?:[.,][0-9]+)?(?:%|[^\W\d_]{{0,5}})(?:$|[ *±(†]|/\D)")
_SAMPLE = 1000


def without_missing(cells: pl.Series, options: ReadOptions) -> pl.Series:
    """The cells, with null for each word that means "no value"."""
    return cells.set(cells.str.to_lowercase().is_in(list(missing_words(options))).fill_null(False), None)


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


def numbers(
    frame: pl.DataFrame,
    name: str,
    options: ReadOptions | None = None,
    strict: bool = False,
    *,
    rows: pl.Series | None = None,
    usual_mark: str | None = None,
    notes: dict[str, str] | None = None,
) -> pl.Series:
    """A column as floats, with null for no value.

    A cell that is not a number is null too or, if ``strict``, an error that names it by its place in ``rows``.
    ``usual_mark`` is the decimal mark that the rest of the file suggests. If units are converted, ``notes`` gets a
    line on that under the column's name.

    >>> numbers(pl.DataFrame({"load": ["12,5 %", "n/a", "1.013,0 %"]}), "load").to_list()
    [12.5, None, 1013.0]
    """
    column, options = frame[name], options or ReadOptions()
    if column.dtype == pl.Duration:
        return column.dt.total_microseconds() / 1e6
    if column.dtype == pl.String:
        values = _from_text(column, options, strict, rows, usual_mark, {} if notes is None else notes)
    elif column.dtype.is_numeric() or column.dtype in (pl.Boolean, pl.Null):
        values = column.cast(pl.Float64)
    else:
        raise InputError(
            f"column {quoted(name)} holds {'dates' if column.dtype.is_temporal() else 'lists'}, not numbers"
        )
    if codes := pl.Series(options.missing or (), dtype=pl.String).cast(pl.Float64, strict=False).drop_nulls().to_list():
        values = values.set(values.is_in(codes).fill_null(False), None)
    return values.alias(name)


def locate(cells: pl.Series, where: pl.Series, rows: pl.Series | None) -> str:
    """The first cell for which ``where`` holds, for a message."""
    place = where.arg_true()[0]
    return quoted(cells[place]) + ("" if rows is None else f" in row {rows[place]}")


def _from_text(
    cells: pl.Series,
    options: ReadOptions,
    strict: bool,
    rows: pl.Series | None,
    usual_mark: str | None,
    notes: dict[str, str],
) -> pl.Series:
    if (values := _from_uniform(cells, options, rows, usual_mark)) is not None:
        return values
    values = cells.str.replace("∞", "inf", literal=True).cast(pl.Float64, strict=False)
    cells = without_missing(cells, options)
    if set(map(str.lower, sample_of(cells))) <= {"true", "false"}:
        values = cells.str.to_lowercase().replace_strict({"true": 1.0, "false": 0.0}, default=None)
    else:
        infinite = values.set(values.is_finite().fill_null(False), None)
        values = _from_written(cells, options, strict, rows, usual_mark, notes).fill_null(infinite)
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


def _from_uniform(
    cells: pl.Series, options: ReadOptions, rows: pl.Series | None, usual_mark: str | None
) -> pl.Series | None:
    """The quick way for the usual column: one decimal mark, no groups, and the same unit, if any, on every cell."""
    sample, digits = sample_of(cells), cells
    unit = sample and _UNIFORM_CELL.fullmatch(sample[0])
    if unit and unit[1]:
        digits = cells.str.strip_suffix(unit[1])
        if not without_missing(cells.filter(digits == cells), options).is_null().all():
            return None
    if options.decimal == "," or (options.decimal is None and any(decimal_marks(cell) == {","} for cell in sample)):
        if digits.str.contains(".", literal=True).any():
            return None
        digits = digits.str.replace(",", ".", literal=True)
        options = replace(options, decimal=",")
    values = digits.cast(pl.Float64, strict=False)
    if not without_missing(cells.filter(values.is_null()), options).is_null().all():
        return None
    if options.decimal is None and _may_be_thousands(digits.filter(values.is_finite()), usual_mark):
        raise _undecided(cells, digits.str.contains(".", literal=True), rows)
    return values


def _from_written(
    cells: pl.Series,
    options: ReadOptions,
    strict: bool,
    rows: pl.Series | None,
    usual_mark: str | None,
    notes: dict[str, str],
) -> pl.Series:
    parts = _split(_without_compounds(cells, options.decimal or "."))
    digits = parts["digits"]
    mark = options.decimal or _decimal_mark(cells, digits, rows, usual_mark)
    plain = digits.str.replace_all("[,' ]" if mark == "." else "[.' ]", "").str.replace(",", ".", literal=True)
    values = (plain + parts["exponent"]).cast(pl.Float64, strict=False) * parts["sign"]
    values = values.set(~digits.str.contains(VALID[mark]).fill_null(False), None)

    # Zero is the same in any unit, and often written without one.
    counts = (values != 0).fill_null(False)
    units = parts["unit"].filter(counts)
    sizes = pl.DataFrame([units, values.filter(counts).abs().alias("size")]).group_by("unit").max().sort("unit")
    largest = dict(sizes.iter_rows())
    if (len(largest) > 1 or any(" " in unit for unit in largest)) and (converted := _converted(largest)):
        unit, factors = converted
        notes[cells.name] = (
            f"{quoted(cells.name)} is written in {listed([unit for unit in largest if unit])}, "
            f"and was converted to {quoted(unit) if unit else 'plain numbers'}"
        )
        return (values * parts["unit"].replace_strict(factors, default=1.0, return_dtype=pl.Float64)).round_sig_figs(15)
    if len(largest) > 1:
        odd = counts & (parts["unit"] != units.mode().sort()[0])
        if strict or odd.sum() > len(units) / 100:
            raise InputError(
                f"column {quoted(cells.name)} mixes units: {locate(cells, counts & ~odd, rows)} and "
                f"{locate(cells, odd, rows)}. Export the values unformatted, or all in one unit"
            )
        values = values.set(odd, None)
    return values


def _converted(largest: dict[str, float]) -> tuple[str, dict[str, float]] | None:
    if len(largest) > 1:
        return conversion(largest)
    # On its own, the K of "K req/s" is still a thousand.
    [unit] = largest
    return conversion(largest | {unit.partition(" ")[2]: 0})


def _without_compounds(cells: pl.Series, mark: str) -> pl.Series:
    """``1m10s`` as ``70 s``."""
    doubtful = cells.filter(cells.str.contains(r"[0-9] ?[a-zA-Z]+,? ?[0-9]|^P|:")).unique()
    found = {cell: total for cell in doubtful if (total := compound_seconds(cell)) is not None}
    # Nine decimals cannot be taken for a group of thousands.
    spelled = {
        cell: f"{total:.9f}".removesuffix(".000000000").replace(".", mark) + " s" for cell, total in found.items()
    }
    return cells.replace(spelled) if spelled else cells


def _split(cells: pl.Series) -> pl.DataFrame:
    """The digits, exponent, sign and unit of each cell. Polars matches the pattern six times as fast as Python."""
    # Capturing groups is slow, so it is kept for columns that need it.
    if cells.str.contains(r"^-?[0-9.,]*[0-9]$").all():
        sign = 1 - 2 * cells.str.starts_with("-").cast(pl.Int8)
        digits = cells.str.strip_prefix("-")
        return pl.DataFrame({"digits": digits, "sign": sign}).with_columns(exponent=pl.lit(""), unit=pl.lit(""))
    plain = cells.str.replace_many(list(LOOKALIKES), list(LOOKALIKES.values())).str.replace(r"(Tsd|Mio|Mrd)\.$", "$1")
    bracketed = pl.col("open").is_not_null()
    signs = (pl.col(name).eq_missing("-") for name in ("sign", "late_sign", "end_sign"))
    return (
        plain.str.extract_groups(WRITTEN)
        .struct.unnest()
        .select(
            digits=pl.when(bracketed == pl.col("close").is_not_null()).then("digits"),
            sign=pl.when(pl.any_horizontal(bracketed, *signs)).then(-1).otherwise(1),
            exponent=pl.col("exponent").fill_null(""),
            unit=pl.concat_str(
                pl.col("unit").str.replace(". ", " ", literal=True), "currency", separator=" ", ignore_nulls=True
            ),
        )
    )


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
