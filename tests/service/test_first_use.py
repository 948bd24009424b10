"""From a file that one has to its changes: ``init``, the words of an idle monitor, and replay."""

import gzip
import io
import json
import logging
import re
import subprocess

import fastavro
import polars as pl
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from streamcpd.cli import app
from streamcpd.config import Config
from streamcpd.config.loading import parse_config
from streamcpd.service import idleness, replay_file
from streamcpd.service.init.writing import as_yaml
from streamcpd.service.reporting import Reporter
from tests.servers.process import wait_until
from tests.servers.prometheus import Prometheus
from tests.service import producers
from tests.service.producers import CHANGE, READING, STEP, fleet, with_lengths
from tests.service.service import COMMAND, parsed, run_to_end, write_config
from tests.service.streams import START, lines
from tests.service.test_engine import Worker

ROWS = list(fleet())


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs in this process, in the test's folder."""
    monkeypatch.chdir(tmp_path)
    for module in ("streamcpd.logs", "streamcpd.cli.check"):
        monkeypatch.setattr(f"{module}.log_to_stderr", lambda *arguments: None, raising=False)
    return lambda *arguments, **options: CliRunner().invoke(app, list(arguments), catch_exceptions=False, **options)


def telegraf(row):
    fields = {"load": row["load"], "served": row["served"], "cpus": 4, "free": row["ts"] % 7, "up": "1 day"}
    return {"fields": fields, "name": "system", "tags": {"host": row["host"]}, "timestamp": row["ts"]}


def container():
    fastavro.writer(
        stream := io.BytesIO(), READING, (row | {"taken": row["ts"] * 1000} for row in ROWS), codec="deflate"
    )
    return stream.getvalue()


def labelled(row, name):
    return {
        "labels": {"__name__": name, "instance": row["host"]},
        "name": name,
        "value": str(row[name]),
        "ts": row["ts"],
    }


def debezium(row):
    source = {
        "connector": "postgresql",
        "name": "shop",
        "table": "hosts",
        "lsn": 8 * row["ts"],
        "txId": row["ts"] % 9999,
    }
    return {
        "before": None,
        "after": row,
        "source": source | {"ts_ms": 1000 * row["ts"]},
        "op": "c",
        "ts_us": 1e6 * row["ts"],
    }


def saved_answer():
    found = {}
    for row in ROWS:
        for name in ("load", "served"):
            found.setdefault((name, row["host"]), []).append([row["ts"], str(row[name])])
    result = [{"metric": {"__name__": name, "instance": host}, "values": found[name, host]} for name, host in found]
    return json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}})


BATCHES = [ROWS[at : at + 3] for at in range(0, len(ROWS), 3)]
FILES = {
    "json lines": lambda: lines(ROWS),
    "json arrays": lambda: lines(BATCHES),
    "json document, newest first": lambda: json.dumps(list(map(telegraf, ROWS[::-1])), indent=1),
    "telegraf batches": lambda: lines({"metrics": list(map(telegraf, batch))} for batch in BATCHES),
    "a metric a message": lambda: lines(labelled(row, name) for row in ROWS for name in ("load", "served")),
    "debezium": lambda: lines(map(debezium, ROWS)),
    "debezium with its schema": lambda: lines({"schema": {"version": 2}, "payload": debezium(row)} for row in ROWS),
    "a saved answer of prometheus": saved_answer,
    "csv": lambda: pl.DataFrame(ROWS).with_columns(pl.from_epoch("ts")).write_csv(separator=";"),
    "csv, utf-16 without a mark": lambda: pl.DataFrame(ROWS).write_csv().encode("utf-16-be"),
    "influx, utf-16": lambda: b"\r\n".join(map(producers.influx, ROWS)).decode().encode("utf-16"),
    "influx, only returns": lambda: b"\r".join(map(producers.influx, ROWS)),
    "otlp json, gzip": lambda: gzip.compress(b"\n".join(producers.otlp(ROWS, as_json=True))),
    "otlp protobuf": lambda: with_lengths(producers.otlp(ROWS)),
    "avro container": container,
}


