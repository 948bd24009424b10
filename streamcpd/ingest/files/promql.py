"""The little of PromQL's syntax that a client must know."""

from __future__ import annotations

import json
import re

_TEXT = r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`|#[^\n]*"""  # strings and comments
_GAP = r"(?:\s|#[^\n]*\n)*"
_ANCHOR = re.compile(rf"{_TEXT}|@{_GAP}(?P<anchor>start|end){_GAP}\({_GAP}\)", re.IGNORECASE | re.DOTALL)
_GROUPING = r"\b(?:by|without|on|ignoring|group_left|group_right)\b\s*(?:\([^)]*\))?"
_NOT_A_METRIC = re.compile(rf"{_TEXT}|{_GROUPING}|\[[^\]]*\]", re.IGNORECASE | re.DOTALL)
_KEYWORDS = {"and", "or", "unless", "bool", "offset", "atan2", "inf", "nan"}


def has_anchor(query: str) -> bool:
    """Whether the query has ``@ start()`` or ``@ end()``, which a server takes from each request's range."""
    return any(match["anchor"] for match in _ANCHOR.finditer(query))


def anchored(query: str, start: float, end: float) -> str:
    """The query with these times in place of ``@ start()`` and ``@ end()``.

    >>> anchored('a{b="@ end()"} / a @ start()', 60, 120)
    'a{b="@ end()"} / a @ 60.000'
    """
    times = {"start": start, "end": end}
    return _ANCHOR.sub(lambda match: f"@ {times[match['anchor'].lower()]:.3f}" if match["anchor"] else match[0], query)


def metric_names(query: str) -> list[str]:
    """The metrics that the query names outside of braces, in order.

    >>> metric_names('sum by (le) (rate(errors_total{job="a"}[5m] offset 1d)) / on (job) job:up')
    ['errors_total', 'job:up']
    """
    bare = re.sub(r"\{[^}]*\}", " ", _NOT_A_METRIC.sub(" ", query))
    words = re.finditer(r"(?<![\w:.])([A-Za-z_:][\w:.]*)(\s*\()?", bare)
    return [word[1] for word in words if not word[2] and word[1].lower() not in _KEYWORDS]


def looks_like_counter(metric: str) -> bool:
    return metric.endswith(("_total", "_count", "_sum", "_bucket"))


def selector(labels: tuple[tuple[str, str], ...]) -> str:
    """A series as PromQL writes it."""
    pairs = ",".join(f"{name}={json.dumps(value, ensure_ascii=False)}" for name, value in labels if name != "__name__")
    name = dict(labels).get("__name__", "")
    return f"{name}{{{pairs}}}" if pairs or not name else name
