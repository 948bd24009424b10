"""What the loop asks of a source."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

from streamcpd.ingest.samples import Batch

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

    @abstractmethod
    def read(self, position: int) -> Stretch | None:
        """The next messages, numbered from ``position``, or ``None`` at the end. Waits a moment at most."""

    def witness(self, position: int) -> str:
        """Text by which state that has got this far knows its input again."""
        return self.origin

    def continues(self, witness: str, position: int) -> bool:
        return witness == self.witness(position)
