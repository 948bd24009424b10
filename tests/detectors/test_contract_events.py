"""The rules that events follow, and river's protocol."""

import inspect
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from river import base
from river.checks import common

from streamcpd import detectors
from streamcpd.detectors import DETECTORS
from tests.detectors.subjects import (
    changes_in,
    every_detector,
    every_event_detector,
    every_sample_detector,
    every_subject,
    records,
    restless_run,
    run,
)

COMMON = ("windows", "arl", "threshold", "noise", "min_effect", "direction", "period", "drift_on")
WHATS = {"mean", "variance", "rate", "direction", "speed", "dependence"}
SLOWEST = 1024  # the largest of the slow windows

quick = settings(max_examples=12, derandomize=True, deadline=None, database=None)


def assert_follow_the_rules(subject, xs, events, threshold):
    """For all events of a stream that was flushed."""
    used = np.cumsum(np.isfinite(xs.reshape(len(xs), -1)).all(axis=1))
    for episode, (alarm, end) in enumerate(zip(events[::2], events[1::2], strict=True)):
        assert (alarm.kind, alarm.episode, end.episode) == ("alarm", episode, episode)
        assert end.kind in ("change", "cleared")
    detected = [event.detected_index for event in events]
    assert detected == sorted(detected)
    places = [subject.place(event) for event in changes_in(events)]
    assert len(set(places)) == len(places)
    for event in events:
        assert json.loads(json.dumps(event.to_dict(), allow_nan=False)) == event.to_dict()
        # After the last event of a stream, the new regime has no input yet.
        assert 0 <= event.index <= event.detected_index + subject.counts_events and event.detected_index < len(xs)
        assert event.statistic > event.threshold == threshold
        assert event.what and set(event.what) <= WHATS
        assert event.kind == "cleared" or (event.before and event.before.keys() == event.after.keys())
    if not subject.counts_events:  # their delay also waits for the next event, or for `advance`
        windows = 2 if (subject.type, subject.noise) == ("mean_variance", "auto") else 4
        for change in changes_in(events):
            slow = subject.noise == "auto" and "mean" in change.what and change.window not in subject.make().windows
            largest = max(subject.largest, SLOWEST * (slow and change.window >= 64))
            assert used[change.detected_index] - used[change.index] <= windows * largest + 2


def test_the_registry_lists_every_detector_that_is_exported():
    exported = {getattr(detectors, name) for name in detectors.__all__ if name not in ("DETECTORS", "Detector")}
    assert exported == set(DETECTORS.values())


@every_subject
@pytest.mark.parametrize("seed", range(3))
def test_a_clear_step_is_one_alarm_and_one_change_within_twice_the_largest_window(subject, seed):
    events = subject.make().update_many(subject.noisy(seed))
    assert [event.kind for event in events] == ["alarm", "change"] * 2
    for alarm, change, truth in zip(events[::2], events[1::2], subject.changes, strict=True):
        assert subject.place(change) == pytest.approx(truth, abs=subject.kind.slack * subject.largest)
        assert truth <= subject.place(alarm) + subject.delay(alarm)
        assert subject.place(change) + subject.delay(change) <= truth + 2 * subject.largest
        assert alarm.detected_index < change.detected_index
        assert subject.kind.what in change.what


@every_subject
def test_many_clear_steps_do_not_make_it_deaf(subject):
    """The steps are further apart than the double windows are long, so each is as clear as the first."""
    regimes = np.arange(123 * subject.largest) // (3 * subject.largest) % 2
    changes = changes_in(run(subject.make(), subject.following(regimes)))
    assert [round(subject.place(change) / (3 * subject.largest)) for change in changes] == list(range(1, 41))


@every_subject
@quick
@given(seed=st.integers(0, 10_000), threshold=st.sampled_from([1.0, 3.0, 4.5]), small=st.booleans())
def test_every_alarm_ends_once_and_every_change_comes_in_time(subject, seed, threshold, small):
    xs = subject.restless(seed)
    subject = subject.with_windows(16, 17, 20, 31, 64) if small else subject
    events = run(subject.make(threshold=threshold), xs)
    assert events
    assert_follow_the_rules(subject, xs, events, threshold)


@every_event_detector
def test_silence_is_a_change_that_comes_in_time_however_often_the_clock_is_told(subject):
    xs, end = subject.following(np.ones(subject.changes[0], int)), subject.changes[0]
    ticking, leaping = subject.make(), subject.make()
    assert ticking.update_many(xs) == leaping.update_many(xs) == []
    events = [event for time in range(end, end + 2 * subject.largest) for event in ticking.advance(time)]
    assert [event.kind for event in events] == ["alarm", "change"]
    assert (events[1].time, events[1].index) == (pytest.approx(end, abs=2), len(xs))
    assert ticking.advance(1e9) == []
    assert records(leaping.advance(1e9), detected_time=None) == records(events, detected_time=None)


