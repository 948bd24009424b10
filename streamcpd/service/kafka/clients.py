"""kafka-python's clients with the options that the guarantees need, and which of their errors are worth waiting out."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, errors
from kafka.net.compat import KafkaNetClient

from streamcpd.errors import InputError
from streamcpd.service.kafka.unpacking import unpack_by_the_batch
from streamcpd.service.kafka.workarounds import patch_consumers
from streamcpd.service.logs import Throttle

log = logging.getLogger(__name__)
_Result = TypeVar("_Result")

# A broker looks for expired transactions every 10 s, so a killed worker's holds readers up for 25 s at most.
TRANSACTION_TIMEOUT_MS = 15_000
_DEFAULTS = {"client_id": "streamcpd", "bootstrap_timeout_ms": 5000, "reconnect_backoff_max_ms": 2000}
_CONSUMER = {
    "session_timeout_ms": 15_000,
    "heartbeat_interval_ms": 1000,  # which is also how soon a worker hears of a rebalance
    "max_poll_records": 20_000,
    "fetch_max_wait_ms": 200,
    "metadata_max_age_ms": 30_000,  # which is how soon new partitions are seen
    "metrics_enabled": False,
}
_PRODUCER = {
    "transaction_timeout_ms": TRANSACTION_TIMEOUT_MS,
    "retry_backoff_ms": 10,  # A transaction that follows closely on another is told to retry.
    "batch_size": 256 << 10,
    "max_block_ms": 30_000,
    "metrics_enabled": False,
}
_LASTING = {
    errors.SaslAuthenticationFailedError: "check the SASL user and password in client",
    errors.UnsupportedSaslMechanismError: "check client.sasl_mechanism",
    errors.AuthorizationError: "docs/operating.md lists the permissions that a worker needs",
    errors.MessageSizeTooLargeError: "the service's topics must take messages of 1 MB",
    errors.InvalidReplicationFactorError: "check the broker's default.replication.factor, or create the topic yourself",
    errors.PolicyViolationError: "create the topic yourself",
    errors.InvalidTopicError: "check the names of the topics and of the group",
    errors.InvalidSessionTimeoutError: "set client.session_timeout_ms to a value that the broker allows",
    errors.InvalidTransactionTimeoutError: "lower client.transaction_timeout_ms",
    errors.InconsistentGroupProtocolError: "another program uses this group_id; choose one of its own",
    errors.FencedInstanceIdError: "another worker has the same client.group_instance_id",
    errors.KafkaConfigurationError: "check the options in client",
    errors.UnsupportedVersionError: "the service needs Kafka 2.5 or later",
}


class Unavailable(errors.KafkaError):
    """Something that the service waits for, in words for the log."""


class Cluster:
    """Makes clients. Each gets those of the user's ``options`` that it knows."""

    def __init__(self, servers: Sequence[str], options: Mapping[str, Any]) -> None:
        self.name = ",".join(servers)
        self._options = {"bootstrap_servers": list(servers), **options}
        self._throttle = Throttle(log, 15.0)

    def admin(self) -> KafkaAdminClient:
        return self._connect(KafkaAdminClient, {"request_timeout_ms": 10_000}, {})

    def consumer(self, **fixed: Any) -> KafkaConsumer:
        patch_consumers()
        safe = {"isolation_level": "read_committed", "enable_auto_commit": False, "auto_offset_reset": "none"}
        consumer = self._connect(KafkaConsumer, _CONSUMER, safe | {"allow_auto_create_topics": False} | fixed)
        unpack_by_the_batch(consumer)
        return consumer

    def producer(self, **fixed: Any) -> KafkaProducer:
        return self._connect(KafkaProducer, _PRODUCER, {"allow_auto_create_topics": False} | fixed)

    def persist(self, attempt: Callable[[], _Result]) -> _Result:
        """Try until it works, or fails in a way that waiting will not cure."""
        while True:
            try:
                return attempt()
            except errors.KafkaError as error:
                self.endure(error)
                time.sleep(1)

    def endure(self, error: errors.KafkaError) -> None:
        """Log an error that may pass. Raise for one that will not."""
        refuse_lasting(error, self.name)
        self._throttle.warn(type(error).__name__, "Kafka at %s: %s. Trying again", self.name, explain(error))

    def _connect(self, kind: Any, defaults: dict[str, Any], fixed: dict[str, Any]) -> Any:
        options = {k: v for k, v in (_DEFAULTS | defaults | self._options).items() if k in kind.DEFAULT_CONFIG} | fixed
        networks: list[KafkaNetClient] = []

        def network(**settings: Any) -> KafkaNetClient:
            networks.append(KafkaNetClient(**settings))
            return networks[-1]

        complaints = _Complaints()
        logging.getLogger("kafka.net.manager").addHandler(complaints)
        try:
            return kind(**options, kafka_client=network)
        except errors.KafkaError as error:
            for opened in networks:  # A client that fails to start leaves its thread and sockets behind.
                opened.close()
            if isinstance(error, errors.KafkaTimeoutError):
                raise complaints.refusal or Unavailable(f"cannot connect: {complaints.last}") from None
            raise
        finally:
            logging.getLogger("kafka.net.manager").removeHandler(complaints)


def refuse_lasting(error: errors.KafkaError, cluster: str) -> None:
    for kind, cure in _LASTING.items():
        # The producer wraps the error that failed a transaction, or only quotes it.
        if any(isinstance(cause, kind) for cause in (error, *error.args)) or kind.__name__.removesuffix("Error") in str(
            error
        ):
            raise InputError(f"Kafka at {cluster}: {explain(error)}; {cure}") from None


def explain(error: errors.KafkaError) -> str:
    return error.args[0] if isinstance(error, Unavailable) else str(error)[:500]


class _Complaints(logging.Handler):
    """Why a connection failed, such as a certificate or a password, is only in kafka-python's log."""

    last = "no answer"
    refusal: errors.KafkaError | None = None

    def emit(self, record: logging.LogRecord) -> None:
        for cause in record.args if isinstance(record.args, tuple) else ():
            if isinstance(cause, errors.SaslAuthenticationFailedError | errors.UnsupportedSaslMechanismError):
                self.refusal = cause
            elif isinstance(cause, Exception) and not isinstance(cause, errors.KafkaTimeoutError):
                self.last = str(cause).replace("KafkaConnectionError: ", "")
