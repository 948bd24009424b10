"""Raw messages, decoded once for all monitors."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from streamcpd.config.inputs import Limits
from streamcpd.ingest.documents import Documents
from streamcpd.ingest.formats.base import Format
from streamcpd.ingest.formats.objects import Custom, Json
from streamcpd.ingest.scanning.spans import Spans
from streamcpd.ingest.table import Envelopes, Table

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
        self._payloads, self._envelopes = payloads, Envelopes(offsets, self.timestamps, keys)
        self._format = decoder if isinstance(decoder, Format) else Custom(limits, decoder) if decoder else Json(limits)

    @cached_property
    def table(self) -> Table:
        """Their records."""
        return self._in_dialect(self._format.read(self._payloads, self._envelopes))

    def message_keys(self) -> Sequence[Hashable]:
        """One for each offset, as it stands."""
        return Documents([], self._envelopes).message_keys()

    def samples(self, monitor: MonitorConfig, rejections: list[Rejection]) -> Samples:
        # To count messages by their timestamps there is no need to decode them, and so they may hold anything.
        reads_fields = not monitor.counts_events or monitor.where or monitor.key or monitor.time or monitor.channel
        return (self.table if reads_fields or self._format.batched else self._unopened()).samples(monitor, rejections)

    def _unopened(self) -> Table:
        payloads = Spans.of(self._payloads)
        rows = np.flatnonzero(payloads.ends >= payloads.starts)  # A tombstone is no event.
        return self._in_dialect(Documents([{}] * len(rows), self._envelopes.take(rows)))

    def _in_dialect(self, table: Table) -> Table:
        table.dialect = self._format.dialect
        return table
