"""Every detector, and every argument of each, can be had from the command line."""

import inspect
import json
from datetime import datetime

import numpy as np
import polars as pl
import pytest

import streamcpd
from streamcpd.cli.detect import detect as command
from streamcpd.cli.detection.choice import ARGUMENTS, build
from streamcpd.detectors import DETECTORS
from tests.cli.samples import START, arrivals, dated, latency, minutes, step


def track():
    steps = np.repeat([[1.0, 0.0], [0.0, 1.0]], 300, axis=0)
    positions = steps.cumsum(axis=0) + np.random.default_rng(0).normal(0, 1, (600, 2))
    return pl.DataFrame({"time": minutes(600), "x": positions[:, 0], "y": positions[:, 1]})


def turning_sluggish():
    noise = np.random.default_rng(0).normal(size=4001)
    return pl.DataFrame({"x": np.where(np.arange(4000) < 2000, np.diff(noise), noise[1:] + noise[:-1])})


def two_streams():
    frames = [
        pl.DataFrame({"time": arrivals(2, 2), "status": "200"}),
        pl.DataFrame({"time": arrivals(1, 4, seed=1), "status": "500"}),
    ]
    return pl.concat(frames).sort("time")


def channels_of(frame):
    return [part["time"] for _, part in frame.sort("status", "time").group_by("status", maintain_order=True)]


PAIR = latency().with_columns(cpu=step(600, seed=1))
# The options, the same in the library's words, the file, what the library takes of it, and where it changes.
CASES = {
    "mean_variance": (
        "--windows 40,80 --region ellipse --noise iid --threshold 5.5 --min-effect 2 --direction up",
        {
            "windows": (40, 80),
            "region": "ellipse",
            "noise": "iid",
            "threshold": 5.5,
            "min_effect": 2,
            "direction": "up",
        },
        latency(),
        lambda frame: frame,
        300,
    ),
    "mean": (
        "--column ms,cpu --covariance [[1,0],[0,4]] --arl 1e6",
        {"covariance": [[1, 0], [0, 4]], "arl": 10**6},
        PAIR,
        lambda frame: frame,
        300,
    ),
    "rate": (
        "--windows 2m,200 --step 2s --arl 1w",
        {"windows": (120, 200), "step": 2, "arl": 604800},
        pl.DataFrame({"time": arrivals()}),
        lambda frame: frame["time"],
        1000,
    ),
    "joint_rate": (
        "--channel status --time time --windows 200 --eta 0.9 --threshold 5.5",
        {"channels": 2, "windows": (200,), "eta": 0.9, "threshold": 5.5},
        two_streams(),
        channels_of,
        1000,
    ),
    "movement": (
        "--model linear --threshold 6",
        {"model": "linear", "threshold": 6},
        track(),
        lambda frame: frame,
        300,
    ),
    "autocovariance": (
        "--max-lag 2 --windows 600 --threshold 5.5",
        {"max_lag": 2, "windows": (600,), "threshold": 5.5},
        turning_sluggish(),
        lambda frame: frame["x"],
        2000,
    ),
    "turning_rate": (
        "--windows 800 --threshold 5",
        {"windows": (800,), "threshold": 5},
        turning_sluggish(),
        lambda frame: frame["x"],
        2000,
    ),
}


