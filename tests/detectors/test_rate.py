import math
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from streamcpd import Monitor, detect
from streamcpd.detectors import Rate
from streamcpd.detectors.replay import replay
from streamcpd.theory import distortion, shark_fin
from tests.detectors.point_processes import changes, clusters, poisson, renewal, run, sides, varying

EPOCH, YEAR = 1.7e9, 365 * 86400
either_noise = pytest.mark.parametrize("noise", ["iid", "auto"])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def strict(noise="auto", **arguments):
    return Rate(**{"windows": (20, 60), "step": 1, "threshold": 6, "noise": noise} | arguments)


def places(events):
    return [event.time for event in changes(events)]


@pytest.mark.parametrize("origin", [0, -250, EPOCH])
def test_the_statistic_is_the_papers(rng, origin):
    times = origin + np.r_[renewal(rng, 4, 2, 0, 200), renewal(rng, 9, 0.5, 200, 400)]
    traces = replay(strict("iid", windows=(15, 40), step=0.5), times, start=origin, end=origin + 400).traces()
    for h, trace in traces.items():
        assert trace.places.tolist() == (origin + np.arange(h, 400.5 - h, 0.5)).tolist()
        differences, variances = sides(times, trace.places, h)
        assert trace.components[:, 0] == pytest.approx(differences / np.sqrt(variances.sum(axis=1)), rel=1e-6)


def test_a_gap_of_a_year_leaves_no_trace_in_the_statistic(rng):
    later = YEAR + poisson(rng, 50, 0, 100)
    trace = replay(strict("iid", windows=20), np.r_[poisson(rng, 1, 0, 100), later]).traces()[20]
    recent = trace.places >= YEAR + 20
    differences, variances = sides(later, trace.places[recent], 20)
    assert recent.sum() > 50
    assert trace.components[recent, 0] == pytest.approx(differences / np.sqrt(variances.sum(axis=1)), rel=1e-6)


def test_the_mean_statistic_is_the_distorted_shark_fin(rng):
    gaps = {"change": 500, "window": 150, "before": (0.2, 0.04), "after": (0.05, 0.01)}
    detector, runs = strict("iid", windows=150, step=25), 100
    streams = (np.r_[renewal(rng, 5, 1, 0, 500), renewal(rng, 20, 0.25, 500, 1000)] for _ in range(runs))
    traces = [replay(detector, times, start=0, end=1000).traces()[150] for times in streams]
    statistics, at = np.array([trace.components[:, 0] for trace in traces]), traces[0].places
    errors = statistics.mean(axis=0) - distortion(at, **gaps) * shark_fin(at, **gaps)
    assert (abs(errors) < 4 * statistics.std(axis=0) / math.sqrt(runs)).all()


@either_noise
def test_changes_of_unlike_sizes_need_unlike_windows(rng, noise):
    times = varying(rng, np.repeat([10, 30, 10, 12], [1000, 60, 940, 1000]))
    up, down, faint = changes(run(strict(noise, windows=(20, 400)), times))
    assert [event.window for event in (up, down, faint)] == [20, 20, 400]
    assert (up.time, down.time) == pytest.approx((1000, 1060), abs=2) and faint.time == pytest.approx(2000, abs=60)
    assert (up.before["rate"], up.after["rate"]) == pytest.approx((10, 30), rel=0.25)
    assert up.what == ("rate",) and up.index == np.searchsorted(times, up.time, "right")


@either_noise
def test_a_large_change_inside_a_cell_is_one_change(rng, noise):
    for change in (300.1, 300.3, 300.5, 300.8):
        times = np.r_[poisson(rng, 200, 0, change), poisson(rng, 2000, change, 400)]
        assert places(run(strict(noise), times)) == [pytest.approx(change, abs=1)]


