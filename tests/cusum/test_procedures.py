import math
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.signal import lfilter

from streamcpd.cusum import CusumResult, autocovariance_test, berkes_test, turning_rate_test

pytestmark = pytest.mark.filterwarnings("error")

WEIGHTS = ("scaled", "equal", "descending", "inverse")
TESTS = {
    **{weights: partial(autocovariance_test, max_lag=2, weights=weights) for weights in WEIGHTS},
    "without lag 0": partial(autocovariance_test, min_lag=1),
    "berkes": berkes_test,
    "berkes, one-sided": partial(berkes_test, two_sided=False),
    "turning rate": turning_rate_test,
    "turning rate in blocks": partial(turning_rate_test, block=25),
}
every_test = pytest.mark.parametrize("test", TESTS.values(), ids=TESTS)


def ar(rng, n, phi):
    return lfilter([1], [1, -phi], rng.standard_normal(n + 50))[50:]


@pytest.fixture
def changed():
    rng = np.random.default_rng(1)
    return np.r_[ar(rng, 1200, 0.8), ar(rng, 800, -0.3)]


@pytest.mark.parametrize("weights", WEIGHTS)
def test_the_robust_statistic_equals_the_double_sums_of_the_thesis(weights):
    x = ar(np.random.default_rng(3), 200, 0.3)
    y = np.clip((x - np.median(x)) / np.median(abs(x - np.median(x))), -1.5, 1.5)
    z = np.array([[y[t + 1] ** 2, y[t] * y[t + 1], y[t] * y[t + 2]] for t in range(198)])
    z -= z.mean(axis=0)
    distance = abs(np.subtract.outer(range(198), range(198))) / 198 ** (1 / 3)
    u = z.T @ np.clip(2 - 2 * distance, 0, 1) @ z / 198
    w = {
        "equal": np.eye(3),
        "descending": np.diag([1, 0.5, 0]),
        "scaled": np.diag(1 / np.diag(u)),
        "inverse": np.linalg.inv(u),
    }[weights]
    expected = max(s @ w @ s for s in z.cumsum(axis=0)) / 198
    assert autocovariance_test(x, 2, weights).statistic == pytest.approx(expected)


@every_test
def test_the_size_is_five_percent(test):
    rng, runs = np.random.default_rng(2), 300
    p_values = np.array([test(ar(rng, 500, 0.3)).p_value for _ in range(runs)])
    for level in (0.05, 0.5):
        assert np.mean(p_values < level) == pytest.approx(level, abs=3.5 * math.sqrt(level * (1 - level) / runs))


@every_test
def test_a_clear_change_is_found_and_placed(test, changed):
    result = test(changed)
    assert result.p_value < 1e-3
    assert abs(result.change_point - 1200) < 100


@every_test
@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (-3, 5), (1, 1e9), (1e-200, 0), (1e200, 0)])
def test_units_do_not_matter(test, changed, scale, shift):
    plain, other = test(changed), test(scale * changed + shift)
    assert other.change_point == plain.change_point
    assert (other.statistic, other.p_value) == pytest.approx((plain.statistic, plain.p_value), rel=1e-3, abs=0)


@every_test
def test_missing_values_are_skipped_and_keep_their_index(test, changed):
    plain, holed = test(changed), test([None, math.nan, *changed[:600], math.inf, *changed[600:], -math.inf])
    assert (holed.p_value, holed.change_point) == (plain.p_value, plain.change_point + 3)


@every_test
@pytest.mark.parametrize("value", [0, 0.1, 1e9 + 0.1])
def test_a_constant_has_no_change(test, value):
    assert test([value] * 100) == CusumResult(statistic=0, p_value=1, change_point=None)


@every_test
def test_a_regular_zigzag_has_no_change(test):
    assert test([0.1, 0.7] * 100).p_value > 0.5


@pytest.mark.parametrize("test", [autocovariance_test, berkes_test, turning_rate_test])
def test_mostly_tied_values_keep_size_and_power(test):
    rng, runs = np.random.default_rng(4), 200
    false = np.mean([test(rng.random(500) < 0.1).p_value < 0.05 for _ in range(runs)])
    assert false < 0.05 + 3.5 * math.sqrt(0.05 * 0.95 / runs)
    lone_then_in_runs = np.r_[rng.random(1500) < 0.2, np.repeat(rng.random(300) < 0.2, 5)]
    assert test(lone_then_in_runs).p_value < 1e-3


def test_clipping_is_what_sees_through_outliers(changed):
    changed[::97] = 1e4
    assert autocovariance_test(changed).p_value < 1e-3 < autocovariance_test(changed, clip=math.inf).p_value


def test_without_lag_zero_a_change_in_variance_is_ignored():
    x = np.random.default_rng(5).standard_normal(1000) * np.repeat([1, 2], 500)
    assert autocovariance_test(x).p_value < 1e-3 < autocovariance_test(x, min_lag=1).p_value


def test_the_one_sided_test_misses_a_rising_autocovariance(changed):
    assert berkes_test(changed[::-1]).p_value < 1e-3
    assert berkes_test(changed[::-1], two_sided=False).p_value > 0.5


def test_the_place_is_the_first_value_of_the_new_regime():
    quiet_then_loud = np.tile([1.0, -1.0], 100) * np.repeat([1, 3], [120, 80])
    assert berkes_test(quiet_then_loud, lag=0).change_point == 120
    assert autocovariance_test(quiet_then_loud, max_lag=0, clip=math.inf).change_point == 120
    ramp_then_zigzag = np.r_[np.arange(120), np.tile([200, 0], 40)]
    assert turning_rate_test(ramp_then_zigzag).change_point == 120


@pytest.mark.parametrize("wrap", [list, pd.Series, pd.DataFrame, pl.Series, np.ma.masked_invalid])
def test_the_usual_containers_work(wrap, changed):
    assert autocovariance_test(wrap(changed)) == autocovariance_test(changed)


@pytest.mark.parametrize(
    ("test", "arguments", "error", "message"),
    [
        (
            autocovariance_test,
            {"x": [1, 2, None]},
            ValueError,
            "x has 2 finite values, and this test needs at least 21",
        ),
        (autocovariance_test, {"max_lag": 90}, ValueError, "needs at least 110"),
        (autocovariance_test, {"max_lag": 1.5}, TypeError, "max_lag must be a whole number"),
        (autocovariance_test, {"min_lag": 2}, ValueError, "max_lag must be at least 2"),
        (autocovariance_test, {"weights": "s"}, ValueError, "weights must be one of 'scaled'"),
        (autocovariance_test, {"weights": "descending", "min_lag": 1}, ValueError, "must be larger than min_lag"),
        (autocovariance_test, {"clip": math.nan}, ValueError, "clip must be positive"),
        (berkes_test, {"x": ["a"] * 50}, TypeError, "series of real numbers"),
        (berkes_test, {"x": np.ones((50, 2))}, ValueError, r"one series, not an array of shape \(50, 2\)"),
        (berkes_test, {"lag": -1}, ValueError, "lag must be at least 0"),
        (turning_rate_test, {"x": []}, ValueError, "x has 0 finite values"),
        (turning_rate_test, {"block": 50}, ValueError, "block must be at most 49"),
    ],
)
def test_bad_input_is_named(test, arguments, error, message):
    with pytest.raises(error, match=message):
        test(**{"x": np.arange(100), **arguments})
