"""The config file: what it may say, and how it is read."""

from streamcpd.service.config.loading import load_config
from streamcpd.service.config.model import Config
from streamcpd.service.config.monitor import MonitorConfig

__all__ = ["Config", "MonitorConfig", "load_config"]