@either_noise
@pytest.mark.parametrize("shapes", [(4, 0.5), (0.5, 4)])
def test_a_change_in_the_variance_of_the_gaps_is_none(rng, noise, shapes):
    detector = Rate(windows=(50, 100), step=1, noise=noise)
    streams = (np.r_[renewal(rng, 5, shapes[0], 0, 350), renewal(rng, 5, shapes[1], 350, 700)] for _ in range(200))
    # 10 are promised, and 22 are four standard errors more.
    assert sum(bool(detect(times, detector, start=0, end=700).change_points) for times in streams) <= 22


@either_noise
@pytest.mark.parametrize("rate", [3, 300])
def test_a_stream_dies_where_its_events_stop(rng, noise, rate):
    for _ in range(10):
        times, detector = poisson(rng, rate, 0, 300), strict(noise)
        assert detector.update_many(times) == []
        alarm, change = detector.advance(500)
        assert (alarm.kind, change.kind, change.after) == ("alarm", "change", {"rate": 0})
        assert (change.time, change.index) == (math.ceil(times[-1]), len(times))
        assert (change.detected_index, change.detected_time) == (len(times) - 1, 500)


def test_an_early_alarm_comes_sooner_than_the_papers(rng):
    def delay(noise):
        times = np.r_[poisson(rng, 5, 0, 600), poisson(rng, 10, 600, 800)]
        return run(Rate(noise=noise, threshold=5), times)[0].detected_time - 600

    assert np.median([delay("auto") for _ in range(21)]) < 0.7 * np.median([delay("iid") for _ in range(21)])


@either_noise
@pytest.mark.parametrize("gap", [0.1, 1, 3.3, 7, 45, 1000])
@pytest.mark.parametrize("ties", [1, 50])
def test_a_heartbeat_is_no_change(noise, gap, ties):
    times = np.repeat(EPOCH + gap * np.arange(1000), ties)
    assert run(Rate(windows=(20, 60), step=1, noise=noise), times) == []


@either_noise
def test_a_heartbeat_that_stops_or_slows(noise):
    beats = np.arange(0, 1001, 10.0)
    assert places(run(Rate(noise=noise), beats, end=2000)) == [1000]
    beats = np.r_[np.arange(0, 1000, 1.0), np.arange(1000, 2000, 1.25)]
    assert places(run(Rate(noise=noise), beats)) == [pytest.approx(1000, abs=5)]


def test_times_rounded_to_seconds_cost_no_power(rng):
    times = np.floor(np.r_[poisson(rng, 200, 0, 600), poisson(rng, 240, 600, 1200)])
    assert places(run(strict(), times)) == [pytest.approx(600, abs=10)]
    assert detect(times[:20_000], Rate(), alpha=0.001).detector.step == 1


@either_noise
def test_a_gap_of_a_year_is_a_death_and_a_birth(rng, noise):
    """On this grid the year is 3e10 ticks, so the test ends only if they are leapt over."""
    times = EPOCH + np.r_[poisson(rng, 5000, 0, 0.5), poisson(rng, 5000, YEAR, YEAR + 0.5)]
    events = run(strict(noise, windows=(0.02, 0.06), step=0.001), times)
    assert [time - EPOCH for time in places(events)] == pytest.approx([0.5, YEAR], abs=0.003)
    assert [event.index for event in changes(events)] == [np.sum(times < EPOCH + 1)] * 2


@either_noise
def test_advancing_in_between_changes_nothing(rng, noise):
    times = np.floor(np.r_[poisson(rng, 5, 0, 300), poisson(rng, 5, 5000, 5300), poisson(rng, 15, 5300, 5600)])
    detector, events = strict(noise, windows=(20, 150)), []
    for now in range(int(times[0]), 5600):
        events += detector.advance(now)
        for time in times[times == now].tolist():
            detector.update(time)
            events += detector.events
    expected = run(detector.clone(), times)
    assert len(changes(expected)) == 3
    assert [(e.kind, e.time, e.index, e.statistic) for e in events + detector.flush()] == [
        (e.kind, e.time, e.index, e.statistic) for e in expected
    ]


