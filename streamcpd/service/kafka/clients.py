"""kafka-python's clients with the options that the guarantees need."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, errors

from streamcpd.errors import InputError
from streamcpd.logs import Throttle
from streamcpd.remote.retrying import persist
from streamcpd.service.kafka.failures import KafkaUnavailable, explain, refuse_lasting
from streamcpd.service.kafka.oauth import ClientCredentials
from streamcpd.service.kafka.unpacking import Fetched
from streamcpd.service.kafka.workarounds import Network, Producer, limit_waits, patch_clients, unpack_by_the_batch

log = logging.getLogger(__name__)
_Result = TypeVar("_Result")

# A broker looks for expired transactions every 10 s, so a killed worker's holds readers up for 25 s at most.
TRANSACTION_TIMEOUT_MS = 15_000
_DEFAULTS = {"client_id": "streamcpd", "bootstrap_timeout_ms": 5000, "reconnect_backoff_max_ms": 2000}
_CONSUMER = {
    "session_timeout_ms": 15_000,
    "heartbeat_interval_ms": 1000,  # which is also how soon a worker hears of a rebalance
    # In a backlog, a batch's fixed costs, and those of each of its series, are then shared by enough samples.
    "max_poll_records": 80_000,
    "max_partition_fetch_bytes": 4 << 20,
    "fetch_max_bytes": 16 << 20,
    "fetch_max_wait_ms": 200,
    "metadata_max_age_ms": 30_000,
    "metrics_enabled": False,
}
_PRODUCER = {
    "transaction_timeout_ms": TRANSACTION_TIMEOUT_MS,
    "retry_backoff_ms": 10,  # A transaction that follows closely on another is told to retry.
    "batch_size": 900_000,  # A partition has one batch under way at a time, and a broker takes up to 1 MB.
    "max_block_ms": 30_000,
    "metrics_enabled": False,
}


class Cluster:
    """Makes clients. Each gets those of the user's ``options`` that it knows."""

    def __init__(self, servers: Sequence[str], options: Mapping[str, Any]) -> None:
        self.name = ",".join(servers)
        self._options: dict[str, Any] = {"bootstrap_servers": list(servers), **options}
        self._throttle = Throttle(log, 15.0)
        if options.get("sasl_mechanism") == "OAUTHBEARER" and options.get("security_protocol", "").startswith("SASL"):
            self._options["sasl_oauth_token_provider"] = ClientCredentials(options)

    def admin(self) -> KafkaAdminClient:
        admin = self._connect(KafkaAdminClient, {"request_timeout_ms": 10_000}, {})
        limit_waits(admin)
        return admin

    def consumer(self, **fixed: Any) -> KafkaConsumer:
        safe = {"isolation_level": "read_committed", "enable_auto_commit": False, "auto_offset_reset": "none"}
        consumer = self._connect(KafkaConsumer, _CONSUMER, safe | fixed)
        unpack_by_the_batch(consumer, Fetched)
        return consumer

    def producer(self, **fixed: Any) -> KafkaProducer:
        return self._connect(Producer, _PRODUCER, fixed)

    @contextmanager
    def visit(self) -> Iterator[KafkaAdminClient]:
        """For a command that waits for nothing: whatever goes wrong in the block ends it, with the cause."""
        try:
            with self.admin() as admin:
                yield admin
        except errors.KafkaError as error:
            refuse_lasting(error, self.name)
            raise InputError(f"Kafka at {self.name}: {explain(error)}") from None

    def persist(self, attempt: Callable[[], _Result]) -> _Result:
        """Try until it works, or fails in a way that waiting will not cure."""
        return persist(attempt, on=errors.KafkaError, longest=1.0, tell=lambda error, _: self.endure(error))

    def endure(self, error: errors.KafkaError) -> None:
        """Log an error that may pass. Raise for one that will not."""
        refuse_lasting(error, self.name)
        self._throttle.warn(type(error).__name__, "Kafka at %s: %s. Trying again", self.name, explain(error))

    def _connect(self, kind: Any, defaults: dict[str, Any], fixed: dict[str, Any]) -> Any:
        patch_clients()
        given: dict[str, Any] = _DEFAULTS | defaults | self._options
        options = {name: value for name, value in given.items() if name in kind.DEFAULT_CONFIG} | fixed
        # On the client's own thread, a lack of credentials would be only one more connection that failed.
        if tokens := options.get("sasl_oauth_token_provider"):
            tokens.token()
        elif (options.get("security_protocol"), options.get("sasl_mechanism")) == ("SASL_SSL", "AWS_MSK_IAM"):
            _find_aws_credentials()
        networks: list[Network] = []

        def network(**settings: Any) -> Network:
            networks.append(Network(**settings))
            return networks[-1]

        complaints = _Complaints()
        logging.getLogger("kafka.net.manager").addHandler(complaints)
        try:
            return kind(**options, kafka_client=network)
        except errors.KafkaError as error:
            for opened in networks:  # A client that fails to start leaves its thread and sockets behind.
                opened.close()
            if isinstance(error, errors.KafkaTimeoutError):
                raise complaints.refusal or KafkaUnavailable(f"cannot connect: {complaints.last}") from None
            raise
        finally:
            logging.getLogger("kafka.net.manager").removeHandler(complaints)


def _find_aws_credentials() -> None:
    from botocore.exceptions import BotoCoreError
    from botocore.session import Session

    try:
        if not (session := Session()).get_config_variable("region"):
            raise InputError("AWS_MSK_IAM needs the cluster's region: set AWS_DEFAULT_REGION")
        if not session.get_credentials():
            raise KafkaUnavailable(
                "botocore finds no AWS credentials in the environment, a profile or the machine's role"
            )
    except BotoCoreError as error:
        raise KafkaUnavailable(f"botocore has no AWS credentials: {error}") from None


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
