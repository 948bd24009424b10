"""The HTTP server of a worker: ``/metrics``, ``/healthz``, ``/readyz``, and the page if it has one."""

from __future__ import annotations

import errno
import logging
import socket
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

import waitress
from prometheus_client import CollectorRegistry, ProcessCollector, make_wsgi_app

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
    sockets: dict[int, Any] = {}
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # It warns whenever a request has to wait.
    # Nothing may spill into a temporary file, as a container's may be read-only.
    limits = {"outbuf_overflow": sys.maxsize, "max_request_body_size": 1 << 16, "channel_timeout": 30, "threads": 8}
    server = waitress.create_server(_routes(metrics, page, collectors), sockets, sockets=[_listen(address)], **limits)
    thread = threading.Thread(target=server.run, name="metrics", daemon=True)
    thread.start()
    try:
        yield int(server.effective_port)
    finally:
        server.task_dispatcher.shutdown(timeout=1)
        server.trigger.pull_trigger(lambda: waitress.wasyncore.close_all(sockets))
        thread.join()


def _listen(address: str) -> socket.socket:
    host, port = parse_address(address)
    try:
        family, _, _, _, resolved = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        return socket.create_server(resolved, family=family, dualstack_ipv6=host == "::")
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
        if page and (path == "/" or path.startswith("/page/")):
            return page(environ, start_response)
        if path == "/metrics":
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