@pytest.mark.parametrize("form", FILES)
def test_init_writes_a_config_that_finds_the_one_change_and_takes_the_counter_for_one(form, command, tmp_path):
    data = FILES[form]()
    (tmp_path / "data").write_bytes(data if isinstance(data, bytes) else data.encode())
    done = command("init", "data")
    assert done.exit_code == 0 and "rejects" not in done.output, done.output
    text = (tmp_path / "config.yaml").read_text()
    assert len(text.splitlines()) < 25 and ("transform: rate" in text) != form.startswith("otlp"), text
    assert not re.search(r"source\.|lsn|txId", text), text
    assert "ready to run" in command("check").output
    [change] = [raised for raised in replay_file("config.yaml", "data") if raised.event.kind == "change"]
    assert "web-1" in change.labels.values() and abs(change.event.time - CHANGE) <= STEP


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_saved_answer_has_the_series_that_a_config_for_prometheus_would_follow(encoding, command, tmp_path):
    source = {"type": "prometheus", "url": "${UNSET}", "queries": {"busy": "load{job='a'}", "served": "served"}}
    write_config(tmp_path / "config.yaml", {"source": source, "monitors": [{"name": "m", "where": {"name": "busy"}}]})
    (tmp_path / "answer.json").write_text(saved_answer(), encoding)
    [change] = [raised.event for raised in replay_file("config.yaml", "answer.json") if raised.event.kind == "change"]
    assert change.key == 'busy{instance="web-1"}' and abs(change.time - CHANGE) <= STEP
    for arguments in (["detect", "answer.json", "-c", "config.yaml"], ["backtest", "answer.json"]):
        assert command(*arguments).exit_code == 0


def test_init_watches_a_request_log_by_the_minute(command, tmp_path):
    log = [row | {"request_id": f"r{n}", "path": f"/{n % 5}"} for n, row in enumerate(producers.requests())]
    (tmp_path / "log.jsonl").write_text(lines(log))
    assert command("init", "log.jsonl").exit_code == 0
    changes = [raised for raised in replay_file("config.yaml", "log.jsonl") if raised.event.kind == "change"]
    assert sorted((one.monitor, one.event.key) for one in changes) == [("errors", "web-1"), ("ms-p95", "web-1")]
    assert [one.event.time for one in changes] == pytest.approx([START + 300 * 60] * 2, abs=180)


def test_init_overwrites_nothing_unasked(command, tmp_path):
    (tmp_path / "data").write_text(lines(ROWS[:60]))
    (config := tmp_path / "config.yaml").write_text("mine")
    for arguments in (["data"], ["data", "-o", "data", "--force"], ["missing", "--force"]):
        assert command("init", *arguments).exit_code == 2
    piped = command("init", "-", "-o", "-", input=lines(ROWS[:60]))
    assert yaml.safe_load(piped.stdout)["source"]["type"] == "stdin"
    assert (config.read_text(), (tmp_path / "data").read_text()) == ("mine", lines(ROWS[:60]))
    assert command("init", "data", "--force").exit_code == 0 and "monitors:" in config.read_text()


