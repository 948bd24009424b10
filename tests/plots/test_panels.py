"""Each detector's own panels show what the data holds."""

import numpy as np
import pytest
from matplotlib.path import Path
from scipy.signal import lfilter

from streamcpd import detect
from streamcpd.detectors import Autocovariance, JointRate, MeanVariance, Movement, Rate, TurningRate
from tests.plots.drawing import arrivals, drawn, noise, panels_of, points, segments, track

pytestmark = pytest.mark.filterwarnings("error")


def shifted_then_widened():
    return noise(1500) * np.repeat([1, 1, 3], 500) + np.repeat([0, 2, 2], 500)


def sluggish(count, seed=0):
    """Noise of sd 1 with an autocorrelation of 0.7."""
    return lfilter([0.51**0.5], [1, -0.7], noise(count, seed))


def skewed(count):
    return np.random.default_rng(0).exponential(size=count)


def inside(axes, gid, xy):
    return [Path(patch.get_xy()).contains_points(np.atleast_2d(xy)) for patch in drawn(axes, gid)]


def test_arrows_lead_from_each_segments_mean_and_sd_to_the_next():
    arrows = panels_of(detect(shifted_then_widened(), MeanVariance(), alpha=0.001))["arrows"]
    np.testing.assert_allclose(points(arrows, "segments"), [[0, 1], [2, 1], [2, 3]], atol=0.4)
    assert len(drawn(arrows, "arrow")) == 2


def test_the_papers_dartboard_has_the_papers_scores():
    values, h = shifted_then_widened(), 150
    result = detect(values, MeanVariance(noise="iid", windows=h), alpha=0.001)
    board = panels_of(result)["dartboard"]
    for place, score, contour in zip(
        result.change_points, points(board, "score"), drawn(board, "contour 95%"), strict=True
    ):
        left, right = values[place - h : place], values[place : place + h]
        e = (right.mean() - left.mean()) / np.sqrt((left.var() + right.var()) / h)
        v = (right.var() - left.var()) / np.sqrt(sum(np.var((half - half.mean()) ** 2) for half in (left, right)) / h)
        assert score == pytest.approx([e, v], abs=1e-3)
        assert np.hypot(*(contour.get_xy() - score).T) == pytest.approx(5.991**0.5, abs=1e-3)
    assert np.hypot(*drawn(board, "region")[0].get_xy().T) == pytest.approx(result.threshold)


@pytest.mark.parametrize("make", [noise, sluggish, skewed])
def test_a_corrected_score_lies_as_far_beyond_the_outline_as_its_statistic_beyond_the_threshold(make):
    result = detect(make(4500) * np.repeat([1, 1, 3], 1500) + np.repeat([0, 2, 2], 1500), MeanVariance(), alpha=0.001)
    board = panels_of(result)["dartboard"]
    assert len(result.changes) == 2
    for event, score in zip(result.changes, points(board, "score"), strict=True):
        edge = score * result.threshold / event.statistic
        assert np.ravel(inside(board, "region", [0.99 * edge, 1.01 * edge])).tolist() == [True, False]
    # Only the mean changes at first.
    heights = drawn(board, "contour 95%")[0].get_xy()[:, 1]
    assert heights.min() < 0 < heights.max() and points(board, "score")[0, 0] > 3
    assert points(board, "score")[1, 1] > 3


@pytest.mark.parametrize(
    ("make", "settings"),
    [
        (sluggish, {}),
        (skewed, {}),
        (skewed, {"noise": "iid", "region": "ellipse"}),
        (noise, {"noise": "iid", "region": "square"}),
    ],
)
def test_without_a_change_the_scores_fill_the_outline_and_stay_within(make, settings):
    result = detect(make(3000), MeanVariance(windows=200, **settings), alpha=0.001)
    board = panels_of(result)["dartboard"]
    path, furthest = points(board, "path"), result.statistic / result.threshold
    assert not result.changes
    assert np.all(inside(board, "region", path / furthest * 0.99))
    assert not np.all(inside(board, "region", path / furthest * 1.01))


def test_the_outline_leans_with_the_skew():
    [outline] = drawn(panels_of(detect(skewed(3000), MeanVariance(windows=200)))["dartboard"], "region")
    # For exponential noise, the correlation of a sample and its squared deviation is 2 over the root of 8.
    assert np.corrcoef(outline.get_xy().T)[0, 1] == pytest.approx(0.71, abs=0.1)


