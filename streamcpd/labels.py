"""A series' name and labels as one text, spelt as Prometheus does: ``cpu.load{host.name="web-2"}``."""

from __future__ import annotations

import json
import re
from collections.abc import Hashable, Mapping, Sequence

NAME = "__name__"
GROUP_LABELS = ("host", "service", "job")  # by default, the first of these that a series has names its group
SCOPE = "otel.scope.name"  # the library that measured an OTLP metric

_BARE = r"[\w.:/-]+"
_QUOTED = r'"(?:[^"\\\x00-\x1f]|\\["\\/bfnrt]|\\u[0-9a-fA-F]{4})*+"'
_ENTRY = re.compile(rf"({_BARE}|{_QUOTED})(?:=({_QUOTED}))?")
_SELECTOR = re.compile(rf"({_BARE})?\{{((?:(?:{_ENTRY.pattern})(?:,|(?=\}})))*+)\}}")
_is_bare = re.compile(_BARE).fullmatch
_quoted = json.JSONEncoder(ensure_ascii=False).encode


def selector(labels: Mapping[str, str]) -> str:
    """The label ``__name__`` goes in front, and the others in the order of their names.

    >>> print(selector({"__name__": "cpu", "rack": "row 1", "host": "a"}), selector({"__name__": "up time", "a b": ""}))
    cpu{host="a",rack="row 1"} {"up time","a b"=""}
    """
    name = labels.get(NAME, "")
    entries = [
        f"{label if _is_bare(label) else _quoted(label)}={_quoted(value)}"
        for label, value in sorted(labels.items())
        if label != NAME
    ]
    if name and not _is_bare(name):
        name, entries = "", [_quoted(name), *entries]
    text = f"{name}{{{','.join(entries)}}}" if entries or not name else name
    return text.encode(errors="backslashreplace").decode()  # Half a surrogate pair could not be stored.


def parse_selector(text: str) -> dict[str, str] | None:
    """The labels that ``selector`` was given, or ``None`` for a text that it cannot have written.

    >>> parse_selector('cpu{host="a"}'), parse_selector("cpu"), parse_selector("two words")
    ({'__name__': 'cpu', 'host': 'a'}, {'__name__': 'cpu'}, None)
    """
    if _is_bare(text):
        return {NAME: text}
    if not (match := _SELECTOR.fullmatch(text)):
        return None
    labels = {NAME: match[1]} if match[1] else {}
    for label, value in _ENTRY.findall(match[2]):
        labels[_unquoted(label) if value else NAME] = _unquoted(value or label)
    return labels


def labels_of(key: Hashable, names: Sequence[str], named: bool = False) -> dict[str, str]:
    """Those that a key spells out, or else its parts under these names. A ``named`` key may be a bare name."""
    if isinstance(key, str) and (named or key.endswith("}")) and (found := parse_selector(key)) is not None:
        return found
    parts = key if isinstance(key, tuple) else () if key is None else (key,)
    return dict(zip(names, map(str, parts), strict=False))


def _unquoted(text: str) -> str:
    if "\\" not in text and text.isascii():  # as nearly all are
        return text.strip('"')
    return json.loads(text).encode(errors="backslashreplace").decode() if text.startswith('"') else text
