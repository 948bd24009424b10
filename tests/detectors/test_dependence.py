import numpy as np
import pytest

from streamcpd import detect
from streamcpd.detectors import Autocovariance, TurningRate
from tests.detectors.plainly import ar1, events, halves, most_false_events, places

both_noises = pytest.mark.parametrize("noise", ["auto", "iid"])
both_detectors = pytest.mark.parametrize("make", [Autocovariance, TurningRate])


@pytest.fixture
def rng():
    return np.random.default_rng(4)


def regimes(rng, *phis, length=3000):
    """AR(1) stretches of unit variance."""
    return np.concatenate([ar1(rng.standard_normal(length), phi) * (1 - phi**2) ** 0.5 for phi in phis])


def turns(x):
    return np.diff(x)[:-1] * np.diff(x)[1:] < 0


def clipped_products(x, lags):
    centre = np.median(x)
    y = np.clip((x - centre) / np.median(abs(x - centre)), -1.5, 1.5)
    return np.column_stack([y[lags:] * y[lags - lag : len(y) - lag] for lag in range(lags + 1)])


def moving_sums(scores, h):
    left, right = halves(scores, h)
    return (right.sum(-1) - left.sum(-1)) / np.sqrt(2 * h)


def test_the_turning_score_is_the_difference_in_turns_over_its_known_error(rng):
    """The long-run variance of the turns of independent noise is 8/45. The detector has to estimate it."""
    x = rng.standard_normal(40_000)
    found = detect(x, TurningRate(windows=1000, noise="iid")).traces()[1000].components[:, 0]
    expected = moving_sums(turns(x), 1000) / np.sqrt(8 / 45)
    np.testing.assert_array_equal(np.sign(found), np.sign(expected))
    ratios = found[expected != 0] / expected[expected != 0]
    assert np.median(ratios) == pytest.approx(1, abs=0.06)
    assert ratios == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("offset", [0, 1e9])
def test_the_autocovariance_scores_are_those_of_the_clipped_products(rng, offset):
    """For independent noise the lags are uncorrelated. Here the whole series gives the median and the variances."""
    x = rng.standard_normal(40_000)
    x[rng.choice(len(x), 100)] = 1e12
    products = clipped_products(x, 3)
    expected = moving_sums(products, 1000) / products.std(axis=0)
    trace = detect(x + offset, Autocovariance(windows=1000, max_lag=3, noise="iid")).traces()[1000]
    assert np.sqrt(np.mean((trace.components - expected) ** 2)) < 0.25
    np.testing.assert_allclose(trace.statistic, np.linalg.norm(trace.components, axis=1), rtol=1e-5)


@both_noises
def test_autocovariance_finds_and_sizes_each_change(rng, noise):
    changes = events(Autocovariance(max_lag=2, noise=noise), regimes(rng, 0, 0.8, -0.5))
    assert [change.index for change in changes] == pytest.approx([3000, 6000], abs=60)
    assert all("dependence" in change.what for change in changes)
    assert changes[1].before["autocorrelation"] == pytest.approx([0.8, 0.64], abs=0.2)
    assert changes[1].after["autocorrelation"] == pytest.approx([-0.5, 0.25], abs=0.2)


@both_noises
def test_turning_rate_finds_and_sizes_each_change(rng, noise):
    x = regimes(rng, -0.7, 0.8, -0.7)
    changes = events(TurningRate(noise=noise), x)
    assert [change.index for change in changes] == pytest.approx([3000, 6000], abs=80)
    assert [change.what for change in changes] == [("dependence",)] * 2
    rates = [changes[0].before["turning_rate"], changes[0].after["turning_rate"]]
    assert rates == pytest.approx([turns(x[:3000]).mean(), turns(x[3000:6000]).mean()], abs=0.08)


