"""What ``check`` and ``init`` ask of Prometheus and Alertmanager. Reads only."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from streamcpd import wording
from streamcpd.config.web import AlertmanagerSink, PrometheusSource
from streamcpd.errors import InputError
from streamcpd.ingest.records import Records
from streamcpd.remote.endpoint import Unavailable
from streamcpd.service.prometheus.queries import Queries
from streamcpd.service.sinks.alertmanager.sink import TIMEOUT_SECONDS, check_answer, endpoints


def inspect_prometheus(source: PrometheusSource) -> tuple[list[str], Records]:
    """A line for each finding, and the newest step. Raises ``InputError`` if no query gives anything."""
    queries = Queries(source)
    records, warnings = queries.try_out()
    series = Counter(records.column("name", "label"))
    if not series:
        raise InputError(f"{queries.api.endpoint}: {'; '.join(warnings)}")
    steps = round(source.history / source.step)
    lines = [f"{queries.api.endpoint}: answers"]
    lines += [f"query {name}: {count:,} series" for name, count in series.items()]
    history = f"history: up to {steps * series.total():,} samples, {wording.duration(source.step)} apart"
    return [*lines, *warnings, history], records


def inspect_alertmanager(sink: AlertmanagerSink) -> Iterator[str]:
    """One that is down is no fault while another is up."""
    servers, down = endpoints(sink), []
    for server in servers:
        try:
            check_answer(server, server.ask("status", {}, TIMEOUT_SECONDS))
            yield f"{server}: answers"
        except Unavailable as error:
            down.append(str(error))
    if len(down) == len(servers):
        raise InputError("; ".join(down))
    yield from down
