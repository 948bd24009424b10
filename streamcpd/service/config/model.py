"""The whole config: its sections for output, and the rules that hold between sections."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from streamcpd.metrics.server import parse_address
from streamcpd.metrics.view import DEFAULT_MAX_KEYS
from streamcpd.service.config.client import ClientOptions, secrets_in
from streamcpd.service.config.fields import Duration, KafkaName, Section
from streamcpd.service.config.inputs import DemoSource, FileSource, KafkaSource, Monitoring, Servers, StdinSource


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


Source = Annotated[DemoSource | FileSource | StdinSource | KafkaSource, Field(discriminator="type")]
Sink = Annotated[StdoutSink | KafkaSink, Field(discriminator="type")]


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
