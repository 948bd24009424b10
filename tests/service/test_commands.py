"""``streamcpd run`` and ``check`` without a broker."""

import json
import os
import pty
import signal
import socket
import sqlite3
import subprocess
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import yaml

from streamcpd.errors import InputError
from streamcpd.ingest.options import ReadOptions
from streamcpd.service import replay_file
from streamcpd.service.state.file import StateFile
from tests.service.service import Service, parsed, run_to_end, write_config
from tests.service.streams import LATENCY, START, by_series, expected, lines, of_kind, telemetry

DEMO = yaml.safe_load((Path(__file__).resolve().parents[2] / "config.yaml").read_text())


def on_file(folder, name="data.jsonl", **sections):
    config = {"source": {"type": "file", "path": str(folder / name)}, "monitors": [LATENCY]} | sections
    return config, write_config(folder / "config.yaml", config)


def as_csv(rows):
    return "host,ts,ms\n" + "".join(f"{row['host']},{row['ts']},{row['ms']}\n" for row in rows)


def test_the_demo_shows_changes_and_an_incident_serves_metrics_and_stops_on_sigterm(tmp_path):
    with Service(DEMO, tmp_path) as service:
        service.logged("demo: ")
        began = time.time()
        service.wait_until(lambda: "db-1" in service.get("/page/state")[1].partition('"open":[')[2], "a page", 300)
        [trouble] = [one for one in json.loads(service.get("/page/state")[1])["open"] if one["where"] == "db-1"]
        assert trouble["paged"] and trouble["started"] - began < 60
        assert service.get("/readyz")[0] == 200
        assert service.metric("streamcpd_events_total", kind="stale") == [0]
        assert service.stop() == 0
    changes = {(one["key"], one["index"]) for one in of_kind("change", service.printed())}
    assert ('requests{host="cache-1"}', 3700) in changes
    assert "stopped. samples:" in service.output()


def test_on_a_terminal_the_lines_are_for_people_and_ctrl_c_is_clean(tmp_path):
    screen, terminal = pty.openpty()
    with Service(DEMO, tmp_path, stdout=terminal, env=os.environ | {"NO_COLOR": "1"}) as service, open(screen) as shown:
        os.close(terminal)
        line = next(line for line in shown if "CHANGE" in line and "requests" in line and "UNUSUAL" in line)
        assert service.stop(signal.SIGINT) == 0
    assert "CHANGE   fleet requests{host=" in line and " mean " in line and " -> " in line
    assert "Traceback" not in service.output()


def test_standard_input_is_flushed_and_bad_lines_are_logged_at_a_bounded_rate(tmp_path):
    rows = telemetry(520)
    text = lines(rows[:100]) + "oops\n" * 5000 + "\n" + "x" * 3_000_000 + "\r\n" + lines(rows[100:]).rstrip()
    config = write_config(tmp_path / "config.yaml", {"source": {"type": "stdin"}, "monitors": [LATENCY]})
    done = run_to_end("run", config, input=text)
    assert done.returncode == 0, done.stderr
    assert by_series(parsed(done.stdout)) == expected(rows, flush=True) != expected(rows)
    assert "message 101: monitor latency skips it (malformed)" in done.stderr
    assert "rejected: 5,000 malformed, 1 too_large" in done.stderr and done.stderr.count("skips it") == 2


def test_an_open_pipe_that_falls_silent_goes_stale_and_its_state_is_kept(tmp_path):
    rows = telemetry(520, hosts=1)
    config = {"source": {"type": "stdin"}, "monitors": [LATENCY | {"stale_after": "500ms"}]}
    config["state"] = {"path": str(tmp_path / "state.db")}
    with Service(config, tmp_path, stdin=subprocess.PIPE) as service, service.popen.stdin as pipe:
        pipe.write(lines(rows[:240]).encode())
        pipe.flush()
        service.wait_until(lambda: of_kind("stale", service.printed()), "a stale event", 300)
        assert service.stop() == 0
    done = run_to_end("run", write_config(tmp_path / "config.yaml", config), input=lines(rows[240:]))
    events = service.printed() + parsed(done.stdout)
    assert by_series([event for event in events if event["kind"] != "stale"]) == expected(rows, flush=True)


