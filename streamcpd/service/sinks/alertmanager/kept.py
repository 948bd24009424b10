"""Alerts that no Alertmanager has taken yet, kept in the state file so that a restart does not lose them."""

from __future__ import annotations

from collections.abc import Sequence

import msgspec

from streamcpd.service.sinks.alertmanager.alerts import Alert
from streamcpd.service.sinks.alertmanager.sink import Alertmanager
from streamcpd.service.state.file import StateFile
from streamcpd.service.state.records import UnreadableRecord, pack, unpack

PARTITION = "alerts"
RECORD = "unsent"


class _Unsent(msgspec.Struct):
    of_sinks: list[list[Alert]]  # in the order of the config


class KeptAlerts:
    def __init__(self, store: StateFile, sinks: Sequence[Alertmanager]) -> None:
        self._store, self._sinks = store, sinks
        self._stored = _Unsent([])
        if record := store.read(PARTITION).get(RECORD):
            try:
                self._stored = unpack(RECORD, record, _Unsent)
            except UnreadableRecord as error:
                raise store.unusable(error) from None
        for sink, alerts in zip(sinks, self._stored.of_sinks, strict=False):
            sink.make_up_for(alerts)

    def save(self, wait: float = 0.0) -> None:
        unsent = _Unsent([sink.unsent(wait) for sink in self._sinks])
        if unsent != self._stored:
            self._store.write(PARTITION, {RECORD: pack(RECORD, unsent)})
            self._stored = unsent
