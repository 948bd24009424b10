"""The options that settle what a file leaves open."""

from __future__ import annotations

import codecs
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args
from zoneinfo import ZoneInfo

from streamcpd.errors import InputError

DecimalMark = Literal[".", ","]
DateOrder = Literal["dmy", "mdy", "ymd"]
TimeUnit = Literal["s", "ms", "us", "ns", "excel"]

# The options that messages take too.
OF_CELLS = ("decimal", "date_order", "time_format", "time_unit", "timezone", "missing", "units")
MISSING_WORDS = frozenset(
    {"", "-", "--", "\u2013", "\u2014", ".", "..", "...", "\u2026", ":", "?", "\\n"}
    | {"na", "n/a", "n.a.", "<na>", "[n/a]", "nan", "-nan", "nat", "null", "none", "nil"}
    | {"undefined", "missing", "[not supported]", "no data"}
    | {"#n/a", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
)
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a file. Whatever is left at ``None`` is found from the file.

    >>> ReadOptions(delimiter="tab", date_order="dmy").delimiter
    '\\t'
    """

    __pydantic_config__ = {"extra": "forbid", "coerce_numbers_to_str": True}  # noqa: RUF012

    encoding: str | None = None
    delimiter: str | None = None
    decimal: DecimalMark | None = None
    header: bool | None = None
    skip_rows: int | None = None
    sheet: str | None = None
    date_order: DateOrder | None = None
    time_format: str | None = None
    time_unit: TimeUnit | None = None
    timezone: str | None = None
    missing: tuple[str, ...] | None = None
    units: tuple[str, ...] | None = None
    max_columns: int | None = None
    max_cell_bytes: int | None = None

    def __post_init__(self) -> None:
        for name, kind in (("decimal", DecimalMark), ("date_order", DateOrder), ("time_unit", TimeUnit)):
            if (value := getattr(self, name)) not in (None, *get_args(kind)):
                raise InputError(f"{name} must be one of {', '.join(map(repr, get_args(kind)))}, not {value!r}")
        if self.delimiter is not None:
            delimiter = _DELIMITER_NAMES.get(self.delimiter, self.delimiter)
            if len(delimiter.encode()) != 1 or delimiter in '"\r\n':
                raise InputError(f"delimiter must be one ASCII character, 'tab' or 'space', not {delimiter!r}")
            object.__setattr__(self, "delimiter", delimiter)
        if self.skip_rows is not None and self.skip_rows < 0:
            raise InputError(f"skip_rows must be 0 or more, not {self.skip_rows}")
        for name in ("max_columns", "max_cell_bytes"):
            if (value := getattr(self, name)) is not None and value < 1:
                raise InputError(f"{name} must be 1 or more, not {value}")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise InputError(f"encoding {self.encoding!r} is unknown. Examples: utf-8, cp1252, shift_jis") from None
        try:
            if self.timezone is not None:
                ZoneInfo(self.timezone)
        except (KeyError, ValueError, OSError):
            raise InputError(f"timezone {self.timezone!r} is unknown. Examples: UTC, Europe/Berlin") from None

    @cached_property
    def missing_words(self) -> frozenset[str]:
        return MISSING_WORDS.union(word.strip().lower() for word in self.missing or ())

    @cached_property
    def missing_codes(self) -> list[float]:
        """The numbers that mean "no value"."""
        is_number = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf(inity)?)").fullmatch
        return list(map(float, filter(is_number, self.missing_words)))


def cure(name: str, *values: str) -> str:
    """How to give an option, on the command line and in a config.

    >>> cure("date_order", "dmy", "mdy")
    '--date-order dmy or --date-order mdy (in a config: read.date_order)'
    """
    flag = "--" + name.replace("_", "-")
    return f"{' or '.join(f'{flag} {value}' for value in values) or flag} (in a config: read.{name})"


def quoted(text: object, limit: int = 60) -> str:
    """A user's text for a message: in quotes, cut short, and with control characters spelled out."""
    text = str(text)
    return repr(text if len(text) <= limit else text[: limit - 3] + "...")


def listed(names: list[str], limit: int = 12) -> str:
    """Names for a message, and no more of them than a person would read."""
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(map(quoted, names[:limit])) + more
