"""The HTTP server of a worker: ``/metrics``, ``/healthz``, ``/readyz``, and the page if it has one."""

from __future__ import annotations

import errno
import socket
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit
from wsgiref.simple_server import WSGIRequestHandler
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from prometheus_client import CollectorRegistry, ProcessCollector, make_wsgi_app
from prometheus_client.exposition import ThreadingWSGIServer

from streamcpd.errors import InputError
from streamcpd.metrics.worker import WorkerMetrics


def parse_address(address: str) -> tuple[str, int]:
    """The host and port of ``host:port``. No host means every IPv4 interface.

    >>> parse_address("[::1]:9464"), parse_address(":9464")
    (('::1', 9464), ('0.0.0.0', 9464))
    """
    try:
        parts = urlsplit(f"//{address}")
        if parts.port is not None and parts.netloc == address:
            return parts.hostname or "0.0.0.0", parts.port
    except ValueError:
        pass
    raise InputError(f"metrics.address must be a host and a port, such as 127.0.0.1:9464, not {address!r}")


@contextmanager
def serve(
    metrics: WorkerMetrics, address: str, page: WSGIApplication | None = None, collectors: Iterable[Any] = ()
) -> Iterator[int]:
    """Serve from background threads for as long as the context lasts. Gives the port, which matters for port 0."""
    with _listen(address) as server:
        server.set_app(_routes(metrics, page, collectors))
        threading.Thread(target=server.serve_forever, args=(0.1,), name="metrics", daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()


class _Handler(WSGIRequestHandler):
    timeout = 30  # or a client that says nothing would hold a thread for ever

    def log_message(self, format: str, *args: Any) -> None:
        """Scrapes are not news."""


class _Server(ThreadingWSGIServer):
    request_queue_size = 64

    def __init__(self, family: socket.AddressFamily, address: Any) -> None:
        self.address_family = family
        super().__init__(address, _Handler)

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A client that hangs up or times out is no fault of the worker's. Errors in a route are logged by wsgiref."""


def _listen(address: str) -> _Server:
    host, port = parse_address(address)
    try:
        family, _, _, _, resolved = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        return _Server(family, resolved)
    except (OSError, UnicodeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            cause = "the address is already in use. Stop what holds it, or choose another metrics.address or --listen"
        else:
            cause = f"{getattr(error, 'strerror', error)}. metrics.address must be an address of this machine"
        raise InputError(f"cannot serve metrics on {address}: {cause}") from error


def _routes(metrics: WorkerMetrics, page: WSGIApplication | None, collectors: Iterable[Any]) -> WSGIApplication:
    registry = CollectorRegistry(auto_describe=True)
    for collector in (metrics, *collectors):
        registry.register(collector)
    ProcessCollector(registry=registry)
    scrape = make_wsgi_app(registry)

    def route(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        path = environ["PATH_INFO"]
        # `/` has the metrics too, and keeps them for a scraper, which names a version of their format.
        scraper = "version=" in environ.get("HTTP_ACCEPT", "")
        if page and (path.startswith("/page/") or (path == "/" and not scraper)):
            return page(environ, start_response)
        if path in ("/metrics", "/"):
            return scrape(environ, start_response)
        if path not in ("/healthz", "/readyz"):
            status, text = "404 Not Found", "try /metrics, /healthz or /readyz"
        elif metrics.stalled:
            status, text = "503 Service Unavailable", "stalled"
        elif path == "/readyz" and not metrics.ready:
            status, text = "503 Service Unavailable", "not ready"
        else:
            status, text = "200 OK", "ok"
        start_response(status, [("Content-Type", "text/plain; charset=utf-8")])
        return [f"{text}\n".encode()]

    return route
