import numpy as np
import pytest

from streamcpd import detect
from streamcpd.detectors import Mean
from tests.detectors.plainly import ar1, correlated, delayed_copies, events, halves, most_false_events, peaks, places

both_noises = pytest.mark.parametrize("noise", ["auto", "iid"])
FULL = np.array([[1.0, 0.8, 0.0], [0.8, 1.0, -0.3], [0.0, -0.3, 4.0]])


@pytest.fixture
def rng():
    return np.random.default_rng(4)


def estimated_scores(x, h):
    left, right = halves(x, h)
    origin = left[..., :1]
    left, right = left - origin, right - origin
    return (right.mean(-1) - left.mean(-1)) / np.sqrt((left.var(-1, ddof=1) + right.var(-1, ddof=1)) / h)


def moving_sums(x, h):
    """Kirch and Klein's M, from the partial sums."""
    z = np.vstack([np.zeros(x.shape[1]), x.cumsum(axis=0)])
    return (z[2 * h :] - 2 * z[h:-h] + z[: -2 * h]) / np.sqrt(2 * h)


def stepped(noise, step, place=1500):
    return noise + np.outer(np.arange(len(noise)) >= place, step)


@pytest.mark.parametrize("width", [1, 3])
@pytest.mark.parametrize("trouble", ["none", "offset", "spike", "tiny"])
def test_estimated_scores_are_those_of_two_passes(rng, width, trouble):
    x = stepped(rng.standard_normal((2500, width)), np.full(width, 2.0))
    x = {"offset": x + 1e9, "tiny": x * 1e-100}.get(trouble, x)
    x[300] += 1e12 * (trouble == "spike")
    traces = detect(x, Mean(windows=(7, 20, 50, 90, 160), noise="iid")).traces()
    for h, trace in traces.items():
        expected = estimated_scores(x, h)
        assert trace.places.tolist() == list(range(h, len(x) - h + 1))
        np.testing.assert_allclose(trace.components, expected, rtol=1e-6, atol=1e-6)
        np.testing.assert_allclose(trace.statistic, np.linalg.norm(expected, axis=1), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("matrix", [np.diag(np.diag(FULL)), FULL], ids=["diagonal", "full"])
def test_a_known_covariance_gives_the_papers_quadratic_form(rng, matrix):
    x = stepped(rng.multivariate_normal(np.zeros(3), FULL, 2500), (0.5, 0, 1))
    sums = moving_sums(x, 120)
    expected = np.sqrt(np.einsum("ti,ij,tj->t", sums, np.linalg.inv(matrix), sums))
    result = detect(x, Mean(windows=120, covariance=matrix))
    np.testing.assert_allclose(result.traces()[120].statistic, expected, rtol=1e-6)
    np.testing.assert_allclose(result.traces()[120].components, sums / np.sqrt(np.diag(matrix)), atol=1e-5)
    assert result.change_points == peaks(expected, 120, result.threshold) != []


def test_a_covariance_may_follow_the_index(rng):
    sds = np.where(np.arange(2000) < 1000, 1.0, 3.0)
    x = rng.standard_normal((2000, 2)) * sds[:, None]
    x[[10, 20]] = np.nan
    trace = detect(x, Mean(windows=50, covariance=lambda index: np.eye(2) * sds[index] ** 2)).traces()[50]
    expected = np.linalg.norm(moving_sums(x[np.isfinite(x[:, 0])], 50), axis=1) / sds[trace.places]
    np.testing.assert_allclose(trace.statistic, expected, rtol=1e-6)


@pytest.mark.parametrize("width", [1, 2])
def test_changes_are_the_papers_peaks(rng, width):
    for _ in range(20):
        x = rng.standard_normal((1200, width)) + np.repeat(rng.normal(0, 0.8, (6, width)), 200, axis=0)
        result = detect(x, Mean(windows=40, noise="iid"))
        statistic = np.linalg.norm(estimated_scores(x, 40), axis=1)
        assert result.change_points == peaks(statistic, 40, result.threshold)
        assert result.statistic == pytest.approx(statistic.max())


def test_quiet_stretches_of_a_batch_give_the_events_of_single_updates(rng):
    x = rng.standard_normal(6000) + np.repeat([0, 3, 1e9], 2000)
    x[[700, 2500, 2501, 3000]] = 1e200, np.nan, np.inf, 1e12
    times, single, one_by_one = np.arange(6000) * 0.5, Mean(windows=100, noise="iid"), []
    for value, time in zip(x.tolist(), times.tolist(), strict=True):
        single.update(value, time)
        one_by_one += single.events
    assert single.clone().update_many(x, times) == one_by_one
    assert [event.time for event in one_by_one if event.kind == "change"] == pytest.approx([1000, 2000], abs=2)


@pytest.mark.parametrize("options", [{"noise": "iid"}, {"covariance": np.eye(3)}], ids=["estimated", "known"])
def test_alpha_is_the_chance_of_a_false_change(rng, options):
    runs, detector = 600, Mean(windows=(40, 100), **options)
    share = np.mean([bool(detect(rng.standard_normal((800, 3)), detector, alpha=0.2).changes) for _ in range(runs)])
    assert share == pytest.approx(0.2, abs=3.5 * (0.2 * 0.8 / runs) ** 0.5)


@pytest.mark.parametrize("options", [{}, {"noise": "iid"}, {"covariance": np.diag([1, 1e4, 1e-4, 1])}])
def test_events_name_and_size_the_components_that_moved(rng, options):
    units = np.array([1, 100, 0.01, 1])
    x = stepped(rng.standard_normal((2500, 4)), (0, 3, -2, 0)) * units + 7
    (change,) = events(Mean(arl=1e7, **options), x)
    assert (change.what, change.components) == (("mean",), (1, 2))
    assert change.index == pytest.approx(1500, abs=3)
    assert np.subtract(change.after["mean"], change.before["mean"]) / units == pytest.approx((0, 3, -2, 0), abs=0.7)
    assert change.after["sd"] / units == pytest.approx(1, abs=0.35)


@both_noises
def test_a_number_gives_numbers(noise):
    (change,) = events(Mean(noise=noise), [0.1] * 700 + [0.3] * 700)
    assert (change.index, change.components) == (700, ())
    assert (change.before, change.after) == ({"mean": 0.1, "sd": 0.0}, {"mean": 0.3, "sd": 0.0})


@both_noises
def test_small_moves_of_many_components_add_up(rng, noise):
    runs = [stepped(rng.standard_normal((1850, 25)), np.full(25, 0.22)) for _ in range(20)]

    def found(x):
        return any(abs(place - 1500) < 100 for place in places(Mean(noise=noise), x))

    assert sum(map(found, runs)) >= 17
    assert sum(found(x[:, 0]) for x in runs) <= 10


def test_a_move_against_the_correlation_is_found_when_it_is_known_or_learnt(rng):
    matrix = np.full((3, 3), 0.9) + 0.1 * np.eye(3)
    runs = [stepped(correlated(rng, 8600, 3, 0.9), (0.25, -0.25, 0), 8000) for _ in range(20)]

    def found(**options):
        return sum(any(abs(place - 8000) < 100 for place in places(Mean(**options), x)) for x in runs)

    assert found(covariance=matrix) >= 18
    assert found() >= 16
    assert found(covariance=np.eye(3)) <= 10


NOISES = {
    "one normal": lambda rng, n: rng.standard_normal(n),
    "one AR(0.9)": lambda rng, n: ar1(rng.standard_normal(n), 0.9),
    "correlated": lambda rng, n: correlated(rng, n, 3, 0.8),
    "correlated AR(0.9)": lambda rng, n: ar1(correlated(rng, n, 3, 0.8), 0.9),
    "correlated lognormal": lambda rng, n: np.exp(correlated(rng, n, 3, 0.7)),
    "delayed copies": lambda rng, n: delayed_copies(rng, n, 3),
    "a sum and its parts": lambda rng, n: rng.standard_normal((n, 2)) @ [[1, 0, 1], [0, 1, 1]],
    "shared spikes": lambda rng, n: rng.standard_normal((n, 3)) + 100 * (rng.random((n, 1)) < 0.005),
    "ten, correlated AR(0.7)": lambda rng, n: ar1(correlated(rng, n, 10, 0.6), 0.7),
}


@pytest.mark.parametrize("name", NOISES)
@pytest.mark.parametrize("streams", [1, 100], ids=["old", "young"])
def test_auto_keeps_the_promise(rng, name, streams):
    parts = np.split(NOISES[name](rng, 300_000), streams)
    assert sum(len(events(Mean(arl=10_000), part, "alarm")) for part in parts) <= most_false_events(30)


def test_iid_does_not_keep_it_on_such_noise(rng):
    assert len(places(Mean(arl=10_000, noise="iid"), NOISES["correlated AR(0.9)"](rng, 50_000))) > 100


def test_a_diffusion_whose_centre_moves(rng):
    """An Ornstein-Uhlenbeck process dX = (c - X) dt + dW, sampled every 0.1. Its long-run variance is about 1 / 0.1."""
    phi, centre = np.exp(-0.1), np.where(np.arange(6000) < 4000, 0, 2.0)
    x = ar1((1 - phi) * centre + np.sqrt((1 - phi**2) / 2) * rng.standard_normal(6000), phi)
    for options in ({"covariance": 10}, {}):
        (change,) = detect(x, Mean(windows=400, **options), alpha=0.01).changes
        assert change.index == pytest.approx(4000, abs=60)
        assert change.after["mean"] - change.before["mean"] == pytest.approx(2, abs=0.8)


def test_auto_alarms_early_and_names_the_component(rng):
    def first_alarms(noise):
        runs = [events(Mean(noise=noise, arl=1e6), x, "alarm") for x in streams]
        return [next(alarm for alarm in alarms if alarm.detected_index >= 1500) for alarms in runs]

    streams = [stepped(rng.standard_normal((1800, 3)), (0, 0, 3)) for _ in range(15)]
    early, late = first_alarms("auto"), first_alarms("iid")
    assert np.median([alarm.detected_index for alarm in early]) <= 1507
    assert np.median([alarm.detected_index for alarm in late]) >= 1515
    assert all(2 in alarm.components for alarm in early)


def test_a_component_on_a_slope_does_not_hide_another(rng):
    x = stepped(rng.standard_normal((3000, 2)), (0, 2), 2400) + np.outer(np.arange(3000), (0.05, 0))
    (change,) = [change for change in events(Mean(arl=1e7), x) if change.index > 500]
    assert change.index == pytest.approx(2400, abs=10)
    assert change.components == (1,)


@both_noises
def test_a_change_in_spread_is_none(rng, noise):
    x = rng.standard_normal((3000, 2)) * np.repeat([1, 4, 1], 1000)[:, None]
    assert places(Mean(noise=noise, arl=1e7), x) == []


@both_noises
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"direction": "up"}, [1000, 3000]),
        ({"direction": "down"}, [2000, 3000]),
        ({"min_effect": 6}, [2000, 3000]),
        ({"min_effect": 6, "direction": "up"}, []),
    ],
)
def test_one_component_must_meet_both_filters(rng, noise, options, expected):
    x = rng.standard_normal((4000, 2)) + np.repeat([(0, 0), (4, 0), (4, -9), (8, -18)], 1000, axis=0)
    assert places(Mean(noise=noise, threshold=6.5, **options), x) == pytest.approx(expected, abs=2)


