"""The sections that decide which events there are: the sources of messages, the monitors and the limits."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from streamcpd.config.client import ClientOptions
from streamcpd.config.encoding import Encoding
from streamcpd.config.fields import Count, KafkaName, Section, Text, Topics
from streamcpd.config.incidents import IncidentsConfig
from streamcpd.config.monitor import MonitorConfig


def _servers(given: Any) -> Any:
    return [server.strip() for server in given.split(",")] if isinstance(given, str) else given


def _server(address: str) -> str:
    host, colon, port = address.rpartition(":")
    if "/" in address or (colon and not address.endswith("]") and not (host and port.isdigit() and int(port) < 65536)):
        raise ValueError("must be host:port, such as localhost:9092")
    return address


Servers = Annotated[list[Annotated[Text, AfterValidator(_server)]], BeforeValidator(_servers), Field(min_length=1)]


class DemoSource(Section):
    type: Literal["demo"]


class StdinSource(Encoding):
    type: Literal["stdin"]


class FileSource(Encoding):
    type: Literal["file"]
    path: Path


class KafkaSource(Encoding):
    type: Literal["kafka"]
    bootstrap_servers: Servers
    topics: Topics
    group_id: KafkaName = "streamcpd"
    start: Literal["earliest", "latest"] = "earliest"
    client: ClientOptions = Field(default_factory=dict)
    dead_letter_topic: KafkaName | None = None


class Limits(Section):
    message_bytes: Count = 1 << 20
    nesting: Annotated[int, Field(gt=0, le=200)] = 32
    records: Count = 50_000


class Monitoring(Section):
    """The part of the config that decides which events and incidents there are."""

    monitors: Annotated[list[MonitorConfig], Field(min_length=1)]
    incidents: IncidentsConfig = IncidentsConfig()
    limits: Limits = Limits()

    @field_validator("monitors")
    @classmethod
    def _distinct_names(cls, monitors: list[MonitorConfig]) -> list[MonitorConfig]:
        names = [monitor.name for monitor in monitors]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"two monitors have the name {name!r}")
        return monitors

    @model_validator(mode="after")
    def _monitors_know_their_config(self) -> Self:
        for monitor in self.monitors:
            monitor._incidents = self.incidents
        if getattr(getattr(self, "source", None), "describes_itself", False):
            self.read_records()
        return self

    def read_records(self) -> None:
        """The source yields records that describe themselves."""
        for number, monitor in enumerate(self.monitors):
            if monitor.value not in (None, ["value"]):
                cure = f'choose metrics by name, as in where: {{name: {{like: "*{monitor.value[0]}"}}}}'
                raise ValueError(f"monitors[{number}].value: leave it out, as each record has one value; {cure}")
            monitor.read_records()
