"""The config file: what it may say, and how it is read."""

from streamcpd.config.loading import load_config
from streamcpd.config.model import Config
from streamcpd.config.monitor import MonitorConfig

__all__ = ["Config", "MonitorConfig", "load_config"]