def test_a_file_resumes_after_a_kill(tmp_path):
    rows = telemetry(12_000)
    (tmp_path / "data.csv").write_text(as_csv(rows))
    config, path = on_file(tmp_path, "data.csv", state={"path": str(tmp_path / "state.db")})
    # The pipe holds it up, so that it is killed in the middle of its events.
    with Service(config, tmp_path, stdout=subprocess.PIPE) as service, service.popen.stdout as pipe:
        before = [json.loads(pipe.readline())]
        while before[-1]["detected_index"] < 4000:
            before.append(json.loads(pipe.readline()))
        assert service.kill() == -signal.SIGKILL
    done = run_to_end("run", path)
    after = parsed(done.stdout)
    assert "resuming after" in done.stderr and after[0]["detected_index"] > 3000
    assert by_series({event["id"]: event for event in before + after}.values()) == expected(rows, flush=True)
    assert [raised.id for raised in replay_file(path, tmp_path / "data.csv")][-len(after) :] == [e["id"] for e in after]


def test_a_file_may_grow_and_another_file_starts_afresh(tmp_path):
    rows, data = telemetry(900, hosts=1), tmp_path / "data.jsonl"
    _, path = on_file(tmp_path, state={"path": str(tmp_path / "state.db")})
    events = []
    for length in (400, 900):
        data.write_text(lines(rows[:length]))
        events += parsed(run_to_end("run", path).stdout)
    assert [event["index"] for event in of_kind("change", events)] == [250, 500, 750]

    other = telemetry(1000, hosts=1, seed=1)
    data.write_text(lines(other))
    done = run_to_end("run", path)
    assert "starts afresh" in done.stderr and by_series(parsed(done.stdout)) == expected(other, flush=True)


@pytest.mark.parametrize("name", ["stdin", "batches.json", "table.csv"])
def test_a_series_keeps_its_scale_across_a_restart_whichever_unit_comes_next(name, tmp_path):
    rows = telemetry(240, hosts=1)
    early = [row | {"ms": f"{row['ms']} s"} for row in rows[:120]] + [rows[119] | {"ms": "slow"}]
    late = [row | {"ms": f"{round(1000 * row['ms'])} ms"} for row in rows[120:]]
    config, path = on_file(tmp_path, name, state={"path": str(tmp_path / "state.db")})
    if name == "stdin":
        write_config(path, config | {"source": {"type": "stdin"}})
    for so_far, new in ((early, early), (early + late, late)):
        (tmp_path / name).write_text(as_csv(so_far) if name == "table.csv" else lines([row] for row in so_far))
        done = run_to_end("run", path, input=lines(new))
        assert (done.returncode, done.stdout) == (0, ""), done.stderr
    assert ("starts afresh" if name == "table.csv" else "resuming after") in done.stderr


def test_a_state_file_that_cannot_be_used_is_named_and_left_alone(tmp_path):
    path = tmp_path / "state.db"
    with closing(StateFile(path)), pytest.raises(InputError, match="another process is using it"):
        StateFile(path)
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("INSERT INTO records VALUES ('0', 'progress', 'rubbish')")
    before = path.read_bytes()
    (tmp_path / "data.jsonl").write_text(lines(telemetry(5)))
    done = run_to_end("run", on_file(tmp_path, state={"path": str(path)})[1])
    assert (done.returncode, path.read_bytes()) == (2, before)
    assert "damaged" in done.stderr and "delete that file" in done.stderr and "Traceback" not in done.stderr
    path.write_text("not a database, " * 20)
    with pytest.raises(InputError, match="damaged, or no state file"):
        StateFile(path)


