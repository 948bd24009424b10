"""A config's monitors on a recorded file."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from numbers import Real
from pathlib import Path

from streamcpd.config.inputs import FileSource, Limits, Monitoring
from streamcpd.config.loading import load_monitoring, load_queries
from streamcpd.engine.engine import Engine
from streamcpd.engine.outcome import Outcome, Raised
from streamcpd.engine.processor import Processor
from streamcpd.engine.task import Task
from streamcpd.ingest.files import content
from streamcpd.ingest.files.dump import known_format, split_file
from streamcpd.ingest.files.table import errors_named
from streamcpd.ingest.options import ReadOptions
from streamcpd.service.feeding import outcomes
from streamcpd.service.prometheus.saved import saved_records
from streamcpd.service.reporting import Reporter
from streamcpd.service.sizing import check_sizes
from streamcpd.service.sources import Source
from streamcpd.service.sources.base import Pages
from streamcpd.service.sources.file import open_file

log = logging.getLogger(__name__)


def replay_file(config: str | Path, data: str | Path, options: ReadOptions | None = None) -> list[Raised]:
    """The events that the service would raise with this config if ``data`` were its source.

    The config's brokers, sinks and state are not touched. ``options`` that are set override its ``source.read``.
    Each result has the ``monitor``'s name, the ``id``, the ``event`` and its ``labels``; ``record()`` is what a sink
    would get.

    >>> folder = getfixture("tmp_path")
    >>> _ = (folder / "config.yaml").write_text("monitors: [{name: load, value: cpu}]")
    >>> _ = (folder / "load.csv").write_text("cpu\\n" + "5\\n" * 600 + "9\\n" * 600)
    >>> found = replay_file(folder / "config.yaml", folder / "load.csv")
    >>> [(raised.monitor, raised.event.index) for raised in found if raised.event.kind == "change"]
    [('load', 600)]
    """
    return [raised for outcome in FileReplay(config, data, options) for raised in outcome.events]


class FileReplay:
    """Gives the outcome of each stretch of the file."""

    def __init__(self, config: str | Path, data: str | Path, options: ReadOptions | None = None) -> None:
        monitoring, self._source = open_recording(config, data, options)
        self._source.patient = False
        self._reporter = Reporter(monitoring, max_keys=0)
        self.processors = [Processor(monitor, self._source.origin, 0, recorded=True) for monitor in monitoring.monitors]

    def __iter__(self) -> Iterator[Outcome]:
        for outcome in outcomes(self._source, Engine(Task(self.processors, 0))):
            self._reporter.count(outcome, self._source.place, first=1)
            yield outcome
        self._reporter.finish()
        log.info("%s", self._reporter.summary())


def open_recording(
    config: str | Path, data: str | Path, options: ReadOptions | None = None
) -> tuple[Monitoring, Source]:
    """A config's monitors, and a file in place of its source."""
    with errors_named(data):
        loaded = content.load(data)
    monitoring, source = load_monitoring(config, data, known_format(loaded))
    check_sizes(monitoring.monitors)
    if (queries := load_queries(config)) and (records := saved_records(loaded, Path(data), queries)):
        monitoring.read_records()
        return monitoring, Pages([(records, int(records.offsets[-1]) + 1)], Path(data).name, data)
    if source.decoder and not _decodes(source, loaded):
        source = source.model_copy(update={"decoder": None})
    if options:
        given = {name: value for name, value in asdict(options).items() if value is not None}
        source = source.model_copy(update={"read": replace(source.read, **given)})
    return monitoring, open_file(source, monitoring, loaded)


def _decodes(source: FileSource, data: bytes) -> bool:
    """If not, the file is an export of what the decoder makes of the messages."""
    assert source.decoder
    for message in split_file(data[: content.HEAD_BYTES], source, Limits())[:100]:
        with suppress(Exception):  # A user's decoder may raise anything.
            if isinstance(source.decoder(message), Mapping | Real | list):
                return True
    return False
