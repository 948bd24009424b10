import math

import numpy as np
import pytest
from scipy.special import kolmogorov

from streamcpd.cusum.bridges import equal_tail, one_sided_tail, weighted_tail

STEPS, RUNS = 50, 20_000


@pytest.fixture(scope="module")
def bridges():
    steps = np.random.default_rng(1).standard_normal((RUNS, STEPS, 6), dtype=np.float32)
    return (steps - steps.mean(axis=1, keepdims=True)).cumsum(axis=1) / math.sqrt(STEPS)


def margin(p):
    """Four standard errors of the simulation, and the tenth by which the docs say that the law may be off."""
    return 4 * math.sqrt(p * (1 - p) / RUNS) + 0.1 * p


@pytest.mark.parametrize("level", [0.05, 0.5, 1.844, 5, 11, 12, 100])
def test_one_bridge_has_kolmogorovs_law(level):
    assert equal_tail(level, 1) == pytest.approx(kolmogorov(math.sqrt(level)), rel=1e-4, abs=0)


@pytest.mark.parametrize("level", [0.5, 3, 10, 14, 40])
def test_three_bridges_have_the_law_of_a_brownian_excursion(level):
    k = np.arange(1, 50)
    exact = 2 * ((4 * k**2 * level - 1) * np.exp(-2 * k**2 * level)).sum()
    assert equal_tail(level, 3) == pytest.approx(exact, rel=1e-3, abs=0)


@pytest.mark.parametrize("weights", [(1,), (1, 1, 1, 1, 1, 1), (1, 0.5), (7, 0.7, 0), (1, 0.3, 0.3, 0.1, 0.1, 0.05)])
def test_weighted_sums_match_simulation(bridges, weights):
    weights = np.array(weights, float)
    peaks = (bridges[..., : len(weights)] ** 2 @ weights).max(axis=1)
    for p in (0.5, 0.1, 0.05, 0.01):
        assert weighted_tail(np.quantile(peaks, 1 - p), weights, STEPS) == pytest.approx(p, abs=margin(p))


def test_the_one_sided_law_matches_simulation(bridges):
    peaks = bridges[..., 0].max(axis=1)
    for p in (0.5, 0.05, 0.01):
        assert one_sided_tail(np.quantile(peaks, 1 - p), STEPS) == pytest.approx(p, abs=margin(p))


@pytest.mark.parametrize("weights", [np.ones(1), np.array([1, 1e-15, -1e-17]), np.linspace(1, 0.01, 200)])
def test_the_tail_falls_from_one_to_zero(weights):
    tails = [weighted_tail(level, weights, 1000) for level in np.geomspace(1e-9, 1e9, 150)]
    assert tails[0] == 1 and tails[-1] == 0
    assert np.all(np.diff(tails) < 1e-12)
