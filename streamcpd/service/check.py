"""Tries a config against its source and sinks. Reads only."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

from streamcpd import wording
from streamcpd.errors import InputError
from streamcpd.service.config import Config, MonitorConfig
from streamcpd.service.config.inputs import FileSource, KafkaSource
from streamcpd.service.config.model import KafkaSink
from streamcpd.service.engine.outcome import Rejection
from streamcpd.service.engine.samples import Batch
from streamcpd.service.sources import open_source


def check_config(config: Config) -> Iterator[str]:
    """A line for each finding. Raises ``InputError`` for the first that would keep the service from working."""
    for monitor in config.monitors:
        settings = monitor.build_detector().settings()
        windows = ", ".join(map(wording.duration if monitor.counts_events else wording.number, settings["windows"]))
        yield f"monitor {monitor.name}: {monitor.detector['type']}, windows {windows}"
    if isinstance(config.source, KafkaSource):
        from streamcpd.service.kafka.inspection import inspect_source

        for line, monitors, batches in inspect_source(config):
            yield line
            yield from _trials(monitors, batches, "latest messages")
    elif isinstance(config.source, FileSource):
        stretch = open_source(config.source, config).read(0)
        yield f"file {config.source.path}: readable"
        yield from _trials(config.monitors, [stretch.batch] if stretch and stretch.batch else [], "first rows")
    for sink in config.sinks:
        if isinstance(sink, KafkaSink) and not config.is_transactional(sink):
            from streamcpd.service.kafka.inspection import inspect_sink

            yield inspect_sink(sink)


def _trials(monitors: Sequence[MonitorConfig], batches: Sequence[Batch], which: str) -> Iterator[str]:
    for monitor in monitors if batches else ():
        rejections: list[Rejection] = []
        keys = [key for batch in batches for key in batch.samples(monitor, rejections).keys]
        line = f"monitor {monitor.name}: of the {which} it takes {len(keys):,}, in {len(set(keys)):,} series"
        for reason, count in Counter(rejection.reason for rejection in rejections).items():
            example = next(rejection.detail for rejection in rejections if rejection.reason == reason)
            line += f"; rejects {count:,} as {reason} ({example})"
        if rejections and not keys and not monitor.where:
            raise InputError(line)
        yield line
