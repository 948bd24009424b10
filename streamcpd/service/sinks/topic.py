"""Events to a topic that no transaction of the source covers."""

from __future__ import annotations

from collections.abc import Sequence

from kafka import KafkaProducer

from streamcpd.config.model import KafkaSink
from streamcpd.engine.outcome import Raised
from streamcpd.service.kafka.clients import Cluster
from streamcpd.service.kafka.outbox import event_message
from streamcpd.service.kafka.topics import ensure_output_topic
from streamcpd.service.kafka.workarounds import close_producer

DELIVERY_SECONDS = 30


class Topic:
    """Waits for as long as the broker is away: to go on would lose events."""

    def __init__(self, config: KafkaSink) -> None:
        assert config.bootstrap_servers
        self._topic = config.topic
        self._cluster = Cluster(config.bootstrap_servers, config.client)
        self._producer: KafkaProducer | None = None
        self.write([])

    def write(self, events: Sequence[Raised]) -> None:
        self._cluster.persist(lambda: self._deliver(events))

    def close(self) -> None:
        if self._producer:
            close_producer(self._producer)
            self._producer = None

    def _deliver(self, events: Sequence[Raised]) -> None:
        try:
            if not self._producer:
                with self._cluster.admin() as admin:
                    ensure_output_topic(admin, self._topic)
                self._producer = self._cluster.producer()
            for sent in [self._producer.send(*event_message(self._topic, raised)) for raised in events]:
                sent.get(timeout=DELIVERY_SECONDS)
        except BaseException:
            self.close()
            raise
