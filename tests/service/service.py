"""The service as a process of its own, as users run it."""

import json
import re
import subprocess
import sys
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.servers.process import Process

COMMAND = [sys.executable, "-m", "streamcpd"]


def write_config(path, config):
    path.write_text(yaml.safe_dump(config))
    return path


def run_to_end(command, config, **options):
    return subprocess.run([*COMMAND, command, "-c", config], capture_output=True, text=True, timeout=300, **options)


def parsed(output):
    """The events on whole lines: a process that was killed may have left half of one."""
    return [json.loads(line) for line in output.split("\n")[:-1]]


class Service(Process):
    """``output()`` is its log, and ``printed()`` its events. It serves metrics on a port of its own."""

    def __init__(self, config, folder, name="service", arguments=(), **options):
        metrics = config.get("metrics", {}) | {"address": "127.0.0.1:0"}
        path = write_config(folder / f"{name}.yaml", config | {"metrics": metrics})
        self._events = folder / f"{name}.jsonl"
        with self._events.open("wb") as events:
            command = [*COMMAND, "run", "-c", path, *arguments]
            super().__init__(command, folder / f"{name}.log", **{"stdout": events} | options)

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
