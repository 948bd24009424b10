"""What one worker says of the series that it holds, and the sum of what several say.

It runs on the server's threads, and costs the loop nothing while nobody looks. A series may go between two calls.
"""

from __future__ import annotations

import heapq
import json
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import chain, islice
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple

import msgspec
import numpy as np

from streamcpd import wording
from streamcpd.engine.processor import Processor
from streamcpd.incidents import Incident
from streamcpd.incidents.grouping import grouping_labels
from streamcpd.incidents.signals import Group
from streamcpd.metrics.labels import key_label, key_text
from streamcpd.views.page import rows
from streamcpd.views.page.excerpts import Excerpt

CHARTS = 6  # of a search
AMOUNTS = 100  # rows of a search that have them
COMPONENTS = 8
STATES = ("silent", "unusual", "alarm", "quiet")
SILENT, UNUSUAL, ALARM, QUIET = range(4)

_PART = r'"(?:[^"\\]|\\.)*"|[^\s"=,{}]+'
_WORD = re.compile(rf"({_PART})(?:\s*=\s*({_PART})?)?")


class Question(msgspec.Struct, frozen=True):
    """For one series, for those that match a ``search``, or else for the groups. It passes between workers."""

    search: str = ""
    limit: int = 60
    monitor: str | None = None
    key: str = ""


class Place(NamedTuple):
    """A group, or a series that is judged alone."""

    order: str
    name: str
    address: tuple[tuple[str, str], ...]


class Entry(NamedTuple):
    order: tuple[str, str]
    text: str
    place: Place
    processor: Processor
    key: Hashable


def words_of(search: str) -> list[str]:
    r"""What a series' text must contain. A label is matched whole.

    >>> words_of('CPU{host="web-17", rack = "row 1"} eu zone=')
    ['cpu', '\nhost=web-17\n', '\nrack=row 1\n', 'eu', '\nzone=']
    """

    def bare(part: str) -> str:
        with suppress(ValueError):
            return json.loads(part) if part.startswith('"') else part
        return part[1:-1]

    def word(found: re.Match[str]) -> str:
        if found[0] == found[1]:
            return bare(found[1])
        return f"\n{bare(found[1])}=" + (f"{bare(found[2])}\n" if found[2] else "")

    return [word(found).casefold() for found in _WORD.finditer(search)]


def text_of(monitor: str | None, key: Hashable, labels: Mapping[str, str]) -> str:
    pairs = [f"{rows.text(name)}={rows.text(value)}" for name, value in labels.items()]
    return "\n".join([key_text(key), f"monitor={monitor}", *pairs, ""]).casefold()


