"""``--live`` shows what a detector raises on a stream."""

import polars as pl
import pytest

from streamcpd.detectors import MeanVariance
from tests.cli.samples import arrivals, latency


def test_the_events_are_those_of_the_library(detect):
    frame, detector = latency().select("ms"), MeanVariance()
    expected = detector.update_many(frame["ms"].to_numpy()) + detector.flush()
    assert [event.kind for event in expected] == ["alarm", "change"]
    assert detect.events(frame, "--live") == [event.to_dict() for event in expected]


def test_the_table_says_when_each_was_raised_and_the_changes_are_drawn(detect, unpainted, tmp_path):
    done = detect.answer(latency(), "--live", "--report", tmp_path / "a.html")
    headline, headings, alarm, _ = done.stdout.splitlines()
    assert headline == "A live MeanVariance would have raised 1 alarm, 1 change"
    assert headings.split()[:3] == ["kind", "raised", "at"] and alarm.startswith("alarm   2024-03-01 05:0")
    assert "MeanVariance with windows 50 / 100 / 200" in (tmp_path / "a.html").read_text(encoding="utf-8")
    assert detect.answer(latency(), "--live", "--format", "csv").stdout.startswith("kind,episode,detected_index,")


def test_another_detector_and_its_settings(detect):
    events = detect.events(pl.DataFrame({"time": arrivals()}), "--live", "--detector", "rate", "--windows", "2m")
    [change] = [event for event in events if event["kind"] == "change"]
    assert change["time"] == pytest.approx(1000, abs=30) and change["detected_time"] > change["time"]


def test_a_stream_has_no_alpha(detect):
    assert "--arl" in detect.refusal(latency(), "--live", "--alpha", "0.01")
