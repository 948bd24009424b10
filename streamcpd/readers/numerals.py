"""Numbers as people write them: decimal commas, groups of thousands, units, and words for "no value"."""

from __future__ import annotations

import re
from dataclasses import replace

import polars as pl

from streamcpd.errors import InputError
from streamcpd.readers.options import ReadOptions, cure, quoted

MISSING_WORDS = frozenset(
    {
        "",
        "-",
        "--",
        "\u2013",
        "\u2014",
        ".",
        "..",
        "?",
        "na",
        "n/a",
        "n.a.",
        "nan",
        "-nan",
        "nat",
        "null",
        "none",
        "nil",
    }
    | {"\\n", "<na>", "undefined", "missing", "#n/a", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
)
_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₩₽]|USD|EUR|GBP|CHF|JPY)"
_WRITTEN = (
    rf"^(?P<open>\()?(?P<sign>[-+])? ?(?P<currency>{_CURRENCY})? ?(?P<late_sign>-)?"
    r"(?P<digits>[0-9](?:[0-9.,' ]*[0-9])?|[.,][0-9]+)(?P<exponent>[eE][-+]?[0-9]+)?(?P<end_sign>-)?"
    r" ?(?P<unit>(?:[%‰°$€£¥₹₩₽]|[^\W\d_])(?:[%°/]|[^\W\d_]|[23]\b){0,11})?(?P<close>\))?$"
)
# For each decimal mark: digits without groups, or in groups of three (in India, of two and a last one of three).
_VALID = {
    mark: rf"^(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{group}' ][0-9]{{2,3}})*[{group}' ][0-9]{{3}})(?:[{mark}][0-9]*)?$"
    for mark, group in (".,", ",.")
}
_UNIFORM_CELL = re.compile(r"-?[0-9][0-9.,]*( ?(?:[%°€]|[^\W\d_]){1,12})?")
_WRITTEN_CELL = re.compile(_WRITTEN)
_VALID_CELL = {mark: re.compile(pattern) for mark, pattern in _VALID.items()}
_LOOKALIKES = {"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u00a0": " ", "\u202f": " ", "\u2009": " "} | {
    chr(ord(character) + 0xFEE0): character for character in "0123456789.,+-%"
}
_PLAIN_CHARACTERS = str.maketrans(_LOOKALIKES)
_SAMPLE = 1000


def decimal_marks(cell: str) -> set[str]:
    """The decimal marks with which a cell is a number: none for text, both for ``12`` or ``1,234``."""
    if cell.lower().lstrip("+-") in ("inf", "infinity"):
        return set(_VALID)
    written = _WRITTEN_CELL.match(cell.translate(_PLAIN_CHARACTERS).removesuffix("."))
    return {mark for mark, valid in _VALID_CELL.items() if written and valid.match(written["digits"])}


def without_missing(cells: pl.Series, options: ReadOptions) -> pl.Series:
    """The cells, with null for each word that means "no value"."""
    words = [*MISSING_WORDS, *(word.strip().lower() for word in options.missing or ())]
    return cells.set(cells.str.to_lowercase().is_in(words).fill_null(False), None)


