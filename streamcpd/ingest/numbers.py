"""A number as people write it: decimal commas, groups of thousands, units, and words for "no value"."""

from __future__ import annotations

import math
import re
from contextlib import suppress

from streamcpd.ingest.options import ReadOptions
from streamcpd.ingest.units import MULTIPLE, base_factor, compound_seconds, is_compound

MISSING_WORDS = frozenset(
    {"", "-", "--", "\u2013", "\u2014", ".", "..", "...", "\u2026", ":", "?", "\\n"}
    | {"na", "n/a", "n.a.", "<na>", "[n/a]", "nan", "-nan", "nat", "null", "none", "nil"}
    | {"undefined", "missing", "[not supported]", "no data"}
    | {"#n/a", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
)
CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₩₽]|USD|EUR|GBP|CHF|JPY)"
WRITTEN = (
    rf"^(?P<open>\()?(?P<sign>[-+])? ?(?P<currency>{CURRENCY})? ?(?P<late_sign>-)?"
    r"(?P<digits>[0-9](?:[0-9.,' ]*[0-9])?|[.,][0-9]+)(?P<exponent>[eE][-+]?[0-9]+)?(?P<end_sign>-)?"
    rf" ?(?P<unit>(?:(?:{MULTIPLE})\.? )?(?:[%‰°$€£¥₹₩₽/]|[^\W\d_])(?:[%°/€]|[^\W\d_]|[23]\b){{0,11}})?(?P<close>\))?$"
)
# For each decimal mark: digits without groups, or in groups of three (in India, of two and a last one of three).
VALID = {
    mark: rf"^(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{group}' ][0-9]{{2,3}})*[{group}' ][0-9]{{3}})(?:[{mark}][0-9]*)?$"
    for mark, group in (".,", ",.")
}
LOOKALIKES = {"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u00a0": " ", "\u202f": " ", "\u2009": " "} | {
    chr(ord(character) + 0xFEE0): character for character in "0123456789.,+-%"
}
_PLAIN_CHARACTERS = str.maketrans(LOOKALIKES)
_PLAIN_CELL = re.compile(r"-?[0-9]+")
_match_written = re.compile(WRITTEN).match
_IS_VALID = {mark: re.compile(pattern).match for mark, pattern in VALID.items()}
_LONGEST = 400  # characters


class Ambiguous(ValueError):
    """A cell can be read in two ways. The message says which option settles that."""


def decimal_marks(cell: str) -> set[str]:
    """The decimal marks with which a cell is a number: none for text, both for ``12`` or ``1,234``."""
    if _PLAIN_CELL.fullmatch(cell) or cell.lower().lstrip("+-") in ("inf", "infinity", "∞"):
        return set(VALID)
    written = _match_written(cell.translate(_PLAIN_CHARACTERS).removesuffix("."))
    if not written and is_compound(cell):
        return {"."} if "." in cell else set(VALID)
    return {mark for mark, is_valid in _IS_VALID.items() if written and is_valid(written["digits"])}


def missing_words(options: ReadOptions) -> frozenset[str]:
    return MISSING_WORDS.union(word.strip().lower() for word in options.missing or ())


def parse_number(cell: str, options: ReadOptions) -> float:
    """A cell on its own, as in a message. No column shows the smallest unit, so a multiple becomes its base.

    >>> [parse_number(cell, ReadOptions()) for cell in ("1.234,5", "12 %", "950 ms", "2 KiB", "true", "n/a")]
    [1234.5, 12.0, 0.95, 2048.0, 1.0, nan]
    """
    word = cell.strip().lower()
    if word in MISSING_WORDS or (options.missing and word in missing_words(options)):
        return math.nan
    if word in ("true", "false"):
        return float(word == "true")
    with suppress(ValueError):
        if options.decimal != "," or "." not in cell:
            return float(cell.replace("∞", "inf"))
    if len(cell) > _LONGEST:
        raise ValueError
    if (seconds := compound_seconds(cell.strip())) is not None:
        return seconds
    found = _match_written(re.sub(r"(?<=Tsd|Mio|Mrd)\.$", "", cell.strip().translate(_PLAIN_CHARACTERS)))
    marks = [mark for mark in options.decimal or VALID if found and _IS_VALID[mark](found["digits"])]
    if not (found and marks) or bool(found["open"]) != bool(found["close"]):
        raise ValueError
    if len(marks) > 1 and "," in found["digits"]:
        raise Ambiguous("may have a decimal mark or a thousands separator: set source.read.decimal")
    digits = re.sub("[,' ]" if marks[0] == "." else "[.' ]", "", found["digits"]).replace(",", ".")
    sign = -1 if found["open"] or "-" in found.group("sign", "late_sign", "end_sign") else 1
    factor = base_factor((found["unit"] or "").replace(". ", " "))
    return float(f"{sign * float(digits + (found['exponent'] or '')) * factor:.15g}")
