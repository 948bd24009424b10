"""Checks of the detectors' arguments. Each gives the plain value that goes into the settings."""

from __future__ import annotations

import difflib
import re
import reprlib
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, timedelta
from numbers import Real
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from streamcpd.durations import parse_duration
from streamcpd.inputs import number, positive

_MOST_WINDOWS = 64


def choice(name: str, value: Any, allowed: Sequence[Any]) -> Any:
    """One of the allowed values."""
    if not isinstance(value, str | None) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}")
    return value


def absent(name: str, value: Any, reason: str) -> Any:
    """For an argument that other detectors take. ``reason`` starts with this one's name."""
    if value is not None and value is not False:
        raise ValueError(f"{name} does not apply to {reason}")
    return value


def effect(value: Any) -> float | str:
    """A size in the data's units, or a share such as ``"10%"``."""
    if not isinstance(value, str):
        return positive("min_effect", value, or_zero=True)
    if not (share := re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*", value)):
        raise ValueError(f"min_effect must be a number, or a share such as '10%', not {value!r}")
    return f"{float(share[1]):.15g}%"


def whole(name: str, value: Any, least: int, most: int) -> int:
    """A whole number within limits."""
    if not isinstance(value, Real) or isinstance(value, bool):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if not least <= number(value) <= most or float(value) % 1:
        raise ValueError(f"{name} must be a whole number from {least} to {most:,}, not {reprlib.repr(value)}")
    return int(float(value))


def seconds(name: str, value: Any) -> float:
    """A length of time: a number, a ``timedelta``, or text such as ``"5m"``."""
    if isinstance(value, str):
        try:
            value = parse_duration(value)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    return positive(name, value.total_seconds() if isinstance(value, timedelta) else value)


def windows(value: Any, check: Callable[[Any], Any]) -> list[Any]:
    """The distinct windows, smallest first. One window need not be in a list."""
    given = list(value) if isinstance(value, Iterable) and not isinstance(value, str | bytes) else [value]
    if not 0 < len(given) <= _MOST_WINDOWS:
        raise ValueError(f"windows must hold 1 to {_MOST_WINDOWS} half-widths, not {len(given)}")
    return sorted({check(window) for window in given})


def timezone(value: Any) -> str:
    """The name of a zone, which may be given as a ``ZoneInfo``."""
    name = "UTC" if value is None or value is UTC else getattr(value, "key", value)
    if not isinstance(name, str):
        raise TypeError(f"timezone must be a name such as 'Europe/Berlin', not {value!r}")
    try:
        return name if name == "UTC" else ZoneInfo(name).key
    except (ZoneInfoNotFoundError, ValueError, OSError):
        near = difflib.get_close_matches(name, sorted(available_timezones()), 1)
        hint = f". Did you mean {near[0]!r}?" if near else ""
        raise ValueError(f"timezone must be a name such as 'Europe/Berlin', not {reprlib.repr(name)}{hint}") from None


def period(value: Any) -> float | str:
    """A number of samples stays a number. A duration becomes its seconds, as text."""
    if isinstance(value, str) and value.strip()[-1:].isdigit():
        raise ValueError(f"period must be a number of samples or a duration with a unit, such as '1d', not {value!r}")
    if isinstance(value, str | timedelta):
        if (length := seconds("period", value)) < 1e-6:
            raise ValueError(f"period must be at least a microsecond, not {value!r}")
        return f"{length:.6f}".rstrip("0").rstrip(".") + "s"
    if positive("period", value) < 2:
        raise ValueError(f"period must be at least 2 samples, not {value!r}")
    return int(value) if value % 1 == 0 else float(value)
