import math

import numpy as np
import pytest

from streamcpd import Monitor, detect
from streamcpd.detectors import JointRate
from streamcpd.detectors.replay import replay
from tests.detectors.point_processes import changes, clusters, merged, poisson, renewal, run, sides, varying

EDGES, RATES = (0, 250, 500, 900, 1150, 1600), 1 / np.array((1.3, 0.9, 0.6, 0.8, 1.3))
H, THRESHOLD = 120, 22.5**0.5
CORRELATION = 0.2 + 0.8 * np.eye(3)
COVARIANCES = {
    "estimated": None,
    "diagonal": np.diag([1.0, 1.2, 1.4]),
    "full": CORRELATION,
    "function": lambda time: CORRELATION * RATES[min(np.searchsorted(EDGES, time, "right"), 5) - 1],
}
either_noise = pytest.mark.parametrize("noise", ["iid", "auto"])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def papers_streams(rng):
    regimes = list(zip(RATES, EDGES, EDGES[1:], strict=False))
    return [np.concatenate([poisson(rng, *regime) for regime in regimes]) for _ in range(3)]


def papers_detector(**arguments):
    return JointRate(**{"channels": 3, "windows": H, "step": 2, "threshold": THRESHOLD, "noise": "iid"} | arguments)


def oracle(channels, covariance, eta):
    """Kirch and Klein's statistic at each place, and their changes."""
    places = np.arange(H, 1601 - H, 2)
    differences, variances = map(np.array, zip(*(sides(times, places, H) for times in channels), strict=True))
    statistics = []
    for number, (place, m) in enumerate(zip(places, differences.T / math.sqrt(2 * H), strict=True)):
        local = np.diag(variances[:, number].min(axis=1) / H)
        matrix = local if covariance is None else covariance(place) if callable(covariance) else covariance
        statistics.append(math.sqrt(m @ np.linalg.solve(matrix, m)))
    norms, found = (differences**2).sum(axis=0), []
    for place, norm, statistic in zip(places, norms, statistics, strict=True):
        is_summit = statistic > THRESHOLD and norm == norms[abs(places - place) <= eta * H].max()
        if is_summit and not (found and place - found[-1] <= eta * H):  # the first of equals
            found.append(place)
    return statistics, found


@pytest.mark.parametrize("eta", [0.4, 0.75, 1.5])
@pytest.mark.parametrize("kind", COVARIANCES)
def test_statistic_and_changes_are_the_papers(rng, kind, eta):
    detector = papers_detector(covariance=COVARIANCES[kind], eta=eta)
    for _ in range(2):
        channels = papers_streams(rng)
        statistics, found = oracle(channels, COVARIANCES[kind], eta)
        trace = replay(detector, merged(channels), start=0, end=1600).traces()[H]
        assert trace.statistic == pytest.approx(statistics, rel=1e-6)
        assert found and detect(channels, detector, start=0, end=1600).change_points == found


def test_a_recording_gets_the_papers_threshold(rng):
    result = detect(papers_streams(rng), papers_detector(threshold=None, step=1), start=0, end=1600)
    assert result.threshold**2 == pytest.approx(22.5, abs=0.05)


@pytest.mark.parametrize("arguments", [{"noise": "iid"}, {"noise": "auto"}, {"covariance": 2 * np.eye(3)}])
def test_the_chance_of_a_false_change_is_alpha(rng, arguments):
    detector = papers_detector(threshold=None, **arguments)
    results = (detect([poisson(rng, 2, 0, 1600) for _ in range(3)], detector, start=0, end=1600) for _ in range(200))
    assert sum(bool(result.change_points) for result in results) <= 22  # 10, and four standard errors


@either_noise
def test_events_name_the_channels_that_moved(rng, noise):
    """Traffic passes from one channel to another, and the total stays."""
    rates = np.repeat([[10, 3, 2, 1], [6, 3, 6, 1]], 1000, axis=0)
    rows = merged([varying(rng, column) for column in rates.T])
    [change] = changes(run(JointRate(channels=4, threshold=7, noise=noise), rows))
    assert change.components == (0, 2) and change.time == pytest.approx(1000, abs=5)
    assert change.before["rate"] == pytest.approx(rates[0], abs=1.2)
    assert change.after["rate"] == pytest.approx(rates[-1], abs=1.2)
    assert change.index == np.searchsorted(rows[:, 0], change.time, "right")


