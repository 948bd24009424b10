"""One detector for many series."""

from streamcpd.monitor.monitor import Monitor
from streamcpd.monitor.recent import Recent
from streamcpd.monitor.status import SeriesStatus, Status

__all__ = ["Monitor", "Recent", "SeriesStatus", "Status"]
