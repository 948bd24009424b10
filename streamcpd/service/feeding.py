"""The one loop from a source to an engine."""

from __future__ import annotations

import time
from collections.abc import Iterator

from streamcpd.engine.engine import Engine
from streamcpd.engine.outcome import Outcome
from streamcpd.service.sources.base import Source


def outcomes(source: Source, engine: Engine) -> Iterator[Outcome]:
    """That of each stretch, and of the end if there is one. A live source gives one several times a second."""
    looked = time.monotonic()
    while (stretch := source.read(engine.task.position)) is not None:
        before, looked = looked, time.monotonic()
        outcome = engine.feed(stretch.batch, stretch.position, (looked - before) * stretch.drained, time.time())
        outcome.caught_up = stretch.drained and stretch.batch is None
        yield outcome
    outcome = engine.finish()
    outcome.caught_up = outcome.final = True
    yield outcome
