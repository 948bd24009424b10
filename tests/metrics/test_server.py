import socket

import pytest

from streamcpd.errors import InputError
from streamcpd.metrics.server import parse_address, serve
from streamcpd.metrics.worker import STALL_SECONDS, WorkerMetrics
from tests.servers.prometheus import get


@pytest.fixture
def metrics(clock):
    return WorkerMetrics(["m"])


@pytest.fixture
def port(metrics):
    with serve(metrics, "127.0.0.1:0") as port:
        yield port


def probes(port):
    return [get(f"http://127.0.0.1:{port}/{route}")[0] for route in ("healthz", "readyz")]


def test_metrics_are_served(metrics, port):
    metrics.tallies["m"].samples += 3
    status, text = get(f"http://127.0.0.1:{port}/metrics")
    assert status == 200
    assert 'streamcpd_samples_total{monitor="m"} 3.0' in text


def test_a_mistyped_probe_fails(port):
    assert get(f"http://127.0.0.1:{port}/helthz") == (404, "try /metrics, /healthz or /readyz\n")


def test_a_worker_that_waits_is_alive_but_not_ready(port, clock):
    clock.now += 10 * STALL_SECONDS
    assert probes(port) == [200, 503]


def test_a_worker_whose_loop_stops_turning_is_not_alive(metrics, port, clock):
    clock.now += 10 * STALL_SECONDS
    metrics.ready = True
    assert probes(port) == [200, 200], "the wait before it was ready is no stall"
    clock.now += STALL_SECONDS + 1
    metrics.ready = True
    assert probes(port) == [503, 503]
    metrics.refresh([])
    assert probes(port) == [200, 200]


def test_a_silent_client_holds_nobody_up(port):
    with socket.create_connection(("127.0.0.1", port)):
        assert probes(port) == [200, 503]


def test_a_taken_address_is_named(metrics, port):
    message = rf"127\.0\.0\.1:{port}: the address is already in use.*metrics\.address"
    with pytest.raises(InputError, match=message), serve(metrics, f"127.0.0.1:{port}"):
        pass


def test_the_address_is_free_again_at_once(metrics):
    with serve(metrics, "127.0.0.1:0") as port:
        probes(port)
    with serve(metrics, f"127.0.0.1:{port}"):
        assert probes(port) == [200, 503]


@pytest.mark.parametrize("address", ["", "localhost", "localhost:http", "localhost:70000", "http://localhost:1", "::1"])
def test_a_malformed_address_gets_an_example(address):
    with pytest.raises(InputError, match=r"such as 127\.0\.0\.1:9464"):
        parse_address(address)
