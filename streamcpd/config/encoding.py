"""The keys of a source that say how its messages are encoded."""

from __future__ import annotations

import pkgutil
import sys
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from streamcpd.config.fields import Section, Text, refuse_unknown
from streamcpd.config.web import Access, Address
from streamcpd.ingest.options import OF_CELLS, ReadOptions
from streamcpd.remote.endpoint import Endpoint


def _imported(name: Any) -> Any:
    if not isinstance(name, str) or ":" not in name:
        raise ValueError("must be module:function")
    if "" not in sys.path:
        sys.path.append("")  # A command, unlike `python -m`, does not look in the working directory.
    try:
        return pkgutil.resolve_name(name)
    except Exception as error:
        raise ValueError(f"cannot import {name}: {type(error).__name__}: {error}") from None


def _section(given: Any) -> Any:
    return {"url": given} if isinstance(given, str) else given


Decoder = Annotated[Callable[[bytes], Any], BeforeValidator(_imported)]


class SchemaRegistry(Access):
    url: Address = Field(repr=False)

    def endpoint(self, api: str) -> Endpoint:
        return self.endpoint_at("the schema registry", self.url, api)


class Encoding(Section):
    format: Literal["json", "influx", "otlp", "avro"] = "json"
    each: Text | None = None
    schema_registry: Annotated[SchemaRegistry | None, BeforeValidator(_section)] = None
    avro_schema: Path | None = None
    decoder: Decoder | None = None
    read: ReadOptions = ReadOptions()

    @field_validator("read", mode="before")
    @classmethod
    def _known_options(cls, given: Any) -> Any:
        if isinstance(given, dict):
            is_file = "path" in cls.model_fields
            refuse_unknown(given, [option.name for option in fields(ReadOptions)] if is_file else OF_CELLS)
        return given

    @model_validator(mode="after")
    def _one_way_to_decode(self) -> Self:
        if self.decoder and (self.format != "json" or self.schema_registry):
            raise ValueError("leave out format and schema_registry: the decoder reads the messages")
        for name in ("each", "schema_registry") if self.describes_itself else ():
            if getattr(self, name):
                raise ValueError(f"leave out {name}: it is for the formats json and avro")
        if self.avro_schema and (self.format != "avro" or self.schema_registry):
            raise ValueError("avro_schema is for format: avro without a schema_registry")
        return self

    @property
    def describes_itself(self) -> bool:
        """Whether its records are ``{name, labels, time, value}``."""
        return self.format in ("influx", "otlp")

    def secrets(self) -> list[str]:
        return self.schema_registry.secrets() if self.schema_registry else []
