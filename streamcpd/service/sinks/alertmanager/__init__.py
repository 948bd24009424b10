"""The alerts of paged incidents, through Alertmanager's API v2."""

from streamcpd.service.sinks.alertmanager.sink import Alertmanager, Backlog

__all__ = ["Alertmanager", "Backlog"]