def test_a_metrics_port_that_is_taken_is_one_clear_message(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        config = DEMO | {"metrics": {"address": f"127.0.0.1:{holder.getsockname()[1]}"}}
        done = run_to_end("run", write_config(tmp_path / "config.yaml", config))
    assert done.returncode == 2 and "already in use" in done.stderr and len(done.stderr.splitlines()) == 1


def test_check_on_a_file(tmp_path):
    (tmp_path / "data.csv").write_text(as_csv(telemetry(10)))
    done = run_to_end("check", on_file(tmp_path, "data.csv")[1])
    assert done.returncode == 0 and "finds 60 inputs for 6 series" in done.stdout, done.stderr


@pytest.mark.parametrize("form", ["csv", "nested", "broken lines", "german"])
def test_replay_file_gives_the_librarys_events_whatever_the_form(tmp_path, form):
    rows, monitor, options = telemetry(600), LATENCY, None
    if form == "nested":
        text = lines({"tags": {"host": row["host"]}, "ts": row["ts"] * 1000, "v": [0, row["ms"]]} for row in rows)
        monitor = LATENCY | {"key": "tags.host", "value": "v.1"}
    elif form == "broken lines":
        text = lines(rows[:50]) + '{"host": "cut sho\n' + lines(rows[50:])
    elif form == "german":
        text, options = as_csv(rows).replace(",", ";").replace(".", ","), ReadOptions(decimal=",")
    else:
        text = as_csv(rows[:50]) + f"web-0,{START + 8},broken\n" + as_csv(rows[50:]).partition("\n")[2]
    (tmp_path / "data").write_text(text)
    kafka = {"type": "kafka", "bootstrap_servers": "${NOT_SET_ANYWHERE}"}
    config = write_config(tmp_path / "config.yaml", {"source": kafka, "monitors": [monitor]})
    found = replay_file(config, tmp_path / "data", options)
    assert by_series([raised.record() for raised in found]) == expected(rows, flush=True)


def test_in_a_file_a_gap_in_the_times_is_stale(tmp_path):
    rows = [row for row in telemetry(200, hosts=2) if row["host"] == "web-0" or 0 <= (row["ts"] - START) % 100 < 50]
    (tmp_path / "data.csv").write_text(as_csv(rows))
    config = write_config(tmp_path / "config.yaml", {"monitors": [LATENCY | {"stale_after": 30}]})
    stale = of_kind("stale", [raised.record() for raised in replay_file(config, tmp_path / "data.csv")])
    assert [(event["key"], event["time"] - START) for event in stale] == [("web-1", 49), ("web-1", 149)]


def test_a_file_of_several_series_is_refused_for_a_monitor_without_a_key(tmp_path):
    (tmp_path / "data.csv").write_text(as_csv(telemetry(50)))
    config = write_config(tmp_path / "config.yaml", {"monitors": [LATENCY | {"key": None}]})
    with pytest.raises(InputError, match="several series, told apart by host"):
        replay_file(config, tmp_path / "data.csv")


def test_a_bare_column_of_times_is_a_stream_of_events(tmp_path):
    times = np.cumsum(np.random.default_rng(0).exponential(np.repeat([0.2, 0.05], [5000, 10_000])))
    np.savetxt(tmp_path / "times.txt", times, "%.4f")
    config = write_config(tmp_path / "config.yaml", {"monitors": [{"name": "clicks", "detector": "rate"}]})
    [change] = of_kind("change", [raised.record() for raised in replay_file(config, tmp_path / "times.txt")])
    assert change["time"] == pytest.approx(times[5000], abs=5)


def test_a_column_that_is_not_there_is_an_error_that_lists_those_that_are(tmp_path):
    (tmp_path / "data.jsonl").write_text(lines(telemetry(5)))
    config = write_config(tmp_path / "config.yaml", {"monitors": [LATENCY | {"value": "millis"}]})
    with pytest.raises(InputError, match=r"millis is missing.*'ms'"):
        replay_file(config, tmp_path / "data.jsonl")
