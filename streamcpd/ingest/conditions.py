"""The tests that a cell must pass for ``where`` and ``of``, and a path for ``value``."""

from __future__ import annotations

import fnmatch
import math
import re
from collections.abc import Callable, Sequence
from datetime import date
from itertools import takewhile
from typing import Any
from uuid import UUID

Test = Callable[[Any], bool]


def spelling(cell: Any) -> str | None:
    """The text under which values match, so that 200 in the config finds "200" in a file."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return str(cell).lower() if isinstance(cell, int | float) else str(cell) if isinstance(cell, date | UUID) else None


def wildcards(patterns: Sequence[str]) -> Callable[[str], object]:
    """A test for texts, in which ``*`` stands for any characters and all else for itself.

    >>> [bool(wildcards(["cpu*", "a[0]"])(text)) for text in ("cpu.load", "a[0]", "a0")]
    [True, True, False]
    """
    return re.compile("|".join(fnmatch.translate(re.sub(r"[\[?]", r"[\g<0>]", one)) for one in patterns)).match


def field_matcher(patterns: Sequence[str]) -> Callable[[str], bool]:
    """A test for the paths that ``value`` asks for. A pattern after ``!`` leaves out what it matches.

    >>> list(map(field_matcher(["fields.*", "!*.uptime"]), ["fields.load", "fields.uptime"]))
    [True, False]
    """
    wanted = wildcards([pattern for pattern in patterns if pattern[0] != "!"])
    unwanted = wildcards([pattern[1:] for pattern in patterns if pattern[0] == "!"] or [""])
    return lambda path: bool(wanted(path) and not unwanted(path))


def stem_of(patterns: Sequence[str]) -> str:
    """The path under which all matches lie, with its last dot.

    >>> stem_of(["fields.usage_*", "fields.load"]), stem_of(["a.*", "b.*"])
    ('fields.', '')
    """
    paths = [pattern.partition("*")[0].split(".")[:-1] for pattern in patterns if pattern[0] != "!"]
    return "".join(f"{names[0]}." for names in takewhile(lambda names: len(set(names)) == 1, zip(*paths, strict=False)))


def any_of(choices: Sequence[Any]) -> Test:
    """Whether a cell is one of the values, or meets one of the conditions.

    >>> list(map(any_of([404, {"min": 500, "not": [503]}]), ["404", 500, 503, 200, None]))
    [True, True, False, False, False]
    """
    values = {spelling(choice) for choice in choices if not isinstance(choice, dict)}
    conditions = [[_test(*item) for item in choice.items()] for choice in choices if isinstance(choice, dict)]
    return lambda cell: spelling(cell) in values or any(all(test(cell) for test in tests) for tests in conditions)


def _test(operator: str, operand: Any) -> Test:
    if operator == "not":
        excluded = any_of(operand)
        return lambda cell: not excluded(cell)
    if operator == "like":
        matches = wildcards(operand)
        return lambda cell: (text := spelling(cell)) is not None and bool(matches(text))
    return (lambda cell: as_number(cell) >= operand) if operator == "min" else (lambda cell: as_number(cell) <= operand)


def as_number(cell: Any) -> float:
    try:
        return math.nan if isinstance(cell, bool) else float(cell)
    except (TypeError, ValueError, OverflowError):
        return math.nan
