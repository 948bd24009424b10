"""Feeds a batch of mixed keys one series after the other, so that each series' state is fetched from memory once.

Series are independent, so a large batch is shared out among the cores.
"""

from __future__ import annotations

import os
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from operator import itemgetter

import numpy as np

from streamcpd.state.pool import CACHED_SERIES, Pool, Raw

_FEWEST_ROWS = 1024  # fewer do not repay the sorting
_ROWS_A_THREAD = 100_000  # fewer do not repay starting one
_ROWS_AT_ONCE = 1 << 18  # that are sorted together. More fetch each series less often, and their own bytes from further


def feed_by_series(
    pool: Pool, slots: np.ndarray, rows: np.ndarray, times: np.ndarray | None, accept_after: float | None = None
) -> tuple[list[Raw], list[Raw]]:
    """Gives what ``pool.feed_signalling`` gives, in the same order."""
    if pool.slot_count <= CACHED_SERIES or len(slots) < _FEWEST_ROWS:
        return pool.feed_signalling(slots, rows, times, accept_after)
    threads = max(min(_cores(), len(slots) // _ROWS_A_THREAD), 1)

    def feed_share(share: int, own: Pool) -> tuple[list[Raw], list[Raw]]:
        written: tuple[list[Raw], list[Raw]] = [], []
        for start in range(0, len(slots), _ROWS_AT_ONCE):
            # numpy sorts 16 bits in linear time. The few series that share them stay mixed, each in its own order.
            short = slots[start : start + _ROWS_AT_ONCE].astype(np.uint16)
            if threads > 1:
                mine = np.flatnonzero(short % threads == share)
                order = start + mine.take(np.argsort(short.take(mine), kind="stable"))
            else:
                order = start + np.argsort(short, kind="stable")
            batch = slots.take(order), rows.take(order, axis=0), None if times is None else times.take(order)
            for whole, part in zip(written, own.feed_signalling(*batch, accept_after), strict=True):
                whole += [(order.item(raw[0]), *raw[1:]) for raw in part]
        return written

    if threads == 1:
        shares = [feed_share(0, pool)]
    else:
        with pool.shared(threads) as pools, ThreadPoolExecutor(threads) as executor:
            shares = list(executor.map(feed_share, range(threads), pools))
    raised, signals = (sorted(chain(*parts), key=itemgetter(0)) for parts in zip(*shares, strict=True))
    return raised, signals


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