@pytest.mark.parametrize("name", DETECTORS)
def test_a_detector_gives_what_it_gives_in_the_library_and_a_report(detect, unpainted, name, tmp_path):
    options, arguments, frame, data_of, place = CASES[name]
    [event] = detect.events(frame, "--detector", name, *options.split(), "--report", tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert f"{DETECTORS[name].__name__} with " in page and "data:image/png" in page
    [expected] = streamcpd.detect(data_of(frame), DETECTORS[name](**arguments)).changes
    assert event == expected.to_dict()
    assert event["time" if name in ("rate", "joint_rate") else "index"] == pytest.approx(place, rel=0.1)


@pytest.mark.parametrize("name", DETECTORS)
def test_every_argument_has_an_option(name):
    # The channels are counted in the file, and drift_on changes no event.
    arguments = set(inspect.signature(DETECTORS[name]).parameters) - {"channels", "drift_on"}
    assert arguments <= set(ARGUMENTS) <= set(inspect.signature(command).parameters)


def test_the_help_names_every_detector(detect):
    words = detect.answer(None, "--help").stdout.replace(",", " ").replace(".", " ").split()
    assert set(DETECTORS) <= set(words)


def test_an_argument_alone_chooses_the_detector_that_has_it(detect):
    assert "(MeanVariance" in detect.answer(latency(), "--windows", "50").stdout
    assert "(Movement" in detect.answer(track(), "--model", "linear").stdout
    assert "(MeanVariance" in detect.answer(latency(), "--detector", "Mean-Variance").stdout


@pytest.mark.parametrize("period", ["60", "1h"])
def test_a_season_in_samples_or_in_time(detect, period):
    season = 8 * (np.arange(3000) % 60 < 30)
    frame = pl.DataFrame({"time": minutes(3000), "ms": step(2000, 3000, size=5) + season})
    [event] = detect.events(frame, "--period", period, "--windows", "25", "--alpha", "0.001")
    assert event["index"] == pytest.approx(2000, abs=3)


def test_no_season_and_the_zone_reach_the_detector():
    settings = build(DETECTORS["mean_variance"], {"period": "none", "timezone": "Asia/Tokyo"}).settings()
    assert settings["period"] is False and settings["timezone"] == "Asia/Tokyo"


def test_vectors_in_one_field(detect):
    lines = "\n".join(json.dumps({"at": [x, y]}) for _, x, y in track().iter_rows())
    [event] = detect.events(lines, "--detector", "movement", "--threshold", "6")
    assert event["index"] == pytest.approx(300, abs=10) and "direction" in event["what"]


def test_the_table_names_components_and_channels(detect):
    assert "mean of ms" in detect.answer(PAIR, "--detector", "mean", "--column", "ms,cpu").stdout
    assert "rate of 500" in detect.answer(two_streams(), "--detector", "joint_rate", "--time", "time").stdout


def seconds_in(event):
    return (datetime.fromisoformat(event["time"]) - START).total_seconds()


def test_a_file_of_times_alone_is_taken_as_events(detect):
    frame = pl.DataFrame({"at": dated(arrivals())})
    [event] = detect.events(frame, "--alpha", "0.001")
    assert seconds_in(event) == pytest.approx(1000, abs=30)
    assert (event["before"]["rate"], event["after"]["rate"]) == pytest.approx((1, 4), rel=0.25)
    assert "each row was taken as an event" in detect.answer(frame).stderr


def test_a_key_that_falls_silent_shows(detect):
    frames = [pl.DataFrame({"at": dated(arrivals(2, after)), "job": job}) for job, after in (("a", 2), ("b", 0))]
    [event] = detect.events(pl.concat(frames), "--key", "job", "--alpha", "0.001")
    assert event["key"] == "b" and seconds_in(event) == pytest.approx(1000, abs=30)


def test_until_says_for_how_long_nothing_came(detect):
    frame = pl.DataFrame({"at": dated(arrivals(2, 0))})
    assert detect.events(frame, "--alpha", "0.001") == []
    [event] = detect.events(frame, "--alpha", "0.001", "--until", "2024-03-01T00:30")
    assert seconds_in(event) == pytest.approx(1000, abs=30)


def test_values_are_not_silently_taken_for_events(detect):
    assert "whatever stands in 'ms'" in detect.answer(latency(), "--detector", "rate").stderr
    assert "rises and falls" in detect.refusal(latency().select("ms"), "--detector", "rate")
    assert "use --detector rate" in detect.refusal(latency().with_columns(ms=pl.lit("GET /")))
