"""Severities in, notices out: a pure step on event time.

A ``Signaller`` stays with each monitor and turns its samples into sparse signals. One ``Pager`` takes those of all, and
owns the incidents. ``Incidents`` is one of each. The service and Flink put a topic or a shuffle between them.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from streamcpd.incidents.records import Finding, Incident, Notice

if TYPE_CHECKING:
    from streamcpd.incidents.incidents import Incidents

__all__ = ["Finding", "Incident", "Incidents", "Notice"]


def __getattr__(name: str) -> Any:
    if name != "Incidents":  # which alone needs numba and river
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from streamcpd.incidents.incidents import Incidents

    return Incidents
