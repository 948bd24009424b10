"""Prometheus metrics, under the same names for the service and for a ``Monitor`` of your own."""

from streamcpd.metrics.embedded import MonitorMetrics

__all__ = ["MonitorMetrics"]