def sample_of(cells: pl.Series) -> list[str]:
    """Some filled cells from all over a column of text."""
    cells = cells.drop_nulls()
    return [cell for cell in cells.gather_every(len(cells) // _SAMPLE + 1) if cell.lower() not in MISSING_WORDS]


def mostly_numbers(cells: pl.Series) -> bool:
    """Whether a column of text is meant to hold numbers, even if some cells spoil it."""
    sample = sample_of(cells)
    return 2 * sum(bool(decimal_marks(cell)) for cell in sample) > len(sample)


def numbers(
    frame: pl.DataFrame,
    name: str,
    options: ReadOptions | None = None,
    strict: bool = False,
    *,
    rows: pl.Series | None = None,
    usual_mark: str | None = None,
) -> pl.Series:
    """A column as floats, with null for no value.

    A cell that is not a number is null too or, if ``strict``, an error that names it by its place in ``rows``.
    ``usual_mark`` is the decimal mark that the rest of the file suggests.

    >>> numbers(pl.DataFrame({"load": ["12,5 %", "n/a", "1.013,0 %"]}), "load").to_list()
    [12.5, None, 1013.0]
    """
    column, options = frame[name], options or ReadOptions()
    if column.dtype == pl.Duration:
        return column.dt.total_microseconds() / 1e6
    if column.dtype == pl.String:
        values = _from_text(column, options, strict, rows, usual_mark)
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
    cells: pl.Series, options: ReadOptions, strict: bool, rows: pl.Series | None, usual_mark: str | None
) -> pl.Series:
    if (values := _from_uniform(cells, options, rows, usual_mark)) is not None:
        return values
    values = cells.cast(pl.Float64, strict=False)
    cells = without_missing(cells, options)
    if set(map(str.lower, sample_of(cells))) <= {"true", "false"}:
        values = cells.str.to_lowercase().replace_strict({"true": 1.0, "false": 0.0}, default=None)
    else:
        infinite = values.set(values.is_finite().fill_null(False), None)
        values = _from_written(cells, options, strict, rows, usual_mark).fill_null(infinite)
    spoilt = values.is_null() & cells.is_not_null()
    if strict and spoilt.any():
        others = f" (nor are {spoilt.sum() - 1:,} more)" if spoilt.sum() > 1 else ""
        raise InputError(
            f"column {quoted(cells.name)}: {locate(cells, spoilt, rows)} is not a number{others}. "
            f"Correct it, or skip such cells with {cure('missing', quoted(cells.filter(spoilt)[0]))}"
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
    cells: pl.Series, options: ReadOptions, strict: bool, rows: pl.Series | None, usual_mark: str | None
) -> pl.Series:
    parts = _split(cells)
    digits = parts["digits"]
    mark = options.decimal or _decimal_mark(cells, digits, rows, usual_mark)
    plain = digits.str.replace_all("[,' ]" if mark == "." else "[.' ]", "").str.replace(",", ".", literal=True)
    values = (plain + parts["exponent"]).cast(pl.Float64, strict=False) * parts["sign"]
    values = values.set(~digits.str.contains(_VALID[mark]).fill_null(False), None)

    # Zero is the same in any unit, and often written without one.
    counts = (values != 0).fill_null(False)
    units = parts["unit"].filter(counts)
    if units.n_unique() > 1:
        odd = counts & (parts["unit"] != units.mode().sort()[0])
        if strict or odd.sum() > len(units) / 100:
            raise InputError(
                f"column {quoted(cells.name)} mixes units: {locate(cells, counts & ~odd, rows)} and "
                f"{locate(cells, odd, rows)}. Export the values unformatted, or all in one unit"
            )
        values = values.set(odd, None)
    return values


def _split(cells: pl.Series) -> pl.DataFrame:
    """The digits, exponent, sign and unit of each cell."""
    # Capturing groups is slow, so it is kept for columns that need it.
    if cells.str.contains(r"^-?[0-9.,]*[0-9]$").all():
        sign = 1 - 2 * cells.str.starts_with("-").cast(pl.Int8)
        digits = cells.str.strip_prefix("-")
        return pl.DataFrame({"digits": digits, "sign": sign}).with_columns(exponent=pl.lit(""), unit=pl.lit(""))
    plain = cells.str.replace_many(list(_LOOKALIKES), list(_LOOKALIKES.values()))
    bracketed = pl.col("open").is_not_null()
    signs = (pl.col(name).eq_missing("-") for name in ("sign", "late_sign", "end_sign"))
    return (
        plain.str.extract_groups(_WRITTEN)
        .struct.unnest()
        .select(
            digits=pl.when(bracketed == pl.col("close").is_not_null()).then("digits"),
            sign=pl.when(pl.any_horizontal(bracketed, *signs)).then(-1).otherwise(1),
            exponent=pl.col("exponent").fill_null(""),
            unit=pl.col("currency").fill_null("") + pl.col("unit").fill_null(""),
        )
    )


def _decimal_mark(cells: pl.Series, digits: pl.Series, rows: pl.Series | None, usual_mark: str | None) -> str:
    point, comma = (digits.str.contains(_VALID[mark]) for mark in ".,")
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
    texts = [column for column in frame.head(50) if column.dtype == pl.String and mostly_numbers(column)]
    proven = {min(marks) for column in texts for cell in column.drop_nulls() if len(marks := decimal_marks(cell)) == 1}
    if len(proven) == 1:
        return proven.pop()
    return ";" if delimiter == ";" else None
