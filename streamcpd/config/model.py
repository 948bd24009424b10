"""The whole config: its sections for output, and the rules that hold between sections."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from streamcpd.config.client import ClientOptions, secrets_in
from streamcpd.config.fields import Duration, KafkaName, Section, refuse_unknown
from streamcpd.config.incidents import Routed
from streamcpd.config.inputs import DemoSource, FileSource, KafkaSource, Monitoring, Servers, StdinSource
from streamcpd.config.web import AlertmanagerSink, PrometheusSource
from streamcpd.metrics.server import parse_address
from streamcpd.metrics.view import DEFAULT_MAX_KEYS
from streamcpd.remote.endpoint import split_address


class StdoutSink(Routed):
    type: Literal["stdout"]
    format: Literal["auto", "json", "text"] = "auto"
    incidents: bool = False


class KafkaSink(Routed):
    type: Literal["kafka"]
    topic: KafkaName
    incidents_topic: KafkaName | None = None
    bootstrap_servers: Servers | None = None
    client: ClientOptions = Field(default_factory=dict)


class State(Section):
    path: Path | None = None
    snapshot_interval: Duration = 300.0


class Metrics(Section):
    address: str | None = None
    max_keys: Annotated[int, Field(ge=0)] = DEFAULT_MAX_KEYS
    page: bool = False
    external_url: str | None = None

    @field_validator("external_url")
    @classmethod
    def _fit_for_a_link(cls, url: str | None) -> str | None:
        if url is None:
            return None
        parts = split_address(url)
        if "@" in parts.netloc or parts.query or parts.fragment:
            raise ValueError("must have no login, query or fragment, as links are built on it and sent to others")
        return parts.geturl().rstrip("/")

    @model_validator(mode="after")
    def _is_served(self) -> Self:
        if self.page and not self.address:
            raise ValueError("page needs an address, such as 127.0.0.1:9464")
        if self.external_url and not self.page:
            raise ValueError("external_url is the address of the page, so it needs page: true")
        return self

    @field_validator("address")
    @classmethod
    def _host_and_port(cls, address: str | None) -> str | None:
        if address is not None:
            parse_address(address)
        return address


Source = Annotated[DemoSource | FileSource | StdinSource | KafkaSource | PrometheusSource, Field(discriminator="type")]
Sink = Annotated[StdoutSink | KafkaSink | AlertmanagerSink, Field(discriminator="type")]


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
            elif isinstance(self.source, PrometheusSource):
                if monitor.counts_events:
                    raise ValueError(
                        f"monitors[{number}].detector: Prometheus holds samples, not the times of events. "
                        "Query rate(...) and leave out detector"
                    )
                if min(monitor.stale_after or math.inf, monitor.evict_after) <= self.source.step:
                    raise ValueError(f"monitors[{number}]: stale_after and evict_after must be longer than source.step")
            elif (
                self.source.type == "stdin"
                and monitor.needs_times
                and not (monitor.time or self.source.describes_itself)
            ):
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
            try:
                refuse_unknown(sink.monitors or (), [monitor.name for monitor in self.monitors], "monitor")
            except ValueError as error:
                raise ValueError(f"sinks[{number}].monitors: {error}") from None
            if not isinstance(sink, KafkaSink):
                continue
            if not source and not sink.bootstrap_servers:
                raise ValueError(f"sinks[{number}].bootstrap_servers: required, as the source is not Kafka")
            if source and self.is_transactional(sink):
                for name in ("topic", "incidents_topic"):
                    if getattr(sink, name) in source.topics:
                        raise ValueError(f"sinks[{number}].{name}: must not be one of source.topics")
                if sink.client and sink.client != source.client:
                    raise ValueError(f"sinks[{number}].client: a sink on the source's cluster uses source.client")
        return self

    def is_transactional(self, sink: Sink) -> bool:
        """Whether the sink is on the source's cluster, where one transaction covers input and output."""
        if not (isinstance(sink, KafkaSink) and isinstance(self.source, KafkaSource)):
            return False
        return not sink.bootstrap_servers or bool(set(sink.bootstrap_servers) & set(self.source.bootstrap_servers))

    def secrets(self) -> list[str]:
        found: list[str] = []
        for part in (self.source, *self.sinks):
            found += [*secrets_in(getattr(part, "client", {})), *getattr(part, "secrets", list)()]
        return found
