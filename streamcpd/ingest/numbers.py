"""A number as people write it: decimal commas, groups of thousands, units, and words for "no value"."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from functools import lru_cache

from streamcpd.ingest.options import ReadOptions
from streamcpd.ingest.units import MULTIPLE, compound_seconds, is_compound

CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₩₽]|USD|EUR|GBP|CHF|JPY)"
# A cell has digits and a *frame*: the rest, with AT where they stood. Polars takes these patterns too.
AT = "\x01"
_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"
DIGITS = rf"(?:[0-9](?:[0-9.,' ]*[0-9])?|[.,][0-9]+){_EXPONENT}"
GROUPS = {".": "[,' ]", ",": "[.' ]"}  # For each decimal mark, what may part the groups.
# Digits without groups, or in groups of three (in India, of two and a last one of three).
VALID = {
    mark: rf"^(?:[0-9]*|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{2,3}})*{group}[0-9]{{3}})(?:[{mark}][0-9]*)?{_EXPONENT}$"
    for mark, group in GROUPS.items()
}
LOOKALIKES = {"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u00a0": " ", "\u202f": " ", "\u2009": " "} | {
    chr(ord(character) + 0xFEE0): character for character in "0123456789.,+-%"
}
_PLAIN_CHARACTERS = str.maketrans(LOOKALIKES)
_PLAIN_CELL = re.compile(r"-?[0-9]+")
_find_digits = re.compile(DIGITS).search
_match_frame = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+])? ?(?P<currency>{CURRENCY})? ?(?P<late_sign>-)?{AT}(?P<end_sign>-)?"
    rf" ?(?P<unit>(?:(?:{MULTIPLE})\.? )?(?:[%‰°$€£¥₹₩₽/]|[^\W\d_])(?:[%°/€]|[^\W\d_]|[23]\b){{0,11}})?(?(open)\))"
).fullmatch
_IS_VALID = {mark: re.compile(pattern).match for mark, pattern in VALID.items()}
_LONGEST = 400  # characters


class Ambiguous(ValueError):
    """A cell can be read in two ways. The message says which option settles that."""


@lru_cache(4096)
def sign_and_unit(frame: str) -> tuple[int, str] | None:
    """
    >>> sign_and_unit(f"(${AT}M)"), sign_and_unit(f"{AT} ms"), sign_and_unit(f"web-{AT}")
    ((-1, 'M $'), (1, 'ms'), None)
    """
    if not (found := _match_frame(re.sub(r"(?<=Tsd|Mio|Mrd)\.$", "", frame))):
        return None
    sign = -1 if found["open"] or "-" in found.group("sign", "late_sign", "end_sign") else 1
    return sign, " ".join(filter(None, found.group("unit", "currency"))).replace(". ", " ")


def _parted(cell: str) -> tuple[str, int, str] | None:
    """Its digits, sign and unit."""
    digits = _find_digits(cell := cell.translate(_PLAIN_CHARACTERS)) if len(cell) <= _LONGEST else None
    around = digits and sign_and_unit(cell[: digits.start()] + AT + cell[digits.end() :])
    return (digits[0], *around) if digits and around else None


def decimal_marks(cell: str) -> set[str]:
    """The decimal marks with which a cell is a number: none for text, both for ``12`` or ``1,234``."""
    if _PLAIN_CELL.fullmatch(cell) or cell.lower().lstrip("+-") in ("inf", "infinity", "∞"):
        return set(VALID)
    written = _parted(cell.removesuffix("."))
    if not written and is_compound(cell):
        return {"."} if "." in cell else set(VALID)
    return {mark for mark, is_valid in _IS_VALID.items() if written and is_valid(written[0])}


def parse_number(cell: str, options: ReadOptions) -> tuple[float, str]:
    """A cell on its own, as in a message, and its unit.

    >>> [parse_number(cell, ReadOptions()) for cell in ("1.234,5", "12 %", "1m10s", "true", "n/a")]
    [(1234.5, ''), (12.0, '%'), (70.0, 's'), (1.0, ''), (nan, '')]
    """
    word = cell.strip().lower()
    if word in options.missing_words:
        return math.nan, ""
    if word in ("true", "false"):
        return float(word == "true"), ""
    with suppress(ValueError):
        if options.decimal != "," or "." not in cell:
            return float(cell.replace("∞", "inf")), ""
    if len(cell) <= _LONGEST and (seconds := compound_seconds(cell.strip())) is not None:
        return seconds, "s"
    digits, sign, unit = _parted(cell.strip()) or ("", 1, "")
    if not (marks := [mark for mark in options.decimal or VALID if digits and _IS_VALID[mark](digits)]):
        raise ValueError
    if len(marks) > 1 and "," in digits:
        raise Ambiguous("may have a decimal mark or a thousands separator: set source.read.decimal")
    return sign * float(re.sub(GROUPS[marks[0]], "", digits).replace(",", ".")), unit
