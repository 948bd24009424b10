"""A schema registry with Confluent's API."""

from __future__ import annotations

from contextlib import suppress
from typing import Any
from urllib.parse import quote

import msgspec

from streamcpd.config.encoding import SchemaRegistry
from streamcpd.errors import InputError
from streamcpd.remote.endpoint import Endpoint, Unavailable

TIMEOUT_SECONDS = 5.0
_NOT_FOUND = (40401, 40402, 40403)  # a subject, a version, a schema


class Reference(msgspec.Struct):
    subject: str
    version: int


class Schema(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str | None = None  # Avro, unless it says otherwise
    references: list[Reference] | None = None


class Registry:
    """A schema that it does not have raises ``LookupError``, and a failure that may pass ``Unavailable``."""

    def __init__(self, config: SchemaRegistry) -> None:
        self._schemas, self._subjects = config.endpoint("/schemas"), config.endpoint("/subjects")

    def __str__(self) -> str:
        return str(self._schemas)

    def by_id(self, number: int) -> Schema:
        return self._schema(self._schemas, f"ids/{number}", {}, f"schema {number}")

    def referenced_by(self, schema: Schema, seen: set[tuple[str, int]]) -> list[Schema]:
        """Each once, and after those that it refers to itself."""
        found = []
        for subject, version in ((one.subject, one.version) for one in schema.references or ()):
            if (subject, version) not in seen:
                seen.add((subject, version))
                route = f"{quote(subject, safe='')}/versions/{version}"
                inner = self._schema(self._subjects, route, {"deleted": "true"}, f"version {version} of {subject}")
                found += [*self.referenced_by(inner, seen), inner]
        return found

    def try_out(self) -> None:
        """Raise unless it answers as a registry, and to this login."""
        with suppress(LookupError):
            self.by_id(1)

    def _schema(self, endpoint: Endpoint, route: str, parameters: dict[str, str], what: str) -> Schema:
        answer = endpoint.ask(route, parameters, TIMEOUT_SECONDS)
        if answer.status in (401, 403):
            raise InputError(f"{self} refused access (HTTP {answer.status}). Check the login in source.schema_registry")
        try:
            body: Any = msgspec.json.decode(answer.body)
            if answer.status == 200:
                return msgspec.convert(body, Schema)
            # A bare 404 may come from a proxy whose registry is away, and must not cost messages.
            if answer.status == 404 and body["error_code"] in _NOT_FOUND:
                raise LookupError(f"{self} has no {what}")
        except (ValueError, TypeError, KeyError):
            pass
        advice = "" if answer.status >= 429 else ". Check source.schema_registry.url"
        raise Unavailable(f"{self} gave no schema (HTTP {answer.status}){advice}", answer.retry_after)
