"""A file: the rows of whatever ``streamcpd.ingest.files`` reads, or messages as a topic has them."""

from __future__ import annotations

import logging

from streamcpd.config import MonitorConfig
from streamcpd.config.inputs import FileSource, Monitoring
from streamcpd.errors import InputError
from streamcpd.ingest.documents import batch_field
from streamcpd.ingest.files import content
from streamcpd.ingest.files.table import errors_named
from streamcpd.ingest.formats.recognition import INFLUX, JSON
from streamcpd.service.sources.base import Source
from streamcpd.service.sources.dump import Dump, first_message, holds_batches, known_format
from streamcpd.service.sources.rows import Rows

log = logging.getLogger(__name__)


def open_file(config: FileSource, monitoring: Monitoring, data: bytes | None = None) -> Source:
    """``data`` is its content, if that has been loaded."""
    with errors_named(config.path):
        data = content.load(config.path) if data is None else data
        known, monitors = known_format(data), monitoring.monitors
        if config.decoder or config.format != "json" or (known and known.framed and config.schema_registry):
            return Dump(config, monitoring, data)
        first = first_message(data) if known is JSON else None
        if known is JSON and (config.each or holds_batches(data) or (first and any(m.patterns for m in monitors))):
            return Dump(config, monitoring, data)
        if known is INFLUX:  # As a table, its series would have other names than they have in a stream.
            raise InputError(f"looks like {known.title}: {known.cure}")
        try:
            return Rows(config, monitoring, data)
        except InputError as error:
            if known and known is not JSON:
                raise InputError(f"looks like {known.title}: {known.cure}") from None
            if not first:
                raise
            # Bad messages make a dump no table, and a path may lead where no column does.
            dump = Dump(config, monitoring, data)
            if "no column" not in str(error):
                log.info("%s: %s. Reading it message by message", config.path, error)
            elif not batch_field(first) and _misses_a_field(dump, monitors):
                raise
            return dump


def _misses_a_field(dump: Dump, monitors: list[MonitorConfig]) -> bool:
    stretch = dump.read(0)
    assert stretch and stretch.batch
    return any(not (monitor.where or stretch.batch.samples(monitor, [])) for monitor in monitors)
