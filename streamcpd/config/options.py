"""The config that ``streamcpd run --prometheus URL --query PROMQL`` stands for."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import ValidationError

from streamcpd.config.model import Config
from streamcpd.errors import InputError
from streamcpd.remote.endpoint import parse_headers
from streamcpd.remote.promql import metric_names

DEFAULT_LISTEN = "127.0.0.1:9464"
# By the first of these names in the place of a fault.
_OPTION_OF = {
    "url": "--prometheus",
    "queries": "--query",
    "step": "--step",
    "history": "--history",
    "sinks": "--alertmanager",
    "address": "--listen",
    "external_url": "--external-url",
    "monitors": "--timezone",
}


def named_queries(queries: Iterable[str]) -> dict[str, str]:
    """Each under the name before its ``=``, or else under that of its first metric.

    >>> named_queries(["errors=rate(a[5m])", "up == 0", "sum(up)"])
    {'errors': 'rate(a[5m])', 'up': 'up == 0', 'up_2': 'sum(up)'}
    """
    named: dict[str, str] = {}
    for query in queries:
        if given := re.fullmatch(r"\s*([\w:.-]+)\s*=(?![=~])\s*(.*)", query, re.DOTALL):
            stem, query = given.groups()
        else:
            stem = next(iter(metric_names(query)), "query")
        name, number = stem, 1
        while name in named:
            name = f"{stem}_{(number := number + 1)}"
        named[name] = query
    return named


def config_from_options(given: Mapping[str, Any]) -> Config:
    if "prometheus" not in given:
        raise InputError(f"--{next(iter(given)).replace('_', '-')} needs --prometheus URL")
    if "query" not in given:
        raise InputError("--prometheus needs --query, such as --query 'rate(errors_total[5m])'")
    source = {"type": "prometheus", "url": given["prometheus"], "queries": named_queries(given["query"])}
    source |= {name: given[name] for name in ("step", "history") if name in given}
    alerts = [{"type": "alertmanager", "url": given["alertmanager"]}] if "alertmanager" in given else []
    document = {
        "source": source | {"headers": parse_headers(given.get("http_header", ()))},
        "monitors": [{"name": "all", "detector": {"timezone": given["timezone"]} if "timezone" in given else {}}],
        "sinks": [{"type": "stdout"}, *alerts],
        "state": {"path": given.get("state")},
        "metrics": {
            "address": given.get("listen", DEFAULT_LISTEN),
            "page": True,
            "external_url": given.get("external_url"),
        },
    }
    try:
        return Config.model_validate(document)
    except ValidationError as error:
        problem = error.errors(include_input=False)[0]
        option = next((_OPTION_OF[step] for step in map(str, problem["loc"]) if step in _OPTION_OF), None)
        message = problem["msg"].removeprefix("Value error, ").replace("Input should be", "must be")
        raise InputError(f"{option}: {message}" if option else message) from None
