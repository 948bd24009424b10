"""From notices to alerts: nothing goes out before it is committed, and nothing committed is lost.

It keeps the last notice of each paged incident, and each display's receipt for it, until all have shown the end.
When an incident begins and ends is the pager's business alone.
"""

from __future__ import annotations

import logging
import math
import time
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Protocol

import msgspec
import zstandard

from streamcpd.incidents import Finding, Incident, Notice, words
from streamcpd.ingest.samples import as_key

if TYPE_CHECKING:
    from streamcpd.incidents.pager import Pager

log = logging.getLogger(__name__)

TURN_SECONDS = 0.25
MAX_SHARE = 0.02  # of the loop's time
PRESENT_SECONDS = 120.0  # Data this recent is no backlog, whatever else is waiting.
MAX_HELD_SECONDS = 600.0  # A worker that never catches up must still page.
OLD_NEWS_SECONDS = 86400.0  # What ended this long before the end of a later backlog wakes nobody.
MAX_PAGES = 1000


class Receipt(msgspec.Struct, frozen=True):
    """How far a display has got with an incident. ``shown`` is when it first had it, by the clock."""

    shown: float
    labels: list[dict[str, str]] = []  # of the alerts that may be firing
    ended: bool = False


class Display(Protocol):
    """Shows paged incidents to people. ``name`` is the same after a restart."""

    name: str

    def show(self, pages: Mapping[str, Notice], receipts: Mapping[str, Receipt]) -> dict[str, Receipt]:
        """These are all that is ours to show, and the stored receipts for them. Gives those of now, at once."""


class _StoredAlerts(msgspec.Struct):
    pages: list[dict[str, Any]] = []
    receipts: dict[str, dict[str, Receipt]] = {}  # by display and incident
    held: list[str] = []
    started: bool = False


class Announcer:
    """Only the worker that owns the pager has it open. ``current`` is a copy for any thread."""

    def __init__(self, group_by: Sequence[str] | None = None) -> None:
        self.displays: list[Display] = []
        self.notices: Counter[str] = Counter(dict.fromkeys(("opened", "updated", "resolved"), 0))
        self._group_by = group_by
        self.open(None)

    def open(self, state: bytes | None) -> None:
        """Go on from what ``state()`` gave when it was last committed."""
        stored = msgspec.msgpack.decode(zstandard.decompress(state), type=_StoredAlerts) if state else _StoredAlerts()
        self.current: Sequence[Incident] | None = None
        self.unsaved = False
        self._pages = {page["id"]: notice_from(page) for page in stored.pages}
        self._receipts, self._started = stored.receipts, stored.started
        self._held = dict.fromkeys(stored.held, time.monotonic())  # until it is known whether they are news
        self._taken: list[Notice] = []
        self._offered = 0  # how many of those the last state has
        self._next_turn = -math.inf

    def close(self) -> None:
        """Let go of all, and resolve nothing: the next owner goes on."""
        self.open(None)
        for display in self.displays:
            display.show({}, {})

    def take(self, notices: Iterable[Notice]) -> None:
        for notice in notices:
            self._taken.append(notice)
            self.unsaved = True

    def state(self) -> bytes:
        """To be stored together with the pager's, and with all that led to the notices taken."""
        self._offered, self.unsaved = len(self._taken), False
        pages = self._pages | {notice.id: notice for notice in self._taken}
        held = [identifier for identifier in pages if identifier in self._held or identifier not in self._pages]
        stored = _StoredAlerts(list(map(notice_stored, pages.values())), self._receipts, held)
        stored.started = self._started
        return zstandard.compress(msgspec.msgpack.encode(stored))

    def committed(self) -> None:
        """The last ``state()`` has been stored."""
        for notice in self._taken[: self._offered]:
            log.info("%s", words.headline(notice, self._group_by))
            self.notices[notice.state] += 1
            if notice.id not in self._pages:
                self._held[notice.id] = time.monotonic()
            self._pages[notice.id], self._next_turn = notice, -math.inf
        del self._taken[: self._offered]
        self._offered = 0

    @property
    def uncommitted(self) -> bool:
        return bool(self._taken)

    def turn(self, pager: Pager, caught_up: bool, force: bool = False) -> None:
        """Bring the displays up to date. Most calls return at once."""
        if (now := time.monotonic()) < self._next_turn and not force:
            return
        began = time.thread_time()
        self.current = pager.current()
        if not self._taken:
            self._end_orphans(self.current, pager.time)
            self._release(pager.time, caught_up or pager.time > time.time() - PRESENT_SECONDS)
        self._show()
        self._next_turn = now + max(TURN_SECONDS, (time.thread_time() - began) / MAX_SHARE)

    def _end_orphans(self, current: Sequence[Incident], reached: float) -> None:
        """Those of a pager whose state was given up."""
        for identifier in self._pages.keys() - {incident.id for incident in current}:
            if (last := self._pages[identifier]).state != "resolved":
                self._pages[identifier] = replace(
                    last, state="resolved", reason="evicted", time=max(reached, last.time)
                )
                self.unsaved = True

    def _release(self, reached: float, present: bool) -> None:
        for identifier, since in list(self._held.items()):
            last = self._pages[identifier]
            over = last.state == "resolved"
            if over and not (self._started and last.time > reached - OLD_NEWS_SECONDS):
                self._forget(identifier)
            elif present or (time.monotonic() - since > MAX_HELD_SECONDS and (self._started or not over)):
                del self._held[identifier]
                self.unsaved = True
        if present and not self._started and math.isfinite(reached):
            self._started = self.unsaved = True

    def _show(self) -> None:
        pages = {identifier: last for identifier, last in self._pages.items() if identifier not in self._held}
        receipts = {one.name: one.show(pages, self._receipts.get(one.name, {})) for one in self.displays}
        self.unsaved |= any(own != self._receipts.get(name, {}) for name, own in receipts.items())
        self._receipts = receipts
        for identifier in [identifier for identifier, last in pages.items() if last.state == "resolved"]:
            if all(identifier in own and own[identifier].ended for own in receipts.values()):
                self._forget(identifier)
            elif len(self._pages) > MAX_PAGES:
                log.warning("over %d incidents are undelivered, so %s is dropped", MAX_PAGES, identifier)
                self._forget(identifier)

    def _forget(self, identifier: str) -> None:
        del self._pages[identifier]
        self._held.pop(identifier, None)
        self.unsaved = True


def notice_stored(notice: Notice) -> dict[str, Any]:
    return msgspec.to_builtins(notice, builtin_types=[bytes])


def notice_from(stored: dict[str, Any]) -> Notice:
    series = tuple(replace(Finding(**one), key=as_key(one["key"])) for one in stored["series"])
    return replace(Notice(**stored), series=series)
