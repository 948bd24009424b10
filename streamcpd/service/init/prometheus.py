"""Drafts a config for a Prometheus, and tries it on the newest step."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from streamcpd.config.loading import parse_config, validated
from streamcpd.config.options import DEFAULT_LISTEN, named_queries
from streamcpd.config.web import PrometheusSource
from streamcpd.errors import InputError
from streamcpd.remote.endpoint import parse_headers
from streamcpd.service.check import trials
from streamcpd.service.init.discovery import NODE_SHARES, Discovery
from streamcpd.service.init.drafting import Draft
from streamcpd.service.init.proposal import Entry, Noted
from streamcpd.service.init.writing import Block, Verbatim, as_yaml
from streamcpd.service.probing import inspect_prometheus
from streamcpd.service.prometheus.queries import Queries


def draft_for_prometheus(
    url: str, queries: Sequence[str], step: str | None, headers: Sequence[str], alertmanagers: Sequence[str]
) -> Draft:
    """Without ``queries``, it chooses among all that is there."""
    given = named_queries(queries)
    source: dict[str, Any] = {"type": "prometheus", "url": Verbatim(url), "step": step or "1m"}
    if headers:
        source["headers"] = {name: Verbatim(value) for name, value in parse_headers(headers).items()}
    server = Queries(validated(PrometheusSource, source | {"queries": given or {"up": "up"}}, "the options"))
    discovery = Discovery(server.api, server.newest() * server.step_ms / 1000, server.step_ms / 1000)
    if given:
        found = [discovery.of_query(name, query) for name, query in given.items()]
        chosen = named_queries(f"{name}={query}" for some in found for name, query in some.items())
    elif not (chosen := discovery.of_everything()):
        raise InputError(f"{server.api.endpoint} has no series to watch. If it has just started, wait two minutes")
    source |= {
        "history": Noted("15d", "read first, so that seasons are known from the start"),
        "queries": Block(chosen),
    }
    sinks = [{"type": "stdout"}, {"type": "alertmanager", "url": list(map(Verbatim, alertmanagers))}]
    outputs = {
        **({"sinks": sinks} if alertmanagers else {}),
        "state": Noted({"path": "streamcpd.state"}, "to go on after a restart"),
        "metrics": {"address": DEFAULT_LISTEN, "page": True},
    }
    monitors = [{"name": "all"}] if given else _monitors([name for name in chosen if name in NODE_SHARES])
    text = as_yaml("Written by streamcpd init from Prometheus.", source, monitors, outputs)
    config = parse_config(text, "the draft")
    assert isinstance(config.source, PrometheusSource)
    lines, records = inspect_prometheus(config.source)
    lines += (
        f"query {name}: watched as {chosen[name]}" for name in given if chosen.get(name, given[name]) != given[name]
    )
    if reasons := ", ".join(f"{count:,} {reason}" for reason, count in discovery.left_out.most_common()):
        lines.append(f"metrics left out: {reasons}")
    return Draft(text, [*lines, *trials(config.monitors, [records], "newest step")], config)


def _monitors(shares: list[str]) -> list[Entry]:
    """An idle machine's load may double and still be nothing, so shares have a bar of their own."""
    relative = {"detector": Noted({"min_effect": "10%"}, "a smaller change is no news")}
    if not shares:
        return [{"name": "all", **relative}]
    absolute = {"detector": Noted({"min_effect": 0.05}, "they run from 0 to 1")}
    return [
        {"name": "shares", "where": {"name": shares}, **absolute},
        {"name": "amounts", "where": {"name": {"not": shares}}, **relative},
    ]