def test_a_change_at_lag_three_needs_that_lag_and_survives_outliers(rng):
    x = rng.standard_normal(6000)
    x[3000:] = (x[3000:] + x[2997:-3]) / 2**0.5
    x[rng.choice(6000, 60)] = 1e4
    (change,) = events(Autocovariance(max_lag=3), x)
    assert change.index == pytest.approx(3000, abs=150)
    assert change.after["autocorrelation"] == pytest.approx([0, 0, 0.5], abs=0.2)
    assert change.after["sd"] == pytest.approx(1, abs=0.15)
    assert places(Autocovariance(max_lag=2), x) == []


def test_a_change_in_spread_is_named_so_and_makes_no_turns(rng):
    x = rng.standard_normal(6000) * np.repeat([1, 3], 3000)
    assert [change.what for change in events(Autocovariance(), x)] == [("variance",)]
    assert places(Autocovariance(min_effect=0.1), x) == []
    assert places(TurningRate(), x) == []


@both_detectors
def test_auto_takes_no_step_or_trend_in_the_level_for_dependence(rng, make):
    level = np.concatenate([np.repeat([0, 3, -2], 2000), np.linspace(-2, 30, 2000)])
    assert places(make(), level + rng.standard_normal(8000)) == []


def test_only_the_order_counts_for_turns(rng):
    x = regimes(rng, -0.5, 0.7)
    assert places(TurningRate(), np.exp(5 * x)) == places(TurningRate(), x) != []


@both_detectors
def test_a_sensor_that_sticks(rng, make):
    assert places(make(), np.concatenate([rng.standard_normal(3000), np.zeros(3000)])) == pytest.approx([3000], abs=2)


NOISES = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "Cauchy": lambda rng, n: rng.standard_cauchy(n),
    "Poisson(2)": lambda rng, n: rng.poisson(2, n),
    "Bernoulli(0.05)": lambda rng, n: rng.random(n) < 0.05,
    "AR(0.9)": lambda rng, n: ar1(rng.standard_normal(n), 0.9),
    "AR(-0.5)": lambda rng, n: ar1(rng.standard_normal(n), -0.5),
}


@both_detectors
@both_noises
@pytest.mark.parametrize("name", NOISES)
def test_the_promise_holds(rng, make, noise, name):
    alarms = events(make(arl=10_000, noise=noise), NOISES[name](rng, 200_000), "alarm")
    assert len(alarms) <= most_false_events(20)


@pytest.mark.parametrize(
    ("detector", "expected"),
    [
        (Autocovariance(direction="up"), [3000]),
        (Autocovariance(direction="down"), [6000]),
        (Autocovariance(min_effect=1.5), [3000]),
        (TurningRate(direction="down"), [3000]),
        (TurningRate(direction="up"), [6000]),
        (TurningRate(min_effect=0.5), []),
    ],
)
def test_filters(rng, detector, expected):
    assert places(detector, regimes(rng, -0.9, 0.9, -0.3)) == pytest.approx(expected, abs=200)


@both_detectors
def test_estimates_of_a_stretch(rng, make):
    x = regimes(rng, 0.6, length=5000) * 3 + 100
    expected = {
        Autocovariance: {
            "autocorrelation": pytest.approx([np.corrcoef(x[1:], x[:-1])[0, 1]], abs=0.01),
            "sd": pytest.approx(x.std(), rel=0.01),
        },
        TurningRate: {"turning_rate": pytest.approx(turns(x).mean())},
    }
    assert make().estimates(x) == expected[make]


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (Autocovariance, {"max_lag": 0}, "max_lag must be a whole number from 1 to 48"),
        (Autocovariance, {"max_lag": 9, "windows": 30}, "windows must be a whole number from 40"),
        (Autocovariance, {"period": 24}, "period does not apply"),
        (TurningRate, {"windows": 10}, "windows must be a whole number from 16"),
        (TurningRate, {"period": 24}, "period does not apply"),
    ],
)
def test_wrong_arguments_are_named(make, options, message):
    with pytest.raises(ValueError, match=message):
        make(**options)
