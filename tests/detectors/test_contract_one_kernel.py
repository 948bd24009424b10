"""However a detector is fed, the events are the same to the last bit."""

import copy
import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcpd import Monitor, detect
from streamcpd.service import replay_file
from tests.detectors.subjects import (
    SUBJECTS,
    changes_in,
    each,
    every_subject,
    one_by_one,
    records,
    restless_run,
    run,
)

quick = settings(max_examples=8, derandomize=True, deadline=None, database=None)
seeds = st.integers(0, 3)
shares = st.floats(0, 1)


def split(xs, cuts):
    return np.split(xs, sorted(round(cut * len(xs)) for cut in cuts))


@every_subject
def test_one_input_at_a_time(subject):
    xs, expected = restless_run(subject)
    detector = subject.make()
    assert records(one_by_one(detector, xs.tolist()) + detector.flush()) == expected


@every_subject
@quick
@given(seed=seeds, cuts=st.lists(shares, max_size=30))
def test_any_chunks_with_single_inputs_between_them(subject, seed, cuts):
    xs, expected = restless_run(subject, seed)
    detector, events = subject.make(), []
    for chunk in split(xs, cuts):
        events += one_by_one(detector, chunk[:2]) + detector.update_many(chunk[2:])
    assert records(events + detector.flush()) == expected


@every_subject
@settings(quick, max_examples=4)
@given(order=st.integers(0, 1000), cuts=st.lists(shares, max_size=6))
def test_a_monitor_of_mixed_keys(subject, order, cuts):
    runs = [restless_run(subject, seed) for seed in range(3)]
    keys = np.random.default_rng(order).permutation(np.repeat(range(3), [len(xs) for xs, _ in runs]))
    mixed = np.empty((len(keys), *runs[0][0].shape[1:]))
    mixed[np.argsort(keys, kind="stable")] = np.concatenate([xs for xs, _ in runs])
    monitor, events = Monitor(subject.make()), []
    for some_keys, chunk in zip(split(keys, cuts), split(mixed, cuts), strict=True):
        for key, x in zip(some_keys[:20], chunk[:20], strict=True):
            events += monitor.update(key, x)
        events += monitor.update_many(some_keys[20:], chunk[20:])
    events += monitor.flush()
    for key, (_, expected) in enumerate(runs):
        assert records([event for event in events if event.key == key], key=None) == expected


@every_subject
@quick
@given(seed=seeds, cuts=st.lists(shares, min_size=1, max_size=12))
def test_snapshots_restored_anywhere(subject, seed, cuts):
    xs, expected = restless_run(subject, seed)
    monitor, events = Monitor(subject.make()), []
    for chunk in split(xs, cuts):
        events += monitor.update_many([None] * len(chunk), chunk)
        monitor = Monitor.restore(monitor.snapshot())
    assert records(events + monitor.flush()) == expected


@each([subject for subject in SUBJECTS if subject.has_season and not subject.counts_events])
def test_a_season_that_takes_its_phase_from_the_times(subject):
    xs = subject.noisy()
    kept = np.flatnonzero(np.random.default_rng(0).random(len(xs)) < 0.9)
    xs, times = xs[kept], 1.7e9 + 3600.0 * kept
    expected = run(subject.make(period="1d"), xs, times)
    assert [kept[change.index] for change in changes_in(expected)] == pytest.approx(subject.changes, abs=4)

    monitor, events = Monitor(subject.make(period="1d")), []
    for chunk, its_times in zip(np.array_split(xs, 20), np.array_split(times, 20), strict=True):
        with pytest.raises(ValueError, match="takes the phase from the times"):
            monitor.update(None, chunk[0])
        events += monitor.update(None, chunk[0], its_times[0])
        events += monitor.update_many([None] * len(chunk[1:]), chunk[1:], its_times[1:])
        monitor = Monitor.restore(monitor.snapshot())
    assert records(events + monitor.flush()) == records(expected)


@every_subject
def test_looking_at_a_series_does_not_touch_it(subject):
    xs, expected = restless_run(subject)
    monitor, events = Monitor(subject.make()), []
    for chunk in np.array_split(xs, 100):
        events += monitor.update_many([None] * len(chunk), chunk)
        before = monitor.snapshot()
        monitor.inspect(None)
        assert monitor.snapshot() == before
    assert records(events + monitor.flush()) == expected


@every_subject
@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda d: pickle.loads(pickle.dumps(d))], ids=["copy", "deepcopy", "pickle"]
)
def test_a_copy_in_mid_alarm_goes_on_by_itself(subject, duplicate):
    xs, expected = restless_run(subject)
    raised_at = [event["detected_index"] for event in expected]
    cut = next(end for alarm, end in zip(raised_at[::2], raised_at[1::2], strict=True) if alarm < end)
    detector = subject.make()
    events = detector.update_many(xs[:cut])
    twin = duplicate(detector)
    assert detector.warning_detected and twin.warning_detected
    assert records(events + run(twin, xs[cut:])) == expected
    assert records(events + run(detector, xs[cut:])) == expected


@every_subject
def test_detect(subject):
    xs, _ = restless_run(subject)
    data = xs
    if subject.counts_events:
        xs = data = xs[np.isfinite(xs.reshape(len(xs), -1)[:, 0])]
        if xs.ndim == 2:
            xs = xs[np.lexsort(xs.T[::-1])]
            data = [xs[xs[:, 1] == channel, 0] for channel in range(subject.options["channels"])]
    expected = sorted(changes_in(run(subject.make(), xs)), key=subject.place)
    result = detect(data, subject.make())
    assert result.change_points == [subject.place(event) for event in expected]
    assert records(result.changes, interval=None) == records(expected)


@every_subject
def test_the_service(subject, tmp_path):
    xs = subject.noisy()
    rows = xs.reshape(len(xs), -1)
    fields = ["a", "b", "c"][: rows.shape[1]]
    monitor = {"name": "m", "detector": {"type": subject.type, **subject.options}}
    monitor |= {"time": "a"} if subject.counts_events else {"value": fields}
    if "channels" in subject.options:
        monitor |= {"channel": "b", "channels": list(map(str, range(subject.options["channels"])))}
    lines = [",".join(fields), *(",".join(f"{x:.17g}" for x in row) for row in rows.tolist())]
    (tmp_path / "data.csv").write_text("\n".join(lines))
    (tmp_path / "config.yaml").write_text(json.dumps({"monitors": [monitor]}))
    raised = replay_file(tmp_path / "config.yaml", tmp_path / "data.csv")
    assert records([one.event for one in raised]) == records(run(subject.make(), xs)) != []
