"""The sections for services that speak HTTP: the Prometheus source and the Alertmanager sink."""

from __future__ import annotations

import ssl
from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from streamcpd.config.fields import Duration, Section, Text, as_list, to_seconds
from streamcpd.config.incidents import Labels, Routed
from streamcpd.remote.endpoint import Endpoint, is_header, split_address
from streamcpd.remote.promql import has_anchor

MAX_HISTORY_STEPS = 10_000_000
MAX_SECONDS = 3650 * 86400.0


def _address(url: str) -> str:
    split_address(url)
    return url


Address = Annotated[Text, AfterValidator(_address)]
Span = Annotated[float, BeforeValidator(to_seconds), Field(ge=0, le=MAX_SECONDS)]


class Access(Section):
    """How to get in. A login may also stand in the address."""

    username: Text | None = None
    password: str | None = Field(default=None, repr=False)
    headers: dict[Text, str] = Field(default_factory=dict, repr=False)
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    @field_validator("headers")
    @classmethod
    def _can_be_sent(cls, headers: dict[str, str]) -> dict[str, str]:
        if not all(is_header(name, value.strip()) for name, value in headers.items()):
            raise ValueError("a name may hold only letters, digits and '-', and a value only one line of ASCII")
        return {name: value.strip() for name, value in headers.items()}

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.password and not self.username:
            raise ValueError("password needs username")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        self.tls()
        return self

    def endpoint_at(self, product: str, url: str, api: str) -> Endpoint:
        login = (self.username, self.password or "") if self.username else None
        return Endpoint(product, url, api, self.headers, self.tls(), login)

    def tls(self) -> ssl.SSLContext | None:
        if not (self.ca_file or self.cert_file):
            return None
        files = f"ca_file {self.ca_file}"
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if self.cert_file:
                files = f"cert_file {self.cert_file} with its key"
                context.load_cert_chain(self.cert_file, self.key_file, password="")
        except OSError as error:
            raise ValueError(f"cannot use {files}: {error.strerror}") from None
        return context

    def secrets(self) -> list[str]:
        """Addresses and headers are never logged, but a server's answer may quote them."""
        return [secret for url in as_list(getattr(self, "url", [])) for secret in self.endpoint_at("", url, "").secrets]


class PrometheusSource(Access):
    describes_itself: ClassVar[bool] = True

    type: Literal["prometheus"]
    url: Address = Field(repr=False)
    queries: Annotated[dict[Text, Text], Field(min_length=1)]
    step: Annotated[Duration, Field(le=MAX_SECONDS)] = 60.0
    history: Span = 15 * 86400.0
    delay: Span = 30.0

    @field_validator("queries")
    @classmethod
    def _without_an_end(cls, queries: dict[str, str]) -> dict[str, str]:
        for name, query in queries.items():
            if has_anchor(query):
                raise ValueError(
                    f"{name} has @ start() or @ end(), but a query that is followed has neither. "
                    "Give @ a time, or use offset"
                )
        return queries

    @model_validator(mode="after")
    def _few_enough_steps(self) -> Self:
        if self.step < 0.001:
            raise ValueError("step must be at least 1ms")
        if self.history / self.step > MAX_HISTORY_STEPS:
            raise ValueError(f"history may hold at most {MAX_HISTORY_STEPS:,} steps. Shorten it, or lengthen step")
        return self

    def endpoint(self) -> Endpoint:
        return self.endpoint_at("Prometheus", self.url, "/api/v1")


class AlertmanagerSink(Access, Routed):
    type: Literal["alertmanager"]
    url: Annotated[list[Address], BeforeValidator(as_list), Field(min_length=1, repr=False)]
    resolve_after: Annotated[Duration, Field(le=MAX_SECONDS)] = 1800.0
    labels: Labels = Field(default_factory=dict)
