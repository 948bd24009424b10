"""What a config's monitors saw in a file, as results that can be drawn."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from streamcpd.detectors import DETECTORS
from streamcpd.engine.outcome import Outcome
from streamcpd.engine.processor import Processor
from streamcpd.events import Event
from streamcpd.recorded import Result, detect
from streamcpd.recorded.given import with_changes
from streamcpd.wording import printable

log = logging.getLogger(__name__)

MOST_QUIET = 200  # series without a change
_EARLIEST_DATE = 1e8  # Smaller times are plain numbers.


def results_of(processors: Sequence[Processor], outcome: Outcome) -> dict[str, Result]:
    """By label. The samples are those that the detectors got, and the changes those that they raised."""
    changes: dict[tuple[str, Hashable], list[Event]] = defaultdict(list)
    for raised in outcome.events:
        if raised.event.kind == "change":
            changes[raised.monitor, raised.event.key].append(raised.event)
    results, quiet = {}, 0
    for processor in processors:
        name = processor.config.name
        fed = [one for one in outcome.fed if one.monitor == name]
        rows = defaultdict(list)
        for row, key in enumerate(key for one in fed for key in one.keys):
            rows[key].append(row)
        if not rows:
            continue
        times, values = np.concatenate([one.times for one in fed]), np.concatenate([one.values for one in fed])
        for key, own in rows.items():
            found = changes.get((name, key), [])
            if found or (quiet := quiet + 1) <= MOST_QUIET:
                label = f"{printable(name)} {printable(key)}".rstrip()
                try:
                    results[label] = with_changes(
                        _result(processor, times[own], values[own], np.fmax.reduce(times)), found
                    )
                except ValueError as error:
                    log.info("%s is not drawn: %s", label, error)
    if quiet > MOST_QUIET:
        log.info("%s series without a change are not drawn", f"{quiet - MOST_QUIET:,}")
    return results


def _result(processor: Processor, seconds: np.ndarray, values: np.ndarray, end: float) -> Result:
    config, settings = processor.config, dict(processor.monitor.detector.settings())
    detector = DETECTORS[settings.pop("type")](**settings)
    dated = bool(np.fmin.reduce(seconds) > _EARLIEST_DATE)

    def moments(times: Any) -> Any:
        return (np.asarray(times) * 1e6).round().astype("datetime64[us]") if dated else times

    if not config.counts_events:
        times = moments(seconds) if dated or np.isfinite(seconds).all() else None
        return detect(values[:, 0] if values.shape[1] == 1 else values, detector, times=times)
    channels = {name: moments(seconds[values[:, 0] == at]) for at, name in enumerate(config.channels or ())}
    return detect(channels or moments(seconds), detector, end=moments([end])[0])
