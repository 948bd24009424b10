"""An alert for each unusual episode, through Alertmanager's API v2."""

from streamcpd.service.sinks.alertmanager.kept import KeptAlerts
from streamcpd.service.sinks.alertmanager.sink import Alertmanager, Backlog

__all__ = ["Alertmanager", "Backlog", "KeptAlerts"]
