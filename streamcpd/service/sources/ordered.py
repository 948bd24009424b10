"""The samples of a file, or of a topic's partitions, as one input in the order of their times."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from streamcpd import wording
from streamcpd.config import MonitorConfig
from streamcpd.durations import DAY
from streamcpd.engine.mixture import Mixture
from streamcpd.engine.outcome import Outcome
from streamcpd.ingest.samples import Batch, Rejection, Samples
from streamcpd.service.sources.base import Source, Stretch

log = logging.getLogger(__name__)

FEWEST_STRETCHES = 100


@dataclass
class Strand:
    """Batches for some monitors. Those of an ``orderly`` one come roughly by time, and need not all be held."""

    monitors: Sequence[MonitorConfig]
    batches: Iterator[Batch]
    place: str
    first: int = 0  # the number of offset 0 in the log
    orderly: bool = True
    reached: float = -math.inf  # in epoch milliseconds

    @cached_property
    def mixtures(self) -> list[Mixture]:
        return list(map(Mixture, self.monitors))


class _Slice:
    def __init__(self, parts: list[tuple[MonitorConfig, Samples]]) -> None:
        self._parts = parts

    def samples(self, monitor: MonitorConfig, rejections: list[Rejection]) -> Samples:
        if not (own := [samples for its, samples in self._parts if its is monitor]):
            return Samples(np.zeros(0, int), np.zeros(0, int), [], np.zeros(0), np.zeros((0, monitor.width)))
        whole = own[0] if len(own) == 1 else Samples.joined(own)
        return whole.take(np.argsort(whole.times, kind="stable"))


class InTimeOrder(Source):
    """``start`` and ``latest`` are the positions of the first sample, and past the last that has been read so far.

    It stops at ``end``. ``count`` hears what each batch gave, with its strand's ``place`` and ``first``.
    """

    origin = "backtest"
    place = "millisecond"
    timed = True

    def __init__(self, strands: Sequence[Strand], count: Callable[[Outcome, str, int], None]) -> None:
        self.start, self.latest, self.end = 2**62, -(2**62), math.inf
        self.undated: set[str] = set()  # the monitors that had samples without a time
        self._strands, self._count = strands, count
        self._waiting: list[tuple[MonitorConfig, Samples]] = []
        while self._horizon == -math.inf:
            self._pull()
        if self._waiting:
            self._leave_out_strays()

    def read(self, position: int) -> Stretch | None:
        while self._horizon <= position:
            self._pull()
        limit = min(self._horizon, self.latest, self.end)
        if position >= limit:
            return None
        end = int(min(limit, position + 1 + (self.latest - self.start) // FEWEST_STRETCHES))
        due, waiting = [], []
        for monitor, samples in self._waiting:
            if samples.offsets[0] < end:
                part, samples = samples.between(-(2**62), end), samples.between(end, 2**62)
                due.append((monitor, replace(part, offsets=np.maximum(part.offsets, position))))
            waiting += [(monitor, samples)] if samples else []
        self._waiting = waiting
        return Stretch(_Slice(due), end)

    @property
    def _horizon(self) -> float:
        return min((strand.reached for strand in self._strands), default=math.inf)

    def _leave_out_strays(self) -> None:
        """A few wrong clocks must not stretch the span to decades, in which the fleet would be silent."""
        offsets = np.sort(np.concatenate([samples.offsets for _, samples in self._waiting]))
        few = len(offsets) // 100
        gaps = np.flatnonzero(np.diff(offsets) > max(offsets[-1 - few] - offsets[few], 1000 * DAY)) + 1
        first = max(gaps[gaps <= few], default=0)
        end = min(gaps[gaps > few], default=len(offsets)) if self._horizon == math.inf else len(offsets)
        if strays := [*offsets[:first], *offsets[end:]]:
            example = wording.moment(strays[-1] / 1000)
            log.warning("samples with times far from all others were left out: %d, such as %s", len(strays), example)
            self.start, self.latest = offsets.item(first), offsets.item(end - 1) + 1
            kept = ((monitor, samples.between(self.start, self.latest)) for monitor, samples in self._waiting)
            self._waiting = [(monitor, samples) for monitor, samples in kept if samples]

    def _pull(self) -> None:
        strand, outcome = min(self._strands, key=lambda strand: strand.reached), Outcome()
        if (batch := next(strand.batches, None)) is None:
            strand.reached = math.inf
            return
        for mixture in strand.mixtures:
            monitor, samples = mixture.monitor, mixture.samples(batch, outcome.rejections)
            outcome.note_match(monitor.name, batch, bool(samples))
            dated = np.flatnonzero(np.isfinite(samples.times))
            if len(dated) < len(samples):
                self.undated.add(monitor.name)
            if samples := samples.take(dated[np.argsort(samples.times[dated], kind="stable")]):
                offsets = np.clip(np.floor(samples.times * 1000), -(2**61), 2**61).astype(np.int64)
                self._waiting.append((monitor, replace(samples, offsets=offsets)))
                self.start, self.latest = min(self.start, offsets.item(0)), max(self.latest, offsets.item(-1) + 1)
                if strand.orderly:  # The median, as one wrong clock must not carry it away.
                    strand.reached = max(strand.reached, offsets.item(len(offsets) // 2))
        self._count(outcome, strand.place, strand.first)
