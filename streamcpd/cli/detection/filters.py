"""``--direction`` and ``--min-effect``, which choose among the changes that were found."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from streamcpd.cli.detection.usage import Given
from streamcpd.errors import InputError
from streamcpd.events import Event
from streamcpd.ingest.options import quoted
from streamcpd.recorded.result import Segmentation, with_changes

if TYPE_CHECKING:
    from streamcpd.detectors import Detector
NAMES = ("min_effect", "direction")
# For each kind of change, its estimate. A spread that follows the level does not count beside it.
_LEVELS = {"mean": "mean", "trend": "slope", "rate": "rate", "speed": "speed"}
_SIGNS = {None: 0, "up": 1, "down": -1}


class Filter(NamedTuple):
    """``least`` is in the data's units, or a share of the value before if it is ``relative``."""

    sign: int
    least: float
    relative: bool

    def passes(self, event: Event, lasting: float = 1.0) -> bool:
        """A change in slope counts for what it adds up to in the ``lasting`` steps until the next change."""
        return any(
            (after - before) * self.sign >= 0
            and abs(after - before) * (1 + 1e-9)
            >= self.least * (abs(before) if self.relative else 1 / lasting if name == "slope" else 1)
            for name, before, after in _moves(event)
        )

    def episodes(self, events: list[Event]) -> list[Event]:
        """All events of the episodes in which one passes, so that no alarm is left without its end."""
        kept = {e.episode for e in events if not self.least or (e.kind != "cleared" and self.passes(e))}
        return [event for event in events if event.episode in kept]

    def beyond(self, detector: Detector | None) -> Filter:
        """What is left to do after a detector, which applies a direction and a size in the data's units by itself."""
        return self if detector is None else Filter(0, self.least * self.relative, self.relative)

    def applied(self, result: Segmentation) -> Segmentation:
        if not (self.sign or self.least) or not result.change_points:
            return result
        findings = result._findings
        ticks = findings.ticks.get(0)
        ends = np.array([(segment.start, segment.stop - 1) for segment in result.segments[1:]])
        lengths = np.diff(ends if ticks is None else ticks[ends])[:, 0] + 1.0
        changes = zip(findings.changes, np.maximum(lengths, 1), strict=True)
        return with_changes(result, [event for event, lasting in changes if self.passes(event, lasting)])


def filter_of(given: Given) -> Filter:
    """
    >>> filter_of({"min_effect": "10%", "direction": "down"})
    Filter(sign=-1, least=0.1, relative=True)
    """
    if (direction := given.get("direction")) not in _SIGNS:
        raise InputError(f"--direction must be up or down, not {quoted(direction)}")
    text = given.get("min_effect", "0").strip()
    try:
        least = float(text.removesuffix("%"))
    except ValueError:
        least = math.nan
    if not 0 <= least < math.inf:
        raise InputError(f"--min-effect must be a size such as 5 or 10%, and not negative, but is {quoted(text)}")
    relative = text.endswith("%")
    return Filter(_SIGNS[direction], least / 100 if relative else least, relative)


def _moves(event: Event) -> Iterator[tuple[str, float, float]]:
    """The estimates that changed, in each component that did, with their values before and after."""
    known = event.before.keys() & event.after.keys()
    names = [name for word, name in _LEVELS.items() if word in event.what and name in known]
    for name in names or ({"sd"} & known if "variance" in event.what else known - {"sd"}):
        before, after = (np.atleast_1d(side[name]).tolist() for side in (event.before, event.after))
        for j in event.components if event.components and len(before) > 1 else range(len(before)):
            yield name, before[j], after[j]
