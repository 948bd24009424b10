import csv
import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from streamcpd.cli import app

TIMES = pd.date_range("2025-03-04", "2025-03-05 15:00", freq="5min", tz="UTC")
KEYS = ("--key", "host,zone")


def explain(*words):
    return CliRunner().invoke(app, ["explain", *map(str, words)], catch_exceptions=False)


@pytest.fixture(scope="module")
def wide():
    """The hosts of zone b double at 14:20, but for h1, which does at 14:10."""
    frame = pd.DataFrame(np.random.default_rng(0).normal(100, 2, (len(TIMES), 12)), TIMES).add_prefix("h")
    frame.loc["2025-03-05 14:10":, "h1"] *= 2
    frame.loc["2025-03-05 14:20":, ["h4", "h7", "h10"]] *= 2
    return frame.round(2).rename_axis("time").reset_index()


@pytest.fixture
def path(wide, tmp_path):
    frame = wide.melt("time", var_name="host")
    frame.assign(zone=["abc"[int(host[1:]) % 3] for host in frame.host]).to_csv(tmp_path / "fleet.csv", index=False)
    return tmp_path / "fleet.csv"


def test_it_sums_up_by_label_and_marks_what_moved_first(path):
    done = explain(path, *KEYS, "--at", "14:05", "--for", "30m")
    assert done.exit_code == 0
    assert done.stdout.splitlines()[:3] == [
        "4 of 12 series are unusual from 2025-03-05 14:05:00Z to 2025-03-05 14:35:00Z",
        "All 4 are in zone=b, which has 4 series",
        "First to move, at 2025-03-05 14:10:00Z: h1/b",
    ]
    assert [line.split()[0] for line in done.stdout.splitlines() if "(first)" in line] == ["h1/b"]


@pytest.mark.parametrize(
    "at", ["2025-03-05T14:05Z", "2025-03-05 14:05", "55m", "1741183500", "15:05+01:00", "9:05-05:00"]
)
def test_the_gate_fails_at_any_spelling_of_the_time(path, at):
    done = explain(path, *KEYS, "--at", at, "--exit-code")
    assert (done.exit_code, "from 2025-03-05 14:05:00Z to" in done.stdout) == (1, True)


def test_the_gate_passes_before_the_trouble(path):
    done = explain(path, *KEYS, "--at", "13:00", "--for", "1h", "--exit-code")
    assert (done.exit_code, done.stdout.startswith("Nothing is unusual in 12 series")) == (0, True)


def test_json_and_csv_have_every_series(path):
    records = json.loads(explain(path, *KEYS, "--at", "14:05", "--format", "json").stdout)
    rows = list(csv.DictReader(explain(path, *KEYS, "--at", "14:05", "--format", "csv").stdout.splitlines()))
    assert [row["key"] for row in rows] == ["/".join(record["key"]) for record in records] and len(rows) == 12
    assert [record["labels"] for record in records if record["first"]] == [{"host": "h1", "zone": "b"}]


def test_each_column_of_a_wide_file_is_a_series_and_rows_can_be_the_times(wide, tmp_path):
    wide.drop(columns="time").to_csv(tmp_path / "wide.csv", index=False)
    done = explain(tmp_path / "wide.csv", "--at", len(wide) - 12, "--report", tmp_path / "a.html")
    assert "First to move, at 458: h1" in done.stdout
    assert "First to move, at 458: h1" in (tmp_path / "a.html").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--at 2026-01-01", "holds no sample. The data runs from 2025-03-04"),
        ("--at 2025-03-04T00:10", "must have 12 samples"),
        ("--at noon", "--at must be a time"),
        ("--at 25:00", "--at must be a time"),
        ("--at 14:05 --for long", "--for"),
        ("--at 14:05 --since 2025-03-06", "--since must lie before --at"),
        ("--at 14:05 --query up", "no --prometheus"),
    ],
)
def test_bad_options_are_named(path, options, message):
    done = explain(path, *KEYS, *options.split())
    assert (done.exit_code, message in done.stderr) == (2, True), done.stderr
