"""From messages to events, without a process or a broker."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcpd.config import MonitorConfig
from streamcpd.config.inputs import Limits
from streamcpd.detectors import DETECTORS
from streamcpd.engine.outcome import Outcome
from streamcpd.ingest.messages import Messages
from streamcpd.service.state.journal import Journal, read_progress
from streamcpd.service.state.records import Progress, UnreadableRecord
from tests.service.streams import LATENCY, START, telemetry


def messages(rows, first=0, **options):
    payloads = [row if row is None or isinstance(row, bytes) else json.dumps(row).encode() for row in rows]
    return Messages(np.arange(first, first + len(rows)), payloads, Limits(message_bytes=20_000), **options)


def columns(rows, **monitor):
    rejections = []
    return messages(rows).samples(MonitorConfig(name="m", **monitor), rejections), rejections


class Worker:
    """A task whose records are in a dict."""

    def __init__(self, monitors, stored=None):
        self.monitors = [MonitorConfig(**monitor) if isinstance(monitor, dict) else monitor for monitor in monitors]
        self.stored = dict(stored or {})
        self.journal = Journal(dict(self.stored), read_progress(self.stored) or Progress(0), self.monitors, "in", "in")
        self.task = self.journal.task

    def feed(self, rows):
        return self.task.feed(messages(rows, self.task.position), self.task.position + len(rows))

    def store(self, writes):
        self.stored = {name: record for name, record in (self.stored | writes).items() if record is not None}

    def snapshot(self):
        for writes in self.journal.take_snapshot():
            self.store(writes)


@pytest.mark.parametrize(
    "time",
    [
        *(START + 0.5, START * 10**3 + 500, START * 10**6 + 500_000, START * 10**9 + 5 * 10**8, f"{START}.5"),
        *("2023-11-14T22:13:20.5Z", "2023-11-14T23:13:20.500000000+01:00", "2023-11-14 22:13:20.5"),
    ],
)
def test_times_in_every_form(time):
    assert columns([{"value": 1, "t": time}], time="t")[0].times.tolist() == pytest.approx([START + 0.5], abs=1e-6)


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (b"", "malformed"),
        (b'{"ms": 1', "malformed"),
        (b'"text"', "malformed"),
        (b"\xff\xfe", "malformed"),
        (b"[" * 10_000, "too_deep"),
        (b'{"a":' * 40 + b"1" + b"}" * 40, "too_deep"),
        (b" " * 20_001, "too_large"),
        ({"host": "a", "ts": 1}, "bad_value"),
        ({"host": "a", "ts": 1, "ms": [1]}, "bad_value"),
        ({"host": "a", "ts": 1, "ms": "fast"}, "bad_value"),
        ({"ts": 1, "ms": 1}, "bad_key"),
        ({"host": [], "ts": 1, "ms": 1}, "bad_key"),
        ({"host": "a" * 1001, "ts": 1, "ms": 1}, "bad_key"),
        ({"host": "a", "ts": "noon", "ms": 1}, "bad_time"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_a_bad_message_is_rejected_and_its_neighbours_are_not(message, reason):
    good = {"host": "a", "ts": 1, "ms": 2.5}
    samples, rejections = columns([good, message, good], value="ms", key="host", time="ts")
    assert [(rejection.offset, rejection.reason) for rejection in rejections] == [(1, reason)]
    assert (samples.offsets.tolist(), samples.values.tolist()) == ([0, 2], [[2.5], [2.5]])


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
    max_leaves=4,
)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.lists(st.binary(max_size=8) | JSON | st.fixed_dictionaries({"host": JSON, "ts": JSON, "ms": JSON}), max_size=6)
)
def test_every_record_is_counted_once_and_none_stops_the_service(rows):
    rate = {"name": "rate", "key": "host", "time": "ts", "detector": {"type": "rate", "windows": [10]}}
    worker = Worker([LATENCY, LATENCY | {"name": "counter", "transform": "rate"}, rate])
    outcome = worker.feed(rows)
    records = sum(len(row) if isinstance(row, list) else row is not None for row in rows)
    for name in ("latency", "counter", "rate"):
        rejected = sum(rejection.monitor == name for rejection in outcome.rejections)
        assert outcome.samples[name] + outcome.not_finite[name] + rejected == records
    for _ in range(5):
        worker.task.watch(5)
    worker.task.finish()
    worker.snapshot()
    assert Worker(worker.monitors, worker.stored).task.position == len(rows)


EVENTS = {"name": "m", "time": "t", "detector": {"type": "rate", "windows": [20]}}


def test_events_within_the_lateness_give_what_the_library_gives_in_order_and_later_ones_are_counted():
    rng = np.random.default_rng(0)
    times = START + np.cumsum(np.r_[rng.exponential(0.2, 1000), rng.exponential(0.05, 2000)])
    rows = [{"t": time} for time in times[np.argsort(times + rng.uniform(0, 0.9, len(times)))]]
    worker = Worker([EVENTS])
    outcome = worker.feed([*rows, {"t": times[-1] - 1.1}])
    outcome.add(worker.task.finish())
    detector = worker.monitors[0].build_detector()
    wanted = detector.update_many(times) + detector.flush()
    assert [raised.event for raised in outcome.events] == wanted and "change" in {event.kind for event in wanted}
    assert [(rejection.offset, rejection.reason) for rejection in outcome.rejections] == [(3000, "late")]


@pytest.mark.parametrize("time", [1e300, -1e300, "9999-12-31T00:00:00Z", None])
def test_an_absurd_time_does_not_make_the_events_after_it_late(time):
    gauge = Worker([{"name": "m", "time": "t"}]).feed([{"t": time, "value": 1}])
    assert len(gauge.rejections) == (time is not None)
    outcome = Worker([EVENTS]).feed([{"t": START}, {"t": time}, {"t": START + 1}])
    assert [(rejection.offset, rejection.reason) for rejection in outcome.rejections] == [(1, "bad_time")]


def test_a_series_that_falls_silent_changes_while_another_goes_on_and_changes_again_when_it_is_back():
    rng, worker, events = np.random.default_rng(0), Worker([EVENTS | {"key": "k"}]), []
    for second in range(900):
        keys = ["steady"] if 300 <= second < 600 else ["steady", "dies"]
        rows = [{"k": key, "t": START + second + t} for key in keys for t in rng.random(rng.poisson(10))]
        outcome = worker.feed(rows)
        assert not outcome.rejections
        events += [(second, raised.event) for raised in outcome.events + worker.task.watch(1).events]
    (noticed, died), (_, back) = [(second, event) for second, event in events if event.kind == "change"]
    assert (died.key, back.key) == ("dies", "dies") and noticed < 300 + 2 * 20 + 10
    assert [died.time - START, back.time - START] == pytest.approx([300, 600], abs=2)


@pytest.mark.parametrize("kind", [{"detector": {"type": "rate", "windows": [20]}}, {"every": 2, "aggregate": "count"}])
def test_a_producer_that_sends_in_batches_is_soon_waited_for(kind):
    worker, times = Worker([{"name": "m", "time": "t"} | kind]), START + np.arange(0, 600, 0.1)
    late = []
    for batch in times.reshape(-1, 300):  # every 30 s
        late.append(len(worker.feed([{"t": time} for time in batch]).rejections))
        for _ in range(60):
            worker.task.watch(0.5)
    assert late[1] and not any(late[2:])


def test_values_that_are_no_numbers_keep_their_place():
    rows = [b"1"] * 300 + [b"NaN", {"value": None}, b'{"value": Infinity}'] + [b"1"] * 97 + [b"5"] * 400
    outcome = Worker([{"name": "m"}]).feed(rows)
    assert [raised.event.index for raised in outcome.events if raised.event.kind == "change"] == [400]
    assert (outcome.samples["m"], outcome.not_finite["m"]) == (797, 3)


def test_paths_selection_and_keys():
    rows = [
        {"kind": "cpu", "code": 200, "a": {"b.c": [5, 6]}, "tags": {"host": "x", "core": 1.0}},
        {"kind": "cpu", "code": "200", "a": {"b.c": [7, 8]}, "tags": {"host": "x", "core": 1}},
        {"kind": "cpu", "code": 404},
        {"kind": "disk"},
    ]
    where = {"kind": "cpu", "code": [200, 201]}
    samples, rejections = columns(rows, where=where, value="a.b.c.1", key=["tags.host", "tags.core"])
    assert (samples.keys, samples.values.tolist(), rejections) == ([("x", 1), ("x", 1)], [[6], [8]], [])


@pytest.mark.parametrize("kind", DETECTORS)
def test_every_detector_finds_its_change_and_goes_on_from_a_snapshot(kind):
    rng, n = np.random.default_rng(0), 3000
    after = np.arange(2 * n) >= n
    x, y = rng.normal(size=(2, 2 * n))
    monitor = {"name": "m", "time": "t", "detector": {"type": kind, "windows": [300]}}
    if kind in ("rate", "joint_rate"):
        monitor |= {"channel": "c", "channels": [0, 1]} if kind == "joint_rate" else {}
    else:
        monitor["value"] = ["x", "y"] if kind in ("mean", "movement") else "x"
        if kind in ("autocovariance", "turning_rate"):
            for i in range(n, 2 * n):
                x[i] = -0.9 * x[i - 1] + 0.44 * x[i]
        else:
            x = np.cumsum(after) + x if kind == "movement" else x + 3 * after
    times = START + np.cumsum(rng.exponential(np.where(after, 0.25, 1)))
    rows = [{"t": t, "x": a, "y": b, "c": int(b > 0)} for t, a, b in zip(times, x, y, strict=True)]

    whole = Worker([monitor]).feed(rows).events
    assert any(r.event.kind == "change" and abs(r.event.index - n) < 150 for r in whole)
    first = Worker([monitor])
    events = first.feed(rows[: n + 20]).events
    first.snapshot()
    events += Worker([monitor], first.stored).feed(rows[n + 20 :]).events
    assert [raised.record() for raised in events] == [raised.record() for raised in whole]


@pytest.mark.parametrize("seed", range(6))
def test_crashes_and_other_batches_give_the_same_events_wakeups_included(seed):
    rng = np.random.default_rng(seed)
    # Hosts fall silent for a while, so that they go stale, are evicted and come back.
    rows = [row for row in telemetry(1200, hosts=4, seed=seed) if (row["ts"] // 200 + int(row["host"][-1])) % 4]
    monitors = [
        LATENCY | {"stale_after": 8, "evict_after": 30},
        {"name": "rate", "key": "host", "time": "ts", "lateness": 3, "detector": {"type": "rate", "windows": [20]}},
    ]
    calm, disturbed, wanted, got = Worker(monitors), Worker(monitors), [], []
    for start in range(0, len(rows), 60):
        stretch = rows[start : start + 60]
        wanted += calm.feed(stretch).events + calm.task.watch(5).events
        cut = rng.integers(60)
        got += disturbed.feed(stretch[:cut]).events + disturbed.feed(stretch[cut:]).events
        got += disturbed.task.watch(5).events
        disturbed.store(disturbed.journal.note_progress())
        if rng.random() < 0.1:
            disturbed.snapshot()
        if rng.random() < 0.2:
            disturbed = Worker(monitors, disturbed.stored)
            assert not disturbed.feed(rows[disturbed.task.position : start + len(stretch)]).events
    assert [raised.record() for raised in got] == [raised.record() for raised in wanted]
    assert {raised.event.kind for raised in got} >= {"alarm", "change", "stale"}
    assert len({raised.id for raised in got}) == len(got)


def test_a_snapshot_that_is_cut_short_leaves_the_one_before(monkeypatch):
    monkeypatch.setattr("streamcpd.service.state.journal.WRITE_BYTES", 1)
    rows, worker = telemetry(300, hosts=130), Worker([LATENCY])
    worker.feed(rows[:10_000])
    worker.snapshot()
    worker.feed(rows[10_000:20_000])
    writes = worker.journal.take_snapshot()
    worker.store(next(writes))
    assert worker.journal.snapshotting
    heir = Worker([LATENCY], worker.stored)
    assert (heir.task.position, heir.task.output) == (10_000, 20_000)
    assert heir.feed(rows[10_000:]).events == [r for r in Worker([LATENCY]).feed(rows).events if r.offset >= 20_000]
    heir.snapshot()
    assert len(heir.stored) == 3 + math.ceil(130 / 64), "no page is left over"


def test_a_snapshot_writes_only_the_pages_that_changed():
    worker = Worker([LATENCY])
    worker.feed(telemetry(2, hosts=640))
    worker.snapshot()
    worker.feed(telemetry(1, hosts=1))
    [writes] = worker.journal.take_snapshot()
    assert sum(name.startswith("page/") and record is not None for name, record in writes.items()) == 2  # and signals


@pytest.mark.parametrize("name", ["progress", "snapshot", "page/0/0"])
@pytest.mark.parametrize(
    ("damage", "message"),
    [(lambda r: None, "missing"), (lambda r: r[:-3], "checksum"), (lambda r: r[:4] + b"\x09" + r[5:], "newer")],
)
def test_each_record_is_guarded(name, damage, message):
    worker = Worker([LATENCY])
    worker.feed(telemetry(5))
    worker.snapshot()
    worker.store({name: damage(worker.stored[name])})
    with pytest.raises(UnreadableRecord, match=message):
        Worker([LATENCY], worker.stored)


def test_eviction_makes_room_for_new_series():
    worker = Worker([LATENCY | {"max_series": 2, "evict_after": 5}])
    assert [rejection.reason for rejection in worker.feed(telemetry(1, hosts=3)).rejections] == ["series_limit"]
    for _ in range(3):
        worker.task.watch(4)
    assert not worker.feed(telemetry(1, hosts=3)[2:]).rejections


def test_a_silence_is_unusual_unless_it_comes_every_night_also_after_a_restart():
    monitors, stored, found = [LATENCY | {"stale_after": 1}], {}, []
    for hours in (0, 24, 48, 55):
        worker = Worker(monitors, stored)
        worker.feed([{"host": "a", "ts": START + 3600 * hours, "ms": 1}])
        found += [raised.event for _ in range(3) for raised in worker.task.watch(2).events]
        worker.snapshot()
        stored = worker.stored
    assert [(event.kind, event.unusual) for event in found] == [("stale", one) for one in (True, False, False, True)]


def test_an_evicted_series_leaves_nothing_behind_in_memory_or_in_the_next_snapshot():
    worker = Worker([LATENCY])
    worker.feed([{"host": host, "ts": START, "ms": 1} for host in ("gone", "kept")])
    worker.snapshot()
    worker.task.processors[0].evict(["gone"], worker.task.position, Outcome())
    assert not worker.task.processors[0].changed
    worker.snapshot()
    assert list(Worker(worker.monitors, worker.stored).task.processors[0].series) == ["kept"]