@either_noise
def test_memory_does_not_grow_with_the_rate(rng, noise):
    monitor = Monitor(strict(noise))
    for key, rate in (("slow", 1), ("fast", 1000)):
        times = poisson(rng, rate, 0, 200)
        monitor.update_many([key] * len(times), times)
    assert monitor._pool.row(0).nbytes == monitor._pool.row(1).nbytes < 32_000


STREAMS = {
    "Poisson": lambda rng, end: poisson(rng, 3, 0, end),
    "sparse": lambda rng, end: poisson(rng, 0.1, 0, end),
    "bursty": lambda rng, end: renewal(rng, 3, 0.25, 0, end),
    "tight clusters": lambda rng, end: clusters(rng, 3, 10, 0.1, end),
    "long clusters": lambda rng, end: clusters(rng, 3, 20, 8, end),
    "batches": lambda rng, end: np.ceil(poisson(rng, 3, 0, end) / 7) * 7,
    "swells": lambda rng, end: varying(rng, 4 + 3 * np.sin(np.arange(end) / 100)),
}


@pytest.mark.parametrize("name", STREAMS)
def test_the_false_alarm_promise_holds(rng, name):
    """40 of each kind are promised, and 65 are four standard errors more."""
    kinds = [event.kind for event in run(Rate(windows=(20, 60), step=1, arl=5000), STREAMS[name](rng, 200_000))]
    assert kinds.count("change") <= kinds.count("alarm") <= 65


def test_a_change_among_clusters_is_found(rng):
    times = np.r_[clusters(rng, 5, 5, 2, 5000), 5000 + clusters(rng, 20, 5, 2, 500)]
    assert places(run(strict(threshold=5), times)) == [pytest.approx(5000, abs=15)]


def test_a_lone_burst_is_nothing_and_a_short_outage_is_cleared(rng):
    times = poisson(rng, 20, 0, 1000)
    assert run(strict(), np.sort(np.r_[times, np.full(100_000, 500.5)])) == []
    assert [event.kind for event in run(strict(), times[(times < 500) | (times > 506)])] == ["alarm", "cleared"]
    assert places(run(strict(), times[(times < 500) | (times > 515)])) == [500, 515]


def test_a_stream_that_flaps_is_still_seen_to_die(rng):
    times = poisson(rng, 10, 0, 20_000)
    found = places(run(strict(), times[times % 400 < 385], end=21_000))
    assert found[-1] == pytest.approx(19_985, abs=1)


DAY = 1440


@pytest.mark.parametrize("night", [0, 2])
def test_a_season_is_no_change_and_an_outage_in_it_does_not_echo(rng, night):
    clock = np.arange(9 * DAY)
    rates = np.where((clock % DAY > 500) & (clock % DAY < 1003), 20, night)
    rates[5 * DAY + 700 : 5 * DAY + 900] = 0
    times = varying(rng, rates)
    down, up = changes(run(strict(period=DAY), times))
    assert (down.time, up.time) == pytest.approx((5 * DAY + 700, 5 * DAY + 900), abs=1)
    assert down.before["rate"] == pytest.approx(20, rel=0.25)
    assert len(places(run(strict(), times))) >= 16


def test_a_rise_that_fails_to_come_is_a_fall(rng):
    clock = np.arange(6 * DAY)
    rates = np.where((clock % DAY >= 500) & (clock < 5 * DAY), 20, 5)
    fall = changes(run(strict(period="24m", direction="down"), varying(rng, rates)))[0]
    assert fall.time == pytest.approx(5 * DAY + 500, abs=6) and fall.before["rate"] > 2 * fall.after["rate"]


