"""Bad values cost nothing, and bad calls change nothing."""

import pickle

import numpy as np
import pytest

from streamcpd import Monitor
from streamcpd.detectors import DETECTORS
from tests.detectors.subjects import (
    changes_in,
    every_detector,
    every_event_detector,
    every_sample_detector,
    every_subject,
    marks,
    one_by_one,
    records,
    restless_run,
    run,
)

BAD = [None, np.nan, np.inf, -np.inf]


def spoilt(x, bad, whole):
    return [bad, *x[1:]] if isinstance(x, list) and not whole else bad


@every_subject
def test_bad_values_are_skipped_and_keep_their_positions(subject):
    xs = subject.noisy()
    clean, rng = run(subject.make(), xs), np.random.default_rng(1)
    holes = np.unique([0, 1, *rng.integers(0, len(xs), len(xs) // 50)])
    kept = np.setdiff1d(np.arange(len(xs) + len(holes)), holes)
    inputs = xs.tolist()
    for number, hole in enumerate(holes):
        inputs[hole : hole + subject.kind.gaps_take_time] = [spoilt(inputs[hole], BAD[number % 4], number % 3 == 0)]

    events, single = run(subject.make(), inputs), subject.make()
    assert records(one_by_one(single, inputs) + single.flush()) == records(events)
    if subject.kind.gaps_take_time:
        found = [event.index for event in changes_in(events)]
        assert found == pytest.approx(subject.changes, abs=subject.kind.slack * subject.largest)
    else:
        assert [event.detected_index for event in events] == [kept[event.detected_index] for event in clean]
        assert records(events, index=0, detected_index=0) == records(clean, index=0, detected_index=0)
        assert [np.searchsorted(kept, event.index) for event in events] == [event.index for event in clean]

    monitor = Monitor(subject.make())
    monitor.update_many(["a"] * len(inputs), inputs)
    status = monitor.inspect("a")
    assert (status.samples, status.skipped) == (len(inputs) - len(holes), len(holes))
    assert (monitor.samples_count, monitor.skipped_count) == (status.samples, status.skipped)


@every_detector
@pytest.mark.parametrize("xs", [[], [None] * 2000], ids=["nothing", "only bad values"])
def test_a_stream_without_data_raises_nothing(subject, xs):
    assert run(subject.make(), xs) == []


@every_detector
@pytest.mark.parametrize(("wrong", "name"), [("1.5", "str"), (b"1", "bytes"), ({"x": 1}, "dict"), (1j, "complex")])
def test_a_wrong_type_is_named_and_leaves_the_state_as_it_was(subject, wrong, name):
    xs, expected = restless_run(subject)
    cut = expected[0]["detected_index"] + 1
    detector, good = subject.make(), xs[cut : cut + 3].tolist()
    events, state = detector.update_many(xs[:cut]), pickle.dumps(detector)
    with pytest.raises(TypeError, match=name):
        detector.update(wrong)
    with pytest.raises(TypeError, match=f"position 3.*{name}"):
        detector.update_many([*good, wrong])
    if not subject.counts_events:
        with pytest.raises(TypeError, match=name):
            detector.update(good[0], time=wrong)
    assert pickle.dumps(detector) == state
    assert records(events + run(detector, xs[cut:])) == expected


@every_detector
def test_a_wrong_shape_is_refused_and_leaves_the_state_as_it_was(subject):
    xs, expected = restless_run(subject)
    detector = subject.make()
    events = detector.update_many(xs[:100])
    with pytest.raises((TypeError, ValueError), match="expected"):
        detector.update([1.0] * 5)
    with pytest.raises(ValueError, match="expected"):
        detector.update_many(np.ones((10, 5)))
    with pytest.raises(TypeError, match="expected"):
        detector.update_many(1.0)
    assert records(events + run(detector, xs[100:])) == expected


@every_event_detector
def test_a_time_that_runs_backwards_is_named_and_leaves_the_state_as_it_was(subject):
    xs = subject.noisy()
    detector, monitor, earlier = subject.make(), Monitor(subject.make()), np.ravel(xs[10])[0].item()
    events = detector.update_many(xs[:100])
    monitor.update_many(["a"] * 100, xs[:100])
    state = monitor.snapshot()
    for call in (
        lambda: detector.update(xs[10]),
        lambda: detector.update_many(xs[[100, 101, 10]]),
        lambda: detector.advance(earlier),
        lambda: monitor.update("a", xs[10]),
        lambda: monitor.update_many(["new", "a", "a"], xs[[0, 100, 10]]),
        lambda: monitor.update_many(["new", "a", "new"], xs[[100, 100, 10]]),
    ):
        with pytest.raises(ValueError, match=f"backwards.*{earlier}"):
            call()
    assert monitor.snapshot() == state
    assert records(events + run(detector, xs[100:])) == records(run(subject.make(), xs))


@every_sample_detector
def test_samples_are_taken_in_the_order_given_whatever_their_times(subject):
    """Severities go by the day, so there times may add or spare an alarm. The changes are found all the same."""
    xs, _ = restless_run(subject)
    times = np.random.default_rng(0).uniform(0, 1e9, len(xs))
    events = subject.make().update_many(xs, times)
    untimed = subject.make().update_many(xs)
    if subject.make()._program(xs[0].size).has_severities:
        found = np.array([change.index for change in changes_in(events)])
        assert all(abs(found - change.index).min() <= subject.largest for change in changes_in(untimed))
    else:
        assert marks(events) == marks(untimed)
    assert [(e.time, e.detected_time) for e in events] == [(times[e.index], times[e.detected_index]) for e in events]


@every_sample_detector
def test_time_alone_is_no_news_to_a_detector_of_samples(subject):
    xs, expected = restless_run(subject)
    detector = subject.make()
    events = detector.update_many(xs[:900]) + detector.advance(1e9)
    assert records(events + run(detector, xs[900:])) == expected


@every_detector
def test_the_layout_of_an_array_does_not_matter(subject):
    xs, expected = restless_run(subject)
    for same in (np.asfortranarray(xs), np.repeat(xs, 2, axis=0)[::2], xs.astype(">f8"), iter(xs.tolist())):
        assert records(run(subject.make(), same)) == expected


@every_detector
@pytest.mark.parametrize(
    "wrong",
    [
        {"windows": ()},
        {"windows": (0, 50)},
        {"windows": (np.nan,)},
        {"windows": (10**400,)},
        {"arl": -1},
        {"arl": np.inf},
        {"threshold": 0},
        {"threshold": "high"},
        {"noise": "white"},
        {"min_effect": -1},
        {"direction": "sideways"},
        {"period": "daily"},
        {"drift_on": "cleared"},
    ],
    ids=lambda wrong: str(wrong)[:30],
)
def test_a_wrong_argument_is_named(subject, wrong):
    with pytest.raises((TypeError, ValueError), match=next(iter(wrong))):
        DETECTORS[subject.type](**subject.options | wrong)
