"""The sections of the config, and the rules that hold between them."""

from __future__ import annotations

import pkgutil
import sys
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from streamcpd.metrics.server import parse_address
from streamcpd.metrics.view import DEFAULT_MAX_KEYS
from streamcpd.readers import ReadOptions
from streamcpd.service.config.client import ClientOptions, secrets_in
from streamcpd.service.config.fields import Count, Duration, KafkaName, Section, Text, Topics, refuse_unknown
from streamcpd.service.config.monitor import MonitorConfig


def _imported(name: Any) -> Any:
    if not isinstance(name, str) or ":" not in name:
        raise ValueError("must be module:function")
    if "" not in sys.path:
        sys.path.append("")  # A command, unlike `python -m`, does not look in the working directory.
    try:
        return pkgutil.resolve_name(name)
    except Exception as error:
        raise ValueError(f"cannot import {name}: {type(error).__name__}: {error}") from None


def _servers(given: Any) -> Any:
    return [server.strip() for server in given.split(",")] if isinstance(given, str) else given


def _server(address: str) -> str:
    host, colon, port = address.rpartition(":")
    if "/" in address or (colon and not address.endswith("]") and not (host and port.isdigit() and int(port) < 65536)):
        raise ValueError("must be host:port, such as localhost:9092")
    return address


Decoder = Annotated[Callable[[bytes], Any], BeforeValidator(_imported)]
Servers = Annotated[list[Annotated[Text, AfterValidator(_server)]], BeforeValidator(_servers), Field(min_length=1)]


class DemoSource(Section):
    type: Literal["demo"]


class StdinSource(Section):
    type: Literal["stdin"]
    decoder: Decoder | None = None


class FileSource(Section):
    type: Literal["file"]
    path: Path
    read: ReadOptions = ReadOptions()
    decoder: Decoder | None = None

    @field_validator("read", mode="before")
    @classmethod
    def _known_options(cls, given: Any) -> Any:
        if isinstance(given, dict):
            refuse_unknown(given, [option.name for option in fields(ReadOptions)])
        return given


class KafkaSource(Section):
    type: Literal["kafka"]
    bootstrap_servers: Servers
    topics: Topics
    group_id: KafkaName = "streamcpd"
    start: Literal["earliest", "latest"] = "earliest"
    client: ClientOptions = Field(default_factory=dict)
    decoder: Decoder | None = None
    dead_letter_topic: KafkaName | None = None


class StdoutSink(Section):
    type: Literal["stdout"]
    format: Literal["auto", "json", "text"] = "auto"


class KafkaSink(Section):
    type: Literal["kafka"]
    topic: KafkaName
    bootstrap_servers: Servers | None = None
    client: ClientOptions = Field(default_factory=dict)


class State(Section):
    path: Path | None = None
    snapshot_interval: Duration = 300.0


class Metrics(Section):
    address: str | None = None
    max_keys: Annotated[int, Field(ge=0)] = DEFAULT_MAX_KEYS

    @field_validator("address")
    @classmethod
    def _host_and_port(cls, address: str | None) -> str | None:
        if address is not None:
            parse_address(address)
        return address


class Limits(Section):
    message_bytes: Count = 1 << 20
    nesting: Annotated[int, Field(gt=0, le=200)] = 32


Source = Annotated[DemoSource | FileSource | StdinSource | KafkaSource, Field(discriminator="type")]
Sink = Annotated[StdoutSink | KafkaSink, Field(discriminator="type")]


class Monitoring(Section):
    """The part of the config that decides which events there are."""

    monitors: Annotated[list[MonitorConfig], Field(min_length=1)]
    limits: Limits = Limits()

    @field_validator("monitors")
    @classmethod
    def _distinct_names(cls, monitors: list[MonitorConfig]) -> list[MonitorConfig]:
        names = [monitor.name for monitor in monitors]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"two monitors have the name {name!r}")
        return monitors


class Config(Monitoring):
    source: Source
    sinks: list[Sink] = Field(default=[StdoutSink(type="stdout")])
    state: State = State()
    metrics: Metrics = Metrics()

    @model_validator(mode="after")
    def _monitors_fit_the_source(self) -> Self:
        for number, monitor in enumerate(self.monitors):
            if isinstance(self.source, KafkaSource):
                if strangers := sorted(set(monitor.topics or ()) - set(self.source.topics)):
                    raise ValueError(f"monitors[{number}].topics: {', '.join(strangers)} is not among source.topics")
            elif self.source.type == "stdin" and monitor.needs_times and not monitor.time:
                raise ValueError(f"monitors[{number}].time: required here, as standard input has no timestamps")
        return self

    @model_validator(mode="after")
    def _sinks_fit_the_source(self) -> Self:
        source = self.source if isinstance(self.source, KafkaSource) else None
        if source and self.state.path:
            raise ValueError("state.path: leave it out, as a Kafka source keeps its state in Kafka")
        if source and source.dead_letter_topic in source.topics:
            raise ValueError("source.dead_letter_topic: must not be one of source.topics")
        for number, sink in enumerate(self.sinks):
            if not isinstance(sink, KafkaSink):
                continue
            if not source and not sink.bootstrap_servers:
                raise ValueError(f"sinks[{number}].bootstrap_servers: required, as the source is not Kafka")
            if source and self.is_transactional(sink):
                if sink.topic in source.topics:
                    raise ValueError(f"sinks[{number}].topic: must not be one of source.topics")
                if sink.client and sink.client != source.client:
                    raise ValueError(f"sinks[{number}].client: a sink on the source's cluster uses source.client")
        return self

    def is_transactional(self, sink: Sink) -> bool:
        """Whether the sink is on the source's cluster, where one transaction covers input and output."""
        if not (isinstance(sink, KafkaSink) and isinstance(self.source, KafkaSource)):
            return False
        return not sink.bootstrap_servers or bool(set(sink.bootstrap_servers) & set(self.source.bootstrap_servers))

    def secrets(self) -> list[str]:
        return [secret for part in (self.source, *self.sinks) for secret in secrets_in(getattr(part, "client", {}))]
