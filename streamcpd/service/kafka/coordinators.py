"""Whether the cluster can run groups and transactions, which the defaults of a broker that stands alone prevent."""

from __future__ import annotations

import time

from kafka import KafkaAdminClient
from kafka.admin import ConfigResource

from streamcpd.service.kafka.failures import KafkaUnavailable
from streamcpd.service.kafka.workarounds import find_coordinator

SECONDS_TO_CREATE = 15.0  # A cluster creates a coordinator's topic when it is first asked for one.
_REPLICATION = {"transaction": "transaction.state.log.replication.factor", "group": "offsets.topic.replication.factor"}


def await_coordinators(admin: KafkaAdminClient, group: str, transactional_id: str) -> None:
    deadline = time.monotonic() + SECONDS_TO_CREATE
    missing = {"transaction": transactional_id, "group": group}
    while missing := {kind: key for kind, key in missing.items() if not find_coordinator(admin, kind, key)}:
        brokers = [str(one["broker_id"]) for one in admin.describe_cluster()["brokers"] if not one.get("is_fenced")]
        described = admin.describe_configs([ConfigResource("broker", one) for one in brokers[:1]], config_filter="all")
        settings = {name: one for each in described.get("broker", {}).values() for name, one in each.items()}
        names = [_REPLICATION[kind] for kind in missing]
        factors = {name: int(settings[name]["value"]) for name in names if name in settings}  # if this user may know
        lacks = f"it has no {' and no '.join(missing)} coordinator"
        up = f"{len(brokers)} broker{' is' if len(brokers) == 1 else 's are'} up"
        cure = "lower that on the brokers, and transaction.state.log.min.isr with it"
        if excess := [f"{name} is {factor}" for name, factor in factors.items() if factor > len(brokers)]:
            raise KafkaUnavailable(f"{lacks}: {' and '.join(excess)}, but only {up}. Start more, or {cure}")
        if time.monotonic() > deadline:
            raise KafkaUnavailable(f"{lacks}, and {up}. If {' or '.join(names)} is above that, {cure}")
        time.sleep(0.2)
