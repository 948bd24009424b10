"""What noise="auto" promises: few false events on any noise, yet power, early alarms and true estimates."""

import numpy as np
import pytest
from scipy.stats import binom, poisson

from streamcpd.detectors import MeanVariance
from tests.detectors.noises import DAY, LONG_MEMORY, SHORT_MEMORY, ar, season

RARE = 1e-3  # the chance that a test fails a detector which just meets its claim
PLACE, LENGTH = 2000, 2600
AFTER = np.arange(LENGTH) >= PLACE


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def events_of(x, times=None, **arguments):
    detector = MeanVariance(**arguments)
    return detector.update_many(x, times) + detector.flush()


def changes_of(x, times=None, **arguments):
    return [event for event in events_of(x, times, **arguments) if event.kind == "change"]


def alarms_in(events):
    """Every change has one, so this bounds both kinds."""
    return sum(event.kind == "alarm" for event in events)


def assert_mostly(outcomes, share):
    assert sum(outcomes) >= binom.ppf(RARE, len(outcomes), share)


@pytest.mark.parametrize("noise", [*SHORT_MEMORY, *LONG_MEMORY])
def test_false_events_are_no_more_than_promised(rng, noise):
    x = (SHORT_MEMORY | LONG_MEMORY)[noise](rng, 2_000_000)
    assert alarms_in(events_of(x, arl=50_000)) <= poisson.isf(RARE, 40)


def test_the_promise_is_not_kept_by_being_deaf(rng):
    assert alarms_in(events_of(rng.normal(size=4_000_000), arl=50_000)) >= poisson.ppf(RARE, 80 / 2)


def test_the_papers_procedure_breaks_the_promise_on_dependent_noise(rng):
    assert alarms_in(events_of(SHORT_MEMORY["AR(0.5)"](rng, 500_000), arl=50_000, noise="iid")) > 20 * 10


@pytest.mark.parametrize("noise", SHORT_MEMORY)
def test_young_series_raise_no_burst(rng, noise):
    raised = sum(alarms_in(events_of(SHORT_MEMORY[noise](rng, 1000), arl=50_000)) for _ in range(500))
    assert raised <= poisson.isf(RARE, 2 * 10)


@pytest.mark.parametrize(
    ("make", "what"),
    [
        (lambda rng: rng.normal(size=LENGTH) + 0.8 * AFTER, ("mean",)),
        (lambda rng: rng.normal(size=LENGTH) + 100 * AFTER, ("mean",)),
        (lambda rng: rng.normal(size=LENGTH) * (1 + AFTER), ("variance",)),
        (lambda rng: rng.normal(size=LENGTH) * (2 - AFTER), ("variance",)),
        (lambda rng: ar(rng.normal(size=LENGTH), 0.5) + 1.5 * AFTER, ("mean",)),
        (lambda rng: ar(rng.normal(size=LENGTH), 0.9) + 10 * AFTER, ("mean",)),
        (lambda rng: SHORT_MEMORY["normal with spikes"](rng, LENGTH) - AFTER, ("mean",)),
        (lambda rng: rng.random(LENGTH) < 0.05 + 0.3 * AFTER, ("mean", "variance")),
    ],
)
def test_a_change_is_found_once_and_named(rng, make, what):
    runs = [changes_of(make(rng)) for _ in range(100)]
    assert_mostly([len(run) == 1 and abs(run[0].index - PLACE) <= 50 and run[0].what == what for run in runs], 0.9)


@pytest.mark.parametrize(("step", "delay"), [(1, 25), (2, 7), (5, 4)])
def test_half_of_the_alarms_come_within(rng, step, delay):
    runs = [events_of(rng.normal(size=LENGTH) + sign * step * AFTER) for sign in (1, -1) * 200]
    assert_mostly([any(0 <= event.detected_index - PLACE < delay for event in run) for run in runs], 0.5)


def test_estimates_are_in_the_raw_units(rng):
    """Whitening shrinks a shift tenfold here, and a mean of 50 such samples has an sd of 1.3."""
    found = [changes_of(100 + ar(rng.normal(size=LENGTH), 0.9) + 30 * AFTER)[-1] for _ in range(50)]
    assert np.mean([change.before["mean"] for change in found]) == pytest.approx(100, abs=0.6)
    assert np.mean([change.after["mean"] for change in found]) == pytest.approx(130, abs=0.6)


def test_the_end_of_a_short_shift_is_a_change_of_its_own(rng):
    pulse = 5 * (AFTER & (np.arange(LENGTH) < PLACE + 70))
    runs = [events_of(rng.normal(size=LENGTH) + pulse) for _ in range(100)]
    assert_mostly([[event.kind for event in run] == ["alarm", "change"] * 2 for run in runs], 0.9)


@pytest.mark.parametrize(
    "make",
    [
        lambda rng, t: 0.37 * t,
        lambda rng, t: 0.002 * t + rng.normal(size=len(t)),
        lambda rng, t: 10 * t + rng.normal(size=len(t)),
        lambda rng, t: np.cumsum(rng.poisson(5, len(t))),
        lambda rng, t: t // 30,
    ],
)
def test_a_ramp_is_no_run_of_changes(rng, make):
    assert len(changes_of(make(rng, np.arange(100_000.0)))) <= 1 + poisson.isf(RARE, 1)


def test_a_counter_that_moves_rarely_is_reported_for_its_first_steps_and_its_reset(rng):
    counter = np.cumsum(rng.random(100_000) < 0.01)
    places = [change.index for change in changes_of(np.concatenate([counter, np.zeros(500)]))]
    assert len(places) <= 9
    assert places[-1] == len(counter)


def test_each_reset_of_a_ramp_is_one_change(rng):
    saw = np.arange(30_000) % 3000 * 0.1 + rng.normal(size=30_000)
    assert [change.index for change in changes_of(saw, arl=1e7)] == list(range(3000, 30_000, 3000))


@pytest.mark.parametrize(
    ("arguments", "places"),
    [({"direction": "up"}, [1000, 3000]), ({"direction": "down"}, [2000]), ({"min_effect": 8}, [3000])],
)
def test_unwanted_changes_raise_nothing(rng, arguments, places):
    events = events_of(np.repeat([0, 6, 0, 12], 1000) + rng.normal(size=4000), arl=1e7, **arguments)
    assert [event.index for event in events] == pytest.approx(np.repeat(places, 2), abs=3)


def test_a_known_season_keeps_the_promise(rng):
    assert alarms_in(events_of(season(rng, 2_000_000), arl=50_000, period=DAY)) <= poisson.isf(RARE, 40)


def test_a_season_in_time_survives_lost_samples(rng):
    kept = np.flatnonzero(rng.random(1_250_000) < 0.8)
    events = events_of(season(rng, 1_250_000)[kept], 1.7e9 + 300 * kept, arl=50_000, period="1d")
    assert alarms_in(events) <= poisson.isf(RARE, 20)


@pytest.mark.parametrize("shift", [8, 100])
def test_a_shift_under_a_season_is_one_change_of_its_true_size_at_any_phase(rng, shift):
    def is_right(place):
        found = changes_of(season(rng, 3500) + shift * (np.arange(3500) >= place), period=DAY)
        sizes = [change.after["mean"] - change.before["mean"] for change in found]
        return sizes == pytest.approx([shift], abs=1.5) and found[0].what == ("mean",)

    assert_mostly([is_right(place) for place in range(PLACE, PLACE + DAY, 4)], 0.9)
