"""An answer of Prometheus that was saved to a file, in place of a config's queries."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import msgspec

from streamcpd.ingest.records import Records
from streamcpd.ingest.text import as_text
from streamcpd.labels import NAME
from streamcpd.remote.promql import metric_names
from streamcpd.service.prometheus.api import RangeResult
from streamcpd.service.prometheus.queries import Namer


class _Saved(msgspec.Struct):
    data: RangeResult


def saved_records(data: bytes, path: Path, queries: Mapping[str, str]) -> Records | None:
    """``None`` if it is no such answer. It does not say which query it is of: that is the one that names its metric,
    or else the only one, or else the one that the file is named after."""
    try:
        matrix = msgspec.json.decode(as_text(data), type=_Saved).data.matrix()
    except ValueError:
        return None
    by_metric = {metric: name for name, query in reversed([*queries.items()]) for metric in metric_names(query)}
    other = next(iter(queries)) if len(queries) == 1 else path.name.partition(".")[0]
    found = {(by_metric.get(dict(labels).get(NAME, ""), other), labels): rows for labels, rows in matrix.items()}
    return Namer(queries).records(found) if found else None