@both_noises
def test_each_component_has_its_own_season(rng, noise):
    phase = 2 * np.pi * np.arange(4000) / 200
    x = stepped(rng.standard_normal((4000, 2)), (0, 3), 3000) + 10 * np.column_stack([np.sin(phase), np.cos(2 * phase)])
    (change,) = events(Mean(noise=noise, period=200, arl=1e8), x)
    assert change.index == pytest.approx(3000, abs=3)
    assert change.components == (1,)


@both_noises
def test_a_row_with_a_hole_is_skipped_and_keeps_its_position(rng, noise):
    x = stepped(rng.standard_normal((2500, 2)), (0, 20))
    x[::7, 0] = np.nan
    assert places(Mean(noise=noise, arl=1e7), x) == [1500]


@pytest.mark.parametrize(
    ("covariance", "message"),
    [
        ([[1, 0, 0], [0, 1, 0]], "square"),
        ([[1, 0.5], [0, 1]], "symmetric"),
        ([[1, 1], [1, 1]], "positive definite"),
        ([[1, 0], [0, 0]], "variances above 0"),
        (np.eye(3), "expected 3 numbers"),
        (lambda index: np.eye(2), "only in detect"),
    ],
)
def test_a_wrong_covariance_is_named(covariance, message):
    with pytest.raises(ValueError, match=message):
        Mean(covariance=covariance).update([1.0, 2.0])


def test_too_many_components_to_learn_are_refused():
    with pytest.raises(ValueError, match="up to 256 components"):
        Mean().update(np.zeros(257))
