"""What the loop asks of a source."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from functools import cached_property
from itertools import starmap
from typing import NamedTuple

from streamcpd.ingest.samples import Batch
from streamcpd.service.background import in_background

ROWS_A_BATCH = 20_000


class Stretch(NamedTuple):
    """The messages up to ``position``. A live source is ``drained`` if nothing else has arrived."""

    batch: Batch | None
    position: int
    drained: bool = False


class Source(ABC):
    origin: str  # names it in the ids of events
    place: str  # what a position is called in the log
    recorded = False  # whether it can be read again
    timed = False  # whether its positions are epoch milliseconds
    in_touch = True  # whether it answers
    patient = True  # whether it waits for what it needs to decode its messages, or raises

    @cached_property
    def units(self) -> dict[str, str]:
        """What each field is counted in, once cells such as ``950 ms`` have settled that."""
        return {}

    @abstractmethod
    def read(self, position: int) -> Stretch | None:
        """The next messages, numbered from ``position``, or ``None`` at the end. Waits a moment at most."""

    def batches(self) -> Iterator[Batch | None]:
        """From its start, for a command, which is not ``patient``."""
        self.patient, position = False, 0
        while stretch := self.read(position):
            position = stretch.position
            yield stretch.batch

    def witness(self, position: int) -> str:
        """Text by which state that has got this far knows its input again."""
        return self.origin

    def continues(self, witness: str, position: int) -> bool:
        return witness == self.witness(position)

    def count_in(self, units: dict[str, str]) -> bool:
        """Go on in the units that stored state is in, unless others are settled already."""
        return all(self.units.setdefault(path, unit) == unit for path, unit in units.items())


class Pages(Source):
    """Batches that come as they are, each with the position after it. Positions are epoch milliseconds."""

    def __init__(self, pages: Iterable[tuple[Batch, int]], origin: str, label: object) -> None:
        self._pages, self.origin, self.place = starmap(Stretch, pages), origin, f"{label}, millisecond"
        self._next: Future[Stretch | None] = in_background(next, self._pages, None)

    def read(self, position: int) -> Stretch | None:
        if stretch := self._next.result():
            self._next = in_background(next, self._pages, None)  # The server works while the detectors do.
        return stretch
