"""Sinks without transactions. They get an event or notice at least once, before progress past it is saved."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from streamcpd.config.model import KafkaSink, StdoutSink
from streamcpd.engine.outcome import Raised
from streamcpd.incidents import Notice
from streamcpd.service.sinks.stdout import Stdout


class Sink(Protocol):
    def write(self, events: Sequence[Raised]) -> None:
        """Return once the events are delivered."""

    def notify(self, notices: Sequence[Notice]) -> None:
        """Return once the notices are delivered."""

    def close(self) -> None: ...


def open_sink(config: StdoutSink | KafkaSink, group_by: Sequence[str] | None) -> Sink:
    if isinstance(config, StdoutSink):
        return Stdout(config, group_by)
    from streamcpd.service.sinks.topic import Topic  # which loads kafka-python

    return Topic(config)
