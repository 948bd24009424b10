"""Constant memory, no drift in the sums, no units, and flat data. Timings are in benchmarks/."""

import pickle

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from streamcpd.detectors.replay import replay
from tests.detectors.subjects import (
    changes_in,
    every_event_detector,
    every_sample_detector,
    every_subject,
    marks,
    run,
)

quick = settings(max_examples=10, derandomize=True, deadline=None, database=None)


def statistics(detector, xs):
    return {h: trace.statistic for h, trace in replay(detector, xs).traces().items()}


def assert_agree(ours, theirs, last=0):
    for h in ours:
        assert len(ours[h]) > last and np.ptp(ours[h][-last:]) > 1
        np.testing.assert_allclose(ours[h][-last:], theirs[h][-last:], rtol=1e-6, atol=1e-6)


def change_points(events):
    return [event.index for event in changes_in(events)]


def in_other_units(subject, xs, a, b):
    """The detector and its inputs. Times are scaled together with the windows, the grid and the season."""
    if not subject.counts_events:
        return subject.make(), a * xs + b
    moved, given = xs.copy(), subject.make().settings()
    times = moved.reshape(len(xs), -1)[:, 0]
    times[:] = a * times + b
    lengths = {name: a * given[name] for name in ("step", "period") if given[name]}
    return subject.make(windows=[a * h for h in given["windows"]], **lengths), moved


@every_subject
def test_memory_does_not_grow_with_the_stream(subject):
    detector, sizes, changes = subject.make(), [], 0
    for chunk in np.array_split(subject.following(np.arange(200 * subject.largest) // subject.changes[0] % 2), 4):
        changes += len(changes_in(run(detector, chunk)))
        detector.update_many([])  # lets go of the last events
        sizes.append(
            (
                len(pickle.dumps(vars(detector) | {"_pool": None})),
                detector._pool.slot_count,
                detector._pool.row(0).nbytes,
            )
        )
    assert changes > 10
    assert len(set(sizes)) == 1


@every_subject
def test_statistics_are_the_same_around_1e9(subject):
    xs = subject.noisy()
    assert_agree(statistics(*in_other_units(subject, xs, 1, 1e9)), statistics(subject.make(), xs))


@every_sample_detector
def test_a_spike_of_1e12_leaves_no_more_trace_than_a_small_one(subject):
    """What a detector learns of the noise may remember that there was a spike. Rounding would remember its size."""
    huge, small = subject.noisy(), subject.noisy()
    huge[2 * subject.largest], small[2 * subject.largest] = 1e12, 1e6
    assert_agree(statistics(subject.make(), huge), statistics(subject.make(), small), last=8 * subject.largest)


@every_sample_detector
@quick
@given(seed=st.integers(0, 1000), size=st.floats(-30, 30), sign=st.sampled_from([1, -1]), b=st.floats(-1e4, 1e4))
@example(seed=0, size=-100, sign=1, b=0)
@example(seed=0, size=100, sign=-1, b=0)
@example(seed=21, size=0, sign=-1, b=0)  # these two tell the upper from the lower median
@example(seed=36, size=0, sign=-1, b=0)
def test_samples_have_no_units(subject, seed, size, sign, b):
    xs, a = subject.noisy(seed), sign * 10.0**size
    events, expected = run(*in_other_units(subject, xs, a, a * b)), run(subject.make(), xs)
    assert change_points(events) == change_points(expected) != []
    assert a < 0 or marks(events) == marks(expected)


@every_sample_detector
@quick
@given(seed=st.integers(0, 1000), a=st.sampled_from([0.1, 1.8, -1 / 3, 1e-9, 1e12]), b=st.sampled_from([0, 32, -0.7]))
def test_whole_numbers_have_no_units_though_they_tie(subject, seed, a, b):
    xs = np.round(subject.noisy(seed))
    assert change_points(run(subject.make(), a * (xs + b))) == change_points(run(subject.make(), xs)) != []


@every_event_detector
@quick
@given(seed=st.integers(0, 1000), a=st.sampled_from([1e-6, 1e-3, 0.1, 1, 60, 1e3]), steps=st.integers(-(10**6), 10**6))
def test_times_have_no_units(subject, seed, a, steps):
    xs, b = subject.noisy(seed), a * steps * subject.options["step"]
    events, expected = run(*in_other_units(subject, xs, a, b)), run(subject.make(), xs)
    assert marks(events) == marks(expected) != []
    assert [(event.time - b) / a for event in events] == pytest.approx([event.time for event in expected])


@every_subject
@pytest.mark.parametrize(("a", "b"), [(1, 0), (0.001, 1e6), (1e12, 0)])
def test_flat_data_raises_nothing(subject, a, b):
    xs = subject.kind.flat(np.zeros(10 * subject.largest, int))
    assert run(*in_other_units(subject, xs, a, b)) == []


@every_sample_detector
@pytest.mark.parametrize("value", [0.0, -1e300, 5e-324])
def test_no_constant_is_special(subject, value):
    assert run(subject.make(), np.full_like(subject.noisy(), value)) == []


@every_subject
@pytest.mark.parametrize("later", [0, 1, 7, 50])
def test_a_step_in_flat_data_is_one_change_at_the_exact_place(subject, later):
    place = 4 * subject.largest + later
    xs = subject.kind.flat(np.repeat([0, 1], [place, 6 * subject.largest]))
    alarm, change = subject.make().update_many(xs)
    assert (alarm.kind, change.kind, subject.place(change)) == ("alarm", "change", place)
    assert subject.delay(change) <= 2 * subject.largest
