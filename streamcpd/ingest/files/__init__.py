"""Files and Prometheus history, as columns. The commands use this package; it is not part of the library's API.

What a reader decides on its own, such as skipping a title or reversing the rows, it reports on the logger
``streamcpd.ingest.files``. Where it cannot decide, it raises ``InputError`` with the option that settles the matter.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from streamcpd.ingest.files.options import ReadOptions

if TYPE_CHECKING:
    from streamcpd.ingest.files.columns import find_time, find_values
    from streamcpd.ingest.files.numerals import numbers
    from streamcpd.ingest.files.table import read_table
    from streamcpd.ingest.files.timeline import seconds

__all__ = ["ReadOptions", "find_time", "find_values", "numbers", "read_table", "seconds"]

# Loaded on first use, so that a service that reads no file does not load polars.
_HOMES = {
    "find_time": "columns",
    "find_values": "columns",
    "numbers": "numerals",
    "read_table": "table",
    "seconds": "timeline",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