@pytest.mark.parametrize(("path", "header"), [("?token=sesame", "Accept: */*"), ("", "X-Api-Key: sesame")])
def test_a_config_that_holds_a_key_is_for_its_owner_alone(path, header, command, tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with Prometheus() as server:
        done = command("init", "--prometheus", server.url + path, "--query", "vector(1)", "--http-header", header)
    assert "sesame" not in done.output and "streamcpd backtest -c config.yaml --since 7d" in done.output
    assert (tmp_path / "config.yaml").stat().st_mode & 0o077 == 0


@settings(max_examples=200, derandomize=True, deadline=None)
@given(
    st.text(min_size=1, max_size=6)
    | st.sampled_from(["${HOME}", "$${HOME}", "${", "null", "010", "1e3", "a:\xa0b", "~", '"\\', "'\""])
)
def test_a_fields_name_stays_text_in_the_config(name):
    text = as_yaml(name, {"type": "stdin"}, [{"name": name, "key": [name], "where": {name: name}}])
    [monitor] = parse_config(text, "draft").monitors
    assert (monitor.name, monitor.key, monitor.where) == (name, [name], {name: [name]})


BATCH = {"metrics": [telegraf(ROWS[0])]}
CPU = {"name": "cpu", "where": {"name": "cpu"}, "value": "fields.load"}


def test_an_idle_monitor_says_so_once_with_what_it_saw_and_again_when_that_ends(caplog):
    caplog.set_level(logging.INFO)
    worker = Worker([CPU, CPU | {"name": "busy", "where": {"name": "system"}}])
    reporter = Reporter(Config(source={"type": "stdin"}, monitors=worker.monitors), 0)
    for count, warnings in ((10, 0), (1000, 1), (1000, 1)):
        reporter.count(worker.feed([telegraf(ROWS[0])] * count), "message")
        assert len(caplog.messages) == warnings
    reporter.count(worker.feed([telegraf(ROWS[0]) | {"name": "cpu"}]), "message")
    warning, relief = caplog.messages
    assert "cpu has matched nothing in 1,010 messages" in warning and "name is 'system'" in warning
    assert "'fields.load'" in warning and "cpu has now found" in relief


def test_it_says_so_even_if_no_more_messages_come(caplog, monkeypatch):
    monkeypatch.setattr(idleness, "SECONDS_TO_WAIT", 0.01)
    worker = Worker([CPU])
    reporter = Reporter(Config(source={"type": "stdin"}, monitors=worker.monitors), 0)
    reporter.count(worker.feed([BATCH]), "message")
    wait_until(lambda: reporter.show([], None) or "set source.each: metrics" in caplog.text, "the warning", timeout=30)


@pytest.mark.parametrize(
    ("text", "monitor", "words"),
    [
        (lines([BATCH] * 3), CPU, "set source.each: metrics"),
        (lines([telegraf(ROWS[0])] * 3), CPU, "name is 'system'"),
        (lines([{"value": None}] * 3), {"name": "m"}, "value"),
        ("cpu,host=a idle=97 1700000000\ncpu,host=a idle=98 1700000010\n", CPU, "set source.format: influx"),
    ],
)
def test_a_file_of_which_nothing_can_be_used_is_refused(text, monitor, words, command, tmp_path):
    (tmp_path / "data").write_text(text)
    write_config(tmp_path / "config.yaml", {"source": {"type": "file", "path": "data"}, "monitors": [monitor]})
    for done in (command("check"), command("detect", "data", "-c", "config.yaml")):
        assert done.exit_code == 2 and words in done.output and "ready" not in done.output, done.output


@pytest.mark.parametrize("name", ["run", "check"])
def test_so_is_standard_input(name, tmp_path):
    config = write_config(tmp_path / "config.yaml", {"source": {"type": "stdin"}, "monitors": [CPU]})
    done = run_to_end(name, config, input=lines([BATCH] * 3))
    assert done.returncode == 2 and "set source.each: metrics" in done.stdout + done.stderr


def nested(row):
    return {"a": [{"b": row["load"]}], "tags": {"host": row["host"]}, "ts": row["ts"]}


@pytest.mark.parametrize(
    ("source", "monitor", "data"),
    [
        ({}, {"value": "a.0.b", "key": "tags", "time": "ts"}, lambda: lines(map(nested, ROWS)).encode()),
        ({"format": "otlp"}, {}, lambda: with_lengths(producers.otlp(ROWS))),
    ],
    ids=["a path through an array", "otlp protobuf"],
)
def test_replay_gives_the_events_of_run(source, monitor, data, command, tmp_path):
    write_config(
        tmp_path / "config.yaml", {"source": {"type": "stdin", **source}, "monitors": [{"name": "m", **monitor}]}
    )
    ran = subprocess.run([*COMMAND, "run"], input=(data := data()), capture_output=True, timeout=300)
    replayed = command("detect", "-", "-c", "config.yaml", "--format", "json", input=data)
    wanted = [event | {"id": None} for event in parsed(ran.stdout.decode())]
    assert [event | {"id": None} for event in json.loads(replayed.stdout)] == wanted and wanted


def test_replay_draws_the_aggregates_and_the_rates_with_the_changes_that_it_prints(command, tmp_path):
    log = [row | {"host": f"<{row['host']}>"} for row in producers.requests(a_minute=20)]
    (tmp_path / "log.jsonl").write_text(lines(log))
    slow = {"name": "slow", "key": "host", "value": "ms", "every": "1m", "aggregate": "p95"}
    failing = {"name": "failing", "where": {"status": 503}, "detector": {"type": "rate", "windows": ["30m"]}}
    write_config(tmp_path / "config.yaml", {"monitors": [slow, failing]})
    done = command("detect", "log.jsonl", "-c", "config.yaml", "--plot", "a.svg", "--report", "a.html")
    assert done.exit_code == 0 and "2 changes" in done.stdout, done.output
    page = (tmp_path / "a.html").read_text()
    assert "2 changes in 2 of 3 series" in page and "slow &lt;web-1&gt;" in page and "<web-1>" not in page
    assert (tmp_path / "a.svg").stat().st_size > 10_000
