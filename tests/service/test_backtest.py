"""A backtest of a file and of a topic. That of Prometheus is in tests/alerts/test_on_call.py."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from streamcpd import Incidents, Monitor
from streamcpd.cli.app import app
from streamcpd.detectors import MeanVariance
from tests.alerts.fleet import DAY, MONITOR, START, STEP, rows, values
from tests.service.service import write_config
from tests.service.streams import lines

X = values(8)
X[4 * DAY : 4 * DAY + 24, 1] *= 6
X[6 * DAY : 6 * DAY + 50, 2] = np.nan
X[-20:, 3, 0] = 0
ROWS = rows(X)


@pytest.fixture
def backtest(tmp_path):
    def run(config, *options, status=0):
        path = write_config(tmp_path / "config.yaml", {"monitors": [MONITOR]} | config)
        done = CliRunner().invoke(app, ["backtest", "-c", str(path), *map(str, options)], catch_exceptions=False)
        assert done.exit_code == status, done.output
        return done.stderr if status else json.loads(done.stdout) if "json" in options else done.stdout

    return run


@pytest.fixture
def file(tmp_path):
    (tmp_path / "in.jsonl").write_text(lines(ROWS))
    return {"source": {"type": "file", "path": str(tmp_path / "in.jsonl")}}


def pages(incidents):
    return [(one["labels"]["host"], one["opened"], one["resolved"]) for one in incidents if one["paged"]]


@pytest.fixture(scope="module")
def of_the_library():
    keys = [f'{row["name"]}{{host="{row["host"]}"}}' for row in ROWS]
    columns = (np.array([row[name] for row in ROWS], float) for name in ("value", "ts"))
    notices = Incidents(Monitor(MeanVariance())).update_many(keys, *columns)
    ends = {one.id: one.time for one in notices if one.state == "resolved"}
    found = [(one.labels["host"], one.time, ends.get(one.id)) for one in notices if one.state == "opened"]
    assert [(host, end is None) for host, _, end in found] == [("web-1", False), ("web-2", False), ("web-3", True)]
    return found


@pytest.mark.parametrize("order", ["time", "series", "none"])
def test_a_file_in_any_order_pages_as_the_library_does(backtest, file, tmp_path, order, of_the_library):
    by = {"time": lambda row: 0, "series": lambda row: row["host"], "none": lambda row: row["value"] * 1000 % 97}
    (tmp_path / "in.jsonl").write_text(lines(sorted(ROWS, key=by[order])))
    assert pages(backtest(file, "--format", "json")) == of_the_library


def test_it_learns_from_before_the_span_and_touches_no_sink_or_state(backtest, file, tmp_path, of_the_library):
    others = {"sinks": [{"type": "stdout"}], "state": {"path": str(tmp_path / "state")}}
    assert pages(backtest(file | others, "--since", "3d", "--format", "json")) == of_the_library[1:]
    until = START + STEP * (4 * DAY + 12)
    assert pages(backtest(file, "--until", until, "--format", "json")) == [(*of_the_library[0][:2], None)]
    assert not (tmp_path / "state").exists()


def test_the_table_of_a_file_in_place_of_the_source(backtest, file):
    text = backtest({"source": {"type": "stdin"}, "incidents": {"pages_per_day": 3}}, file["source"]["path"])
    assert text.startswith("3 pages for 8 series in 8 days, from 2023-11-15 00:00:00Z")
    assert "web-2  silent" in text and "not yet" in text and "nothing to learn from" in text
    assert [line.split()[:2] for line in text.split("budget a day")[1].splitlines()[1:6]] == [[n, "3"] for n in "12348"]


@pytest.mark.parametrize("wrong", [0, 2_272_000_000])
def test_a_row_with_a_wrong_clock_changes_nothing(backtest, file, tmp_path, wrong):
    spans = [(), ("--since", "3d")]
    clean = [backtest(file, *span) for span in spans]
    (tmp_path / "in.jsonl").write_text(lines([*ROWS[:999], ROWS[999] | {"ts": wrong}, *ROWS[999:]]))
    assert [backtest(file, *span) for span in spans] == clean


@pytest.mark.parametrize("gap", [8, 30])
def test_an_outage_that_begins_in_a_pause_of_the_source_pages_once_and_when_it_is_seen(backtest, file, tmp_path, gap):
    x, back = values(8), 6 * DAY + 20
    x[back - gap : back] = np.nan
    x[back : back + 24, 1] *= 6
    (tmp_path / "in.jsonl").write_text(lines(rows(x)))
    silence, outage = (one for one in backtest(file, "--format", "json") if one["paged"])
    assert silence["opened"] < START + STEP * back == outage["started"] and outage["labels"]["host"] == "web-1"


def test_a_fleet_that_is_back_for_only_its_last_samples_was_silent(backtest, file, tmp_path):
    calm = values(8)
    calm[6 * DAY : -3] = np.nan
    (tmp_path / "in.jsonl").write_text(lines(rows(calm)))
    assert "1 page for 8 series in 8 days" in (text := backtest(file)) and "silent" in text


@pytest.mark.parametrize("stopped", [["web-1"], ["web-0", "web-1", "web-2"]])
@pytest.mark.parametrize(
    "watched",
    [
        {"every": "1m", "aggregate": "count"},
        {"every": "1m", "aggregate": "p95"},
        {"detector": {"type": "rate"}},
    ],
    ids=["count", "p95", "rate"],
)
def test_requests_that_stop_for_an_hour_are_one_page_for_that_hour(backtest, file, tmp_path, watched, stopped):
    rng, stop = np.random.default_rng(0), START + 30_000
    times = np.sort(rng.uniform(START, START + 60_000, 60_000)).round(3).tolist()
    requests = [{"ts": ts, "host": f"web-{rng.integers(3)}", "value": round(rng.normal(20), 2)} for ts in times]
    sent = [one for one in requests if not (one["host"] in stopped and stop <= one["ts"] < stop + 3600)]
    (tmp_path / "in.jsonl").write_text(lines(sent))
    monitors = [{"name": "requests", "key": "host", "time": "ts"} | watched]
    [page] = (one for one in backtest(file | {"monitors": monitors}, "--format", "json") if one["paged"])
    assert stop < page["opened"] < stop + 360 and stop + 3600 < page["resolved"] < stop + 3600 + 1900
    assert {one["labels"]["host"] for one in page["series"]} == set(stopped)


def test_what_cannot_be_replayed_is_named(backtest, file, tmp_path):
    assert "has no past. Name a file" in backtest({"source": {"type": "demo"}}, status=2)
    assert "no samples from" in backtest(file, "--since", "2030-01-01", status=2)
    assert "host is 'web-0'" in backtest(file | {"monitors": [MONITOR | {"where": {"host": "db"}}]}, status=2)
    assert "several series" in backtest(file | {"monitors": [MONITOR | {"key": None}]}, status=2)
    (tmp_path / "in.jsonl").write_text('{"value": 1}\n' * 5)
    assert "needs times" in backtest(file | {"monitors": [{"name": "m"}]}, status=2)


@pytest.mark.xdist_group("service-topics")
def test_a_topic_whose_series_are_spread_over_partitions(backtest, scene, of_the_library):
    scene.create(partitions=3)
    for number, row in enumerate(ROWS):
        scene.producer.send(scene.input, json.dumps(row).encode(), partition=number // 100 % 3)
    scene.producer.flush()
    assert pages(backtest(scene.config([MONITOR]), "--format", "json")) == of_the_library
    assert not [topic for topic in scene.admin.list_topics() if topic.startswith(scene.group) and topic != scene.input]
