import numpy as np
import pytest

from streamcpd import detect
from streamcpd.detectors import Movement
from tests.detectors.plainly import ar1, delayed_copies, events, halves, most_false_events, peaks, places

both_noises = pytest.mark.parametrize("noise", ["auto", "iid"])
both_models = pytest.mark.parametrize("model", ["linear", "random"])
all_axes = pytest.mark.parametrize("axes", [1, 2, 3])


@pytest.fixture
def rng():
    return np.random.default_rng(4)


def walk(rng, velocities, length, sd, model="linear"):
    """A track with legs of this length."""
    path = np.repeat(np.array(velocities, float), length, axis=0).cumsum(axis=0)
    noise = rng.normal(0, sd, path.shape)
    return path + (noise if model == "linear" else noise.cumsum(axis=0))


def velocity_and_variance(positions, clock):
    """Of least-squares lines, for windows along the last axis."""
    positions, clock = positions - positions[..., :1], clock - clock.mean(-1, keepdims=True)
    positions, information = positions - positions.mean(-1, keepdims=True), (clock**2).sum(-1)
    velocity = (positions * clock).sum(-1) / information
    squares = ((positions - velocity[..., None] * clock) ** 2).sum(-1).mean(-1, keepdims=True)
    return velocity, squares / (positions.shape[-1] - 2) / information


def scores(track, h, model):
    if model == "random":
        left, right = halves(np.diff(track, axis=0), h)
        variance = (left.var(-1, ddof=1) + right.var(-1, ddof=1)).mean(-1, keepdims=True) / h
        return (right.mean(-1) - left.mean(-1)) / np.sqrt(variance)
    clock = np.flatnonzero(np.isfinite(track).all(axis=1))
    (left, old), (right, new) = map(velocity_and_variance, halves(track[clock], h), halves(clock[:, None] * 1.0, h))
    return (right - left) / np.sqrt(old + new)


@both_models
@all_axes
@pytest.mark.parametrize("trouble", ["none", "far", "fast", "spike"])
def test_scores_are_those_of_two_passes(rng, model, axes, trouble):
    track = walk(rng, rng.normal(0, 1, (3, axes)), 700, 1, model)
    track += {"far": 1e9, "fast": 1e3 * np.arange(len(track))[:, None]}.get(trouble, 0)
    track[200] += 1e12 * (trouble == "spike")
    for h, trace in detect(track, Movement(windows=(10, 50), model=model, noise="iid")).traces().items():
        expected, clear = scores(track, h, model), trace.places > 201 + h
        np.testing.assert_allclose(trace.components[clear], expected[clear], rtol=1e-6, atol=1e-6)
        np.testing.assert_allclose(trace.statistic[clear], np.linalg.norm(expected[clear], axis=1), 1e-6, 1e-6)


def test_the_sums_do_not_drift_on_a_long_track(rng):
    track = walk(rng, [(30, -5)], 300_000, 1) + 1e9
    trace = detect(track, Movement(windows=30, noise="iid")).traces()[30]
    expected = scores(track[-1000:], 30, "linear")
    np.testing.assert_allclose(trace.components[-len(expected) :], expected, rtol=1e-6, atol=1e-6)


def test_the_object_moves_on_while_its_position_is_missing(rng):
    track = walk(rng, [(5, 2)], 1500, 1)
    track[rng.random(1500) < 0.2, 0] = track[600:700] = np.nan
    result = detect(track, Movement(windows=50, noise="iid"), alpha=0.001)
    np.testing.assert_allclose(result.traces()[50].components, scores(track, 50, "linear"), rtol=1e-6, atol=1e-6)
    assert result.changes == []


@both_noises
def test_a_gap_in_a_random_walk_is_no_change(rng, noise):
    track = walk(rng, [(5, 2)], 1500, 1, "random")
    track[600:700] = np.nan
    assert places(Movement(model="random", noise=noise, arl=1e7), track) == []


@both_models
def test_changes_are_the_papers_peaks(rng, model):
    for _ in range(10):
        track = walk(rng, rng.normal(0, 0.1 if model == "linear" else 0.7, (5, 2)), 200, 1, model)
        result = detect(track, Movement(windows=40, model=model, noise="iid"))
        expected = peaks(np.linalg.norm(scores(track, 40, model), axis=1), 40, result.threshold)
        assert result.change_points == [place + (model == "random") for place in expected]


@both_models
@all_axes
def test_alpha_is_the_chance_of_a_false_change(rng, model, axes):
    runs, detector = 500, Movement(windows=(30, 60), model=model, noise="iid")
    tracks = (walk(rng, [np.ones(axes)], 500, 1, model) for _ in range(runs))
    share = np.mean([bool(detect(track, detector, alpha=0.2).change_points) for track in tracks])
    assert share == pytest.approx(0.2, abs=3.5 * (0.2 * 0.8 / runs) ** 0.5)


@both_noises
@both_models
def test_it_says_whether_direction_or_speed_changed(rng, model, noise):
    track = walk(rng, [(2, 0), (0, 2), (0, 4), (-1, 0), (0, 0)], 600, 0.3, model)
    changes = events(Movement(model=model, noise=noise, arl=1e8), track)
    assert [change.index for change in changes] == pytest.approx([600, 1200, 1800, 2400], abs=5)
    assert [change.what for change in changes] == [("direction",), ("speed",), ("direction", "speed"), ("speed",)]
    assert [change.after["speed"] for change in changes] == pytest.approx([2, 4, 1, 0], abs=0.2)
    assert (changes[0].before["direction"], changes[0].after["direction"]) == pytest.approx((0, np.pi / 2), abs=0.1)


