"""Feeds a batch of mixed keys one series after the other, so that each series' state is fetched from memory once."""

from __future__ import annotations

from operator import itemgetter

import numpy as np

from streamcpd.state.pool import CACHED_SERIES, Pool, Raw

_FEWEST_ROWS = 1024  # fewer do not repay the sorting


def feed_by_series(
    pool: Pool, slots: np.ndarray, rows: np.ndarray, times: np.ndarray | None, accept_after: float | None = None
) -> tuple[list[Raw], np.ndarray]:
    """Gives what ``pool.feed`` gives, in the same order. With ``accept_after`` it also gives the samples' signals."""
    if pool.slot_count <= CACHED_SERIES or len(slots) < _FEWEST_ROWS:
        return pool.feed_signalling(slots, rows, times, accept_after)
    # numpy sorts 16 bits in linear time. The few series that share them stay mixed, each still in its own order.
    order = np.argsort(slots.astype(np.uint16), kind="stable")
    times = None if times is None else times[order]
    raised, signals = pool.feed_signalling(slots[order], rows.take(order, axis=0), times, accept_after)
    signals["row"] = order[signals["row"]]
    raised = sorted(((order.item(raw[0]), *raw[1:]) for raw in raised), key=itemgetter(0))
    return raised, signals[np.argsort(signals["row"], kind="stable")]
