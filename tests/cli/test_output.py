"""CSV, pictures, and the replay of a config."""

import csv
import io
import re

import polars as pl
import pytest

from streamcpd import Monitor
from streamcpd.detectors import MeanVariance
from tests.cli.samples import fleet, latency, step

SURE = ("--alpha", "0.001")
FORMULAS = ["=1+1", "+1+1", "-1+1", "@SUM(1)", "a;=1+1", '"=1+1', "\uff1d1+1", "a\n=1+1", "a\t=1+1"]


def rows_of(done):
    return list(csv.DictReader(io.StringIO(done.stdout)))


def test_csv_holds_what_json_holds(detect):
    [event] = detect.events(latency())
    [row] = rows_of(detect.answer(latency(), "--format", "csv"))
    assert (row["key"], row["index"], row["time"], row["what"]) == ("", "300", event["time"], "mean")
    assert [int(row["interval_first"]), int(row["interval_last"])] == event["interval"]
    numbers = [float(row[name]) for name in ("before_mean", "after_sd", "statistic")]
    assert numbers == [event["before"]["mean"], event["after"]["sd"], event["statistic"]]
    assert (list(row.items())[-1], event["unusual"]) == (("unusual", "true"), True)


def test_csv_has_a_column_for_each_component(detect):
    frame = latency().with_columns(cpu=-step(600, seed=1))
    [row] = rows_of(detect.answer(frame, "--detector", "mean", "--column", "ms,cpu", "--format", "csv", *SURE))
    assert [float(row["after_mean_0"]), float(row["after_mean_1"])] == pytest.approx([62, -50], abs=0.5)
    assert row["components"] == "0"


@pytest.mark.parametrize("delimiter", ",;\t")
def test_no_cell_of_the_csv_starts_a_formula_however_it_is_split(detect, delimiter):
    done = detect.answer(fleet(dict.fromkeys([*FORMULAS, "-7"], 300)), "--key", "host", "--format", "csv", *SURE)
    assert {"'=1+1", "-7"} <= {row["key"] for row in rows_of(done)}
    assert len(rows_of(done)) == len(FORMULAS) + 1
    cells = [cell.strip('" ') for line in done.stdout.splitlines() for cell in line.split(delimiter)]
    assert not [cell for cell in cells if re.match("[-+=@\uff1d]", cell) and not cell.startswith("-7")]


def test_keys_are_exact_in_json_and_cannot_steer_a_terminal(detect):
    frame = fleet({"a\x1b[2J": 300, "=1": 300})
    assert {event["key"] for event in detect.events(frame, "--key", "host")} == {"a\x1b[2J", "=1"}
    assert "a\\x1b[2J" in detect.answer(frame, "--key", "host").stdout


def test_plot_and_report_come_beside_the_answer(detect, unpainted, tmp_path):
    plot, report = tmp_path / "a.png", tmp_path / "a.html"
    frame = fleet({"<b>web</b>": 200, "db": 400})
    assert len(detect.events(frame, "--key", "host", "--plot", plot, "--report", report, *SURE)) == 2
    assert plot.read_bytes().startswith(b"\x89PNG")
    page = report.read_text()
    assert "data.csv" in page and "&lt;b&gt;web" in page and "<b>web" not in page


def test_a_picture_of_an_unknown_kind(detect, tmp_path):
    assert "png" in detect.refusal(latency(), "--plot", tmp_path / "a.xyz")


@pytest.fixture
def config(tmp_path):
    path = tmp_path / "config.yaml"
    path.write_text(
        "source: {type: kafka, bootstrap_servers: '${NOT_SET_ANYWHERE}', topics: [telemetry]}\n"
        "monitors:\n"
        "  - {name: latency, value: ms, key: host, time: time, detector: {type: mean_variance, windows: [50]}}\n"
        f"state: {{path: {tmp_path / 'state.db'}}}\n"
    )
    return path


def test_a_config_raises_what_a_monitor_raises_and_touches_nothing(detect, config):
    frame = fleet({"a": 200, "b": 400})
    monitor = Monitor(MeanVariance(windows=(50,)))
    expected = monitor.update_many(frame["host"].to_list(), frame["ms"].to_numpy()) + monitor.flush()
    events = detect.events(frame, "-c", config)
    assert [(e["key"], e["kind"], e["index"]) for e in events] == [(e.key, e.kind, e.index) for e in expected]
    assert [(e["monitor"], e["kind"]) for e in events] == [("latency", "alarm"), ("latency", "change")] * 2
    assert {path.name for path in config.parent.iterdir()} == {"config.yaml", "data.csv"}


def test_a_replay_as_a_table_and_as_csv(detect, config):
    frame = fleet({"a": 200})
    headline, _, alarm, change = detect.answer(frame, "-c", config).stdout.splitlines()
    assert headline == "The monitors would have raised 1 alarm, 1 change"
    assert alarm.split()[:3] == ["latency", "a", "alarm"] and "2024-03-01 03:20:00" in change
    rows = rows_of(detect.answer(frame, "-c", config, "--format", "csv"))
    assert [(row["monitor"], row["kind"]) for row in rows] == [("latency", "alarm"), ("latency", "change")]
    assert "nothing" in detect.answer(frame.head(150), "-c", config).stdout


def test_a_replay_takes_the_options_for_reading(detect, config):
    frame = fleet({"a": 200})
    american = frame.with_columns(pl.col("time").dt.to_string("%m/%d/%Y %H:%M"))
    assert "--date-order" in detect.refusal(american, "-c", config)
    assert detect.events(american, "-c", config, "--date-order", "mdy") == detect.events(frame, "-c", config)


def test_a_config_that_does_not_fit(detect, config):
    assert "'host'" in detect.refusal(latency(), "-c", config)
    assert "absent.yaml" in detect.refusal(latency(), "-c", config.with_name("absent.yaml"))


def test_the_report_of_a_replay_has_every_series_and_event_in_the_zone(detect, config, tmp_path, monkeypatch):
    monkeypatch.setattr("streamcpd.plots.report.rendered", lambda *_: b"")  # Figures have their own tests.
    config.write_text(config.read_text().replace("key: host,", "key: host, stale_after: 10m,"))
    calm = fleet({"h": 600}).head(3).join(pl.DataFrame({"n": range(250)}), how="cross")
    calm = calm.with_columns(host=pl.format("h{}", "n")).drop("n")
    frame = pl.concat([fleet({"a": 200}), calm]).sort("time", maintain_order=True)
    detect.answer(frame, "-c", config, "--timezone", "Asia/Tokyo", "--report", tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text()
    assert "of 251 series" in page and "+09:00" in page
    assert ">alarm<" in page and ">change<" in page and ">stale<" in page


def test_the_report_states_the_filters(detect, tmp_path, monkeypatch):
    monkeypatch.setattr("streamcpd.plots.report.rendered", lambda *_: b"")
    detect.answer(latency(), "--direction", "up", "--min-effect", "10%", "--report", tmp_path / "a.html")
    assert "--min-effect 10% --direction up" in (tmp_path / "a.html").read_text()
