"""A writer's Avro schema as fastavro is to read by it: no stricter than the producers are, and in bounded memory.

What does not decide where a value ends is left out, such as defaults, which producers do not check. A value that does
not fit its logical type becomes a text that says so, and costs only a monitor that watches it.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any
from uuid import UUID

from fastavro.read import LOGICAL_READERS

_PRIMITIVES = ("null", "boolean", "int", "long", "float", "double", "bytes", "string")
_KEPT = ("type", "name", "namespace", "size", "symbols", "scale")
_is_symbol = re.compile(r"[A-Za-z_][A-Za-z0-9_]*").fullmatch


class TooManyCells(Exception):
    def __str__(self) -> str:
        return "its records would not fit in memory"


class CellBudget:
    """A null takes no bytes, so a few bytes may ask for billions of them."""

    left = 0.0


def lenient(schema: Any, budget: CellBudget) -> Any:
    if isinstance(schema, list):
        return [lenient(branch, budget) for branch in schema]
    if not isinstance(schema, dict):
        return schema
    if (kind := schema["type"]) not in (*_PRIMITIVES, "record", "error", "array", "map", "enum", "fixed"):
        return lenient(kind, budget)
    kept, counted = {name: schema[name] for name in _KEPT if name in schema}, {"logicalType": "counted", "of": budget}
    if kind in ("record", "error"):
        fields = [{"name": str(field["name"]), "type": lenient(field["type"], budget)} for field in schema["fields"]]
        return kept | counted | {"type": "record", "fields": fields}
    if kind == "array":
        items = lenient(schema["items"], budget)
        return kept | {"items": counted | {"type": "null"} if items == "null" else items}
    if kind == "map":
        return kept | {"values": lenient(schema["values"], budget)}
    if kind == "enum" and not all(map(_is_symbol, schema["symbols"])):
        spellings = {f"s{number}": symbol for number, symbol in enumerate(schema["symbols"])}
        return kept | {"symbols": list(spellings), "logicalType": "respelled", "spellings": spellings}
    if f"{kind}-lenient-{schema.get('logicalType')}" in LOGICAL_READERS:
        return kept | {"logicalType": f"lenient-{schema['logicalType']}"}
    return kind if kind in _PRIMITIVES else kept


def levels_of(schema: Any) -> float:
    """Of nesting. Infinite for a schema that uses a type by name, which may be its own."""
    if isinstance(schema, list):
        return max(map(levels_of, schema), default=0)
    if isinstance(schema, str):
        return 0 if schema in _PRIMITIVES else math.inf
    if schema["type"] not in ("record", "array", "map"):
        return 0
    return 1 + levels_of(schema.get("items") or schema.get("values") or [one["type"] for one in schema["fields"]])


def _counted(cell: Any, schema: Any, _: Any) -> Any:
    schema["of"].left -= 1 + len(cell or ())
    if schema["of"].left < 0:
        raise TooManyCells
    return cell


def _decimal(cell: bytes, schema: Any, _: Any) -> float:
    """Whatever its precision says."""
    whole, scale = int.from_bytes(cell, signed=True), int(schema.get("scale", 0))
    if len(cell) > 100 or abs(scale) > 300:
        raise ValueError
    return whole / 10**scale if scale else whole


def _uuid(cell: str | bytes, schema: Any, _: Any) -> str:
    try:
        return str(UUID(cell) if isinstance(cell, str) else UUID(bytes=cell))
    except ValueError:
        return str(cell)


def _respelled(symbol: str, schema: Any, _: Any) -> str:
    return schema["spellings"][symbol]


def _or_text(read: Callable[..., Any], name: str, cell: Any, schema: Any, other: Any) -> Any:
    try:
        return read(cell, schema, other)
    except (ValueError, TypeError, ArithmeticError):
        return f"an invalid {name}"


def _register() -> None:
    """Under names of our own, so that a program that embeds us reads its own Avro as before."""
    own = {"bytes-decimal": _decimal, "fixed-decimal": _decimal, "string-uuid": _uuid, "fixed-uuid": _uuid}
    times = {name: read for name, read in LOGICAL_READERS.items() if name.startswith(("int-", "long-"))}
    for kind_and_name, read in (times | own).items():
        kind, _, name = kind_and_name.partition("-")
        LOGICAL_READERS[f"{kind}-lenient-{name}"] = partial(_or_text, read, name)
    LOGICAL_READERS["record-counted"] = LOGICAL_READERS["null-counted"] = _counted
    LOGICAL_READERS["enum-respelled"] = _respelled


_register()
