"""The service as a process of its own, as users run it."""

import json
import re
import subprocess
import sys
from tempfile import NamedTemporaryFile
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.servers.process import Process
from tests.service.forked import Forked

COMMAND = [sys.executable, "-m", "streamcpd"]


def write_config(path, config):
    path.write_text(yaml.safe_dump(config))
    return path


def run_to_end(command, config, **options):
    arguments = [command, "-c", config]
    if "input" in options:
        return subprocess.run([*COMMAND, *arguments], capture_output=True, text=True, timeout=300, **options)
    with NamedTemporaryFile("r") as stdout, NamedTemporaryFile("r") as stderr:
        process = Forked(arguments, stdout.name, stderr.name, **options)
        try:
            return subprocess.CompletedProcess(arguments, process.wait(300), stdout.read(), stderr.read())
        finally:
            process.kill()


def parsed(output):
    """The events on whole lines: a process that was killed may have left half of one."""
    return [json.loads(line) for line in output.split("\n")[:-1]]


class Service(Process):
    """``output()`` is its log, and ``printed()`` its events. It serves metrics on a port of its own."""

    def __init__(self, config, folder, name="service", arguments=(), forked=False, **options):
        metrics = config.get("metrics", {}) | {"address": "127.0.0.1:0"}
        path = write_config(folder / f"{name}.yaml", config | {"metrics": metrics})
        self._events, self._forked = folder / f"{name}.jsonl", forked and not options.keys() & {"stdin", "stdout"}
        with self._events.open("wb") as events:
            super().__init__(["run", "-c", path, *arguments], folder / f"{name}.log", **{"stdout": events} | options)

    def _launch(self, command, stdin, stdout, stderr, **options):
        if self._forked:
            return Forked(command, stdout.name, stderr.name, **options)
        return subprocess.Popen([*COMMAND, *command], stdin=stdin, stdout=stdout, stderr=stderr, **options)

    def printed(self):
        return parsed(self._events.read_text())

    def logged(self, pattern):
        return self.wait_until(lambda: re.search(pattern, self.output()), f"{pattern!r} in the log", timeout=300)

    @property
    def url(self):
        return self.logged(r"(?s).*metrics are at (\S+)/metrics")[1]  # the last, after a reload

    def get(self, path):
        try:
            with build_opener(ProxyHandler({})).open(self.url + path, timeout=30) as answer:
                return answer.status, answer.read().decode()
        except HTTPError as error:
            return error.code, ""

    def wait_until_ready(self):
        self.wait_until(lambda: self.get("/readyz")[0] == 200, "readiness", timeout=300)
        return self

    def metric(self, name, **labels):
        """The values of the series that have these labels."""
        families = text_string_to_metric_families(self.get("/metrics")[1])
        samples = (sample for family in families for sample in family.samples if sample.name == name)
        return [sample.value for sample in samples if sample.labels.items() >= labels.items()]
