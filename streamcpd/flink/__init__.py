"""A keyed PyFlink operator that watches one series for each key. It needs the package apache-flink."""

from streamcpd.flink.keyed import DetectChanges

__all__ = ["DetectChanges"]