@both_noises
def test_a_climb_in_three_dimensions(rng, noise):
    (change,) = events(Movement(noise=noise, arl=1e8), walk(rng, [(0, 1, 0), (0, 0.8, 0.6)], 600, 1))
    assert change.what == ("direction",)
    assert change.after["velocity"] == pytest.approx((0, 0.8, 0.6), abs=0.05)
    assert change.after["elevation"] == pytest.approx(np.arcsin(0.6), abs=0.05)


@both_noises
def test_one_dimension_is_a_trend(rng, noise):
    (change,) = events(Movement(noise=noise, arl=1e8), walk(rng, [0.1, 0.4], 600, 1) + 1e9)
    assert change.index == pytest.approx(600, abs=8)
    assert (change.before["slope"], change.after["slope"]) == pytest.approx((0.1, 0.4), abs=0.04)


@both_noises
@both_models
@all_axes
@pytest.mark.parametrize("origin", [0, 1e9])
def test_a_track_without_noise_has_its_corner_at_the_exact_fix(rng, model, noise, axes, origin):
    track = walk(rng, np.array([(0.1, 0.7, -0.3), (0.3, 0.1, 0.2)])[:, :axes], 700, 0) + origin
    assert places(Movement(model=model, noise=noise), track) == [700]
    assert places(Movement(model=model, noise=noise), track[:700]) == []


@both_noises
def test_the_frame_of_reference_does_not_matter(rng, noise):
    track = walk(rng, [(1, 0), (1, 0.2), (0.7, 0.2)], 600, 1)
    expected = places(Movement(noise=noise), track)
    assert len(expected) == 2
    assert places(Movement(noise=noise), track @ [[0.6, 0.8], [-0.8, 0.6]] * 1e-7 + 50) == expected


NOISES = {
    "normal": lambda rng, shape: rng.standard_normal(shape),
    "AR(0.5)": lambda rng, shape: ar1(rng.standard_normal(shape), 0.5),
    "AR(0.9)": lambda rng, shape: ar1(rng.standard_normal(shape), 0.9),
    "a random walk": lambda rng, shape: rng.standard_normal(shape).cumsum(axis=0),
    "one noisy axis": lambda rng, shape: rng.standard_normal(shape) * (5, 1, 1)[: shape[1]],
    "delayed copies": lambda rng, shape: delayed_copies(rng, *shape),
    "spikes": lambda rng, shape: rng.standard_normal(shape) + 100 * (rng.random((shape[0], 1)) < 0.005),
}


@pytest.mark.parametrize("name", NOISES)
@pytest.mark.parametrize(("model", "axes"), [("linear", 1), ("linear", 3), ("random", 2)])
@pytest.mark.parametrize("streams", [1, 50], ids=["old", "young"])
def test_auto_keeps_the_promise(rng, name, model, axes, streams):
    noise = NOISES[name](rng, (150_000, axes))
    parts = np.split(noise if model == "linear" else noise.cumsum(axis=0), streams)
    alarms = sum(len(events(Movement(model=model, arl=10_000), part, "alarm")) for part in parts)
    assert alarms <= most_false_events(15)


def test_auto_finds_a_turn_in_wandering_noise_where_iid_finds_dozens(rng):
    track = walk(rng, [(1, 0), (1, 0.5)], 2000, 0) + ar1(rng.standard_normal((4000, 2)), 0.8)
    assert places(Movement(), track) == pytest.approx([2000], abs=20)
    assert len(places(Movement(noise="iid"), track)) > 24


def test_auto_does_not_take_a_winding_track_for_noise(rng):
    found = places(Movement(windows=30), walk(rng, [(1, 0.2), (1, -0.2)] * 20, 90, 1))
    assert sum(any(abs(place - corner) <= 10 for place in found) for corner in range(90, 3600, 90)) >= 35


@pytest.mark.parametrize(("slope", "expected"), [(0.2, []), (0.6, [800])])
def test_auto_reports_a_jump_only_if_the_slope_changes_with_it(rng, slope, expected):
    trend = walk(rng, [0.2, slope], 800, 1)
    trend[800:] -= 100
    assert places(Movement(arl=1e7), trend) == expected


@both_noises
@pytest.mark.parametrize(
    ("options", "expected"),
    [({"direction": "up"}, [1200]), ({"direction": "down"}, [1800]), ({"min_effect": 1}, [600, 1800])],
)
def test_filters(rng, noise, options, expected):
    track = walk(rng, [(2, 0), (0, 2), (0, 2.5), (0, 1)], 600, 0.5)
    assert places(Movement(noise=noise, arl=1e8, **options), track) == pytest.approx(expected, abs=5)


def test_what_does_not_apply_is_refused():
    with pytest.raises(ValueError, match="period does not apply"):
        Movement(period=24)
    with pytest.raises(ValueError, match="model must be one of"):
        Movement(model="brownian")
    with pytest.raises(ValueError, match="1 to 3 coordinates, not 4"):
        Movement().update([1, 2, 3, 4])
