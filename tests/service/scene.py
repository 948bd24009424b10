"""One test's topics, producer and workers on a real broker."""

import itertools
import json
import signal
import threading
import time
from contextlib import ExitStack, closing, contextmanager, suppress

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, OffsetSpec, TopicPartition
from kafka.errors import RetriableError, UnknownBrokerIdError

from streamcpd.service.kafka.topics import end_offsets
from streamcpd.service.kafka.workarounds import forget_routes
from tests.servers.process import wait_until
from tests.service.service import Service
from tests.service.streams import LATENCY


@contextmanager
def repeating(step, seconds):
    """Calls `step` with 0, 1, 2 and so on in a thread, after a pause each, while the block lasts."""
    done = threading.Event()

    def repeat():
        for number in itertools.takewhile(lambda _: not done.wait(seconds), itertools.count()):
            step(number)

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join(120)


class Scene(ExitStack):
    def __init__(self, broker, folder, name):
        super().__init__()
        self.broker, self.folder, self.group = broker, folder, name
        self.input, self.output = f"{name}-in", f"{name}-out"
        self.state = f"{name}-{self.input}-state"
        self.workers, self.forked = [], False
        self.client = {}  # The defaults, which are what users meet.

    def expect_kills(self):
        """A dead worker is noticed in seconds. On a busy machine a live one may then be taken for dead, too."""
        self.client |= {"heartbeat_interval_ms": 200, "session_timeout_ms": 3000, "transaction_timeout_ms": 4000}

    def connect(self, kind, **options):
        client = kind(bootstrap_servers=self.broker.address, reconnect_backoff_max_ms=500, **options)
        return self.enter_context(closing(client))

    def __enter__(self):
        self.admin = self.connect(KafkaAdminClient)
        self.producer = self.connect(KafkaProducer, linger_ms=5, batch_size=1 << 17)
        return self

    def create(self, topic=None, partitions=1, replicas=1, **settings):
        configs = {name.replace("_", "."): str(value) for name, value in settings.items()}
        wanted = {"num_partitions": partitions, "replication_factor": replicas, "configs": configs}
        self.admin.create_topics({topic or self.input: wanted}, wait_for_metadata=True)

    def produce(self, rows, topic=None, producer=None):
        """Keyed by host. The hosts take the partitions in turn, so that none stays empty."""
        producer, topic = producer or self.producer, topic or self.input
        partitions = len(producer.partitions_for(topic))
        for row in rows:
            number = int(row["host"].rpartition("-")[2]) % partitions
            producer.send(topic, json.dumps(row).encode(), row["host"].encode(), partition=number)
        producer.flush()

    @contextmanager
    def trickling(self, rows, a_second=1000):
        """Produces the rows slowly while the block lasts, and the rest at its end."""
        rest = iter(rows)
        with repeating(lambda _: self.produce(list(itertools.islice(rest, a_second // 20))), 0.05):
            yield
        self.produce(rest)

    def config(self, monitors=(LATENCY,), source=None, client=None, **sections):
        kafka = {"type": "kafka", "bootstrap_servers": self.broker.address, "topics": [self.input]}
        kafka |= {"group_id": self.group, "client": self.client | (client or {})} | (source or {})
        sinks = [{"type": "kafka", "topic": self.output}]
        return {"source": kafka, "monitors": list(monitors), "sinks": sinks} | sections

    def start(self, config=None, **options):
        name = f"worker-{len(self.workers)}"
        worker = Service(config or self.config(), self.folder, name, forked=self.forked, **options)
        self.workers.append(worker)
        self.callback(worker.kill)
        return worker

    def ask(self, question):
        """What `question(admin)` gives, once the brokers that it needs can answer."""
        failures = []

        def answer():
            try:
                return [question(self.admin)]
            except (RetriableError, UnknownBrokerIdError) as error:
                failures.append(error)
                forget_routes(self.admin)

        return wait_until(answer, lambda: f"an answer, and not {failures[-1]}")[0]

    def run_through(self, rows, config=None):
        """A worker reads these rows to their end, and stops."""
        self.produce(rows)
        worker = self.start(config)
        self.catch_up(worker)
        assert worker.stop() == 0
        return worker

    def ends(self, topic):
        return self.ask(lambda admin: end_offsets(admin, self.partitions(topic)))

    def partitions(self, topic):
        [found] = self.ask(lambda admin: admin.describe_topics([topic]))
        return [TopicPartition(topic, number) for number in range(len(found["partitions"]))]

    def committed(self, topic=None):
        """The sum of the group's offsets."""
        offsets = self.ask(lambda admin: admin.list_group_offsets(self.group))[self.group]
        return sum(max(mark.offset, 0) for name, mark in offsets.items() if name.topic == (topic or self.input))

    def progresses(self, worker):
        before = self.committed()
        worker.wait_until(lambda: self.committed() > before, "progress")

    def catch_up(self, worker, *topics):
        """Wait until the group has committed all that these topics hold."""
        for topic in topics or [self.input]:
            end = sum(self.ends(topic).values())
            worker.wait_until(lambda topic=topic, end=end: self.committed(topic) >= end, f"offset {end} of {topic}")

    def read(self, topic, isolation_level="read_committed"):
        """All that the topic holds now, once its open transactions have ended."""
        ends = self.ends(topic)
        options = {"isolation_level": isolation_level, "auto_offset_reset": "earliest", "fetch_max_wait_ms": 50}
        options["enable_auto_commit"] = False
        with KafkaConsumer(bootstrap_servers=self.broker.address, **options) as consumer:
            consumer.assign(list(ends))
            records = []

            def at_the_end():
                records.extend(itertools.chain(*consumer.poll(50, 100_000).values()))
                return all((consumer.position(name) or 0) >= end for name, end in ends.items())

            wait_until(at_the_end, f"the end of {topic}", interval=0)
        return records

    def events(self):
        events = [json.loads(record.value) for record in self.read(self.output)]
        assert len({event["id"] for event in events}) == len(events), "an id came twice"
        return events

    def freeze_in_a_transaction(self, worker):
        """Stop the process at a moment when it has written in an open transaction, and describe that."""

        def ongoing():
            forget_routes(self.admin)  # It asks only the brokers that it knows to be up.
            with suppress(RetriableError):  # The coordinator is still loading.
                listed = itertools.chain(*self.admin.list_transactions(state_filters=["Ongoing"]).values())
                return [one.transactional_id for one in listed if one.transactional_id.startswith(f"{self.group}-")]

        def holds_readers_up():
            ends = dict.fromkeys(self.partitions(self.state), OffsetSpec.LATEST)
            stable = self.admin.list_partition_offsets(ends, "read_committed")
            return any(stable[name].offset < end for name, end in end_offsets(self.admin, ends).items())

        def caught():
            if not (ongoing() and holds_readers_up()):
                return None
            worker.popen.send_signal(signal.SIGSTOP)
            time.sleep(0.2)  # for a request that is on its way
            if (names := ongoing()) and holds_readers_up():
                return self.admin.describe_transactions(names)[names[0]]
            worker.popen.send_signal(signal.SIGCONT)

        return wait_until(caught, "an open transaction", interval=0.002)


_numbers = itertools.count()


@contextmanager
def staged(broker, folder):
    """A scene with a name of its own, which shows its workers' logs and fails if one has crashed."""
    with Scene(broker, folder, f"t{next(_numbers)}") as scene:
        scene.forked = True
        try:
            yield scene
        finally:
            for worker in scene.workers:
                print(f"--- {worker.log.name}\n{worker.output()}")
        assert not any("Traceback" in worker.output() for worker in scene.workers)
