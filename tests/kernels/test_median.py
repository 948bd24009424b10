import numpy as np
import pytest

from streamcpd.kernels.runtime.compiling import compiled
from streamcpd.kernels.runtime.lists import address_of
from streamcpd.kernels.runtime.memory import FLOAT, at
from streamcpd.kernels.stats.stretches import even_handed_median


def drive(address, count, _):
    values = at(FLOAT, address, 0)
    values[int(count)] = even_handed_median(values, int(count))
    return 0


def median_of(values):
    room = np.append(values, 0.0)
    compiled(drive).entry(address_of(room), float(len(values)), 0.0)
    return room[-1]


@pytest.mark.parametrize("distinct", [1, 2, 5, 10**9])
def test_it_is_numpys_with_any_ties_and_in_any_order(distinct):
    rng = np.random.default_rng(distinct)
    for count in range(1, 130):
        values = rng.integers(distinct, size=count).astype(float)
        for order in values, np.sort(values), -np.sort(-values):
            assert median_of(order) == np.median(values)


def test_it_ends_on_values_that_have_no_order():
    assert np.isnan(median_of([np.nan] * 9))
    assert median_of([np.inf] * 5 + [-np.inf] * 4) == np.inf
