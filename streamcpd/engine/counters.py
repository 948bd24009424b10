"""From the readings of counters and histograms to samples, for a whole batch at once."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from streamcpd.engine.series import Refuse, Series
from streamcpd.ingest.categorical import Categorical
from streamcpd.ingest.readings import Total, sample_of
from streamcpd.ingest.samples import Samples

MAX_SOURCES = 1000  # counters that share a series

_NOT_LATER = "the counter's time is not after that of its last reading"
_NOTHING = (math.nan, math.nan, None)  # in place of a last reading


def counter_rates(samples: Samples, series: Mapping[Hashable, Series], refuse: Refuse) -> Samples:
    """Growth per second. A first reading and a reset have none, and become NaN, which a detector skips."""
    owners, counters = _owners(samples, series)
    unknown = [math.nan] * samples.values.shape[1]
    times = np.concatenate([[one.time for one in owners], samples.times])
    readings = np.concatenate([[one.counter or unknown for one in owners], samples.values])
    usable = np.isfinite(samples.values).all(axis=1)
    late, previous, last = _succession(counters, times, usable)
    with np.errstate(all="ignore"):
        growth = samples.values - readings[previous]
        rates = growth / (samples.times - times[previous])[:, None]
    rates[~(usable & (growth >= 0).all(axis=1))] = math.nan
    renewed = np.flatnonzero(last >= len(owners))
    latest = zip(renewed.tolist(), times[last[renewed]].tolist(), readings[last[renewed]].tolist(), strict=True)
    for number, time, reading in latest:
        owners[number].time, owners[number].counter = time, reading
    for row in np.flatnonzero(late).tolist():
        refuse(row, "late", _NOT_LATER)
    samples = replace(samples, values=rates)
    return samples.take(np.flatnonzero(~late)) if late.any() else samples


def samples_of_readings(samples: Samples, series: Mapping[Hashable, Series], refuse: Refuse) -> Samples:
    """Rates for counters, and the statistics of what was added to histograms. Other rows stay as they are."""
    assert samples.readings
    values = samples.values[:, 0].copy()
    marked = np.fromiter(map(bool, samples.readings), bool, len(samples)) & np.isfinite(values)
    timeless, late = marked & ~(samples.times > -math.inf), np.zeros(len(samples), bool)
    parts = [np.flatnonzero(marked & ~timeless)]
    while parts and len(rows := parts.pop()):
        if found := _read(samples if len(rows) == len(samples) else samples.take(rows), series):
            values[rows], late[rows] = found
        else:
            parts += reversed(np.array_split(rows, 2))
    for row in np.flatnonzero(late | timeless).tolist():
        refuse(row, *(("late", _NOT_LATER) if late[row] else ("bad_time", "the counter's time is missing")))
    samples = replace(samples, values=values[:, None], readings=None)
    return samples.take(np.flatnonzero(~(late | timeless))) if late.any() or timeless.any() else samples


def _read(samples: Samples, series: Mapping[Hashable, Series]) -> tuple[np.ndarray, np.ndarray] | None:
    """Each row's sample, and whether it is late.

    None if a counter must make room for another. That goes row by row, so that it does not depend on the batches.
    """
    readings: Any = samples.readings
    owners, numbers = _owners(samples, series)
    sources = np.array([reading.source for reading in readings])
    _, firsts, counters = np.unique(numbers * (sources.max() + 1) + sources, return_index=True, return_inverse=True)
    for one in owners:
        one.last_readings = one.last_readings or {}
    kept: Any = [one.last_readings for one in owners]
    homes = list(zip(map(kept.__getitem__, numbers[firsts].tolist()), sources[firsts].tolist(), strict=True))
    stored = [lasts.get(source, _NOTHING) for lasts, source in homes]
    new = np.bincount(numbers[firsts], [last is _NOTHING for last in stored])
    crowded = (new + list(map(len, kept))).max() > MAX_SOURCES
    if crowded and len(samples) > 1:
        return None

    old_times, old_values, old_readings = zip(*stored, strict=True)
    times, values = np.concatenate([old_times, samples.times]), np.concatenate([old_values, samples.values[:, 0]])
    readings = [*old_readings, *readings]
    late, previous, last = _succession(counters, times, np.ones(len(samples), bool))
    # Most rows are totals that go on from the one before. The others take the general way.
    starts, own = (
        np.array([one.start if type(one) is Total else math.nan for one in readings]),
        slice(len(stored), None),
    )
    with np.errstate(all="ignore"):
        growth = values[own] - values[previous]
        found = np.where(growth >= 0, growth / (times[own] - times[previous]), math.nan)
    if len(others := np.flatnonzero((starts[own] != starts[previous]) & ~late)):
        every = list(zip(times.tolist(), values.tolist(), readings, strict=True))
        pairs = zip((others + len(stored)).tolist(), previous[others].tolist(), strict=True)
        found[others] = [sample_of(*every[now], every[then] if readings[then] else None) for now, then in pairs]

    latest = zip(times[last].tolist(), values[last].tolist(), map(readings.__getitem__, last.tolist()), strict=True)
    ordered = list(zip(homes, latest, strict=True))
    for (lasts, source), reading in map(ordered.__getitem__, np.argsort(firsts).tolist()):  # as the sources first came
        lasts[source] = reading
    if crowded:
        del kept[0][min(kept[0], key=lambda source: kept[0][source][0])]
    return found, late


def _owners(samples: Samples, series: Mapping[Hashable, Series]) -> tuple[list[Series], np.ndarray]:
    """The batch's series, and the number of each row's among them."""
    keys = Categorical.of(samples.keys)
    return [series[key] for key in keys.categories], keys.codes


class _Succession(NamedTuple):
    """Readings are numbered with the stored one of each counter first, and then the batch's rows."""

    late: np.ndarray  # for each row, whether its time is not after that of its counter's last reading
    previous: np.ndarray  # for each row, that reading
    last: np.ndarray  # for each counter, its last reading after the batch


def _succession(counters: np.ndarray, times: np.ndarray, usable: np.ndarray) -> _Succession:
    """``counters`` and ``usable`` are for the rows, and ``times`` for all readings. Late rows are never followed.

    >>> found = _succession(np.array([0, 1, 0, 0]), np.array([10, np.nan, 20, 5, 15, 30]), np.ones(4, bool))
    >>> found.late.tolist(), found.previous.tolist(), found.last.tolist()
    ([False, False, True, False], [0, 1, 2, 2], [5, 3])
    """
    stored = len(times) - len(counters)
    owners = np.concatenate([np.arange(stored), counters])
    order = np.argsort(owners.astype(np.min_scalar_type(stored)), kind="stable")  # Small integers get a radix sort.
    owners, times, is_stored = owners[order], times[order], order < stored
    usable = np.concatenate([np.ones(stored, bool), usable])[order] & ~np.isnan(times)
    # Complex numbers compare by their real part first, so the running maximum begins anew with each counter.
    marks = owners.astype(complex)
    marks.imag = np.where(usable, times, -np.inf)
    late = times <= np.roll(np.maximum.accumulate(marks).imag, 1)
    latest = order[np.maximum.accumulate(np.arange(len(order)) * (is_stored | (usable & ~late)))]
    rows = np.empty_like(order)
    rows[order] = np.arange(len(order))
    rows = rows[stored:]
    return _Succession(late[rows], latest[rows - 1], latest[np.roll(is_stored, -1)])
