"""Keyed PyFlink operators for changes and for incidents. They need the package apache-flink."""

from streamcpd.flink.incidents import FindSignals, PageIncidents
from streamcpd.flink.keyed import DetectChanges

__all__ = ["DetectChanges", "FindSignals", "PageIncidents"]
