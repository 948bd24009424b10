"""The little of PromQL's syntax that a client must know.

The package promql-parser is of no use here: it refuses what VictoriaMetrics and other stores add to the language, such
as ``rate(m)``, ``a default 0`` and names with dots. This only picks out selectors, and leaves judgement to the server.
"""

from __future__ import annotations

import json
import re
from typing import NamedTuple

_STRING = r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`"""
_WORD = r"[A-Za-z_:][\w:.]*+"
_COMMENT = re.compile(rf"({_STRING})|#[^\n]*", re.DOTALL)
_ANCHOR = re.compile(rf"{_STRING}|@\s*(?P<anchor>start|end)\s*\(\s*\)", re.IGNORECASE | re.DOTALL)
_TOKEN = re.compile(
    rf"""{_STRING} | \[[^\]]*\] | \d[\w.]*
    | (?:by|without|on|ignoring|group_left|group_right)(?![\w:.]) \s* (?:\([^)]*\))?
    | (?:and|or|unless|bool|offset|atan2|inf|nan)(?![\w:.])
    | {_WORD} (?=\s+(?:by|without)\b)
    | (?P<function>{_WORD}) \s* \( \s*
    | (?P<series>(?=[A-Za-z_:{{]) (?P<name>{_WORD})? (?:\s* \{{ (?:{_STRING}|[^}}])*+ \}})?)
      (?:\s* \[ (?P<window>[^\]:]*) \])?
      (?P<shift>(?:\s* (?:offset\s+-?[\w.]+ | @\s*[\w.]+(?:\s*\(\s*\))?))*)""",
    re.IGNORECASE | re.DOTALL | re.VERBOSE,
)


class Selector(NamedTuple):
    """``function(series[window] shift)``, where ``series`` may begin with a ``name``. What is left out is empty."""

    series: str
    name: str
    window: str
    shift: str
    function: str


def selectors(query: str) -> list[Selector]:
    """
    >>> selectors('sum by (a) (rate(errors{job="a"}[5m] offset 1d))')
    [Selector(series='errors{job="a"}', name='errors', window='5m', shift=' offset 1d', function='rate')]
    """
    found, function = [], ""
    for token in _TOKEN.finditer(_uncommented(query)):
        if token["series"]:
            found.append(
                Selector(token["series"], token["name"] or "", token["window"] or "", token["shift"], function)
            )
        function = token["function"] or ""
    return found


def metric_names(query: str) -> list[str]:
    """The metrics that the query names outside of braces, in order."""
    return [selector.name for selector in selectors(query) if selector.name]


def with_name(matchers: str, metric: str) -> str:
    """The selector of one metric among those that the braces match.

    >>> print(with_name('{__name__=~"a|b", job="x"}', "a"), with_name("{}", "a"), with_name('{job="x"}', "a-b"))
    a{job="x"} a {__name__="a-b",job="x"}
    """
    pairs = re.finditer(rf"({_WORD}|{_STRING})\s*(?:=~|!~|!=|=)\s*(?:{_STRING})", matchers)
    kept = [pair[0] for pair in pairs if pair[1] != "__name__"]
    if not re.fullmatch(r"[A-Za-z_:][\w:]*", metric, re.ASCII):
        metric, kept = "", [f"__name__={json.dumps(metric)}", *kept]
    return f"{metric}{{{','.join(kept)}}}" if kept else metric


def reads_the_clock(query: str) -> bool:
    return any(token["function"] == "time" for token in _TOKEN.finditer(_uncommented(query)))


def has_anchor(query: str) -> bool:
    """Whether the query has ``@ start()`` or ``@ end()``, which a server takes from each request's range."""
    return any(match["anchor"] for match in _ANCHOR.finditer(_uncommented(query)))


def anchored(query: str, start: float, end: float) -> str:
    """The query with these times in place of ``@ start()`` and ``@ end()``.

    >>> anchored('a{b="@ end()"} / a @ start()', 60, 120)
    'a{b="@ end()"} / a @ 60.000'
    """
    times = {"start": start, "end": end}
    return _ANCHOR.sub(
        lambda match: f"@ {times[match['anchor'].lower()]:.3f}" if match["anchor"] else match[0], _uncommented(query)
    )


def looks_like_counter(metric: str) -> bool:
    return metric.endswith(("_total", "_count", "_sum", "_bucket"))


def _uncommented(query: str) -> str:
    return _COMMENT.sub(lambda match: match[1] or "", query)
