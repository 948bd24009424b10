import itertools
import math

import numpy as np
import pytest
from scipy import stats

from streamcpd.calibration import (
    GumbelLaw,
    Law,
    SlopeLaw,
    StudentLaw,
    p_value,
    run_length,
    threshold_for_alpha,
    threshold_for_arl,
)
from streamcpd.calibration.tails import chi_density, chi_tail, overshoot

LAWS = [
    Law(1, (4,)),
    Law(2, (50, 100, 200), range(4, 41)),
    Law(200, (50, 100)),
    StudentLaw(1, (4, 8)),
    StudentLaw(3, (20, 40), pooled=3),
    SlopeLaw(1, (4,)),
    SlopeLaw(2, (30, 60), pooled=2),
    GumbelLaw(3, (120,)),
]
every_law = pytest.mark.parametrize("law", LAWS, ids=repr)


@pytest.mark.parametrize(
    ("windows", "length", "published"),
    [
        ((70,), 1000, 4.00),
        ((50,), 1000, 4.12),
        (range(50, 151, 10), 500, 4.14),
        (range(50, 151, 10), 1000, 4.39),
        (range(50, 151, 10), 2000, 4.6),
        (range(50, 151, 10), 5000, 4.83),
        (range(50, 151), 1000, 4.5),
    ],
    ids=str,
)
def test_the_thresholds_in_messers_paper(windows, length, published):
    assert threshold_for_alpha(Law(2, tuple(windows)), length, 0.05) == pytest.approx(published, abs=0.07)


@pytest.mark.parametrize("dimension", [1, 2, 3, 4, 7, 50, 301])
def test_the_chi_distribution(dimension):
    for q in np.sqrt(dimension) + np.array([-0.5, 0.5, 3, 8]):
        assert chi_density(q, dimension) == pytest.approx(stats.chi.pdf(q, dimension), rel=1e-9)
        assert chi_tail(q, dimension) == pytest.approx(stats.chi.sf(q, dimension), rel=1e-9)


@pytest.mark.parametrize("x", [0.1, 0.5, 1, 2, 4, 8])
def test_the_overshoot_is_near_siegmunds_series(x):
    n = np.arange(1, 100_000)
    exact = 2 / x**2 * math.exp(-2 * np.sum(stats.norm.cdf(-x * np.sqrt(n) / 2) / n))
    assert overshoot(x) == pytest.approx(exact, rel=0.03)


@every_law
@pytest.mark.parametrize("arl", [1e4, 1e6, 1e9, 1e15])
def test_the_threshold_has_the_run_length_that_was_asked_for(law, arl):
    assert run_length(law, threshold_for_arl(law, arl)) == pytest.approx(arl, rel=1e-4)


@every_law
@pytest.mark.parametrize("alpha", [0.3, 0.05, 1e-3, 1e-9])
def test_the_p_value_of_the_threshold_is_alpha(law, alpha):
    assert p_value(law, 10_000, threshold_for_alpha(law, 10_000, alpha)) == pytest.approx(alpha, rel=1e-4)


@every_law
def test_p_values_fall_from_one_to_zero(law):
    values = [p_value(law, 1000, statistic) for statistic in [*np.arange(0, 30, 0.05), 1e3, 1e9, 1e150]]
    assert values[0] == 1 and 0 <= values[-1] < 1e-12
    assert all(a >= b for a, b in itertools.pairwise(values))


@every_law
def test_a_budget_that_any_threshold_would_keep_still_gives_one_above_the_noise(law):
    assert math.sqrt(law.dimension) < threshold_for_arl(law, 1e-3) <= threshold_for_arl(law, 1000)


def test_each_further_window_or_dimension_raises_the_threshold():
    by_windows = [threshold_for_arl(Law(2, (50, 100, 200)[:count]), 1e5) for count in (1, 2, 3)]
    by_dimension = [threshold_for_arl(Law(dimension, (50,)), 1e5) for dimension in range(1, 30)]
    assert all(a < b for series in (by_windows, by_dimension) for a, b in itertools.pairwise(series))
