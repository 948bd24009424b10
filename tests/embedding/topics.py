"""What the tests of the consumer examples and of Flink do with a topic."""

import json
from operator import itemgetter

import numpy as np
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.errors import KafkaError

from streamcpd import Monitor
from streamcpd.detectors import MeanVariance

START_MS = 1_700_000_000_000


class Topic:
    def __init__(self, broker, name, partitions):
        self.address, self.name = broker.address, name
        self.partitions = [TopicPartition(name, number) for number in range(partitions)]
        self._admin = KafkaAdminClient(bootstrap_servers=self.address)
        self._reader = KafkaConsumer(bootstrap_servers=self.address, isolation_level="read_committed")
        # The tests' timestamps are older than the default retention.
        options = {"num_partitions": partitions, "replication_factor": 1, "configs": {"retention.ms": "-1"}}
        self._admin.create_topics({name: options}, wait_for_metadata=True)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._admin.close()
        self._reader.close()

    def write(self, messages):
        """Each message is (key, timestamp in milliseconds, bytes or what goes into JSON)."""
        producer = KafkaProducer(bootstrap_servers=self.address, linger_ms=20, batch_size=1 << 18)
        for key, timestamp, value in messages:
            value = value if isinstance(value, bytes) else json.dumps(value).encode()
            producer.send(self.name, value, key and key.encode(), timestamp_ms=timestamp)
        producer.close()

    def read(self):
        ends, values = self._reader.end_offsets(self.partitions), []
        self._reader.assign(self.partitions)
        self._reader.seek_to_beginning()
        while any(self._reader.position(partition) < end for partition, end in ends.items()):
            values += [json.loads(message.value) for batch in self._reader.poll(200).values() for message in batch]
        return values

    def is_committed_by(self, group):
        try:
            committed = self._admin.list_group_offsets(group)[group]
        except KafkaError as error:
            if error.retriable:  # A new broker has no group coordinator yet.
                return False
            raise
        ends = self._reader.end_offsets(self.partitions)
        return all(partition in committed and committed[partition].offset == end for partition, end in ends.items())

    def delete_records(self):
        """Whoever goes on after this must do so from saved state."""
        self._admin.delete_records(self._reader.end_offsets(self.partitions))


def latencies(hosts=8, length=1500):
    """The examples' input: a sample a second from each host, with a step that comes later from host to host."""
    values = np.random.default_rng(7).normal(20, 1, (length, hosts))
    for host in range(hosts):
        values[400 + 110 * host :, host] += 4
    return [
        (f"web-{host}", START_MS + 1000 * second, {"host": f"web-{host}", "latency_ms": value})
        for second, row in enumerate(values.tolist())
        for host, value in enumerate(row)
    ]


def latency_events(messages, *, flush=False):
    monitor = Monitor(MeanVariance())
    keys, timestamps, samples = zip(*messages, strict=True)
    events = monitor.update_many(list(keys), [s["latency_ms"] for s in samples], np.array(timestamps) / 1000)
    return by_key(event.to_dict() for event in events + (monitor.flush() if flush else []))


def by_key(events):
    """Events have an order within their series only."""
    return sorted(events, key=itemgetter("key"))
