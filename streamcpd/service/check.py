"""Tries a config against its source and sinks. Reads only."""

from __future__ import annotations

import sys
import time
from collections import Counter
from collections.abc import Generator, Iterator, Sequence

import numpy as np

from streamcpd import wording
from streamcpd.config import Config, MonitorConfig
from streamcpd.config.inputs import FileSource, KafkaSource, StdinSource
from streamcpd.config.model import KafkaSink
from streamcpd.config.web import AlertmanagerSink, PrometheusSource
from streamcpd.detectors.periods import check_period_on
from streamcpd.detectors.traits import Traits
from streamcpd.engine.mixture import Mixture
from streamcpd.errors import InputError
from streamcpd.ingest.formats.registry import Registry
from streamcpd.ingest.samples import Batch, Rejection, Samples
from streamcpd.service.idleness import message_count, sight
from streamcpd.service.probing import inspect_alertmanager, inspect_prometheus
from streamcpd.service.sizing import check_sizes
from streamcpd.service.sources import open_source

SECONDS_FOR_STDIN = 2.0
NOTHING_TO_WATCH = "no monitor finds anything to watch"


def check_config(config: Config) -> Iterator[str]:
    """A line for each finding. Raises ``InputError`` for the first that would keep the service from working."""
    check_sizes(config.monitors, getattr(config.source, "step", None))
    for monitor in config.monitors:
        settings = monitor.build_detector().settings()
        windows = ", ".join(map(wording.duration if monitor.counts_events else wording.number, settings["windows"]))
        aggregate = f"{monitor.aggregate} every {wording.duration(monitor.every)}, " if monitor.every else ""
        yield f"monitor {monitor.name}: {aggregate}{monitor.detector['type']}, windows {windows}"
    source = config.source
    if (
        isinstance(source, KafkaSource | FileSource | StdinSource)
        and source.format == "avro"
        and source.schema_registry
    ):
        (registry := Registry(source.schema_registry)).try_out()
        yield f"{registry}: connected"
    if isinstance(source, KafkaSource):
        from streamcpd.service.kafka.inspection import inspect_source

        taken = []
        for finding in inspect_source(config):
            if isinstance(finding, str):
                yield finding
            elif all(finding):
                taken.append((yield from _trials(*finding, "latest messages")))
        if taken and not any(taken):
            raise InputError(NOTHING_TO_WATCH)
    elif isinstance(source, FileSource):
        batches = _first_batches(source, config)
        yield f"file {source.path}: readable"
        yield from trials(config.monitors, batches, "first rows")
    elif isinstance(source, StdinSource) and sys.stdin and not sys.stdin.isatty():
        yield from trials(config.monitors, _first_batches(source, config), "first messages")
    elif isinstance(source, PrometheusSource):
        lines, records = inspect_prometheus(source)
        yield from lines
        yield from trials(config.monitors, [records], "newest step")
    for sink in config.sinks:
        if isinstance(sink, KafkaSink) and not config.is_transactional(sink):
            from streamcpd.service.kafka.inspection import inspect_sink

            yield inspect_sink(sink)
        elif isinstance(sink, AlertmanagerSink):
            yield from inspect_alertmanager(sink)


def trials(monitors: Sequence[MonitorConfig], batches: Sequence[Batch], which: str) -> Iterator[str]:
    """What each monitor makes of these messages. Raises if there are some, and no monitor can use any."""
    if batches and not (yield from _trials(monitors, batches, which)):
        raise InputError(NOTHING_TO_WATCH)


def _trials(monitors: Sequence[MonitorConfig], batches: Sequence[Batch], which: str) -> Generator[str, None, int]:
    taken = 0
    for monitor in monitors:
        rejections: list[Rejection] = []
        parts = [Mixture(monitor).samples(batch, rejections) for batch in batches]
        keys = [key for part in parts for key in part.keys]
        taken += sum(map(_usable, parts))
        if keys and not (monitor.every or monitor.counts_events):
            times = np.concatenate([part.times for part in parts])[[key == keys[0] for key in keys]]
            check_period_on(Traits(monitor.build_detector()).season(), len(times), times)
        line = f"monitor {monitor.name}: finds {len(keys):,} inputs for {len(set(keys)):,} series in the {which}"
        for reason, count in Counter(rejection.reason for rejection in rejections).items():
            example = next(rejection.detail for rejection in rejections if rejection.reason == reason)
            line += f"; rejects {count:,} as {reason} ({example})"
        if not keys:
            line += f". {sight(monitor, batches[0], with_rejections=False)}".removesuffix(". ")
        elif not any(map(_usable, parts)):
            line += ", but none has a finite value"
        if rejections and not keys and not monitor.where:
            raise InputError(line)
        yield line
        for doubt in monitor.incidents.doubts(monitor.incident_labels(keys[0])) if keys else ():
            yield f"monitor {monitor.name}: its first series {doubt}"
    return taken


def _usable(samples: Samples) -> int:
    return int(np.isfinite(samples.values).all(axis=1).sum())


def _first_batches(config: FileSource | StdinSource, monitoring: Config) -> list[Batch]:
    """The first of which any monitor can use something, or else the very first."""
    source, first, deadline = open_source(config, monitoring), list[Batch](), time.monotonic() + SECONDS_FOR_STDIN
    for batch in source.batches():
        if batch and message_count(batch):
            if any(_usable(batch.samples(monitor, [])) for monitor in monitoring.monitors):
                return [batch]
            first = first or [batch]
        if not source.recorded and time.monotonic() > deadline:
            break
    return first
