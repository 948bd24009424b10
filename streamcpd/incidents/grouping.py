"""Which series are judged together, and which are the same metric in different groups."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

from streamcpd.incidents.signals import SILENT, Group, Signal
from streamcpd.labels import GROUP_LABELS, NAME, labels_of

Labeller = Callable[[Any], Mapping[str, str]]

_ALONE = ""  # in place of a label's name, for a series that is a group by itself


def labels_in(key: Hashable) -> dict[str, str]:
    """Those that a key spells as Prometheus would. Any other key has none.

    >>> labels_in('cpu{host="web-2"}'), labels_in("web-2")
    ({'__name__': 'cpu', 'host': 'web-2'}, {})
    """
    return labels_of(key, ())


def grouping_labels(labels: Mapping[str, str], names: Sequence[str] | None) -> Group:
    """Those of the ``names`` that a series has, or by default the first of the usual ones.

    >>> grouping_labels({"job": "node", "host": "a"}, None), grouping_labels({"job": "node"}, ["zone"])
    ((('host', 'a'),), ())
    """
    found = tuple((name, labels[name]) for name in (GROUP_LABELS if names is None else names) if labels.get(name))
    return found[:1] if names is None else found


def place_of(
    labeller: Labeller, names: Sequence[str] | None, monitor: str | None, key: Hashable
) -> tuple[Group, Mapping[str, str]]:
    """A series' group and its labels."""
    labels = dict(labeller(key))
    return grouping_labels(labels, names) or ((_ALONE, repr((monitor, key, sorted(labels.items())))),), labels


def is_alone(group: Group) -> bool:
    return group[0][0] == _ALONE


def metric_of(signal: Signal) -> str:
    """What a series has in common with its like in other groups."""
    if signal.kind == SILENT:
        return SILENT
    if NAME in signal.labels or is_alone(signal.group):
        unnamed = signal.monitor is None and not signal.labels  # nothing says that two such keys are related
        return repr((signal.monitor, signal.key if unnamed else signal.labels.get(NAME), signal.component))
    return repr((signal.monitor, sorted(signal.labels.items() - signal.group), signal.component))


def shared(first: Mapping[str, str], second: Mapping[str, str]) -> Mapping[str, str]:
    """The labels that both have."""
    if first.items() <= second.items():
        return first
    return {name: value for name, value in first.items() if second.get(name) == value}
