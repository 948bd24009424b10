"""Keeps a session going: after any failure it forgets all and starts again from what Kafka holds."""

from __future__ import annotations

import time
import uuid
from collections.abc import Sequence
from contextlib import ExitStack

from kafka.errors import KafkaError

from streamcpd.config import Config
from streamcpd.service.kafka.clients import Cluster
from streamcpd.service.kafka.session import Session
from streamcpd.service.kafka.topics import Rearranged, Topology
from streamcpd.service.reporting import Reporter
from streamcpd.service.shutdown import Shutdown
from streamcpd.service.sinks import Sink


def run_worker(config: Config, sinks: Sequence[Sink], reporter: Reporter, shutdown: Shutdown) -> None:
    topology = Topology(config)
    cluster = Cluster(topology.source.bootstrap_servers, topology.source.client)
    # Whoever takes an id aborts the transaction that it left open: the next session, or a static member's next life.
    identity = f"{topology.source.group_id}-{topology.source.client.get('group_instance_id') or uuid.uuid4()}"
    since = time.time()
    while not shutdown.requested:
        try:
            with ExitStack() as stack:
                session = Session(stack, cluster, topology, identity, since, sinks, reporter)
                with shutdown.gracefully():
                    session.run(shutdown)
        except (KafkaError, Rearranged) as error:
            if isinstance(error, Rearranged):
                topology.arrange(error.split)
            else:
                cluster.endure(error)
            reporter.metrics.ready = False
            reporter.metrics.set_lag({})
            reporter.metrics.refresh([], force=True)
            time.sleep(0 if shutdown.requested or isinstance(error, Rearranged) else 1)
