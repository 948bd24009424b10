"""The section ``incidents``, and what monitors and sinks say about them."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Annotated

from pydantic import AfterValidator, Field

from streamcpd.config.fields import Duration, Section, Text, Texts
from streamcpd.incidents import Notice
from streamcpd.metrics.labels import valid_name

OWN_LABELS = ("alertname", "monitor", "key", "incident")


def _valid_names(pairs: dict[str, str]) -> dict[str, str]:
    for name in pairs:
        if valid_name(name) != name:
            raise ValueError(f"{name!r} is no valid name; {valid_name(name)} would be")
    return pairs


def _not_ours(labels: dict[str, str]) -> dict[str, str]:
    if name := next((name for name in labels if name in OWN_LABELS), None):
        raise ValueError(f"leave out {name}: every alert has that label already")
    return labels


Annotations = Annotated[dict[Text, Text], AfterValidator(_valid_names)]
Labels = Annotated[Annotations, AfterValidator(_not_ours)]


class IncidentsConfig(Section):
    group_by: Texts | None = None
    pages_per_day: Annotated[float, Field(gt=0, le=10_000)] = 4.0
    budget_by: Text | None = None
    resolve_after: Duration = 86400.0

    def doubts(self, labels: Collection[str]) -> Iterator[str]:
        """What looks like a slip, for a series with these labels."""
        there = f"only {', '.join(labels)}" if labels else "nor any other"
        if self.group_by and not any(name in labels for name in self.group_by):
            yield f"has no label {' or '.join(self.group_by)} for group_by ({there}), so it is judged alone"
        if self.budget_by and self.budget_by not in labels:
            yield f"has no label {self.budget_by} for budget_by ({there}), so it shares a budget with all that lack it"


class Routed(Section):
    """A sink, which may be for some monitors only."""

    monitors: Texts | None = None

    def takes(self, monitor: str | None) -> bool:
        return self.monitors is None or monitor in self.monitors

    def narrowed(self, notice: Notice) -> Notice | None:
        """With only the series of its monitors, if there are any."""
        if self.monitors is None:
            return notice
        series = tuple(finding for finding in notice.series if self.takes(finding.monitor))
        return replace(notice, series=series) if series else None
