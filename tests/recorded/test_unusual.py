"""What the fit in hindsight calls unusual."""

import numpy as np
import pytest

from streamcpd import detect
from streamcpd.events import severity_of

DAY = 288


def verdicts(level, timed=True):
    values = level + np.random.default_rng(0).normal(size=level.shape)
    result = detect(values, times=300.0 * np.arange(len(level)) if timed else None, alpha=0.001)
    return [event.unusual for event in result.changes]


def bursts(*heights, gap=200):
    return np.concatenate([np.repeat([0, height], [gap + 61 * k % 97, 30]) for k, height in enumerate((*heights, 0))])


@pytest.mark.parametrize("timed", [True, False])
def test_an_outage_is_unusual_also_a_second_time_and_its_return_is_not(timed):
    assert verdicts(bursts(-20, -20, gap=100), timed) == [True, False, True, False]


def test_what_happens_on_most_days_is_routine_until_it_goes_much_further():
    assert verdicts(bursts(20, 20, 20, 20, 20, 20, 60, gap=100))[::2] == [True] * 4 + [False, False, True]


def test_one_earlier_night_excuses_nothing():
    level = np.zeros(5 * DAY // 2)
    level[100:130] = level[100 + DAY : 130 + DAY] = 20
    assert verdicts(level) == [True, False, True, False]


def test_severity_grows_with_the_size_on_the_detectors_scale():
    noise = np.random.default_rng(0).normal(size=2000)
    severities = [
        detect(noise + size * (np.arange(2000) >= 1000), alpha=0.001).changes[0].severity for size in (0.6, 3, 30)
    ]
    assert severities == pytest.approx([0, severity_of(3), severity_of(30)], abs=0.03)


def test_each_component_has_its_own_record():
    level = np.column_stack([np.repeat([0, 9, 9], 100), np.repeat([0, 0, -9], 100)])
    assert verdicts(level) == [True, True]


def test_the_table_says_which_changes_are_unusual():
    lines = repr(detect([1.0] * 30 + [9.0] * 30 + [1.0] * 30)).splitlines()
    assert [line.split()[-1] for line in lines[1:]] == ["unusual", "yes", "no"]