@pytest.mark.parametrize("shape", [lambda wave: 3.0 * (wave > 0), lambda wave: 3 * np.maximum(wave, 0)])
def test_a_stream_that_does_not_wake_is_reported_once_and_so_is_its_return(rng, shape):
    clock = np.arange(10 * DAY)
    rates = shape(np.sin(2 * np.pi * clock / DAY)) * ((clock < 5 * DAY) | (clock >= 8 * DAY))
    fall, rise = changes(run(Rate(period=DAY, threshold=5), varying(rng, rates)))
    assert (fall.time, rise.time) == pytest.approx((5 * DAY, 8 * DAY), abs=120)
    assert fall.after["rate"] == 0 < fall.before["rate"] and rise.after["rate"] > rise.before["rate"]


def test_a_new_season_is_learnt(rng):
    clock = np.arange(12 * DAY)
    rates = np.where((clock > 4 * DAY) & (clock % DAY >= 700) & (clock % DAY < 900), 30, 10)
    assert sorted({time // DAY for time in places(run(strict(period=DAY), varying(rng, rates)))}) == [4, 5, 6]


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_detect_chooses_windows_in_any_unit(rng, unit):
    times = unit * np.r_[poisson(rng, 2, 0, 600), poisson(rng, 4, 600, 1000)]
    result = detect(times, Rate(), alpha=0.001, start=0, end=1200 * unit)
    assert result.change_points == pytest.approx([600 * unit, 1000 * unit], abs=15 * unit)
    assert [segment.estimates["rate"] * unit for segment in result.segments] == pytest.approx([2, 4, 0], abs=0.4)


def test_detect_chooses_windows_that_outlast_clusters(rng):
    assert detect(poisson(rng, 5, 0, 1500), Rate()).detector.windows[0] <= 10
    assert detect(clusters(rng, 5, 10, 3, 1500), Rate()).detector.windows[0] >= 35


@pytest.mark.parametrize("times", [[1, 2], [1, 2, 2, 9], [0.5, 0.7, 3, 3.1, 8]])
def test_no_recording_is_too_short(times):
    assert detect(times, Rate()).change_points == []


def test_dates_and_durations_count_as_seconds():
    start = datetime(2024, 3, 1, tzinfo=UTC)
    detector = Rate(windows=("1m", timedelta(minutes=5)), arl="30d")
    detector.update_many([start + timedelta(seconds=second) for second in range(601)])
    assert places(detector.advance(start + timedelta(hours=1))) == [start.timestamp() + 600]


@pytest.mark.parametrize(
    ("arguments", "windows", "step"),
    [
        ({}, [60, 120, 300], 1),
        ({"step": 0.1}, [6, 12, 30], 0.1),
        ({"windows": ("5m", "1h")}, [300, 3600], 5),
        ({"windows": (0.3, 0.7)}, [0.3, 0.7], 0.005),
        ({"windows": ("1m", "1d")}, [60, 86400], 5),
        ({"windows": 50, "step": 3}, [51], 3),
    ],
)
def test_the_grid_and_the_windows_follow_from_each_other(arguments, windows, step):
    settings = Rate(**arguments).settings()
    assert (settings["windows"], settings["step"]) == (windows, step)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"windows": 10, "step": 5}, "10 spans 2 with step=5"),
        ({"windows": "1d", "step": 0.001}, "1,000,000 steps"),
        ({"step": 0}, "step must be"),
        ({"period": "1d", "noise": "iid"}, "period needs noise='auto'"),
        ({"period": 1}, "at least 2 steps"),
    ],
)
def test_arguments_that_do_not_fit_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        Rate(**arguments)


@pytest.mark.parametrize(("time", "message"), [(99.5, "runs backwards"), (1.7e18, "too large for a grid")])
def test_a_time_that_cannot_be_taken_changes_nothing(time, message):
    detector = strict()
    for second in range(101):
        detector.update(second)
    state = detector._pool.row(0).tobytes()
    for call in (detector.update, detector.advance, lambda time: detector.update_many([100.5, time])):
        with pytest.raises(ValueError, match=message):
            call(time)
    assert detector._pool.row(0).tobytes() == state
