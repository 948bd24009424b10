"""`streamcpd detect` finds the right columns and the right changes."""

import gzip
from datetime import datetime

import numpy as np
import polars as pl
import pytest

import streamcpd
from tests.cli.samples import START, fleet, latency, minutes, step

SURE = ("--alpha", "0.001")


def places(events):
    return [(event["key"], event["index"]) for event in events]


def test_no_options_give_when_what_and_how_sure(detect):
    done = detect.answer(latency())
    headline, header, row = done.stdout.splitlines()
    assert headline.startswith("1 change in 600 samples of ms")
    assert header.split()[:2] == ["index", "time"]
    assert row.split()[:3] == ["300", "2024-03-01", "05:00:00"]
    assert "mean 50 -> 6" in row and " > " in row
    assert done.stderr == ""


def test_json_has_the_changes_that_the_library_finds(detect):
    frame = latency()
    assert detect.events(frame) == [event.to_dict() for event in streamcpd.detect(frame).changes]


def test_no_change_is_an_answer(detect):
    flat = latency().head(300)
    assert detect.answer(flat, *SURE).stdout.startswith("No change in 300 samples of ms")
    assert detect.events(flat, *SURE) == []
    assert detect.answer(flat, *SURE, "--format", "csv").stdout.count("\n") == 1


@pytest.mark.parametrize("name", [(), ("-",)])
def test_standard_input(detect, name):
    piped = gzip.compress("\n".join(map(str, step())).encode())
    [event] = detect.events(None, *name, stdin=piped)
    assert (event["index"], event["time"]) == (300, None)


def test_a_spreadsheets_export_gives_the_clean_answer_and_says_what_was_decided(detect):
    rows = [f"{time:%d.%m.%Y %H:%M};{str(ms).replace('.', ',')} %" for time, ms in latency().reverse().iter_rows()]
    export = "\r\n".join(["sep=;", "Auslastung März;", ";", "Zeit;Größe", *rows, ";"]).encode("cp1252")
    assert detect.events(export) == detect.events(latency())
    notes = detect.answer(export).stderr
    assert "cp1252" in notes and "above the table" in notes and "newest row comes first" in notes


def test_empty_cells_keep_their_places_and_are_counted(detect):
    gappy = latency().with_columns(ms=pl.when(pl.int_range(600) % 50 != 7).then("ms"))
    assert places(detect.events(gappy)) == [(None, 300)]
    assert "skipped 12 of 600 rows" in detect.answer(gappy).stderr


def test_columns_are_asked_for_and_chosen(detect):
    frame = latency().with_columns(CPU=step(200, seed=1))
    assert "'ms', 'CPU'. Choose with --column" in detect.refusal(frame)
    for name in ("CPU", "cpu", "3"):
        assert places(detect.events(frame, "--column", name, *SURE)) == [(None, 200)]
    for names in (("--column", "ms", "--column", "CPU"), ("--column", "ms,CPU")):
        assert places(detect.events(frame, *names, *SURE)) == [("ms", 300), ("CPU", 200)]


def test_the_time_can_be_named_or_ignored(detect):
    frame = latency().with_columns(ended=pl.col("time").reverse(), ms=step(200))
    assert "'began', 'ended'. Choose one with --time" in detect.refusal(frame.rename({"time": "began"}))
    assert places(detect.events(frame, "--time", "ended")) == [(None, 400)]
    [event] = detect.events(frame.reverse(), "--time", "none")
    assert (event["index"], event["time"]) == (400, None)


def test_keys_give_a_series_each_in_natural_order(detect):
    frame = fleet({"web-10": 200, "web-2": 400, "web-3": 600})
    assert places(detect.events(frame, "--key", "host", *SURE)) == [("web-2", 400), ("web-10", 200)]
    headline, _, first, _ = detect.answer(frame, "--key", "host", *SURE).stdout.splitlines()
    assert headline == "2 changes in 2 of 3 series"
    assert first.split()[:2] == ["web-2", "400"]


