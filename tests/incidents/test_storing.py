"""Neither batches nor restarts change what is said, and bad arguments are named."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcpd import Incidents, Monitor
from streamcpd.detectors import MeanVariance
from streamcpd.incidents.signals import Signal
from tests.incidents.fleets import DAY, fleet, rows_of, told, watcher

STORED = Path(__file__).with_name("format-1.snapshot")


def eventful():
    x = fleet(3, days=6, hosts=8, metrics=2)
    x[400:440, :4] *= 6
    x[700:1100, 5] *= 1.4
    x[800:900, 6] = x[1000:, 7] = x[:1001, 0] = np.nan
    x[1300:1320] = np.nan
    x[1400:1500, 1, 0] = 0
    return x


def said(notices):
    return [notice.to_dict() for notice in notices]


@settings(max_examples=5, derandomize=True, deadline=None, database=None)
@given(cuts=st.lists(st.integers(0, 24_000), max_size=25).map(sorted), restarts=st.booleans(), jitter=st.booleans())
def test_any_batches_and_restarts_give_the_same_notices(cuts, restarts, jitter):
    keys, values, times = rows_of(eventful())
    times = times + jitter * np.random.default_rng(0).uniform(0, 40, len(times))
    whole, parts, notices = watcher(evict_after="1d"), watcher(evict_after="1d"), []
    expected = whole.update_many(keys, values, times)
    for part in zip(*(np.split(column, cuts) for column in (keys, values, times)), strict=True):
        notices += parts.update_many(*part)
        parts = Incidents.restore(parts.snapshot()) if restarts else parts
    assert said(notices) == said(expected)
    assert len(expected) >= 8 and said(parts.kept()) == said(whole.kept())


def test_one_sample_at_a_time_gives_the_same_notices_and_the_monitors_events():
    x, single, monitor, notices, events = eventful()[:460, 2:5], watcher(), Monitor(MeanVariance()), [], []
    for row in zip(*(column.tolist() for column in rows_of(x)), strict=True):
        notices += single.update(*row)
        events += single.events
    assert said(notices) == said(told(x)) != [] and events == monitor.update_many(*rows_of(x)) != []


def host_of(key):
    return {"host": key[0]}


def test_a_function_may_give_the_labels_and_is_pickled_by_name():
    x = fleet(0, days=2, hosts=2, metrics=1)[:, :, 0]
    x[DAY:, 1] *= 9
    incidents = pickle.loads(pickle.dumps(watcher(labels=host_of)))
    [page] = incidents.update_many([("a", 1), ("b", 1)] * len(x), x.ravel(), np.repeat(300 * np.arange(len(x)), 2))
    assert (page.labels, page.series[0].key) == ({"host": "b"}, ("b", 1))
    assert pickle.loads(pickle.dumps(incidents)).current() == incidents.current()


def test_a_stored_snapshot_opens_and_ends_its_open_incidents():
    """It is of `eventful` up to sample 850."""
    incidents, x = Incidents.restore(STORED.read_bytes()), eventful()
    paged = {one.labels["host"]: one.id for one in incidents.current() if one.paged}
    x[:850] = np.nan
    ends = {notice.id: notice.reason for notice in told(x, incidents) if notice.state == "resolved"}
    assert (ends[paged["h5"]], ends[paged["h6"]]) == ("back", "back")


@given(
    key=st.recursive(
        st.none() | st.text("aé\n\ud800") | st.binary() | st.integers(), lambda part: st.tuples(part, part)
    )
)
@settings(max_examples=30, derandomize=True, database=None)
def test_a_signal_survives_json(key):
    signal = Signal(1.5, "away", "s", (("host", "a"),), key=key, labels={"host": "a"}, expected=2.0)
    assert Signal.from_json(json.loads(json.dumps(signal.to_json()))) == signal


def test_a_damaged_or_foreign_snapshot_is_refused():
    data = bytearray(watcher().snapshot())
    data[60] ^= 1
    with pytest.raises(ValueError, match="damaged"):
        Incidents.restore(bytes(data))
    with pytest.raises(ValueError, match=r"Incidents\(Monitor.restore"):
        Incidents.restore(Monitor(MeanVariance()).snapshot())


@pytest.mark.parametrize(
    ("call", "error"),
    [
        (lambda: Incidents(MeanVariance()), "takes a monitor"),
        (lambda: watcher(pages_per_day=0), "pages_per_day"),
        (lambda: watcher(group_by=[1]), "names of labels"),
        (lambda: watcher(resolve_after="soon"), "resolve_after"),
        (lambda: watcher(labels={"a": "b"}), "must be a function"),
        (lambda: watcher().update_many(["a"], [1.0]), "each sample needs one"),
        (lambda: watcher().update_many(["a"], [1.0, 2.0], [1, 2]), "one key for each"),
    ],
)
def test_a_bad_argument_is_named(call, error):
    with pytest.raises((TypeError, ValueError), match=error):
        call()
