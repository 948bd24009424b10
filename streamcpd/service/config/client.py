"""The ``client`` section: kafka-python's own options."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, TypeAdapter

from streamcpd.service.config.fields import refuse_unknown

# The guarantees rest on the first of these, and the others take Python objects.
_OURS = {
    *("bootstrap_servers", "group_id", "auto_offset_reset", "enable_auto_commit", "isolation_level", "acks"),
    *("transactional_id", "enable_idempotence", "allow_auto_create_topics", "partition_assignment_strategy"),
    *("key_deserializer", "value_deserializer", "key_serializer", "value_serializer", "partitioner", "selector"),
    *("kafka_client", "default_offset_commit_callback", "metric_reporters", "ssl_context", "socket_options"),
    "sasl_oauth_token_provider",
}
_CHOICES = {
    "security_protocol": ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"),
    "sasl_mechanism": ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "GSSAPI", "AWS_MSK_IAM"),
    "compression_type": ("gzip", "snappy", "lz4", "zstd"),
}
_FILES = ("ssl_cafile", "ssl_certfile", "ssl_keyfile", "ssl_crlfile")


def secrets_in(options: Mapping[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        secret = urlsplit(value).password if "proxy" in name else value if "password" in name else None
        if secret:
            yield secret


def _checked(options: dict[str, Any]) -> dict[str, Any]:
    from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer

    defaults = KafkaAdminClient.DEFAULT_CONFIG | KafkaProducer.DEFAULT_CONFIG | KafkaConsumer.DEFAULT_CONFIG
    if taken := sorted(_OURS.intersection(options)):
        raise ValueError(f"leave out {', '.join(taken)}: the service sets that itself")
    refuse_unknown(options, sorted(set(defaults) - _OURS))
    options = {name: _typed(name, value, defaults[name]) for name, value in options.items() if value is not None}
    for name, value in options.items():
        if name in _CHOICES:
            refuse_unknown([value], _CHOICES[name], name)
        if name in _FILES and not os.access(value, os.R_OK):
            raise ValueError(f"{name}: cannot read {value}")
    if options.get("security_protocol", "").startswith("SASL"):
        with_password = options.get("sasl_mechanism", "").startswith(("PLAIN", "SCRAM"))
        for name in ("sasl_plain_username", "sasl_plain_password") if with_password else ("sasl_mechanism",):
            if name not in options:
                raise ValueError(f"SASL needs {name}")
    return options


def _typed(name: str, value: Any, default: Any) -> Any:
    """The value in the type that kafka-python expects, since all that comes from the environment is text."""
    if name == "api_version":
        return tuple(map(int, value if isinstance(value, list) else str(value).split(".")))
    if isinstance(default, bool | int | float) or name.endswith("_bytes"):
        kind = bool if isinstance(default, bool) else int
        try:
            return TypeAdapter(kind).validate_python(value)
        except ValueError:
            raise ValueError(f"{name} must be {'true or false' if kind is bool else 'a whole number'}") from None
    return str(value)


ClientOptions = Annotated[dict[str, Any], AfterValidator(_checked), Field(repr=False)]
