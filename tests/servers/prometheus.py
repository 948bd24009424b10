"""A real Prometheus, VictoriaMetrics, node exporter and Alertmanager, and the tools that come with them."""

import json
import shutil
import subprocess
import tempfile
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path

import yaml

from tests.servers.process import Process, free_port, unavailable

# A proxy named in the environment must not get requests for loopback.
_opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def get(url):
    """The status and text of the answer to a GET, whatever the status."""
    try:
        with _opener.open(url, timeout=30) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()


def _program(*names):
    for name in names:
        if path := shutil.which(name):
            return path
    unavailable(f"{names[0]} is missing: apt-get install prometheus prometheus-alertmanager victoria-metrics")


def run_tool(name, *arguments, stdin=None):
    """Run promtool or amtool and return its output. Any exit status but 0 fails the test."""
    command = [_program(name), *map(str, arguments)]
    done = subprocess.run(command, input=stdin, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, f"{' '.join(command)}:\n{done.stdout}{done.stderr}"
    return done.stdout


def backfill(storage, openmetrics):
    """Write history into the folder `storage`, from OpenMetrics text (times in seconds, `# EOF` at the end)."""
    Path(storage).mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile("w", encoding="utf-8") as file:
        file.write(openmetrics)
        file.flush()
        # Long blocks, because promtool reads the whole input again for each.
        run_tool(
            "promtool", "tsdb", "create-blocks-from", "--max-block-duration=500h", "openmetrics", file.name, storage
        )


class _Server:
    """Runs for the length of a `with` block, at `url`."""

    def __init__(self, config):
        self.address = f"127.0.0.1:{free_port()}"
        self.url = f"http://{self.address}"
        self._config = config

    def __enter__(self):
        self._folder = Path(tempfile.mkdtemp(prefix="streamcpd-prometheus-"))
        self.process = None
        try:
            self.process = Process([*self._command(), *self._options()], self._folder / "log")
            self.process.wait_until(self._is_ready, f"{type(self).__name__} to start")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception):
        if self.process:
            self.process.kill()
        shutil.rmtree(self._folder)

    def _options(self):
        config = self._folder / "config.yml"
        config.write_text(yaml.safe_dump(self._config))
        return [f"--config.file={config}", f"--web.listen-address={self.address}"]

    def _is_ready(self):
        try:
            return get(f"{self.url}/-/ready")[0] == 200
        except OSError:
            return False


class Prometheus(_Server):
    """`config` is its configuration as a dict. `storage` is a folder that `backfill` has filled."""

    def __init__(self, config=None, *, storage=None):
        super().__init__(config or {})
        self._storage = storage

    def _command(self):
        return [
            _program("prometheus"),
            f"--storage.tsdb.path={self._storage or self._folder / 'data'}",
            "--storage.tsdb.retention.time=100y",
            "--rules.alert.resend-delay=1s",
        ]

    def api(self, path, **parameters):
        status, text = get(f"{self.url}/api/v1/{path}?{urllib.parse.urlencode(parameters)}")
        assert status == 200, f"{path} {parameters}: {text}"
        return json.loads(text)["data"]

    def query(self, expression):
        """The present value of a PromQL expression, as a list of (labels, value)."""
        result = self.api("query", query=expression)["result"]
        return [(series["metric"], float(series["value"][1])) for series in result]


class VictoriaMetrics(_Server):
    """`config` is a list of its flags."""

    def _command(self):
        return [_program("victoria-metrics"), f"-storageDataPath={self._folder / 'data'}", "-memory.allowedBytes=200MB"]

    def _options(self):
        return [f"-httpListenAddr={self.address}", *self._config]

    def add(self, series):
        """`series` maps a selector to its (times, values). NaN is no sample."""
        rows = [(name, value, at) for name, columns in series.items() for at, value in zip(*columns, strict=True)]
        text = "".join(f"{name} {value:.6g} {at * 1000:.0f}\n" for name, value, at in rows if value == value)
        self.post("import/prometheus", text.encode())
        self.flush()

    def post(self, route, body):
        _opener.open(f"{self.url}/api/v1/{route}", body, timeout=60).close()

    def flush(self):
        get(f"{self.url}/internal/force_flush")


class NodeExporter(_Server):
    def _command(self):
        return [_program("prometheus-node-exporter")]

    def _options(self):
        return [f"--web.listen-address={self.address}"]


class Alertmanager(_Server):
    """`config` is its configuration as a dict."""

    def _command(self):
        program = _program("prometheus-alertmanager", "alertmanager")
        # The empty address turns off gossip, which would listen on every interface.
        return [program, f"--storage.path={self._folder / 'data'}", "--cluster.listen-address="]

    def alerts(self):
        """Those that fire."""
        status, text = get(f"{self.url}/api/v2/alerts")
        assert status == 200, text
        return json.loads(text)