@either_noise
def test_one_channel_dies_and_then_all(rng, noise):
    channels = [poisson(rng, 5, 0, 1500), poisson(rng, 3, 0, 700), np.arange(0, 1500, 3.3), []]
    detector = JointRate(channels=4, windows=60, threshold=7, noise=noise)
    one, rest = changes(run(detector, merged(channels), end=2000))
    assert (one.time, one.components, one.after["rate"][1]) == (math.ceil(channels[1][-1]), (1,), 0)
    assert (rest.time, rest.components, rest.after["rate"]) == (1500, (0, 2), [0, 0, 0, 0])


def test_small_moves_of_many_channels_add_up(rng):
    channels = [varying(rng, np.repeat([2, 2.5], [3000, 500])) for _ in range(16)]
    [change] = changes(run(JointRate(channels=16, windows=100, arl=1e7), merged(channels)))
    assert change.time == pytest.approx(3000, abs=20)


@pytest.mark.parametrize(
    ("wanted", "count"), [({"direction": "up"}, 1), ({"min_effect": 8}, 1), ({"min_effect": 30}, 0)]
)
def test_one_wanted_move_makes_a_report(rng, wanted, count):
    rates = np.repeat([[20, 1], [8, 4], [4, 4]], 1000, axis=0)
    events = run(JointRate(threshold=6, **wanted), merged([varying(rng, column) for column in rates.T]))
    assert [event.time for event in changes(events)] == [pytest.approx(1000, abs=3)] * count


def dealt(rng, times, channels):
    return np.column_stack([times, rng.integers(channels, size=len(times))])


STREAMS = {
    "sparse": lambda rng, end: dealt(rng, poisson(rng, 0.4, 0, end), 4),
    "bursty": lambda rng, end: merged([renewal(rng, 1, 0.25, 0, end) for _ in range(4)]),
    "shared clusters": lambda rng, end: dealt(rng, clusters(rng, 4, 10, 2, end), 4),
    "copies": lambda rng, end: merged([poisson(rng, 1, 0, end)] * 4),
}


@pytest.mark.parametrize("name", STREAMS)
def test_the_false_alarm_promise_holds(rng, name):
    """40 of each kind are promised, and 65 are four standard errors more."""
    detector = JointRate(channels=4, windows=(20, 60), step=1, arl=2500)
    kinds = [event.kind for event in run(detector, STREAMS[name](rng, 100_000))]
    assert kinds.count("change") <= kinds.count("alarm") <= 65


def test_each_channel_has_its_own_season(rng):
    phase = 2 * np.pi * np.arange(8000) / 1000
    rates = [10 + 9 * np.sin(phase), (10 + 9 * np.cos(phase)) * np.repeat([1, 2], [6000, 2000])]
    detector = JointRate(windows=50, period=1000, threshold=6)
    [change] = detect([varying(rng, own) for own in rates], detector, start=0, end=8000).changes
    assert change.components == (1,) and change.time == pytest.approx(6000, abs=3)


def test_a_covariance_function_is_for_recordings_only():
    detector = papers_detector(covariance=COVARIANCES["function"])
    for feed in (lambda: detector.update((1.0, 0)), lambda: Monitor(detector).update("a", (1.0, 0))):
        with pytest.raises(ValueError, match="function only in detect"):
            feed()


@pytest.mark.parametrize("channel", [3, -1, 0.5])
def test_an_unknown_channel_is_named_and_changes_nothing(channel):
    detector = JointRate(channels=3)
    detector.update((1.0, 2))
    state = detector._pool.row(0).tobytes()
    for feed in (lambda: detector.update((2.0, channel)), lambda: detector.update_many([(2.0, 0), (3.0, channel)])):
        with pytest.raises(ValueError, match=f"from 0 to 2, not {channel}"):
            feed()
    assert detector._pool.row(0).tobytes() == state


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"channels": 0}, "channels must be"),
        ({"eta": 3}, "eta is a share"),
        ({"channels": 2, "covariance": np.eye(3)}, "must be 2 by 2"),
        ({"covariance": np.eye(3), "period": "1d"}, "no covariance"),
    ],
)
def test_arguments_that_do_not_fit_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        JointRate(**arguments)
