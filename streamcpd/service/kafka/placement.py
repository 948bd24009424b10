"""Notices series that are spread over several partitions, where each part would be watched on its own."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Collection, Hashable

import numpy as np

from streamcpd.config import MonitorConfig
from streamcpd.ingest.categorical import taken
from streamcpd.ingest.messages import Messages
from streamcpd.service.kafka.partition import Partition
from streamcpd.wording import printable

log = logging.getLogger(__name__)

BATCHES_TO_STUDY = 50
_CURE = "A series must stay in one partition: have the producers key their messages by it, or set repartition: true"


class Placement:
    """Warns once for each monitor: first of a suspicion, and again if it has proof."""

    def __init__(self) -> None:
        self._proven: set[str] = set()
        self._studied: dict[str, float] = defaultdict(float)

    def check_new_series(self, new: list[tuple[str, Hashable]], home: Partition, held: Collection[Partition]) -> None:
        for name in {name for name, _ in new} - self._proven:
            keys = {key for its_name, key in new if its_name == name}
            for other, processor in (
                (one, processor) for one in held if one is not home for processor in one.task.processors
            ):
                if processor.config.name == name and (shared := processor.series.keys() & keys):
                    self._proven.add(name)
                    key = shared.pop()
                    series = "the series without a key" if key is None else f"the series {printable(key)}"
                    log.warning("monitor %s: %s is in both %s and %s. %s", name, series, other.label, home.label, _CURE)
                    break

    def check_message_keys(self, monitor: MonitorConfig, batch: Messages, topic: str) -> None:
        """For a topic of several partitions, whose others may be with other workers."""
        if self._studied[monitor.name] >= BATCHES_TO_STUDY or monitor.name in self._proven:
            return
        samples, message_keys = batch.samples(monitor, []), batch.message_keys()
        self._studied[monitor.name] += bool(samples) + len(samples) / 1000
        sent_with = taken(message_keys, np.searchsorted(batch.offsets, samples.offsets))
        if None in sent_with:
            sign = "have no key"
        elif len(set(zip(samples.keys, sent_with, strict=True))) > len(set(samples.keys)):
            sign = "have several keys for one series"
        else:
            return
        self._studied[monitor.name] = BATCHES_TO_STUDY
        log.warning("monitor %s: messages in %s %s, so series are probably split. %s", monitor.name, topic, sign, _CURE)
