"""The sources that have one partition. Kafka has a loop of its own, in ``service.kafka``."""

from __future__ import annotations

from streamcpd.config.inputs import DemoSource, FileSource, Monitoring, StdinSource
from streamcpd.config.web import PrometheusSource
from streamcpd.service.sources.base import Source
from streamcpd.service.sources.demo import Demo
from streamcpd.service.sources.prometheus import Prometheus
from streamcpd.service.sources.stdin import Stdin

__all__ = ["Source", "open_source"]


def open_source(config: DemoSource | FileSource | StdinSource | PrometheusSource, monitoring: Monitoring) -> Source:
    if isinstance(config, PrometheusSource):
        return Prometheus(config)
    if isinstance(config, FileSource):
        from streamcpd.service.sources.file import open_file  # which loads polars

        return open_file(config, monitoring)
    return Demo(monitoring.limits) if isinstance(config, DemoSource) else Stdin(config, monitoring.limits)