@pytest.mark.parametrize("settings", [{}, {"noise": "iid"}, {"model": "random"}], ids=str)
def test_track_circle_and_leaves(settings):
    positions = track()
    if settings.get("model") == "random":
        positions = np.repeat([[1.0, 0], [0, 1], [0, 2]], 300, axis=0).cumsum(0) + 0.3 * noise((900, 2)).cumsum(0)
    result = detect(positions, Movement(windows=80, threshold=6, **settings))
    panels = panels_of(result)
    pieces = segments(panels["track"], "track")
    np.testing.assert_array_equal([piece[0] for piece in pieces], positions[[0, *result.change_points]])
    [circle] = drawn(panels["circle"], "region")
    assert np.hypot(*circle.get_xy().T) == pytest.approx(6)
    turn, spurt = points(panels["circle"], "score")
    assert np.hypot(*turn) > 6 and np.hypot(*spurt) > 6
    assert np.degrees([np.arctan2(*turn[::-1]), np.arctan2(*spurt[::-1])]) == pytest.approx([135, 90], abs=10)
    speeds, angles = points(panels["leaves"], "tip").T
    assert speeds == pytest.approx([0, 1], abs=0.2) and angles == pytest.approx([90, 0], abs=10)


@pytest.mark.parametrize(
    ("width", "names"),
    [(1, {"series"}), (3, {"series 0", "series 1", "series 2", "track", "leaves"})],
)
def test_movement_on_a_line_and_in_space(width, names):
    positions = np.column_stack([track(), noise(900, 1)])[:, :width]
    assert set(panels_of(detect(positions, Movement(threshold=6)))) == names | {"statistic"}


@pytest.mark.parametrize(
    ("detector", "name", "levels"),
    [(Autocovariance(), "autocorrelation 1", [0, 0.7]), (TurningRate(), "turning rate", [2 / 3, 0.55])],
)
def test_dependence_gets_a_panel_of_its_own(detector, name, levels):
    values = np.concatenate([noise(4000, 1), sluggish(4000)])
    result = detect(values, detector, alpha=0.001)
    axes = panels_of(result)[name]
    assert [line[0, 1] for line in segments(axes, "fits")] == pytest.approx(levels, abs=0.05)
    x, y = points(axes, "blocks").T
    assert [y[x < 4000].mean(), y[x > 4000].mean()] == pytest.approx(levels, abs=0.06)
    assert list(panels_of(result, details=False)) == ["series", "statistic"]


@pytest.mark.parametrize("kind", ["iid", "auto"])
def test_rates_stand_above_a_statistic_that_follows_the_shark_fin(kind):
    times = arrivals(2, 6, 3)
    panels = panels_of(detect(times, Rate(windows=200, noise=kind), alpha=0.001, start=0, end=3000))
    assert [line[0, 1] for line in segments(panels["series"], "fits")] == pytest.approx([2, 6, 3], rel=0.05)
    rates, edges, _ = drawn(panels["series"], "counts")[0].get_data()
    assert rates @ np.diff(edges) == pytest.approx(len(times))
    rise, fall = segments(panels["statistic"], "fins")
    for fin in (rise, fall):
        # The statistic's noise has an sd of about 1.
        assert np.abs(np.interp(fin[:, 0], *points(panels["statistic"], "statistic").T) - fin[:, 1]).max() < 3.5
    assert rise[:, 1].max() > 10 and fall[:, 1].min() < -7


def test_the_fin_allows_for_bursts():
    starts = arrivals(0.4, 1.2).repeat(5)
    times = np.sort(starts + np.random.default_rng(0).exponential(3, len(starts)))
    result = detect(times, Rate(windows=200), alpha=0.001)
    [fin] = segments(panels_of(result)["statistic"], "fins")
    assert fin[:, 1].max() == pytest.approx(result.statistic, abs=2)


def test_events_that_stop_have_a_rate_of_0_and_a_fin():
    panels = panels_of(detect(arrivals(2), Rate(windows=200, noise="iid"), alpha=0.001, start=0, end=2000))
    assert segments(panels["series"], "fits")[-1][0, 1] == pytest.approx(0, abs=0.02)
    [fin] = segments(panels["statistic"], "fins")
    assert fin[fin[:, 1].argmin()] == pytest.approx([1000, -20], rel=0.1)


def test_each_channel_has_a_panel_with_its_own_changes():
    channels = {"200": arrivals(3, 3), "500": arrivals(1, 4, seed=1)}
    panels = panels_of(detect(channels, JointRate(channels=2, windows=200), alpha=0.001))
    steady, moved = panels["series 0"], panels["series 1"]
    assert moved.get_ylabel().startswith("“500”")
    assert [line[0, 1] for line in segments(moved, "fits")] == pytest.approx([1, 4], rel=0.1)
    assert (len(segments(steady, "changes")), len(segments(moved, "changes"))) == (0, 1)
