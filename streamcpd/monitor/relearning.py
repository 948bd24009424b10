"""Series that a release without severities stored get theirs from the last inputs that they hold.

With none, a series would be blind for its next hundred samples, and take an outage that is going on for its routine.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from streamcpd.monitor.recent import recent_of
from streamcpd.state.pool import Pool


def relearn(pool: Pool, slots: Sequence[int]) -> None:
    """Each series that needs it takes the severity's state from a new one, which is fed its last inputs."""
    program = pool.program
    if not (len(slots) and pool.run["outlook_size"]):
        return
    sections = (program.sections(pool.row(slot)[None]) for slot in slots)
    if (first := next((one for one in sections if one["series"]["ticks"].any()), None)) is None:
        return
    if first["severity"]["count"].any():  # One release has written them all.
        return
    scratch = Pool(program)
    for slot, status in zip(slots, pool.statuses(np.array(slots)), strict=True):
        if len((recent := recent_of(program, pool.row(slot), status)).times):
            twin = scratch.add()
            scratch.feed(np.full(len(recent.times), twin), recent.values.reshape(-1, program.width), recent.times)
            _copy(*(program.sections(row[None]) for row in (scratch.row(twin), pool.row(slot))))
            scratch.remove(twin)


def _copy(twin: Mapping[str, np.ndarray], own: Mapping[str, np.ndarray]) -> None:
    """Places are counted from the series' own start."""
    series = own["series"][0, 0]
    ticks = series["ticks"] - twin["series"]["ticks"].item()
    inputs = series["fed"] - series["skipped"] - twin["series"]["fed"].item()
    own["severity"][:] = twin["severity"]
    for name in ("peak_until", "left_at", "back_at"):
        places = own["severity"]["outlook"][name]
        places += ticks * (places > 0)
    for name, offset in {"period": 0, "day": 0, "born": inputs, "turned": inputs}.items():
        own["age"][name] = twin["age"][name] + offset