class Index:
    """For one thread at a time."""

    def __init__(self, group_by: Sequence[str] | None) -> None:
        self._group_by = group_by
        self._entries: dict[Processor, dict[Hashable, Entry]] = {}
        self._sorted: list[Entry] = []
        self._places: dict[Place, Place] = {}  # in order

    def answer(self, question: Question, processors: Sequence[Processor], open_: Iterable[Incident]) -> dict[str, Any]:
        self._renew(processors)
        silent = {
            self._place(finding.monitor or "", finding.key, finding.labels)
            for incident in open_
            for finding in incident.series
            if finding.kind == "silence" and finding.ended is None
        }
        if question.monitor is not None:
            found = self._find(question.monitor, question.key)
            return {"rows": list(chain(*(self._rows(one, silent, COMPONENTS, True) for one in found))), "total": 0}
        troubled = self._troubled(silent)
        return self._series(question, troubled, silent) if question.search else self._groups(question, troubled)

    def _renew(self, processors: Sequence[Processor]) -> None:
        before, changed = self._entries, list(self._entries) != list(processors)
        self._entries = {processor: before.get(processor, {}) for processor in processors}
        for processor, known in self._entries.items():
            if (keys := processor.monitor.keys()) != list(known):
                self._entries[processor] = {key: known.get(key) or self._entry(processor, key) for key in keys}
                changed = True
        if changed:
            self._sorted = sorted(chain(*(one.values() for one in self._entries.values())), key=attrgetter("order"))
            self._places = {entry.place: entry.place for entry in self._sorted}

    def _entry(self, processor: Processor, key: Hashable) -> Entry:
        monitor, labels = processor.config.name, processor.config.incident_labels(key)
        place = self._place(monitor, key, labels)
        place = self._places.setdefault(place, place)
        return Entry((place.order, _natural(key_text(key))), text_of(monitor, key, labels), place, processor, key)

    def _place(self, monitor: str, key: Hashable, labels: Mapping[str, str]) -> Place:
        if group := grouping_labels(labels, self._group_by):
            return _place_of(group)
        name = " ".join(filter(None, [rows.text(monitor) * ("__name__" not in labels), rows.text(key)]))
        return Place(_natural(name), name, (("monitor", key_label(monitor)), ("key", key_label(key))))

    def _find(self, monitor: str, label: str) -> list[Entry]:
        """One for each topic that has it."""
        start = label[:100].casefold()  # A long key's label ends in a hash.
        near = (entry for entry in self._sorted if entry.text.startswith(start))
        return [one for one in near if key_label(one.key) == label and key_label(one.processor.config.name) == monitor]

    def _troubled(self, silent: set[Place]) -> dict[Entry, int]:
        """The state of each series that is not quiet. By severity, rows would change places at every update."""
        states = {entry: SILENT for entry in self._sorted if entry.place in silent} if silent else {}
        for processor, entries in self._entries.items():
            status = processor.monitor.status()
            unusual = status.away | status.unusual
            for row in np.flatnonzero(unusual | status.alarm).tolist():
                if entry := entries.get(status.keys[row]):
                    states.setdefault(entry, UNUSUAL if unusual[row] else ALARM)
        return states

    def _groups(self, question: Question, troubled: dict[Entry, int]) -> dict[str, Any]:
        states = {entry.place: state for entry, state in troubled.items() if state != ALARM}
        counts = Counter(entry.place for entry, state in troubled.items() if state != ALARM)
        first = heapq.nsmallest(question.limit + 1, states, key=lambda place: (states[place], place.order))
        groups = []
        for place in islice(chain(first, (one for one in self._places if one not in states)), question.limit + 1):
            state = states.get(place, QUIET)
            group = {"order": [state, place.order], "name": place.name, "address": dict(place.address)}
            groups.append(group | {"state": STATES[state], "count": counts[place]})
        return {"groups": groups, "total": len(self._sorted)}

    def _series(self, question: Question, troubled: dict[Entry, int], silent: set[Place]) -> dict[str, Any]:
        found, first = self._sorted, list(troubled)
        for word in words_of(question.search):
            found, first = ([entry for entry in among if word in entry.text] for among in (found, first))
        first = heapq.nsmallest(question.limit, first, key=lambda entry: (troubled[entry], entry.order))
        chosen = islice(chain(first, (entry for entry in found if entry not in troubled)), question.limit)
        listed = (self._rows(entry, silent, int(at < AMOUNTS), at < CHARTS) for at, entry in enumerate(chosen))
        return {"rows": list(chain(*listed)), "total": len(found)}

    def _rows(self, entry: Entry, silent: set[Place], components: int, charted: bool) -> list[dict[str, Any]]:
        """One for each of so many components, first those that last moved. With 0, one row without amounts."""
        processor, key, config = entry.processor, entry.key, entry.processor.config
        try:
            status, change = processor.monitor.status([key]), processor.monitor.inspect(key).last_change
            recent = processor.monitor.recent(key) if components else None
        except KeyError:
            return []
        unusual = status.away[0] or status.unusual[0]
        state = SILENT if entry.place in silent else UNUSUAL if unusual else ALARM if status.alarm[0] else QUIET
        labels = processor.config.incident_labels(key)
        row = {
            "order": [state, *entry.order],
            "state": STATES[state],
            "group": entry.place.name * (len(entry.place.address) == 1),
            "labels": rows.chips(labels),
            "last": status.last_time.item(0),
            "change": change and {"time": change.time, "text": wording.shift(change).replace("->", "→")},
        }
        if recent is None or not len(recent.values):
            return [row | rows.named(config, config.name, key, labels)]
        width, moved = recent.values.size // len(recent.values), change.components if change else ()
        listed = []
        for component in sorted(sorted(range(width), key=lambda number: number not in moved)[:components]):
            excerpt = Excerpt.of(recent, component)
            own = rows.named(config, config.name, key, labels, component if width > 1 else None)
            own |= rows.amounts(*excerpt.rows[-1, 1:3].tolist()) if state != SILENT else {}
            listed.append(row | own | {"chart": excerpt.broken().to_json() if charted else None})
        return listed


def summed(question: Question, answers: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The fleet's answer. A group's series may lie with several workers."""
    total = sum(answer["total"] for answer in answers)
    listed = sorted(chain(*(answer.get("rows", ()) for answer in answers)), key=itemgetter("order"))
    if question.search:
        listed = [row | {"chart": None} if at >= CHARTS else row for at, row in enumerate(listed[: question.limit])]
    groups: dict[str, dict[str, Any]] = {}
    for group in sorted(chain(*(answer.get("groups", ()) for answer in answers)), key=itemgetter("order")):
        groups.setdefault(repr(group["address"]), group | {"count": 0})["count"] += group["count"]
    more = len(groups) > question.limit or bool(question.search and total > question.limit)
    return {"rows": listed, "groups": list(groups.values())[: question.limit], "total": total, "more": more}


@lru_cache(1000)
def _place_of(group: Group) -> Place:
    name = " ".join(rows.text(value) for _, value in group)
    return Place(_natural(name), name, (("q", rows.query(group)),))


def _natural(name: str) -> str:
    """By which web-2 comes before web-10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(8), name.casefold())
