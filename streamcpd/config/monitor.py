"""One entry of ``monitors``: which messages, which fields, which detector."""

from __future__ import annotations

import inspect
import re
from collections.abc import Hashable
from contextlib import suppress
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from streamcpd.config.conditions import Conditions
from streamcpd.config.fields import (
    Count,
    Duration,
    Section,
    Text,
    Texts,
    Topics,
    as_list,
    refuse_unknown,
    to_seconds,
)
from streamcpd.config.incidents import Annotations, IncidentsConfig, Labels
from streamcpd.detectors import DETECTORS, Detector
from streamcpd.detectors.traits import Traits
from streamcpd.labels import labels_of
from streamcpd.metrics.labels import host_of

# The events of several producers always come a little out of order.
DEFAULT_LATENESS = 1.0
MAX_DEFAULT_LATENESS = 60.0
MAX_OPEN_INTERVALS = 1000
AGGREGATES = ("count", "sum", "mean", "min", "max", "share")
# On a finer grid, floats cannot tell the points apart at the size of epoch times.
MIN_STEP = 1e-4


class MonitorConfig(Section):
    name: Text
    topics: Topics | None = None
    where: Conditions = Field(default_factory=dict)
    value: Texts | None = None
    key: Annotated[list[Text], BeforeValidator(as_list)] | None = None  # [] if none is wanted
    time: Text | None = None
    channel: Text | None = None
    channels: Texts | None = None
    transform: Literal["rate"] | None = None
    every: Duration | None = None
    aggregate: Text | None = None
    of: Conditions = Field(default_factory=dict)
    detector: dict[str, Any] = Field(default={"type": "mean_variance"})
    lateness: Annotated[float, BeforeValidator(to_seconds), Field(ge=0, allow_inf_nan=False)] = DEFAULT_LATENESS
    stale_after: Duration | None = None
    evict_after: Duration = 7 * 86400.0
    max_series: Count = 100_000
    repartition: bool | None = None  # None: if its series turn out to be split
    _topic: str | None = None
    own_labels: Labels = Field(default_factory=dict, alias="labels")
    annotations: Annotations = Field(default_factory=dict)
    _of_records: bool = False
    _incidents: IncidentsConfig = IncidentsConfig()

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_an_aggregate(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("every") is not None:
            usual: dict[str, Any] = {"aggregate": "share" if given.get("of") else "mean"}
            with suppress(TypeError, ValueError):  # which the field's own check reports
                if (every := to_seconds(given["every"])) > 0:
                    usual["lateness"] = min(every / 2, MAX_DEFAULT_LATENESS)
            return usual | given
        return given

    @field_validator("aggregate")
    @classmethod
    def _known_aggregate(cls, name: str | None) -> str | None:
        if name is None or name in AGGREGATES or re.fullmatch(r"p(\d\d?(\.\d+)?|100)", name, re.ASCII):
            return name
        raise ValueError(f"must be {', '.join(AGGREGATES)}, or a quantile such as p50, p95 or p99.9")

    @model_validator(mode="after")
    def _whole_aggregate(self) -> Self:
        if not self.every:
            if self.aggregate or self.of:
                raise ValueError(f"{'aggregate' if self.aggregate else 'of'} needs every, such as every: 1m")
            return self
        if self.counts_events:
            raise ValueError(f"leave out every: {self.detector['type']} counts messages by itself")
        if self.aggregate is None:
            raise ValueError("every needs aggregate")
        if self.aggregate != "share":
            self._refuse("of", because="it is for aggregate: share")
        elif not self.of:
            raise ValueError("share needs of, such as of: {status: {min: 500}}")
        else:
            self._refuse("value", because="share counts the records that meet of")
        if not self.reads_values:
            self._refuse("transform", because=f"{self.aggregate} reads no value")
        if self.width > 1:
            raise ValueError("with every, value must be one field or a pattern")
        if self.every < 0.001 or self.lateness > MAX_OPEN_INTERVALS * self.every:
            raise ValueError(f"every must be at least 1ms, and lateness at most {MAX_OPEN_INTERVALS:,} times as long")
        if self.evict_after <= self.every + self.lateness:
            raise ValueError("evict_after must be longer than every and lateness together")
        return self

    @field_validator("detector", mode="before")
    @classmethod
    def _known_detector(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            given = {"type": given}
        given = {"type": "mean_variance", **given}
        refuse_unknown([given["type"]], DETECTORS, "type")
        refuse_unknown(given, ["type", *inspect.signature(DETECTORS[given["type"]]).parameters])
        return given

    @model_validator(mode="after")
    def _fits_the_detector(self) -> Self:
        kind = self.detector["type"]
        if self.counts_events:
            self._refuse("value", "transform", "stale_after", because=f"{kind} counts messages, and notices silence")
        elif not self.every:
            self._refuse("lateness", because=f"{kind} takes samples in the order in which they come")
        if self.takes != "time_and_channel":
            self._refuse("channel", "channels", because="it is for joint_rate")
        elif not (self.channel and self.channels):
            raise ValueError(f"{kind} needs channel (a field) and channels (the list of its values) beside detector")
        elif len(set(self.channels)) < len(self.channels):
            raise ValueError("channels lists a value twice")
        elif self.detector.get("channels", len(self.channels)) != len(self.channels):
            raise ValueError("leave out detector.channels: it follows from the list in channels")
        if self.takes == "number" and self.width > 1:
            raise ValueError(f"value must be one field for {kind}; mean and movement take several")
        if self.patterns and all(pattern[0] == "!" for pattern in self.patterns):
            raise ValueError('value only leaves fields out; begin with those to take, as in ["*", "!id"]')
        if self.stale_after and self.stale_after >= self.evict_after:
            raise ValueError("evict_after must be longer than stale_after")
        try:
            self._try_detector()
        except (TypeError, ValueError) as error:
            raise ValueError(f"detector: {error}") from None
        return self

    def _try_detector(self) -> None:
        detector = self.build_detector()
        if self.counts_events:
            if detector.settings()["step"] < MIN_STEP:
                raise ValueError(f"step must be at least {MIN_STEP * 1000:g}ms; give a longer one, or longer windows")
        elif (traits := Traits(detector)).width not in (None, self.width):
            raise ValueError(f"it is for {traits.width} numbers a message, but value names {self.width}")
        else:
            traits.lay_out(self.width)  # which refuses too many, and compiles nothing

    def _refuse(self, *names: str, because: str) -> None:
        for name in names:
            if name in self.model_fields_set and getattr(self, name):
                raise ValueError(f"leave out {name}: {because}")

    @cached_property
    def takes(self) -> str:
        return DETECTORS[self.detector["type"]].takes

    @property
    def counts_events(self) -> bool:
        return self.takes in ("time", "time_and_channel")

    @property
    def width(self) -> int:
        """How many numbers an input has beside its time."""
        if self.counts_events:
            return int(bool(self.channel))
        return 1 if self.patterns else len(self.value or ["value"])

    @cached_property
    def patterns(self) -> list[str]:
        """The entries of ``value``, if any has a wildcard. Each field that they match is then a series."""
        return self.value if self.value and any("*" in path for path in self.value) else []

    @property
    def has_keys(self) -> bool:
        return bool(self.key or self.patterns or self._of_records)

    @property
    def reads_values(self) -> bool:
        return not (self.counts_events or self.of or (self.aggregate == "count" and not self.value))

    @property
    def needs_times(self) -> bool:
        return self.counts_events or bool(self.transform or self.every) or isinstance(self.detector.get("period"), str)

    def read_records(self) -> None:
        """Its source yields records that describe themselves."""
        self._of_records = True

    @property
    def incidents(self) -> IncidentsConfig:
        """The section of the config that it stands in."""
        return self._incidents

    @cached_property
    def label_names(self) -> tuple[str, ...]:
        """What each field of ``key`` is called as a label: ``tags.host`` is ``host``, as it is under ``key: tags``."""
        paths = self.key or ["key"]
        short = [re.sub(r"^(tags|labels)\.(?=.)", "", path) for path in paths]
        return tuple(short if len(set(short)) == len(short) else paths)

    def labels(self, key: Hashable) -> dict[str, str]:
        """The fields of a series' key, by name. The name of a metric is ``__name__``.

        >>> MonitorConfig(name="m", key=["tags.host", "port"]).labels(("web-1", 80))
        {'host': 'web-1', 'port': '80'}
        """
        labels = labels_of(key, self.label_names, self._of_records or bool(self.patterns))
        return labels | {"kafka_topic" if "topic" in labels else "topic": self._topic} if self._topic else labels

    def on_topic(self, topic: str) -> Self:
        """The monitor for one of its several topics, in each of which a key is another series."""
        copy = self.model_copy()
        copy._topic = topic
        return copy

    def incident_labels(self, key: Hashable) -> dict[str, str]:
        """Those of a series in an incident: its own, its host, and the monitor's."""
        own, labels = self.own_labels, self.labels(key)
        host = {"host": host} if (host := host_of(labels)) else {}
        return {f"exported_{name}" if name in own else name: value for name, value in labels.items()} | host | own

    def build_detector(self) -> Detector:
        arguments = {name: value for name, value in self.detector.items() if name != "type"}
        if "windows" in arguments:
            arguments["windows"] = tuple(as_list(arguments["windows"]))
        if self.channels:
            arguments["channels"] = len(self.channels)
        return DETECTORS[self.detector["type"]](**arguments)

    def inputs(self) -> dict[str, Any]:
        """The settings that decide what a series is. State that was built under others is of no use."""
        names = ("where", "value", "key", "time", "channel", "channels", "transform", "every", "aggregate", "of")
        return {name: getattr(self, name) for name in names if getattr(self, name)}
