import math
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

from streamcpd import detect
from streamcpd.detectors import Mean, MeanVariance, Rate

STEP = np.random.default_rng(0).standard_normal(1000) + 8 * (np.arange(1000) >= 400)
WINDOWS = (50, 100)


def threshold(alpha=None, **own):
    return detect(STEP, MeanVariance(windows=WINDOWS, **own), alpha=alpha).threshold


def test_the_detectors_threshold_comes_first():
    assert threshold(threshold=3.3, arl=1e9, alpha=0.001) == 3.3


def test_alpha_comes_before_arl():
    assert threshold(arl=1e9, alpha=0.2) == threshold(alpha=0.2) < threshold()


def test_arl_gives_the_live_threshold():
    assert threshold(arl=1e9) == MeanVariance(windows=WINDOWS, arl=1e9).live_threshold > threshold()


def test_the_default_is_an_alpha_of_five_percent():
    assert threshold() == threshold(alpha=0.05) != MeanVariance(windows=WINDOWS).live_threshold
    assert detect(STEP).threshold == detect(STEP, alpha=0.05).threshold < detect(STEP, alpha=0.001).threshold


def test_the_callers_detector_is_left_as_it_was():
    used, twin = MeanVariance(), MeanVariance()
    used.update_many(STEP[:390])
    assert detect(STEP, used).change_points == detect(STEP, MeanVariance()).change_points == [400]
    assert used.windows is None
    assert used.update_many(STEP[390:]) == twin.update_many(STEP)


def test_the_changes_are_those_of_the_stream():
    detector = MeanVariance(windows=WINDOWS, threshold=2.5)
    streamed = [e.index for e in detector.update_many(STEP) + detector.flush() if e.kind == "change"]
    assert len(streamed) > 1
    assert detect(STEP, detector).change_points == sorted(streamed)


def test_windows_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="window of 200 needs 400 samples, but the series has 300"):
        detect(STEP[:300], MeanVariance(windows=(50, 200)))


def test_missing_samples_and_a_seasons_first_cycles_do_not_count_towards_the_windows():
    with pytest.raises(ValueError, match="has 100"):
        detect(np.where(np.arange(1000) % 10, np.nan, STEP), Mean(windows=100))
    with pytest.raises(ValueError, match="teach it the season"):
        detect(STEP, Mean(windows=200, period=400))


def test_a_detector_without_windows_gets_some_that_fit():
    result = detect(STEP[370:430], Mean(noise="iid"))
    assert result.change_points == [30]
    assert 2 * max(result.detector.windows) <= 60


@pytest.mark.parametrize("detector", [None, Mean()], ids=["fit", "named"])
@pytest.mark.parametrize(
    "form",
    [
        list,
        tuple,
        iter,
        pd.Series,
        pl.Series,
        lambda x: x.astype(np.float32),
        lambda x: (x * 100).astype(int),
        lambda x: np.repeat(x, 2)[::2],
        lambda x: x[:, None],
        lambda x: [Decimal(value) for value in x],
        lambda x: [None if index % 50 == 7 else value for index, value in enumerate(x)],
        lambda x: np.where(np.arange(len(x)) % 50 == 7, np.inf, x),
        lambda x: np.ma.masked_greater(np.where(np.arange(len(x)) < 100, 99, x), 50),
        lambda x: pd.Series(x, dtype="Float64").mask(np.arange(len(x)) % 50 == 7),
        lambda x: pd.DataFrame({"a": x}),
        lambda x: pl.DataFrame({"a": x}),
    ],
)
def test_every_form_of_data_gives_the_same_place(form, detector):
    assert detect(form(STEP), detector, alpha=0.01).change_points == [400]


def test_the_result_outlives_the_callers_array():
    x = STEP.copy()
    result = detect(x, Mean())
    x[:] = math.pi
    assert result.segments[1].estimates["mean"] == pytest.approx(STEP[400:].mean())


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: detect("latency.csv"), TypeError, "streamcpd detect"),
        (lambda: detect([1, 2, "three"]), TypeError, "position 2: .*'three'"),
        (lambda: detect([[1, 2], [3]]), ValueError, "JointRate"),
        (lambda: detect(np.zeros((4, 4, 4))), ValueError, "shape"),
        (lambda: detect(pd.DataFrame({"host": ["a"], "x": [1]})), TypeError, "column 'host'"),
        (lambda: detect(pl.DataFrame({"x": [1]}).lazy()), TypeError, "Collect it"),
        (lambda: detect(STEP, alpha=5), ValueError, "between 0 and 1"),
        (lambda: detect(STEP, alpha="5%"), TypeError, "alpha must be a number"),
        (lambda: detect(STEP, MeanVariance), TypeError, r"such as MeanVariance\(\)"),
        (lambda: detect(STEP, "mean"), TypeError, "one of streamcpd.detectors"),
        (lambda: detect(STEP, times=range(10)), ValueError, "10 entries, but data has 1,000"),
        (lambda: detect(STEP, start=0), ValueError, "Slice samples"),
        (lambda: detect([1.0, 2.0], Rate(), times=[1, 2]), ValueError, "no use for times"),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
