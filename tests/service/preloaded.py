"""What the processes of `forked` find loaded. It must start no thread, as polars would."""

from streamcpd.config import MonitorConfig
from streamcpd.service.run import _warm_up

_warm_up([MonitorConfig(name="any")], scans=True)
