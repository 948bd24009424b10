"""Apicurio Registry, which has Confluent's API, and a proxy that gives it a login and outages."""

import base64
import fcntl
import http.client
import shutil
import subprocess
import tarfile
import tempfile
import threading
from contextlib import closing, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from tests.servers.process import CACHE, Process, free_port, unavailable

VERSION = "2.3.1.Final"
HOME = CACHE / f"apicurio-{VERSION}"
API = "/apis/ccompat/v6"


def fetch():
    if not shutil.which("java") or not (HOME.exists() or shutil.which("mvn")):
        unavailable("The schema registry needs Java and Maven: apt-get install default-jre-headless maven")
    CACHE.mkdir(exist_ok=True)
    with (CACHE / "apicurio.lock").open("w") as lock, tempfile.TemporaryDirectory(dir=CACHE) as folder:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not HOME.exists():
            artifact = f"-Dartifact=io.apicurio:apicurio-registry-app:{VERSION}:tar.gz:all"
            goal = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy"
            command = ["mvn", "--batch-mode", "--quiet", goal, artifact, f"-DoutputDirectory={folder}"]
            if (maven := subprocess.run(command, cwd=folder, capture_output=True, text=True)).returncode:
                unavailable(f"Maven could not fetch Apicurio Registry:\n{maven.stdout[-2000:]}")
            with tarfile.open(next(Path(folder).glob("*.tar.gz"))) as archive:
                archive.extractall(Path(folder, "app"), filter="data")
            Path(folder, "app").rename(HOME)


def _get(port, path):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
        connection.request("GET", path)
        answer = connection.getresponse()
        return answer.status, answer.read()


@contextmanager
def running_registry(folder):
    """An empty registry in memory. Gives its process, which has ``port`` and ``url``."""
    fetch()
    port = free_port()
    java = ["java", "-Xmx256m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-Dquarkus.http.host=127.0.0.1"]
    command = [*java, f"-Dquarkus.http.port={port}", "-jar", next(HOME.glob("*-runner.jar"))]

    def answers():
        with suppress(OSError):
            return _get(port, f"{API}/subjects")[0] == 200

    with Process(command, Path(folder, "registry.log"), cwd=folder) as process:
        process.wait_until(answers, "the registry")
        process.port, process.url = port, f"http://127.0.0.1:{port}{API}"
        yield process


class Proxy(ThreadingHTTPServer):
    """Wants a login. While ``failure`` is a status it answers with that, and while it is 0 it hangs up."""

    USER, PASSWORD = "worker", "s3cret:/@"

    def __init__(self, registry):
        super().__init__(("127.0.0.1", 0), _Forwarding)
        self.registry, self.failure, self.asked = registry, None, []
        self.url = f"http://127.0.0.1:{self.server_port}{API}"
        self.section = {"url": self.url, "username": self.USER, "password": self.PASSWORD}
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def __exit__(self, *exception):
        self.shutdown()
        self.server_close()


class _Forwarding(BaseHTTPRequestHandler):
    def do_GET(self):
        proxy = self.server
        proxy.asked.append(self.path)
        if proxy.failure == 0:
            return
        login = "Basic " + base64.b64encode(f"{proxy.USER}:{proxy.PASSWORD}".encode()).decode()
        refusal = proxy.failure or (401 if self.headers["Authorization"] != login else None)
        status, body = (refusal, b"<html>No</html>") if refusal else _get(proxy.registry.port, self.path)
        self.send_response(status)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass
