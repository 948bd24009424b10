"""Lengths of time, as people write them. Internal."""

from __future__ import annotations

import re

MINUTE, HOUR, DAY, WEEK = 60, 3600, 86_400, 604_800  # in seconds
_SECONDS = {"ms": 0.001, "s": 1, "min": MINUTE, "m": MINUTE, "h": HOUR, "d": DAY, "w": WEEK}
_AMOUNT = r"(\d+(?:\.\d*)?|\.\d+)"
_PART = rf"{_AMOUNT}\s*({'|'.join(_SECONDS)})"


def parse_duration(text: str) -> float:
    """Seconds from a length of time as Prometheus writes it, or from a bare number of them.

    >>> parse_duration("7d"), parse_duration("1h30m"), parse_duration("250ms"), parse_duration("2.5")
    (604800.0, 5400.0, 0.25, 2.5)
    """
    if not re.fullmatch(rf"\s*(?:{_AMOUNT}\s*|(?:{_PART}\s*)+)", text):
        raise ValueError(
            f"{text[:40]!r} is no duration; give seconds, or a number with ms, s, m, h, d or w, such as 5m"
        )
    parts = re.findall(_PART, text) or [(text, "s")]
    return sum(float(amount) * _SECONDS[unit] for amount, unit in parts)
