"""Drafts a config for Prometheus queries, and tries it on their newest step."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from streamcpd.config.loading import parse_config, parse_source
from streamcpd.config.options import DEFAULT_LISTEN, named_queries
from streamcpd.config.web import PrometheusSource
from streamcpd.remote.endpoint import parse_headers
from streamcpd.remote.promql import looks_like_counter
from streamcpd.service.check import trials
from streamcpd.service.init.drafting import Draft
from streamcpd.service.init.proposal import Noted
from streamcpd.service.init.writing import Verbatim, as_yaml
from streamcpd.service.probing import inspect_prometheus

MIN_RATE_MINUTES = 2  # rate() needs two scrapes, and Prometheus' default is one a minute


def draft_for_prometheus(
    url: str, queries: Sequence[str], step: str | None, headers: Sequence[str], alertmanagers: Sequence[str]
) -> Draft:
    named = named_queries(queries)
    source: dict[str, Any] = {"type": "prometheus", "url": Verbatim(url), "queries": named, "step": step or "1m"}
    if headers:
        source["headers"] = {name: Verbatim(value) for name, value in parse_headers(headers).items()}
    minutes = max(-int(-parse_source(PrometheusSource, source, "the options").step // 60), MIN_RATE_MINUTES)
    counters = [name for name, query in named.items() if _is_bare_counter(query)]
    named |= {name: f"rate({named[name].strip()}[{minutes}m])" for name in counters}
    source["step"] = Noted(source["step"], "not below the scrape interval")
    source["history"] = Noted("15d", "read first, so that seasons are known from the start")
    sinks = [{"type": "stdout"}, {"type": "alertmanager", "url": list(map(Verbatim, alertmanagers))}]
    outputs = {
        **({"sinks": sinks} if alertmanagers else {}),
        "state": Noted({"path": "streamcpd.state"}, "to go on after a restart"),
        "metrics": {"address": DEFAULT_LISTEN, "page": True},
    }
    text = as_yaml("Written by streamcpd init from Prometheus.", source, [{"name": "all"}], outputs)
    config = parse_config(text, "the draft")
    assert isinstance(config.source, PrometheusSource)
    lines, records = inspect_prometheus(config.source)
    lines += (f"query {name}: looks like a counter, so its rate is watched" for name in counters)
    return Draft(text, [*lines, *trials(config.monitors, [records], "newest step")], config)


def _is_bare_counter(query: str) -> bool:
    selector = re.fullmatch(r'\s*([\w:]+)\s*(\{(?:[^{}"]|"(?:\\.|[^"\\])*")*\})?\s*', query)
    return bool(selector and looks_like_counter(selector[1]))
