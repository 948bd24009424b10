"""What a Monitor adds to its detector. That both give the same events is in the detectors' contract."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcpd import Monitor
from streamcpd.detectors import Mean, MeanVariance, Rate
from streamcpd.monitor import SeriesStatus, grouping
from streamcpd.monitor.columns import Coded
from streamcpd.state import pool
from tests.detectors.subjects import records, run

STEP = np.repeat([1.0, 5.0], 100)


def small():
    return MeanVariance(windows=(10,), threshold=6, noise="iid")


def holding(*keys, xs=STEP[:50]):
    monitor = Monitor(small())
    for key in keys:
        monitor.update_many([key] * len(xs), xs)
    return monitor


def test_it_takes_a_detector_for_its_settings_alone():
    detector = small()
    detector.update_many(STEP[100:])
    assert Monitor(detector).update_many(["a"] * 100, STEP[:100]) == []
    with pytest.raises(TypeError, match=r"such as MeanVariance\(\)"):
        Monitor(MeanVariance)


@pytest.mark.parametrize("count", [3, 700])
def test_series_that_arrive_over_time_keep_their_own_state_and_events_keep_the_order_of_the_inputs(count):
    rng = np.random.default_rng(0)
    data = rng.normal(size=(count, 90)) + 20 * (np.arange(90) >= rng.integers(25, 55, (count, 1)))
    times = np.arange(count)[:, None] + rng.uniform(1, 9, data.shape).cumsum(axis=1)
    order = np.argsort(times, axis=None)
    keys, xs, clock = order // 90, data.ravel()[order], times.ravel()[order]

    monitor, events = Monitor(small()), []
    for part in np.array_split(np.arange(len(keys)), 7):
        for row, event in monitor.update_rows(keys[part], xs[part], clock[part]):
            assert (event.key, event.detected_time) == (keys[part[row]], clock[part[row]])
            events.append(event)
    assert [event.detected_time for event in events] == sorted(event.detected_time for event in events)
    alone = [record for key in range(count) for record in records(small().update_many(data[key], times[key]), key=key)]
    assert records(sorted(events, key=lambda event: event.key)) == alone
    assert monitor.keys() == list(dict.fromkeys(keys.tolist()))
    assert monitor.event_counts["change"] == sum(event.kind == "change" for event in events) >= count


def test_more_series_than_sixteen_bits_can_number():
    monitor = Monitor(MeanVariance(windows=(4,), threshold=6, noise="iid"))
    monitor.update_many(range(65_540), np.full(65_540, np.nan))
    events = monitor.update_many([1, 65_537] * 600, np.column_stack([np.ones(600), np.arange(600) // 300]).ravel())
    assert [(event.key, event.kind, event.index) for event in events] == [(65_537, k, 301) for k in ("alarm", "change")]


def test_a_default_series_takes_at_most_22_kib_while_the_monitor_grows(monkeypatch):
    """benchmarks/memory.py measures the whole process, with 100,000 series."""
    monkeypatch.setattr(pool, "_huge_zeros", pool._zeros)  # tracemalloc does not see mapped memory
    Monitor(MeanVariance()).update("loads the kernel", 0.0)
    monitor = Monitor(MeanVariance())
    tracemalloc.start()
    try:
        for first in range(0, 3000, 100):
            monitor.update_many([f"host-{number}" for number in range(first, first + 100)], np.zeros(100))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    spare = (monitor._pool.slot_count - len(monitor)) * monitor._pool.program.row_size
    assert 0 <= spare < pool._LARGEST_PAGE  # room is added a page at a time, and takes memory only once it is used
    assert (peak - spare) / len(monitor) <= 22 * 1024


def test_a_large_pools_pages_are_whole_huge_ones_and_start_blank():
    monitor = Monitor(MeanVariance())
    monitor.update_many(range(500), np.full(500, np.nan))
    assert monitor._pool._pages[-1].ctypes.data % (2 << 20) == 0
    assert (monitor.status().skipped == 1).all()
    assert not monitor._pool.row(monitor._pool.slot_count - 1).any()


@pytest.mark.parametrize("column", [list, tuple, iter, np.array, pd.Series, pd.Categorical, pl.Series])
@pytest.mark.parametrize("keys", [["b", "a", "b"], [2, 1, 2]])
def test_keys_come_in_any_column_and_go_out_as_plain_values(column, keys):
    monitor = Monitor(small())
    monitor.update_many(column(keys), [1, 2, 3])
    assert [(key, type(key)) for key in monitor.keys()] == [(key, type(key)) for key in keys[:2]]  # noqa: SIM118
    assert monitor.status().samples.tolist() == [2, 1]


def arrow(keys, *, chunks=1, coded=False, kind="string"):
    parts = [pa.array(part.tolist(), kind) for part in np.array_split(np.array(keys, object), chunks)]
    parts = [part.dictionary_encode() if coded else part for part in parts]
    return pa.chunked_array(parts) if chunks > 1 else parts[0]


NAMES = [f"host-{number}" for number in range(40)]
CODED = {
    "own": (NAMES, lambda keys: Coded(["unused", *NAMES], np.array([NAMES.index(key) + 1 for key in keys]))),
    "integers": (range(-120, 120, 6), lambda keys: np.array(keys, np.int8)),
    "far apart": (range(0, 1 << 62, 1 << 57), np.array),
    "pandas": (NAMES, lambda keys: pd.Series(pd.Categorical(keys, ["unused", *NAMES]), range(len(keys), 0, -1))),
    "pandas index": (NAMES, pd.CategoricalIndex),
    "polars": (NAMES, lambda keys: pl.Series(keys, dtype=pl.Categorical)),
    "polars enum": (NAMES, lambda keys: pl.Series(keys, dtype=pl.Enum(["unused", *NAMES]))),
    "polars with null": ([None, *NAMES], lambda keys: pl.Series(keys, dtype=pl.Categorical)),
    "arrow": (NAMES, arrow),
    "arrow with null": ([None, *NAMES], lambda keys: arrow(keys, chunks=2)),
    "arrow dictionaries": (NAMES, lambda keys: arrow(keys, chunks=3, coded=True)),
    "arrow views": (NAMES, lambda keys: arrow(keys, chunks=2, kind="string_view")),
    "arrow slice": (NAMES, lambda keys: arrow([*map(str, range(5000)), *keys], coded=True)[5000:]),
    "arrow slice of views": (
        NAMES,
        lambda keys: arrow([*map(str, range(5000)), *keys], coded=True, kind="string_view")[5000:],
    ),
}


@pytest.mark.parametrize(("names", "column"), CODED.values(), ids=CODED)
def test_a_long_column_with_codes_does_what_the_list_of_its_keys_does(names, column):
    rng = np.random.default_rng(0)
    keys = [names[number] for number in rng.integers(0, len(names), 3000)]
    xs = rng.normal(size=3000) + 20 * (np.arange(3000) > 1500)
    coded, listed = holding(names[5]), holding(names[5])
    events = coded.update_many(column(keys), xs)
    assert records(events) == records(listed.update_many(keys, xs))
    assert len(events) > len(names)
    assert coded.snapshot() == listed.snapshot()


@pytest.mark.parametrize(
    ("keys", "xs", "times", "error", "words"),
    [
        (["new", ["a"]], [1, 2], None, TypeError, "key .* not list"),
        (["new", ("a", object())], [1, 2], None, TypeError, "key .* not object"),
        (["new", float("nan")], [1, 2], None, ValueError, "key cannot be NaN"),
        (np.array([1, 2], "M8[ns]"), [1, 2], None, TypeError, "key .* not datetime64"),
        (pd.Categorical(["new", None] * 2000), [1, 2] * 2000, None, ValueError, "key cannot be NaN"),
        ("ab", [1, 2], None, TypeError, "not the one key 'ab'"),
        (["new", "a"], [1], None, ValueError, "one key for each of 1"),
        (["new", "a"], [1, "2"], None, TypeError, "position 1.*str"),
        (["new", "a"], [[1, 2], [3, 4]], None, ValueError, "one number"),
        (["new", "a"], [1, 2], [0], ValueError, "one time for each of 2"),
    ],
)
def test_a_batch_that_is_refused_changes_nothing(keys, xs, times, error, words):
    monitor = holding("a")
    state = monitor.export(["a"])
    with pytest.raises(error, match=words):
        monitor.update_many(keys, xs, times)
    assert (monitor.snapshot(), monitor.changed(), monitor.samples_count) == (state, [], 50)


@pytest.mark.parametrize("key", [["a"], ("a", []), object()], ids=["list", "list in a tuple", "object"])
def test_one_wrong_key_is_named(key):
    with pytest.raises(TypeError, match="a key must be"):
        holding("a").update(key, 1.0)


@pytest.mark.parametrize("call", ["drop", "flush", "export", "status"])
def test_an_unknown_key_raises_before_anything_is_done(call):
    monitor = holding("a", xs=STEP[:112])
    state = monitor.snapshot()
    with pytest.raises(KeyError, match="nobody"):
        getattr(monitor, call)(["a", "nobody"])
    assert (monitor.snapshot(), monitor.changed()) == (state, ["a"])


def test_a_new_monitor_answers_every_question():
    monitor = Monitor(small())
    assert monitor.flush() == monitor.advance(1) == monitor.keys() == monitor.changed() == []
    assert (len(monitor), monitor.samples_count, len(monitor.status().score), "a" in monitor) == (0, 0, 0, False)
    assert monitor.update_many([], []) == Monitor.restore(monitor.snapshot()).keys() == []
    with pytest.raises(KeyError):
        monitor.inspect("a")


def test_inspect_and_status_follow_a_series_through_an_episode():
    monitor = holding("calm")
    (alarm,) = monitor.update_many(["a"] * 113, [None, *STEP[:112]], range(113))
    status = monitor.inspect("a")
    assert (status.alarm, status.last_change, status.score > 1) == (True, None, True)
    (change,) = monitor.update_many(["a"] * 88, STEP[112:], range(113, 201))
    assert (alarm.kind, change.kind, change.index) == ("alarm", "change", 101)
    assert monitor.inspect("a") == SeriesStatus(
        samples=200, skipped=1, score=0.0, alarm=False, last_time=200.0, last_change=change
    )
    table = monitor.status(["a", "calm"])
    assert (table.keys, table.samples.tolist(), table.alarm.tolist()) == (["a", "calm"], [200, 50], [False, False])
    assert table.last_change_index.tolist() == [change.detected_index, -1]
    np.testing.assert_equal(table.last_change_time, [change.detected_time, np.nan])


def test_flush_ends_only_the_chosen_series_however_many_events_that_makes():
    monitor = holding(*range(300), xs=STEP[:112])
    assert [(event.key, event.kind) for event in monitor.flush([7])] == [(7, "change")]
    assert [event.key for event in monitor.flush()] == [key for key in range(300) if key != 7]


def test_advance_reaches_the_chosen_series_and_leaves_those_that_are_further_on():
    monitor, beats = Monitor(Rate(windows=(20,), step=1)), np.arange(0.125, 200, 0.25)
    for key, start in (("a", 0), ("b", 0), ("ahead", 1000)):
        monitor.update_many([key] * len(beats), start + beats)
    monitor.export(monitor.keys())
    assert [(e.key, e.kind, e.time) for e in monitor.advance(300, ["b"])] == [("b", "alarm", 200), ("b", "change", 200)]
    assert [event.key for event in monitor.advance(300)] == ["a", "a"]
    assert (monitor.changed(), monitor.inspect("ahead").last_time) == (["a", "b"], 1000 + beats[-1])


def test_a_dropped_key_starts_afresh_and_its_room_is_used_again():
    monitor = holding("a", "b", xs=STEP[:112])
    for number in range(50):
        monitor.drop(monitor.keys()[-1:])
        monitor.update_many([number] * 112, STEP[:112])
    assert (monitor.keys(), "b" in monitor, monitor._pool.slot_count) == (["a", 49], False, 2)
    monitor.drop(["a"])
    assert records(monitor.update_many(["a"] * 200, STEP)) == records(small().update_many(STEP), key="a")


def test_the_length_of_vectors_comes_from_the_first_one_that_is_there():
    xs, monitor = np.column_stack([STEP, STEP, -STEP]), Monitor(Mean(windows=(10,)))
    monitor.update_many(["a", "b", "c"], [None] * 3)
    monitor.drop(["b"])
    blank = monitor.export(["c"])
    events = monitor.update_many(["a", "new"] * 200, np.repeat(xs, 2, axis=0))
    monitor.load(blank)
    events += monitor.update_many(["c"] * 200, xs)
    assert [(e.key, e.index) for e in events if e.kind == "change"] == [("a", 101), ("new", 100), ("c", 101)]
    with pytest.raises(ValueError, match="expected 3 numbers for each input, not 2"):
        monitor.update("other", [1, 2])
    assert "other" not in monitor


@settings(max_examples=50, derandomize=True, deadline=None, database=None)
@given(
    st.lists(
        st.tuples(st.sampled_from(["feed", "feed", "drop", "export", "load", "restore"]), st.integers(0, 5)),
        min_size=10,
        max_size=40,
    )
)
def test_any_sequence_of_calls_acts_like_a_dict_of_histories(calls):
    monitor, histories, changed, exports = Monitor(small()), {}, set(), {}
    for number, (call, key) in enumerate(calls):
        if call == "feed":
            monitor.update_many([key] * 25, [number] * 25)
            histories[key] = histories.get(key, []) + [number] * 25
            changed.add(key)
        elif call == "restore":
            monitor, changed = Monitor.restore(monitor.snapshot()), set()
        elif call == "load" and key in exports:
            data, histories[key] = exports[key]
            assert monitor.load(data) == [key]
            changed.discard(key)
        elif call == "export" and key in histories:
            exports[key] = monitor.export([key]), histories[key]
            changed.discard(key)
        elif call == "drop" and key in histories:
            monitor.drop([key])
            del histories[key]
            changed.discard(key)
        assert (monitor.keys(), set(monitor.changed())) == (list(histories), changed)
    for key, history in histories.items():
        alone = small()
        alone.update_many(history)
        events = monitor.update_many([key] * 200, STEP) + monitor.flush([key])
        assert records(events) == records(run(alone, STEP), key=key)


def test_a_batch_that_is_shared_among_threads_gives_the_events_and_the_state_of_small_ones(monkeypatch):
    monkeypatch.setattr(grouping, "_cores", lambda: 3)
    rng, whole, parts = np.random.default_rng(0), Monitor(MeanVariance()), Monitor(MeanVariance())
    keys = rng.integers(0, 300, 400_000)
    xs, times = (
        rng.normal(size=len(keys)) + 5 * (keys % 7 == 0) * (np.arange(len(keys)) > 250_000),
        np.arange(len(keys)),
    )
    xs[::1000] = np.nan
    pieces = zip(*(np.array_split(column, 500) for column in (keys, xs, times)), strict=True)
    assert (
        whole.update_many(keys, xs, times) == [event for piece in pieces for event in parts.update_many(*piece)] != []
    )
    assert (whole.snapshot(), whole.skipped_count) == (parts.snapshot(), 400)


def test_a_list_of_keys_that_recurs_may_still_be_changed_or_dropped():
    monitor, keys = Monitor(MeanVariance()), ["a", "b", "c"]
    for step in range(12):
        if step == 4:
            keys[2] = "d"
        if step == 8:
            monitor.drop(["b"])
            monitor.update("e", 1.0)  # which takes its room
        monitor.update_many(keys, [1.0, 2.0, 3.0])
    assert [monitor.inspect(key).samples for key in "abcde"] == [12, 4, 4, 8, 1]
