"""The alerts that a release without incidents left unsent in its state file. They are sent once, and then deleted."""

from __future__ import annotations

from collections.abc import Sequence

import msgspec

from streamcpd.metrics.alerts import Alert
from streamcpd.service.sinks.alertmanager.sink import Alertmanager
from streamcpd.service.state.file import StateFile
from streamcpd.service.state.records import unpack

PARTITION = "alerts"
RECORD = "unsent"


class _Unsent(msgspec.Struct):
    of_sinks: list[list[Alert]]  # in the order of the config


class EarlierAlerts:
    def __init__(self, file: StateFile, sinks: Sequence[Alertmanager]) -> None:
        self._file, self._sinks = file, sinks
        self._record = file.read(PARTITION).get(RECORD)
        if self._record:
            for sink, alerts in zip(sinks, unpack(RECORD, self._record, _Unsent).of_sinks, strict=False):
                sink.make_up_for(alerts)

    def delete_if_sent(self) -> None:
        if self._record and not any(sink.unsent() for sink in self._sinks):
            self._file.write(PARTITION, {RECORD: None})
            self._record = None
