"""What an operator does to three brokers."""

from kafka.protocol.admin import ElectionType

from streamcpd.service.kafka.workarounds import forget_routes
from tests.servers.process import wait_until


def partitions(scene):
    return [one for topic in scene.ask(lambda admin: admin.describe_topics()) for one in topic["partitions"]]


def bring_back(scene, broker):
    broker.start()
    await_replicas(scene)


def await_replicas(scene):
    """Wait until all brokers have caught up, and give each back the partitions that it led."""

    def in_sync():
        return all(len(one["isr_nodes"]) == len(one["replica_nodes"]) for one in partitions(scene))

    wait_until(in_sync, "all replicas to be in sync", interval=0.3)
    scene.ask(lambda admin: admin.elect_leaders(ElectionType.PREFERRED, raise_errors=False))


def roll(scene):
    for broker in scene.broker.brokers.values():
        broker.stop()
        bring_back(scene, broker)


def transaction_coordinator(scene):
    """The broker that coordinates the transactions of the scene's first worker."""

    def found():  # None lists them while they move.
        forget_routes(scene.admin)  # It asks only the brokers that it knows to be up.
        listed = scene.ask(lambda admin: admin.list_transactions())
        return [n for n, held in listed.items() if any(t.transactional_id.startswith(f"{scene.group}-") for t in held)]

    return scene.broker.brokers[wait_until(found, "a coordinator")[0]]
