"""What ``streamcpd check`` asks of a broker."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from kafka import TopicPartition

from streamcpd import wording
from streamcpd.config import Config, MonitorConfig
from streamcpd.config.model import KafkaSink
from streamcpd.ingest.samples import Batch
from streamcpd.service.kafka.claims import consult_the_state, running_rival
from streamcpd.service.kafka.clients import Cluster
from streamcpd.service.kafka.coordinators import await_coordinators
from streamcpd.service.kafka.partition import as_messages
from streamcpd.service.kafka.placement import split_monitors
from streamcpd.service.kafka.sampling import read_ends
from streamcpd.service.kafka.topics import Topology, describe, existing, refuse_uncompacted, too_few_replicas

MESSAGES_A_PARTITION = 100
SECONDS_TO_READ = 5.0


def inspect_source(config: Config) -> Iterator[str | tuple[list[MonitorConfig], Sequence[Batch]]]:
    """Lines about the source. That of an input topic is followed by its monitors and its latest messages."""
    topology = Topology(config)
    cluster = Cluster(topology.source.bootstrap_servers, topology.source.client)
    with cluster.visit() as admin:
        yield f"Kafka at {cluster.name}: connected"
        consult_the_state(cluster, admin, topology)
        for topic in topology.source.topics:
            facts = existing(admin, topic, cluster.name)
            kept = "with no time limit" if math.isinf(facts.retention) else f"for {wording.duration(facts.retention)}"
            line = f"topic {topic}: {facts.partitions} partition{'s' * (facts.partitions > 1)}, kept {kept}"
            if "compact" in (facts.policy or ""):
                line += ". It is compacted, so a replay after a crash may miss messages"
            names = [TopicPartition(topic, number) for number in range(facts.partitions)]
            latest = list(filter(None, read_ends(cluster, admin, names, MESSAGES_A_PARTITION, SECONDS_TO_READ)))
            batches = [as_messages(records, topology) for records in latest]
            yield line + ", no messages" * (not latest)
            yield topology.reading(topic), batches
            if undecided := topology.undecided(topic):
                topology.arrange((topic, name) for name, _ in split_monitors(undecided, batches))
            for name in sorted(name for its_topic, name in topology.split if its_topic == topic):
                yield f"monitor {name}: its series are spread over the partitions, so it is repartitioned"
        states = {topology.state_of(topic): topic for topic in [*topology.inputs, topology.signals]}
        for topic in [*topology.upstream, topology.signals, *states, *topology.outputs]:
            yield _own_topic(topic, bool(own := describe(admin, topic)))
            if own and topic in states:
                refuse_uncompacted(topic, own)
                if warning := too_few_replicas(topic, own, describe(admin, states[topic]) or own):
                    yield warning
        await_coordinators(admin, topology.source.group_id, f"{topology.source.group_id}-check")
        if rival := running_rival(admin, topology):
            yield f"group {topology.source.group_id}: a worker would wait for those of {rival} to stop"


def inspect_sink(sink: KafkaSink) -> str:
    cluster = Cluster(sink.bootstrap_servers or (), sink.client)
    with cluster.visit() as admin:
        return f"Kafka at {cluster.name}: {_own_topic(sink.topic, bool(describe(admin, sink.topic)))}"


def _own_topic(topic: str, exists: bool) -> str:
    return f"topic {topic}: {'exists' if exists else 'will be created'}"
