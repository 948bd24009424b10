"""What a config's monitors saw in a file, as results that can be drawn."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from streamcpd.detectors import DETECTORS
from streamcpd.engine.outcome import Outcome
from streamcpd.engine.processor import Processor
from streamcpd.events import Event
from streamcpd.recorded.result import Segmentation, with_changes
from streamcpd.results import detect
from streamcpd.wording import printable

_EARLIEST_DATE = 1e8  # Smaller times are plain numbers.


def results_of(
    processors: Sequence[Processor], outcome: Outcome, zone: str | None
) -> Iterator[tuple[str, Segmentation | None]]:
    """Every series with its label. The samples are those that the detectors got, and the events those that they raised.

    One that is too short to be drawn has no result.
    """
    events: dict[tuple[str, Hashable], list[Event]] = defaultdict(list)
    for raised in outcome.events:
        events[raised.monitor, raised.event.key].append(raised.event)
    for processor in processors:
        name = processor.config.name
        fed = [one for one in outcome.fed if one.monitor == name]
        rows = defaultdict(list)
        for row, key in enumerate(key for one in fed for key in one.keys):
            rows[key].append(row)
        if not rows:
            continue
        times, values = np.concatenate([one.times for one in fed]), np.concatenate([one.values for one in fed])
        end = np.fmax.reduce(times)
        for key, own in rows.items():
            label = f"{printable(name)} {printable(key)}".rstrip()
            try:
                yield label, with_changes(_result(processor, times[own], values[own], end, zone), events[name, key])
            except ValueError:
                yield label, None


def _result(
    processor: Processor, seconds: np.ndarray, values: np.ndarray, end: float, zone: str | None
) -> Segmentation:
    config, settings = processor.config, dict(processor.monitor.detector.settings())
    zone = zone or config.detector.get("timezone") or "UTC"
    detector = DETECTORS[settings.pop("type")](**settings)
    dated = bool(np.fmin.reduce(seconds) > _EARLIEST_DATE)

    def moments(times: Any) -> Any:
        if not dated:
            return times
        naive = pl.Series((np.asarray(times) * 1e6).round().astype("datetime64[us]"))
        return naive.dt.replace_time_zone("UTC").dt.convert_time_zone(zone)

    if config.counts_events:
        channels = {name: moments(seconds[values[:, 0] == at]) for at, name in enumerate(config.channels or ())}
        return detect(channels or moments(seconds), detector, end=moments([end])[0])
    times = moments(seconds) if dated or np.isfinite(seconds).all() else None
    named = values.shape[1] == len(set(config.value or ())) > 1
    data = (
        pl.DataFrame(values, config.value, orient="row") if named else values[:, 0] if values.shape[1] == 1 else values
    )
    try:
        return detect(data, detector, times=times)
    except ValueError:  # It is shorter than the windows, but its samples and events can still be shown.
        return detect(data, times=times)
