"""Severities in, notices out: a pure step on event time."""

from streamcpd.incidents.records import Finding, Incident, Notice

__all__ = ["Finding", "Incident", "Notice"]
