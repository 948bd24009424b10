"""A series as the page names it."""

from __future__ import annotations

import json
import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from streamcpd import wording
from streamcpd.config import MonitorConfig
from streamcpd.incidents.words import naming_label
from streamcpd.labels import NAME
from streamcpd.metrics.labels import key_label


def text(value: Any) -> str:
    """One line that cannot turn the text around it."""
    return value if isinstance(value, str) and value.isprintable() else wording.printable(value)


def query(labels: Iterable[tuple[str, str]]) -> str:
    """The search for the series that have these labels.

    >>> print(query([("host", "web-2"), ("rack", "row 1")]))
    host=web-2 rack="row 1"
    """

    def quoted(part: str) -> str:
        return part if re.fullmatch(r'[^\s"=,{}]+', part) else json.dumps(part, ensure_ascii=False)

    return " ".join(f"{quoted(text(name))}={quoted(text(value))}" for name, value in labels)


def named(
    config: MonitorConfig | None, monitor: str, key: Hashable, labels: Mapping[str, str], component: int | None = None
) -> dict[str, Any]:
    """``monitor`` and ``key`` are as in an alert's link. The ``config`` may have gone since an incident."""
    naming = naming_label(labels)
    hidden = {naming, *(config.own_labels if config else ()), *["component"] * (component is not None)}
    if "host" in labels and labels.get("instance", "").rpartition(":")[0] == labels["host"]:
        hidden.add("instance")
    values = [value for label, value in labels.items() if label not in hidden] or [text(key)] * (naming not in labels)
    return {
        "monitor": key_label(monitor),
        "key": key_label(key),
        "name": text(labels.get(naming) or monitor),
        "values": list(dict.fromkeys(map(text, values))),
        "part": _part(config, component),
        "unit": _unit(config) if config else "",
    }


def chips(labels: Mapping[str, str]) -> list[list[str]]:
    """Each label's name, its value, and the search for it."""
    return [[text(name), text(value), query([(name, value)])] for name, value in labels.items() if name != NAME]


def amounts(seen: float | None, expected: float | None) -> dict[str, str | None]:
    """With the digits that tell them apart."""
    pairs = {"seen": (seen, expected), "expected": (expected, seen)}
    return {name: None if one is None or one != one else wording.number(one, two) for name, (one, two) in pairs.items()}


def _part(config: MonitorConfig | None, component: int | None) -> str:
    if component is None:
        return ""
    names = (config.channels or config.value or []) if config else []
    return text(names[component]) if component < len(names) > 1 and "*" not in "".join(names) else f"#{component}"


def _unit(config: MonitorConfig) -> str:
    return "events a step" if config.counts_events else "a second" if config.transform else ""
