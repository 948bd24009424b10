"""Change detection for streams and recorded series, at a false-alarm rate that you choose."""

from __future__ import annotations

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from streamcpd.events import Event

if TYPE_CHECKING:
    from streamcpd.incidents import Finding, Incidents, Notice
    from streamcpd.monitor import Monitor
    from streamcpd.recorded.explanation import explain
    from streamcpd.results import Result, detect

__all__ = ["Event", "Finding", "Incidents", "Monitor", "Notice", "Result", "detect", "explain"]

# A Flink cluster's workers replace print with a method, and numba fails to load unless its module has it by that name.
vars(sys.modules[print.__module__]).setdefault("print", print)

# Loaded on first use, so that `streamcpd --help` does not wait for numba and river.
_HOMES = {
    "Finding": "incidents",
    "Incidents": "incidents",
    "Notice": "incidents",
    "Monitor": "monitor",
    "Result": "results",
    "detect": "results",
    "explain": "recorded.explanation",
}
_SUBMODULES = ("cusum", "detectors", "planning", "theory")


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"streamcpd.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'streamcpd' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"streamcpd.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, *_SUBMODULES]
