"""A stretch of one series beside its expected band, in bounded room."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import msgspec
import numpy as np
import zstandard

from streamcpd.monitor import Recent

MOST_ROWS = 700
_FIRST, _LAST, _BUCKETS = 260, 60, 140  # A long one keeps its start and its end whole, and the extremes between.
_GAP = 5.0  # steps
_COLUMNS = 5


@dataclass(frozen=True, eq=False)
class Excerpt:
    """``rows`` are a place, the value, expected, low and high. The place is a time, or else the sample's number."""

    rows: np.ndarray
    step: float
    timed: bool

    @classmethod
    def of(cls, recent: Recent, component: int = 0) -> Excerpt:
        timed = len(recent.times) > 1 and bool(np.ptp(recent.times) > 0)
        columns = (recent.values, recent.expected, recent.low, recent.high)
        places = recent.times if timed else recent.indices
        rows = np.column_stack([places, *(one if one.ndim == 1 else one[:, component] for one in columns)])
        rows = rows[np.argsort(places, kind="stable")]
        steps = np.sort(np.diff(rows[:, 0]))
        steps = steps[steps > 0]
        step = steps.item(int(0.9 * (len(steps) - 1))) if len(steps) else 1.0
        if len(rows):  # One time that is far ahead must not stand in the way of all later ones.
            rows = rows[rows[:, 0] <= places[-1] + _GAP * step]
        return cls(rows, step, timed)

    @classmethod
    def unpack(cls, record: bytes) -> Excerpt:
        """Damage raises ``ValueError``."""
        try:
            step, timed, columns = msgspec.msgpack.decode(zstandard.decompress(record))[:3]
            return cls(np.frombuffer(columns, "<f8").reshape(_COLUMNS, -1).T, step, timed)
        except (zstandard.ZstdError, TypeError) as error:
            raise ValueError(str(error)) from None

    def pack(self) -> bytes:
        """It is stored: a new field goes last."""
        body = msgspec.msgpack.encode([self.step, self.timed, self.rows.T.astype("<f8").tobytes()])
        return zstandard.ZstdCompressor(write_checksum=True).compress(body)

    @property
    def end(self) -> float:
        return self.rows.item(-1, 0) if len(self.rows) else -math.inf

    def within(self, after: float, until: float = math.inf) -> Excerpt:
        return replace(self, rows=self.rows[(self.rows[:, 0] > after) & (self.rows[:, 0] <= until)])

    def broken(self, before: float = math.inf) -> Excerpt:
        """With an empty row in each long pause, also in one since the place ``before``, at which the pen lifts."""
        places = np.concatenate([[before], self.rows[:, 0]])
        gaps = np.flatnonzero(np.diff(places) > _GAP * self.step)
        empty = np.full((len(gaps), _COLUMNS), np.nan)
        empty[:, 0] = places[gaps] + self.step
        return replace(self, rows=np.insert(self.rows, gaps, empty, axis=0))

    def continued(self, later: Excerpt) -> Excerpt:
        """What was expected at the time stays, whatever a later look says of it."""
        if later.end <= self.end or later.timed != self.timed:
            return self
        more = later.within(self.end).broken(self.end if len(self.rows) else math.inf)
        return replace(self, rows=_thinned(np.concatenate([self.rows, more.rows])))

    def to_json(self) -> dict[str, Any]:
        """With the digits that a chart can use."""
        known = self.rows[:, 1:][np.isfinite(self.rows[:, 1:])]
        steps = np.abs(np.diff(self.rows[:, 1]))
        steps = steps[steps > 0]
        finest = np.median(steps) if len(steps) else np.abs(known).max(initial=0.0)
        digits = 2 - math.floor(math.log10(finest)) if 1e-15 < finest < 1e15 else None
        values = self.rows[:, 1:].T if digits is None else self.rows[:, 1:].T.round(max(digits, 0))
        return {"timed": self.timed, "columns": [self.rows[:, 0].round(3).tolist(), *values.tolist()]}


def _thinned(rows: np.ndarray) -> np.ndarray:
    if len(rows) <= MOST_ROWS:
        return rows
    middle = rows[_FIRST:-_LAST]
    buckets = np.digitize(middle[:, 0], np.linspace(middle[0, 0], middle[-1, 0], _BUCKETS, endpoint=False))
    order = np.lexsort((middle[:, 1], buckets))  # in which a gap comes last
    firsts = np.flatnonzero(np.diff(buckets[order], prepend=-1))
    extremes = np.unique(order[np.concatenate([firsts, firsts - 1])])
    return np.concatenate([rows[:_FIRST], middle[extremes], rows[-_LAST:]])