def test_keys_stay_as_written_and_can_be_several(detect):
    frame = fleet({"007": 200, "7": 400}).with_columns(zone=pl.lit("eu"))
    assert places(detect.events(frame, "--key", "zone,host", *SURE)) == [(["eu", "007"], 200), (["eu", "7"], 400)]


def test_repeated_times_reveal_the_key(detect):
    frame = fleet({"a": 200, "b": 400})
    assert places(detect.events(frame, *SURE)) == [("a", 200), ("b", 400)]
    assert "each 'host' was taken as a series" in detect.answer(frame).stderr
    numbered = fleet({1: 200, 2: 400})
    assert places(detect.events(numbered, "--column", "ms", *SURE)) == [("1", 200), ("2", 400)]
    assert {event["key"] for event in detect.events(frame, "--key", "none")} == {None}
    assert "'host', 'twin'. Choose with --key" in detect.refusal(frame.with_columns(twin="host"))


def test_a_label_without_repeated_times_is_only_mentioned(detect):
    frame = latency().with_columns(status=pl.Series(["ok", "slow"] * 300))
    assert places(detect.events(frame)) == [(None, 300)]
    assert "If 'status' tells several apart" in detect.answer(frame).stderr


def test_a_series_that_is_too_short_does_not_cost_the_others(detect):
    frame = pl.concat([fleet({"old": 300}), fleet({"new": 600}).head(9)])
    options = ("--key", "host", "--windows", "50", *SURE)
    assert places(detect.events(frame, *options)) == [("old", 300)]
    assert "skipped 1 of 2 series. The first is new: " in detect.answer(frame, *options).stderr


def test_alpha_is_for_all_series_together(detect):
    frame = fleet({f"h{number}": 300 for number in range(10)})
    [alone] = detect.events(frame.filter(host="h0"), "--key", "host", "--alpha", "0.005")
    assert {event["threshold"] for event in detect.events(frame, "--key", "host")} == {alone["threshold"]}


@pytest.mark.parametrize("options", [(), ("--live",)])
def test_the_exit_code_says_whether_something_is_unusual(detect, options):
    calm = "".join(f"{10 + k % 7 * k % 3}\n" for k in range(900))
    assert detect(calm, "--exit-code", *options).exit_code == 0
    assert detect(calm + "90\n" * 100, *options).exit_code == 0
    done = detect(calm + "90\n" * 100, "--exit-code", *options)
    assert (done.exit_code, "900" in done.stdout) == (1, True)


@pytest.mark.parametrize(
    ("options", "first"),
    [
        (("--since", "2024-03-01T02:00"), 120),
        (("--since", "2024-03-01T03:00+01:00"), 120),
        (("--since", "2024-03-01T02:00", "--timezone", "Asia/Tokyo"), 120),
        (("--since", "1709258400"), 120),
        (("--since", "8h"), 119),
        (("--since", "4h", "--until", "2024-03-01 07:00"), 180),
        (("--since", "4h", "--until", "2h59m"), 180),
        (("--since", "30d"), 0),
    ],
)
def test_since_and_until_cut_a_file(detect, options, first):
    [event] = detect.events(latency(), *options, *SURE)
    assert event["index"] == 300 - first
    assert datetime.fromisoformat(event["time"]).replace(tzinfo=None) == minutes(600)[300]


def test_since_on_times_that_are_plain_numbers(detect):
    frame = pl.DataFrame({"t": np.arange(-300, 300) / 2, "x": step()})
    [event] = detect.events(frame, "--since", "-50", *SURE)
    assert (event["index"], event["time"]) == (100, 0)


def test_a_span_without_rows_names_the_files_span(detect):
    assert f"It runs from {START:%F} to 2024-03-01 09:59:00" in detect.refusal(latency(), "--since", "2025-01-01")