@every_sample_detector
@pytest.mark.parametrize("shape", ["ramp", "growth", "decay", "extremes", "rare ones", "heavy tails"])
def test_the_rules_hold_on_data_that_no_model_fits(subject, shape):
    rng, like = np.random.default_rng(0), subject.noisy()
    clock = np.linspace(0, 1, like.size).reshape(like.shape)
    xs = {
        "ramp": 1e4 * clock**2 + rng.normal(size=like.shape),
        "growth": np.exp(700 * clock),
        "decay": np.exp(-750 * clock) * rng.normal(size=like.shape),
        "extremes": np.where(rng.random(like.shape) < 0.002, rng.choice([-1.7e308, 1.7e308], like.shape), like),
        "rare ones": 1.0 * (rng.random(like.shape) < 0.005),
        "heavy tails": rng.standard_cauchy(like.shape) ** 3,
    }[shape]
    assert_follow_the_rules(subject, xs, run(subject.make(threshold=3), xs), 3)


@every_subject
def test_flush_ends_an_open_alarm_and_the_stream_may_go_on(subject):
    xs = subject.noisy()
    cut = subject.make().update_many(xs)[0].detected_index + 1
    detector = subject.make()
    (alarm,), (end,) = detector.update_many(xs[:cut]), detector.flush()
    assert (end.episode, end.detected_index, detector.warning_detected) == (alarm.episode, cut - 1, False)
    assert detector.flush() == []
    events = [alarm, end, *run(detector, xs[cut:])]
    assert_follow_the_rules(subject, xs, events, subject.options["threshold"])
    assert subject.place(events[-1]) == pytest.approx(subject.changes[1], abs=subject.kind.slack * subject.largest)


@every_subject
def test_direction_and_min_effect_choose_among_the_changes(subject):
    def found(**options):
        events = changes_in(run(subject.make(**options), subject.noisy()))
        return {round(subject.place(event) / subject.changes[0]) for event in events}

    assert found(min_effect=1e-3) == found(direction="up") | found(direction="down") == {1, 2}
    assert run(subject.make(min_effect=1e6), subject.noisy()) == []
    if subject.kind.one_way:
        assert len(found(direction="up")) == len(found(direction="down")) == 1


@every_detector
@pytest.mark.parametrize("drift_on", ["change", "alarm"])
def test_the_flags_follow_the_events(subject, drift_on):
    xs, expected = restless_run(subject)
    detector, open_alarm, drifts = subject.make(drift_on=drift_on), False, 0
    assert (detector.drift_detected, detector.warning_detected, detector.events) == (False, False, [])
    for x in xs.tolist():
        assert detector.update(x) is None
        kinds = [event.kind for event in detector.events]
        open_alarm = kinds[-1] == "alarm" if kinds else open_alarm
        assert detector.drift_detected is (drift_on in kinds)
        assert detector.warning_detected is (open_alarm and drift_on not in kinds)
        drifts += kinds.count(drift_on)
    drifts += [event.kind for event in detector.flush()].count(drift_on)
    assert drifts == [event["kind"] for event in expected].count(drift_on)


@every_detector
def test_it_is_a_river_detector(subject):
    xs, expected = restless_run(subject)
    detector = subject.make()
    assert isinstance(detector, base.DriftAndWarningDetector)
    for check in (common.check_repr, common.check_str, common.check_doc, common.check_clone_is_idempotent):
        check(detector)
    detector.update_many(xs[:1500])
    assert records(run(detector.clone(), xs)) == expected
    assert detector.clone({"threshold": 7}).settings() == detector.settings() | {"threshold": 7}
    assert f'noise="{subject.noise}"' in repr(detector)


@every_detector
def test_all_arguments_are_keywords_and_the_settings_make_the_same_detector(subject):
    parameters = inspect.signature(DETECTORS[subject.type]).parameters
    assert all(parameter.kind is parameter.KEYWORD_ONLY for parameter in parameters.values())
    assert [parameters[name].default for name in COMMON] == [None, None, None, "auto", None, None, None, "change"]
    stored = json.loads(json.dumps(subject.make().settings(), allow_nan=False))
    assert stored.keys() == {"type", *parameters}
    assert stored["arl"] == 2000 * stored["windows"][0]
    assert DETECTORS[stored.pop("type")](**stored).settings() == subject.make().settings()
