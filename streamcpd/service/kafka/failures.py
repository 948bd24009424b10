"""Which of Kafka's errors are worth waiting out, and what cures the others."""

from __future__ import annotations

import re
from collections.abc import Iterator

from kafka import errors

from streamcpd.errors import InputError

_LASTING = {
    errors.SaslAuthenticationFailedError: "check the SASL user and password, or the OAuth credentials, in client",
    errors.UnsupportedSaslMechanismError: "check client.sasl_mechanism",
    errors.AuthorizationError: "docs/operating.md lists the permissions that a worker needs",
    errors.MessageSizeTooLargeError: "the service's topics must take messages of 1 MB",
    errors.InvalidTopicError: "check the names of the topics and of the group",
    errors.InvalidSessionTimeoutError: "set client.session_timeout_ms to a value that the broker allows",
    errors.InvalidTransactionTimeoutError: "lower client.transaction_timeout_ms",
    errors.InconsistentGroupProtocolError: "another program uses this group_id; choose one of its own",
    errors.FencedInstanceIdError: "another worker has the same client.group_instance_id",
    errors.KafkaConfigurationError: "check the options in client",
    errors.UnsupportedVersionError: "the service needs Kafka 2.5 or later",
}


class KafkaUnavailable(errors.KafkaError):
    """Something that the service waits for, in words for the log."""


def refuse_lasting(error: errors.KafkaError, cluster: str) -> None:
    for cause in _causes(error):
        for kind, cure in _LASTING.items():
            if issubclass(cause, kind):
                raise InputError(f"Kafka at {cluster}: {explain(error)}; {cure}") from None


def explain(error: errors.KafkaError) -> str:
    return error.args[0] if isinstance(error, KafkaUnavailable) else str(error)[:500]


def _causes(error: BaseException) -> Iterator[type]:
    """The producer wraps the error that failed a transaction in a bare ``KafkaError``, or only quotes it with its code.

    No name of a topic or a group can look like such a quotation.
    """
    yield type(error)
    if type(error) is errors.KafkaError:
        for argument in error.args:
            if isinstance(argument, BaseException):
                yield from _causes(argument)
            else:
                yield from (errors.for_code(int(code)) for code in re.findall(r"\[Error (\d+)\]", str(argument)))
