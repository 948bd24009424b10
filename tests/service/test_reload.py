"""SIGHUP, in a worker that reads standard input and has no state file."""

import signal
import socket
import subprocess

import yaml

from tests.service.service import Service, write_config
from tests.service.streams import LATENCY, by_series, expected, lines, telemetry


def test_a_reload_keeps_what_was_learnt_and_a_bad_config_changes_nothing(tmp_path):
    rows, path = telemetry(600, hosts=2), tmp_path / "service.yaml"
    config = {"source": {"type": "stdin"}, "monitors": [LATENCY]}
    with Service(config, tmp_path, stdin=subprocess.PIPE) as service, socket.create_server(("127.0.0.1", 0)) as taken:
        config = yaml.safe_load(path.read_text())

        def send(some, total):
            service.popen.stdin.write(lines(some).encode())
            service.popen.stdin.flush()
            service.wait_until(lambda: service.metric("streamcpd_samples_total", monitor="latency") == [total], "rows")

        def reload(changes, answer, starts):
            write_config(path, config | changes)
            service.popen.send_signal(signal.SIGHUP)
            service.logged(answer)
            service.wait_until(lambda: service.output().count("metrics are at") == starts, "the next start")
            service.wait_until_ready()

        service.wait_until_ready()
        send(rows[:400], 400)
        reload({"monitors": [LATENCY | {"kye": "host"}]}, "stays in force: .*did you mean 'key'", 1)
        reload({"source": {"type": "demo"}}, "stays in force: source: standard input", 1)
        reload({"metrics": {"address": f"127.0.0.1:{taken.getsockname()[1]}"}}, "stays in force: .*in use", 2)
        send(rows[400:480], 80)
        reload({"monitors": [LATENCY, LATENCY | {"name": "added"}]}, "going on with the new config", 3)
        send(rows[480:], len(rows) - 480)
        assert service.metric("streamcpd_samples_total", monitor="added") == [len(rows) - 480]
    assert by_series(service.printed(), "latency") == expected(rows)
