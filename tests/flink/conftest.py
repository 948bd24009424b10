import pytest

from tests.servers.kafka import KafkaBroker


@pytest.fixture(scope="package")
def broker():
    with KafkaBroker() as broker:
        yield broker
