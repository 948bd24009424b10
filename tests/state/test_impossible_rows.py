"""A row with a right checksum is either refused or harmless. `make test-bounds` runs this with bounds checks."""

import numpy as np
import pytest

from streamcpd import Monitor
from streamcpd.detectors import MeanVariance
from streamcpd.state.table import columns_of
from tests.detectors.subjects import every_subject

WHOLE = (-1, 0, 1, 2, 3, 7, 33, 200, 1000, 5000, 2**31, 2**40, 2**62, -(2**63))
REAL = (np.nan, np.inf, -np.inf, 0.0, -1.0, 1.0, 1e-300, 1e9, -1e9, 1e18, 1e300, -1e300)


def fields_of(monitor):
    pool = monitor._pool
    return columns_of(pool.row(monitor._slots[None])[None], pool.program.table)


def spoil(monitor, rng):
    """Gives one to three fields another value, in one of their places or in all."""
    columns = fields_of(monitor)
    for name in rng.choice(list(columns), rng.integers(1, 4)):
        column = columns[name]
        place = tuple(rng.integers(column.shape)) if rng.random() < 0.6 else ...
        whole = column.dtype.kind != "f"
        with np.errstate(all="ignore"):
            nearby = column[place] + np.array(rng.integers(-70, 70)).astype(column.dtype)
            other = np.array(rng.choice(WHOLE if whole else REAL)).astype(column.dtype)
        column[place] = nearby if rng.random() < 0.4 else other


def try_spoilt_rows(subject, rounds, seed=0):
    rng, xs, refused = np.random.default_rng(seed), subject.restless(), 0
    # Half an hour apart, so that a daily season is being learnt too.
    times = np.full(len(xs), np.nan) if subject.counts_events else 1800.0 * np.arange(len(xs))
    monitor = Monitor(subject.make(threshold=4))
    for part in np.array_split(np.arange(len(xs) * 3 // 4), rounds // 10):
        monitor.update_many([None] * len(part), xs[part], times[part])
        rest = slice(part[-1] + 1, part[-1] + 1 + len(xs) // 8)
        for _ in range(10):
            spoilt = Monitor.restore(monitor.snapshot())
            spoil(spoilt, rng)
            try:
                opened = Monitor.restore(spoilt.snapshot())
            except ValueError as error:
                assert "impossible contents" in str(error)
                refused += 1
                continue
            opened.inspect(None), opened.recent(None)
            try:
                opened.update_many([None] * len(xs[rest]), xs[rest], times[rest])
            except ValueError as error:
                assert "backwards" in str(error)
            opened.flush()
    return refused


@every_subject
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_spoilt_row_is_refused_or_does_no_harm(subject):
    assert 10 < try_spoilt_rows(subject, 200) < 150


@pytest.mark.parametrize(
    ("field", "value"),
    [("series.mark", 400), ("picker/0.queued", 99), ("accepted.place", 10**9), ("slow.held", 9), ("series.fed", -1)],
)
def test_the_refusal_names_the_section_and_changes_nothing(field, value):
    spoilt, running = Monitor(MeanVariance()), Monitor(MeanVariance())
    for monitor in (spoilt, running):
        monitor.update_many([None] * 300, np.arange(300) % 7)
    fields_of(spoilt)[field][...] = value
    before = running.snapshot()
    with pytest.raises(ValueError, match=f"damaged.*impossible contents.*{field.partition('.')[0]}"):
        running.load(spoilt.snapshot())
    assert running.snapshot() == before
