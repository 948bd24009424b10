"""Creates a topic as well as the cluster allows."""

from __future__ import annotations

import logging
from collections.abc import Mapping

from kafka import KafkaAdminClient, errors

from streamcpd.errors import InputError
from streamcpd.service.kafka.failures import KafkaUnavailable

log = logging.getLogger(__name__)

DEFAULT = -1  # leaves the number of partitions or of replicas to the broker
_REFUSALS = (errors.PolicyViolationError, errors.InvalidConfigurationError, errors.InvalidRequestError)


def create_topic(
    admin: KafkaAdminClient, topic: str, partitions: int, replicas: int, settings: Mapping[str, str]
) -> None:
    """Of the ``settings`` only ``cleanup.policy`` is needed. Managed clusters refuse some of the others."""
    wanted = {"num_partitions": partitions, "replication_factor": replicas, "configs": settings}
    [answer] = admin.create_topics({topic: wanted}, raise_errors=False)["topics"]
    error = errors.for_code(answer["error_code"])
    cause = answer.get("error_message") or error.__name__
    needed = {name: value for name, value in settings.items() if name == "cleanup.policy"}
    policy = "".join(f" with {name}={value}" for name, value in needed.items())
    if error is errors.NoError:
        log.info("created the topic %s", topic)
    elif error in _REFUSALS and needed != settings:
        log.info("the cluster refuses the settings of %s (%s). Trying%s alone", topic, cause, policy)
        create_topic(admin, topic, partitions, replicas, needed)
    elif error in _REFUSALS:
        raise InputError(f"the cluster refuses to create the topic {topic} ({cause}). Create it yourself{policy}")
    elif error is errors.InvalidReplicationFactorError and replicas == DEFAULT:
        cure = "Check the broker's default.replication.factor, or create the topic yourself"
        raise InputError(f"cannot create the topic {topic} ({cause}). {cure}{policy}")
    elif error is errors.InvalidReplicationFactorError:
        raise KafkaUnavailable(f"too few brokers are up to give {topic} the {replicas} replicas of the input ({cause})")
    elif error is not errors.TopicAlreadyExistsError:
        raise error(f"creating {topic}: {cause}")
