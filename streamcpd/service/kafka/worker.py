"""Keeps a session going: after any failure it forgets all and starts again from what Kafka holds."""

from __future__ import annotations

import time
import uuid
from collections.abc import Sequence
from contextlib import ExitStack, closing

from kafka.errors import KafkaError

from streamcpd.config import Config
from streamcpd.service.kafka.clients import Cluster
from streamcpd.service.kafka.session import Session
from streamcpd.service.kafka.sharing import Sharing
from streamcpd.service.kafka.topics import Rearranged, Topology
from streamcpd.service.reporting import Reporter
from streamcpd.service.shutdown import Shutdown
from streamcpd.service.sinks import Sink


def run_worker(config: Config, sinks: Sequence[Sink], reporter: Reporter, shutdown: Shutdown) -> None:
    topology = Topology(config)
    cluster = Cluster(topology.source.bootstrap_servers, topology.source.client)
    # Whoever takes an id aborts the transaction that it left open: the next session, or a static member's next life.
    identity = f"{topology.source.group_id}-{topology.source.client.get('group_instance_id') or uuid.uuid4()}"
    since, sharing = time.time(), None
    with ExitStack() as lasting:
        while not shutdown.requested:
            try:
                with ExitStack() as stack:
                    session = Session(stack, cluster, topology, identity, since, sinks, reporter)
                    if reporter.page and not sharing:  # Only now is the name of its topic known.
                        sharing = lasting.enter_context(closing(Sharing(cluster, topology, reporter.page)))
                    with shutdown.gracefully():
                        session.run(shutdown)
            except (KafkaError, Rearranged) as error:
                if isinstance(error, Rearranged):
                    topology.arrange(error.split)
                else:
                    cluster.endure(error)
                reporter.metrics.ready, reporter.metrics.lag = False, {}
                reporter.metrics.refresh([], force=True)
                reporter.show([], None)
                time.sleep(0 if shutdown.requested or isinstance(error, Rearranged) else 1)
