"""The short way of ``update`` into the kernel takes and refuses what the long way does."""

import pickle
from decimal import Decimal

import numpy as np
import pytest

from streamcpd.detectors import MeanVariance
from streamcpd.kernels.runtime.fastcall import closed_gate

STEP = [-1] * 300 + [1] * 300


def opened():
    detector = MeanVariance()
    detector.update(-1.0)
    detector.update(-1.0)
    assert detector._gate is not closed_gate
    return detector


def fed_singly(detector, xs, times):
    events = []
    for x, time in zip(xs, times, strict=True):
        detector.update(x, time)
        events += detector.events
    return events


@pytest.mark.parametrize("kind", [float, int, np.float64, np.float32, np.int64, np.int16, Decimal])
def test_numbers_of_any_kind_give_the_events_of_a_batch(kind):
    times = range(-1, len(STEP) - 1)
    events = fed_singly(opened(), map(kind, STEP), map(kind, times))
    assert events == opened().update_many(STEP, times)
    assert [(event.kind, event.time) for event in events] == [("alarm", 299), ("change", 299)]


@pytest.mark.parametrize("arguments", [("1",), (1.0, "noon"), (1j,), ([1.0, 2.0],)])
def test_a_wrong_type_changes_nothing(arguments):
    detector = opened()
    before = pickle.dumps(detector)
    with pytest.raises((TypeError, ValueError)):
        detector.update(*arguments)
    assert pickle.dumps(detector) == before


def test_an_integer_beyond_the_floats_is_skipped():
    detector = opened()
    detector.update(10**400)
    assert detector._pool.skipped == 1
