"""Raw messages, decoded once for all monitors."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from streamcpd.config.inputs import Limits
from streamcpd.ingest.categorical import taken
from streamcpd.ingest.dialect import Dialect
from streamcpd.ingest.documents import Documents
from streamcpd.ingest.formats.base import Format
from streamcpd.ingest.formats.objects import Custom, Json
from streamcpd.ingest.scanning.spans import Spans
from streamcpd.ingest.table import Table

if TYPE_CHECKING:
    from streamcpd.config import MonitorConfig
    from streamcpd.ingest.samples import Rejection, Samples


class Messages:
    """``payloads`` are JSON, unless ``decoder`` is another format or a user's function. ``timestamps`` are epochs."""

    def __init__(
        self,
        offsets: np.ndarray,
        payloads: Sequence[bytes | None],
        limits: Limits,
        decoder: Format | Callable[[bytes], Any] | None = None,
        keys: Sequence[bytes | None] | None = None,
        timestamps: np.ndarray | None = None,
    ) -> None:
        self.offsets = offsets
        self.timestamps = np.full(len(offsets), math.nan) if timestamps is None else timestamps
        self._payloads, self._keys = payloads, keys
        self._format = decoder if isinstance(decoder, Format) else Custom(limits, decoder) if decoder else Json(limits)

    @cached_property
    def table(self) -> Table:
        """Their records."""
        return self._in_dialect(self._format.read(self.offsets, self._payloads, self._keys, self.timestamps))

    def message_keys(self) -> Sequence[Hashable]:
        """One for each offset, as it stands."""
        return [None] * len(self.offsets) if self._keys is None else Dialect().keys(self._keys)

    def samples(self, monitor: MonitorConfig, rejections: list[Rejection]) -> Samples:
        # To count messages by their timestamps there is no need to decode them, and so they may hold anything.
        reads_fields = not monitor.counts_events or monitor.where or monitor.key or monitor.time or monitor.channel
        return (self.table if reads_fields or self._format.batched else self._unopened()).samples(monitor, rejections)

    def _unopened(self) -> Table:
        payloads = Spans.of(self._payloads)
        rows, keys = np.flatnonzero(payloads.ends >= payloads.starts), self._keys  # A tombstone is no event.
        keys = keys and (keys[rows] if isinstance(keys, Spans) else taken(keys, rows))
        return self._in_dialect(Documents(self.offsets[rows], [{}] * len(rows), keys, self.timestamps[rows]))

    def _in_dialect(self, table: Table) -> Table:
        table.dialect = self._format.dialect
        return table
