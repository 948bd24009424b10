"""The ``client`` section: kafka-python's own options, and those of a login by OAuth."""

from __future__ import annotations

import os
import re
import ssl
from collections.abc import Iterator, Mapping
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, TypeAdapter

from streamcpd.config.fields import refuse_unknown
from streamcpd.extras import require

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
    "sasl_mechanism": ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "GSSAPI", "AWS_MSK_IAM"),
    "compression_type": ("gzip", "snappy", "lz4", "zstd"),
}
_FILES = ("ssl_cafile", "ssl_certfile", "ssl_keyfile", "ssl_crlfile", "sasl_oauth_cafile")
_PASSWORD = ("sasl_plain_username", "sasl_plain_password")
_CLIENT_CREDENTIALS = ("sasl_oauth_token_url", "sasl_oauth_client_id", "sasl_oauth_client_secret")
_OAUTH = (*_CLIENT_CREDENTIALS, "sasl_oauth_scope", "sasl_oauth_audience", "sasl_oauth_extensions", "sasl_oauth_cafile")
_NEEDS = {
    "PLAIN": _PASSWORD,
    "SCRAM-SHA-256": _PASSWORD,
    "SCRAM-SHA-512": _PASSWORD,
    "OAUTHBEARER": _CLIENT_CREDENTIALS,
}
_EXTRAS = {"GSSAPI": "kerberos", "AWS_MSK_IAM": "msk"}


def secrets_in(options: Mapping[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        secret = (
            urlsplit(value).password if "proxy" in name else value if name.endswith(("password", "secret")) else None
        )
        if secret:
            yield secret


def _checked(options: dict[str, Any]) -> dict[str, Any]:
    from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer

    defaults = KafkaAdminClient.DEFAULT_CONFIG | KafkaProducer.DEFAULT_CONFIG | KafkaConsumer.DEFAULT_CONFIG
    defaults |= dict.fromkeys(_OAUTH)
    if taken := sorted(_OURS.intersection(options)):
        raise ValueError(f"leave out {', '.join(taken)}: the service sets that itself")
    refuse_unknown(options, sorted(set(defaults) - _OURS))
    options = {name: _typed(name, value, defaults[name]) for name, value in options.items() if value is not None}
    for name, value in options.items():
        if name in _CHOICES:
            refuse_unknown([value], _CHOICES[name], name)
        if name in _FILES and not os.access(value, os.R_OK):
            raise ValueError(f"{name}: cannot read {value}")
    _check_protocol(options)
    if options.get("security_protocol", "").startswith("SASL"):
        _check_login(options)
    if options.get("security_protocol", "").endswith("SSL"):
        _check_certificates(options)
    return options


def _check_protocol(options: Mapping[str, Any]) -> None:
    """The client would ignore the options that its protocol has no use for, and connect without them."""
    protocol = options.get("security_protocol", "PLAINTEXT")
    given = [name for name, value in options.items() if name.startswith(("sasl_", "ssl_")) and value != ""]
    if options.get("sasl_mechanism") == "AWS_MSK_IAM" and protocol != "SASL_SSL":
        raise ValueError("AWS_MSK_IAM needs security_protocol: SASL_SSL")
    if unused := [name for name in given if name.partition("_")[0].upper() not in protocol]:
        logs_in = "SASL" in protocol or any(name.startswith("sasl_") for name in given)
        raise ValueError(
            f"{', '.join(unused)} would be ignored, as the protocol is {protocol}. "
            f"Set security_protocol: {'SASL_SSL' if logs_in else 'SSL'}"
        )


def _check_login(options: Mapping[str, Any]) -> None:
    mechanism = options.get("sasl_mechanism", "")
    for name in ("sasl_mechanism", *_NEEDS.get(mechanism, ())):
        if name not in options:
            raise ValueError(f"SASL needs {name}")
    if mechanism in _EXTRAS:
        require(_EXTRAS[mechanism], mechanism)
    if mechanism == "OAUTHBEARER":
        url = urlsplit(options["sasl_oauth_token_url"])
        if url.scheme not in ("https", "http") or not url.hostname or "@" in url.netloc:
            raise ValueError("sasl_oauth_token_url must be like https://login.example.com/token, without a password")
        _check_authority("sasl_oauth_cafile", options)


def _check_certificates(options: Mapping[str, Any]) -> None:
    """The client would take a file that it cannot use for a failed connection, and try again for ever."""
    _check_authority("ssl_cafile", options)
    if "ssl_certfile" in options:
        try:
            # Without a password, OpenSSL would ask the terminal for one.
            files, password = (options["ssl_certfile"], options.get("ssl_keyfile")), options.get("ssl_password", "")
            ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_cert_chain(*files, password)
        except OSError:
            needs = "a certificate and its own key as PEM, and an encrypted key needs the right ssl_password"
            raise ValueError(f"ssl_certfile and ssl_keyfile must hold {needs}") from None
    elif "ssl_keyfile" in options:
        raise ValueError("ssl_keyfile needs ssl_certfile")


def _check_authority(name: str, options: Mapping[str, Any]) -> None:
    if name in options:
        try:
            ssl.create_default_context(cafile=options[name])
        except OSError:
            raise ValueError(f"{name}: {options[name]} holds no certificate as PEM") from None


def _typed(name: str, value: Any, default: Any) -> Any:
    """The value in the type that kafka-python expects, since all that comes from the environment is text."""
    if name == "api_version":
        return tuple(map(int, value if isinstance(value, list) else str(value).split(".")))
    if name == "sasl_oauth_extensions":
        return _extensions(value)
    if isinstance(default, bool | int | float) or name.endswith("_bytes"):
        kind = bool if isinstance(default, bool) else int
        try:
            return TypeAdapter(kind).validate_python(value)
        except ValueError:
            raise ValueError(f"{name} must be {'true or false' if kind is bool else 'a whole number'}") from None
    return str(value)


def _extensions(given: Any) -> dict[str, str]:
    """Held to RFC 7628, section 3.1, as the client writes them into its login unescaped."""
    pairs = {str(name): str(value) for name, value in given.items()} if isinstance(given, dict) else {"": ""}
    if "auth" in pairs or not all(re.fullmatch("[A-Za-z]+", n) and re.fullmatch("[ -~]+", pairs[n]) for n in pairs):
        raise ValueError("sasl_oauth_extensions must map names of letters to ASCII text, as in {logicalCluster: lkc-1}")
    return pairs


ClientOptions = Annotated[dict[str, Any], AfterValidator(_checked), Field(repr=False)]
