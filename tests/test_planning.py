import json
import math

import numpy as np
import pytest
import yaml
from scipy.signal import lfilter
from typer.testing import CliRunner

from streamcpd.cli import app
from streamcpd.detectors import DETECTORS, Mean, MeanVariance, Movement, Rate
from streamcpd.planning import RateChange, Step, fleet_arl, plan

RUNS = 120


def stepped(change, detector, rng, length=0):
    """The events of one run, and the first sample of the change."""
    largest, memory = detector.windows[-1], change.autocorrelation
    start = 10 * largest + int(rng.integers(1000, 1100))
    x = lfilter([math.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(start + max(3 * largest, length)))
    x[:start] *= change.sd
    x[start:] = x[start:] * (change.sd_after or change.sd) + change.shift
    events = detector.clone().update_many(x)
    return [(event.kind, event.index - start, event.detected_index - start + 1) for event in events]


def assert_holds(expected, runs, near=None):
    """Each run lists its events as (kind, place, time of detection), both counted from the true change."""
    delays = [
        {kind: late for kind, off, late in reversed(run) if abs(off) <= (near or expected.windows[-1]) and late > 0}
        for run in runs
    ]
    seen = [own for own in delays if "change" in own]
    error = math.sqrt(max(expected.probability * (1 - expected.probability), 1 / len(runs)) / len(runs))
    assert expected.probability - 3 * error <= len(seen) / len(runs) <= expected.probability + 0.35
    alarm = np.median([own["alarm"] for own in seen if "alarm" in own])
    assert alarm == pytest.approx(expected.alarm_delay, rel=0.35)
    assert expected.change_delay / 4.5 <= np.median([own["change"] for own in seen]) <= 1.1 * expected.change_delay


@pytest.mark.parametrize(
    ("change", "detector"),
    [
        (Step(shift=5, sd=10), MeanVariance()),
        (Step(shift=-1), MeanVariance()),
        (Step(shift=5), MeanVariance(windows=(50, 100, 200))),
        (Step(shift=0.6), MeanVariance(windows=(50, 100, 200))),
        (Step(shift=0.8), MeanVariance(arl=6e9)),
        (Step(shift=2), MeanVariance(arl=6e9)),
        (Step(sd=2, sd_after=3), MeanVariance()),
        (Step(sd_after=0.5), MeanVariance()),
        (Step(shift=1, autocorrelation=0.5), MeanVariance()),
        (Step(shift=0.5), MeanVariance(noise="iid")),
        (Step(shift=1, sd_after=2), MeanVariance(noise="iid")),
        (Step(shift=0.5), Mean()),
        (Step(shift=2, autocorrelation=0.8), Mean()),
        (Step(shift=2), Mean(noise="iid", threshold=5)),
    ],
    ids=str,
)
def test_a_plan_for_samples_comes_true(change, detector):
    expected, rng = plan(change, detector), np.random.default_rng(0)
    assert_holds(expected, [stepped(change, expected.detector, rng) for _ in range(RUNS)])


@pytest.mark.parametrize(
    ("change", "detector"),
    [
        (Step(shift=0.12), MeanVariance(windows=(50, 100, 200))),
        (Step(shift=0.25), MeanVariance(windows=(50, 100, 200))),
        (Step(shift=-0.25), MeanVariance(windows=(50, 100, 200), arl=6e9)),
        (Step(shift=0.3, sd_after=1.2), Mean(windows=(50, 100))),
        (Step(shift=1, autocorrelation=0.8), Mean(windows=(50, 100, 200))),
    ],
    ids=str,
)
def test_a_plan_for_a_shift_that_only_the_slow_windows_see_comes_true(change, detector):
    expected, rng = plan(change, detector), np.random.default_rng(0)
    # So small a shift cannot be placed within one of these windows.
    assert_holds(expected, [stepped(change, expected.detector, rng, 2200) for _ in range(RUNS)], near=2000)


@pytest.mark.parametrize(("arl", "alarm"), [(None, 3), (6e9, 5)])
def test_an_outage_is_planned_to_the_sample(arl, alarm):
    change, rng = Step(shift=-12), np.random.default_rng(0)
    expected = plan(change, MeanVariance(windows=(50, 100, 200), arl=arl))
    assert (expected.alarm_delay, expected.change_delay) == (alarm, 32)
    runs = [{kind: late for kind, off, late in stepped(change, expected.detector, rng) if off == 0} for _ in range(20)]
    assert runs.count({"alarm": alarm, "change": 32}) >= 18


def counted(change, detector, rng):
    largest = detector.windows[-1]
    start, length = largest * rng.uniform(10, 11), 3 * largest

    def arrivals(rate, length):
        if not rate:
            return np.empty(0)
        times = np.cumsum(rng.gamma(change.cv**-2, change.cv**2 / rate, int(2 * rate * length) + 50))
        return times[times < length]

    detector = detector.clone()
    events = detector.update_many(arrivals(change.rate, start))
    # Time also passes between events, as it does in the service.
    later, ticks = start + arrivals(change.rate_after, length), np.linspace(start, start + length, 241)[1:]
    if len(later):
        events += detector.update_many(later)
    else:
        events += [event for tick in ticks for event in detector.advance(tick)]
    return [(event.kind, event.time - start, event.detected_time - start) for event in events]


@pytest.mark.parametrize(
    ("change", "detector"),
    [
        (RateChange(rate=5, rate_after=7), Rate()),
        (RateChange(rate=5, rate_after=7), Rate(noise="iid")),
        (RateChange(rate=0.01, rate_after=0.005), Rate(arl="1000w")),
        (RateChange(rate=1, rate_after=0), Rate()),
        (RateChange(rate=2, rate_after=2.4, cv=0.3), Rate(step=1)),
        (RateChange(rate=2, rate_after=4, cv=2), Rate()),
    ],
    ids=str,
)
def test_a_plan_for_events_comes_true(change, detector):
    expected, rng = plan(change, detector), np.random.default_rng(0)
    assert_holds(expected, [counted(change, expected.detector, rng) for _ in range(RUNS)])


def test_the_planned_windows_see_a_heartbeat_slow_down():
    change, rng = RateChange(rate=1, rate_after=0.9, cv=0.05), np.random.default_rng(0)
    detector = plan(change).detector
    seen = [any(kind == "change" and late > 0 for kind, _, late in counted(change, detector, rng)) for _ in range(RUNS)]
    assert np.mean(seen) > 0.9 - 3 * math.sqrt(0.9 * 0.1 / RUNS)


@pytest.mark.parametrize(("change", "noise"), [(Step(shift=0.4), "iid"), (Step(sd_after=1.35), "auto")], ids=str)
def test_a_third_of_the_planned_windows_would_not_do_where_only_windows_look(change, noise):
    planned, rng = plan(change, MeanVariance(noise=noise)), np.random.default_rng(1)
    detector = MeanVariance(windows=[h // 3 for h in planned.windows], noise=noise)
    seen = [any(kind == "change" for kind, _, _ in stepped(change, detector, rng)) for _ in range(RUNS)]
    assert np.mean(seen) < 0.9 - 3 * math.sqrt(0.9 * 0.1 / RUNS)


def test_false_alarms_come_as_often_as_planned_for_a_given_threshold():
    expected = plan(Step(shift=1), Mean(windows=(50, 100), threshold=3.8, noise="iid"))
    events = expected.detector.update_many(np.random.default_rng(2).standard_normal(round(200 * expected.arl)))
    assert sum(event.kind == "alarm" for event in events) == pytest.approx(200, rel=0.3)


def test_the_windows_grow_with_what_is_asked():
    def largest(shift=0.3, memory=0.0, detector=None, **more):
        return plan(Step(shift=shift, autocorrelation=memory), detector, **more).windows[-1]

    assert 3 < largest(0.15) / largest() < 6
    assert largest(memory=0.5) > largest() < largest(probability=0.999)
    assert largest(detector=MeanVariance(arl=1e12)) > largest()


def test_units_do_not_matter():
    small, large = plan(Step(shift=5e-7, sd=1e-6)), plan(Step(shift=-5e8, sd=1e9))
    assert (small.windows, small.alarm_delay) == (large.windows, large.alarm_delay)


def test_a_huge_step_has_a_plan():
    expected = plan(Step(shift=1e300, sd=1e-300))
    assert expected.probability > 0.9
    assert expected.alarm_delay < 10


def test_the_detector_keeps_its_other_arguments():
    detector = plan(Step(shift=1), MeanVariance(arl=1e7, period=288, direction="up")).detector
    assert (detector.arl, detector.period, detector.direction) == (1e7, 288, "up")


def test_a_fleet_shares_its_budget():
    assert fleet_arl(series=10_000, every="1w", sample_rate=1) == 10_000 * 7 * 86400
    assert fleet_arl(series=4, every=3600, sample_rate=1 / 15) == pytest.approx(960)
    assert fleet_arl(series=4, every="1h") == 14_400


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Step(), "nothing changes"),
        (lambda: Step(shift=math.nan), "shift must be a finite number"),
        (lambda: Step(shift="1"), "shift must be a number"),
        (lambda: Step(shift=1, sd=0), "sd must be"),
        (lambda: Step(shift=1, autocorrelation=1), "between -1 and 1"),
        (lambda: RateChange(rate=2, rate_after=2), "nothing changes"),
        (lambda: RateChange(rate=0, rate_after=2), "rate must be"),
        (lambda: plan(0.5), "must be a Step or a RateChange"),
        (lambda: plan(Step(shift=1), probability=1), "between 0 and 1"),
        (lambda: plan(Step(shift=1e-5)), "too small"),
        (lambda: plan(Step(shift=1), Movement()), r"must be MeanVariance\(\) or Mean\(\)"),
        (lambda: plan(Step(shift=1), MeanVariance(region="square")), "region"),
        (lambda: plan(Step(sd_after=2), Mean()), "spread alone"),
        (lambda: plan(Step(shift=1, autocorrelation=0.5), Mean(noise="iid")), "false-alarm rate"),
        (lambda: plan(Step(shift=1), Mean(direction="down")), "would not report"),
        (lambda: plan(Step(shift=1), Mean(min_effect=2)), "would not report"),
        (lambda: fleet_arl(every="soon"), "no duration"),
        (lambda: fleet_arl(every="1w", series=0), "series must be"),
    ],
)
def test_a_question_without_an_answer_is_refused(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def command(options):
    return CliRunner().invoke(app, ["plan", *options.split()], catch_exceptions=False)


def test_the_command_turns_a_budget_into_a_detector_for_the_config():
    text = command("--shift 5 --sd 10 --series 10000 --sample-rate 1Hz --false-alarm-every 1w").stdout
    assert "one in 7 days on all 10,000" in text
    config = yaml.safe_load(text.splitlines()[-1])["detector"]
    detector = DETECTORS[config.pop("type")](**config)
    assert detector.arl == 6_048_000_000
    assert plan(Step(shift=5, sd=10), detector).probability >= 0.9


def test_the_command_gives_the_librarys_figures_as_json():
    options = "--sd 2 --sd-after 3 --threshold 5 --noise iid --windows 100,300 --series 40 --sample-rate 1/15s"
    answer = json.loads(command(f"{options} --format json").stdout)
    expected = plan(Step(sd=2, sd_after=3), MeanVariance(windows=(100, 300), threshold=5, noise="iid"))
    assert answer["detector"] == {"type": "mean_variance", "windows": [100, 300], "threshold": 5, "noise": "iid"}
    assert answer["seconds_between_false_alarms"] == pytest.approx(expected.arl * 15 / 40)
    [change] = answer["changes"]
    assert (change["probability"], change["alarm_delay"]) == (expected.probability, expected.alarm_delay)


def test_the_command_plans_for_events_in_time():
    answer = json.loads(command("--rate 30/m --rate-after 20/m --false-alarm-every 30d --format json").stdout)
    expected = plan(RateChange(rate=1 / 2, rate_after=1 / 3), Rate(arl="30d"))
    assert answer["detector"] == {"type": "rate", "windows": list(expected.windows), "arl": 30 * 86400}
    assert "rate 30 -> 0/min" in command("--rate 30/m --windows 5m,20m").stdout


def test_without_a_change_the_command_judges_several():
    answer = json.loads(command("--sd 4 --format json").stdout)
    assert answer["detector"]["windows"] == MeanVariance().settings()["windows"]
    chances = {change["shift"]: change["probability"] for change in answer["changes"]}
    assert min(chances.values()) > 0.99
    answer = json.loads(command("--sd 4 --noise iid --format json").stdout)
    chances = {change["shift"]: change["probability"] for change in answer["changes"]}
    assert chances[1] < 0.1 < 0.99 < chances[8]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--shift 1 --rate 5", "leave out --shift"),
        ("--rate-after 5", "--rate 30/m"),
        ("--rate often", "--rate: 'often' is no rate"),
        ("--sample-rate 1/0s", "is no rate"),
        ("--false-alarm-every 1w", "needs --sample-rate"),
        ("--false-alarm-every soon --sample-rate 1", "--false-alarm-every: 'soon' is no duration"),
        ("--arl 1000 --threshold 4", "Give one"),
        ("--sd -1", "--sd must be"),
        ("--series 0", "--series must be"),
        ("--probability 90", "--probability must lie between 0 and 1"),
        ("--detector movement", "mean_variance or mean"),
        ("--windows 5m", "no number of samples"),
    ],
)
def test_the_command_names_what_is_wrong(options, message):
    done = command(options)
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr.replace('"', "'")
