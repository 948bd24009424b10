"""Events and notices to topics that no transaction of the source covers."""

from __future__ import annotations

from collections.abc import Sequence

from kafka import KafkaProducer

from streamcpd.config.model import KafkaSink
from streamcpd.engine.outcome import Raised
from streamcpd.incidents import Notice
from streamcpd.service.kafka.clients import Cluster
from streamcpd.service.kafka.outbox import Message, event_message, notice_messages
from streamcpd.service.kafka.topics import ensure_topic
from streamcpd.service.kafka.workarounds import close_producer

DELIVERY_SECONDS = 30


class Topic:
    """Waits for as long as the broker is away: to go on would lose events."""

    def __init__(self, config: KafkaSink) -> None:
        assert config.bootstrap_servers
        self._config = config
        self._cluster = Cluster(config.bootstrap_servers, config.client)
        self._producer: KafkaProducer | None = None
        self._send([])

    def write(self, events: Sequence[Raised]) -> None:
        self._send([event_message(self._config.topic, one) for one in events if self._config.takes(one.monitor)])

    def notify(self, notices: Sequence[Notice]) -> None:
        self._send(notice_messages(self._config, notices))

    def close(self) -> None:
        if self._producer:
            close_producer(self._producer)
            self._producer = None

    def _send(self, messages: Sequence[Message]) -> None:
        self._cluster.persist(lambda: self._deliver(messages))

    def _deliver(self, messages: Sequence[Message]) -> None:
        try:
            if not self._producer:
                with self._cluster.admin() as admin:
                    for topic in filter(None, (self._config.topic, self._config.incidents_topic)):
                        ensure_topic(admin, topic)
                self._producer = self._cluster.producer()
            for sent in [self._producer.send(*message) for message in messages]:
                sent.get(timeout=DELIVERY_SECONDS)
        except BaseException:
            self.close()
            raise
