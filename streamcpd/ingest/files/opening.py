"""A file for a config's monitors: the rows of a table, or messages as a topic has them."""

from __future__ import annotations

import logging

from streamcpd.config.inputs import FileSource, Monitoring
from streamcpd.errors import InputError
from streamcpd.ingest.files.dump import Dump, first_message, holds_batches, known_format
from streamcpd.ingest.files.rows import Rows
from streamcpd.ingest.formats.recognition import INFLUX, JSON

log = logging.getLogger(__name__)


def open_records(config: FileSource, monitoring: Monitoring, data: bytes) -> Rows | Dump:
    """JSON records are a table if they make one with all the monitors' fields, as that can be sorted by time."""
    known = known_format(data)
    if config.decoder or config.format != "json" or (known and known.framed and config.schema_registry):
        return Dump(config, monitoring, data)
    has_records = known is JSON and first_message(data)
    has_patterns = any(monitor.patterns for monitor in monitoring.monitors)
    if known is JSON and (config.each or holds_batches(data) or (has_records and has_patterns)):
        return Dump(config, monitoring, data)
    try:
        if known is not INFLUX:  # As a table, its series would have other names than they have in a stream.
            return Rows(config, monitoring, data)
    except InputError as error:
        if has_records:
            log.info("%s: %s. Reading it message by message", config.path, error)
            return Dump(config, monitoring, data)
        if known in (None, JSON):
            raise
    assert known
    raise InputError(f"looks like {known.title}: {known.cure}")
