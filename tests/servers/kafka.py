"""Apache Kafka (KRaft), as one node or a cluster. `python -m tests.servers.kafka` runs a node on 127.0.0.1:9092."""

import argparse
import fcntl
import shutil
import signal
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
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
QUICK_START = ["-XX:TieredStopAtLevel=1", "-XX:+UnlockDiagnosticVMOptions", "-XX:-BytecodeVerificationRemote"]

DEFAULT_REPLICATION = dict.fromkeys(
    ["offsets.topic.replication.factor", "transaction.state.log.replication.factor", "transaction.state.log.min.isr"]
)
# Kafka's own timing and replication, with fewer internal partitions: one for each broker to lead.
CLUSTER_SETTINGS = DEFAULT_REPLICATION | {
    **dict.fromkeys(["group.initial.rebalance.delay.ms", "broker.heartbeat.interval.ms", "broker.session.timeout.ms"]),
    "offsets.topic.num.partitions": 3,
    "transaction.state.log.num.partitions": 3,
    "min.insync.replicas": 2,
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

    `settings` are broker properties, of which None restores Kafka's default. `listeners` adds ports, as
    `{"SASL_SSL": port}`. `plugins` is a folder of classes, and `jvm_options` go to Java.
    `quick_start=False` gives the JVM its optimising compiler, for benchmarks.
    """

    def __init__(self, port=None, *, settings=None, listeners=None, quick_start=True, plugins=None, jvm_options=()):
        self.port = port or free_port()
        self.controller = f"127.0.0.1:{free_port()}"
        self.address = f"127.0.0.1:{self.port}"
        self.settings = dict(settings or {})
        self._listeners = {"PLAINTEXT": self.port, **(listeners or {})}
        self._jvm_options = [*jvm_options, *QUICK_START * quick_start]
        self._class_path = f"{JARS}/*" + (f":{plugins}" if plugins else "")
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
            *("-cp", self._class_path, *arguments),
        ]

    def _format(self):
        listeners = ",".join(f"{name}://127.0.0.1:{port}" for name, port in self._listeners.items())
        settings = SETTINGS | {
            "listeners": f"{listeners},CONTROLLER://{self.controller}",
            "advertised.listeners": listeners,
            "listener.security.protocol.map": ",".join(
                ["CONTROLLER:PLAINTEXT", *(f"{n}:{n}" for n in self._listeners)]
            ),
            "controller.quorum.voters": f"1@{self.controller}",
            "log.dirs": self._folder / "data",
        }
        settings |= self.settings
        self._properties.write_text("".join(f"{k}={v}\n" for k, v in settings.items() if v is not None))
        # Formatting takes half as long as a start, and depends only on the node's id.
        blank = CACHE / f"kafka-{VERSION}-node-{settings['node.id']}"
        with open(f"{blank}.lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if blank.exists():
                shutil.copytree(blank, settings["log.dirs"])
                return
            arguments = "format", "-t", "c3RyZWFtY3BkLWthZmthMQ", "-c", self._properties
            done = subprocess.run(self._java("kafka.tools.StorageTool", *arguments), capture_output=True, text=True)
            if done.returncode:
                raise RuntimeError(f"could not format Kafka's storage:\n{done.stdout}{done.stderr}")
            shutil.copytree(settings["log.dirs"], blank)


class KafkaCluster(ExitStack):
    """Three `brokers`, by their ids. Each is a controller too. Clients connect to `address`, which names them all."""

    def __init__(self):
        super().__init__()
        self.brokers = {n: KafkaBroker(settings=CLUSTER_SETTINGS, jvm_options=["-Xmx384m"]) for n in (1, 2, 3)}
        self.address = ",".join(broker.address for broker in self.brokers.values())
        voters = ",".join(f"{number}@{broker.controller}" for number, broker in self.brokers.items())
        for number, broker in self.brokers.items():
            broker.settings |= {"node.id": number, "controller.quorum.voters": voters}

    def __enter__(self):
        with ExitStack() as started:
            with ThreadPoolExecutor(3) as pool:  # None is ready before most of them run.
                starts = [pool.submit(started.enter_context, broker) for broker in self.brokers.values()]
            for start in starts:
                start.result()
            self.push(started.pop_all())
        return self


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
