"""A single-node Apache Kafka (KRaft). `python -m tests.servers.kafka` runs one on 127.0.0.1:9092."""

import argparse
import fcntl
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.servers.process import CACHE, Process, free_port, is_listening, unavailable

VERSION = "4.1.2"
JARS = CACHE / f"kafka-{VERSION}"

POM = f"""<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>streamcpd</groupId><artifactId>broker</artifactId><version>0</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId><version>{VERSION}</version>
    </dependency>
    <dependency><groupId>org.slf4j</groupId><artifactId>slf4j-api</artifactId><version>2.0.17</version></dependency>
    <dependency><groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>2.0.17</version></dependency>
  </dependencies>
</project>
"""

# One node, and internal topics that are quick to create.
SETTINGS = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "broker.heartbeat.interval.ms": 500,
    "broker.session.timeout.ms": 6000,
    "log.cleaner.dedupe.buffer.size": 8 << 20,
    "log.index.size.max.bytes": 1 << 20,
}


class KafkaUnavailable(RuntimeError):
    pass


def fetch():
    """Resolve the broker's jars once. Callers that come at the same time wait for the first."""
    if not shutil.which("java") or not (JARS.exists() or shutil.which("mvn")):
        raise KafkaUnavailable("Kafka needs Java 17 or later and Maven: apt-get install default-jre-headless maven")
    CACHE.mkdir(exist_ok=True)
    with (CACHE / "kafka.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if JARS.exists():
            return
        print(f"Fetching Apache Kafka {VERSION} with Maven", file=sys.stderr)
        with tempfile.TemporaryDirectory(dir=CACHE) as folder:
            Path(folder, "pom.xml").write_text(POM)
            goal = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies"
            command = ["mvn", "--batch-mode", "--quiet", goal, "-DincludeScope=runtime", "-DoutputDirectory=jars"]
            maven = subprocess.run(command, cwd=folder, capture_output=True, text=True)
            if maven.returncode:
                raise KafkaUnavailable(f"Maven could not fetch Kafka {VERSION}:\n{maven.stdout[-2000:]}")
            Path(folder, "jars").rename(JARS)


class KafkaBroker:
    """A broker with empty topics for the length of a `with` block. Clients connect to `address`.

    `settings` are broker properties. `listeners` adds ports, as `{"SASL_SSL": port}`.
    `quick_start=False` gives the JVM its optimising compiler, for benchmarks.
    """

    def __init__(self, port=None, *, settings=None, listeners=None, quick_start=True):
        self.port = port or free_port()
        self.address = f"127.0.0.1:{self.port}"
        self._settings = settings or {}
        self._listeners = {"PLAINTEXT": self.port, **(listeners or {})}
        self._jvm_options = ["-XX:TieredStopAtLevel=1"] if quick_start else []
        self.process = None

    def __enter__(self):
        try:
            fetch()
        except KafkaUnavailable as error:
            unavailable(str(error))
        self._folder = Path(tempfile.mkdtemp(prefix="streamcpd-kafka-"))
        try:
            self._format()
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception):
        if self.process:
            self.process.kill()
        shutil.rmtree(self._folder)

    def start(self):
        """Start the broker, or start it again with its data after `stop`."""
        self.process = process = Process(self._java("kafka.Kafka", self._properties), self._folder / "broker.log")
        process.wait_until(lambda: "Kafka Server started" in process.output(), "Kafka to start", timeout=240)

    def stop(self):
        self.process.stop()

    @property
    def _properties(self):
        return self._folder / "server.properties"

    def _java(self, *arguments):
        logging = {"defaultLogLevel": "warn", "log.kafka.server.KafkaRaftServer": "info", "showDateTime": "true"}
        return [
            *("java", "-Xms128m", "-Xmx768m", "-XX:+UseSerialGC", "-XX:-UsePerfData", *self._jvm_options),
            *(f"-Dorg.slf4j.simpleLogger.{name}={value}" for name, value in logging.items()),
            *("-cp", f"{JARS}/*", *arguments),
        ]

    def _format(self):
        controller = f"127.0.0.1:{free_port()}"
        listeners = ",".join(f"{name}://127.0.0.1:{port}" for name, port in self._listeners.items())
        settings = SETTINGS | {
            "listeners": f"{listeners},CONTROLLER://{controller}",
            "advertised.listeners": listeners,
            "listener.security.protocol.map": ",".join(
                ["CONTROLLER:PLAINTEXT", *(f"{n}:{n}" for n in self._listeners)]
            ),
            "controller.quorum.voters": f"1@{controller}",
            "log.dirs": self._folder / "data",
        }
        self._properties.write_text("".join(f"{k}={v}\n" for k, v in (settings | self._settings).items()))
        command = self._java(
            "kafka.tools.StorageTool", "format", "-t", "c3RyZWFtY3BkLWthZmthMQ", "-c", self._properties
        )
        formatted = subprocess.run(command, capture_output=True, text=True)
        if formatted.returncode:
            raise RuntimeError(f"could not format Kafka's storage:\n{formatted.stdout}{formatted.stderr}")


def main():
    parser = argparse.ArgumentParser(description="Run a single-node Apache Kafka until Ctrl-C. Its data is not kept.")
    parser.add_argument("--port", type=int, default=9092)
    parser.add_argument("--fetch", action="store_true", help="only resolve the jars")
    options = parser.parse_args()
    try:
        fetch()
    except KafkaUnavailable as error:
        sys.exit(str(error))
    if options.fetch:
        return
    if is_listening(options.port):
        sys.exit(f"Something already listens on 127.0.0.1:{options.port}. Stop it, or choose another --port.")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with KafkaBroker(options.port, quick_start=False) as broker:
            print(f"Kafka {VERSION} is ready on {broker.address}. Ctrl-C stops it and drops its data.", flush=True)
            broker.process.popen.wait()
            sys.exit(f"Kafka stopped by itself:\n{broker.process.output()[-4000:]}")
    except KeyboardInterrupt:
        pass


if __name__ == "__main__":
    main()
