"""All that follows from a detector's settings, worked out once and shared by its series."""

from __future__ import annotations

import json
import math
import struct
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import zstandard

from streamcpd.events import UNUSUAL, Event
from streamcpd.kernels.core.blueprint import Blueprint, Sections
from streamcpd.kernels.core.engine import SCREEN_MARGIN
from streamcpd.kernels.core.layout import CLEARED, EVENT, KINDS, WHATS
from streamcpd.kernels.core.prefetching import LINE
from streamcpd.kernels.runtime.compiling import compiled
from streamcpd.state.table import Table, fields_of, table_of

_DIRECTIONS = {"down": -1, None: 0, "up": 1}
_EVENT_FORMAT = "<" + "".join("d" if EVENT[name].kind == "f" else "q" for name in EVENT.names or ())
_MOST_COUNT = 1 << 53


def _least_effect(given: float | str | None) -> dict[str, float]:
    return {"min_share": float(given[:-1]) / 100} if isinstance(given, str) else {"min_effect": given or 0.0}


class Program:
    """The compiled kernel, the bytes that a run starts as, what a row holds, and how events are read.

    ``run_length`` is the ticks between false alarms at this threshold. ``describe`` gives an event's ``before``,
    ``after`` and the like from its details, and ``length_of`` turns ticks into the user's unit.
    """

    def __init__(
        self,
        blueprint: Blueprint,
        drive: Callable[..., int],
        threshold: float,
        run_length: float,
        describe: Callable[[list[float], int], dict[str, Any]],
        length_of: Callable[[int], float],
    ) -> None:
        self.blueprint, self.settings, self.width = blueprint, blueprint.settings, blueprint.width
        self.threshold, self.length_of, self._describe = threshold, length_of, describe
        blueprint.set(
            threshold=threshold,
            rarity=math.log(min(run_length * blueprint.streams, 1e300)),
            screen=min(threshold * threshold, 1e100) * SCREEN_MARGIN,
            **_least_effect(self.settings["min_effect"]),
            direction=_DIRECTIONS[self.settings["direction"]],
        )
        self.run, (self.entry, self.code) = blueprint.finished_run(), compiled(drive)
        self.has_severities = any(section.name == "severity" for section in blueprint.sections)
        self.counts_events = "step" in self.settings
        lines = math.ceil(blueprint.series_size / LINE)
        # With a multiple of four lines, the series' hot fields would crowd into few of the cache's sets.
        self.row_size = (lines if lines % 4 else lines + 1) * LINE
        self.raw_event = struct.Struct(_EVENT_FORMAT + "d" * blueprint.details)

    @cached_property
    def table(self) -> Table:
        return table_of(self.blueprint.sections, self.blueprint.series_size)

    @cached_property
    def packed_table(self) -> bytes:
        return zstandard.compress(json.dumps(self.table, separators=(",", ":")).encode(), 9)

    def sections(self, rows: np.ndarray) -> Sections:
        """Views of contiguous rows, by section."""
        return {
            one.name: np.ndarray(
                (len(rows), one.length), one.dtype, rows, one.offset, (rows.shape[1], one.dtype.itemsize)
            )
            for one in self.blueprint.sections
        }

    def impossible(self, rows: np.ndarray) -> str | None:
        """The name of a section in which one of the rows holds what no kernel could have written."""
        words, names = self._counts
        if (wrong := rows.view("<u8")[:, words] >= _MOST_COUNT).any():
            return names[wrong.any(axis=0).argmax()]
        sections = self.sections(rows)
        with np.errstate(all="ignore"):
            checked = (one for one in self.blueprint.sections if one.check)
            return next(
                (one.name for one in checked if one.check and not one.check(sections[one.name], sections).all()), None
            )

    @cached_property
    def _counts(self) -> tuple[np.ndarray, list[str]]:
        """The words of a row that are never negative, and their sections."""
        words, names = [], []
        for one in self.blueprint.sections:
            for _, kind, at, shape, strides in fields_of(one.dtype):
                if kind == "<i8" and not kind.metadata:
                    steps = np.array([one.dtype.itemsize, *strides]) @ np.indices((one.length, *shape)).reshape(
                        len(shape) + 1, -1
                    )
                    words += ((one.offset + at + steps) // 8).tolist()
                    names += [one.name] * len(steps)
        return np.array(words), names

    def event(self, raw: tuple[Any, ...], key: Any = None) -> Event:
        _, kind, episode, index, time, detected_index, detected_time, window, statistic, what, _, severity, *details = (
            raw
        )
        return Event(
            kind=KINDS[kind],
            episode=episode,
            index=index,
            time=None if math.isnan(time) else time,
            detected_index=detected_index,
            detected_time=None if math.isnan(detected_time) else detected_time,
            window=self.length_of(window),
            statistic=statistic,
            threshold=self.threshold,
            what=tuple(name for bit, name in enumerate(WHATS) if what >> bit & 1),
            key=key,
            unusual=severity >= UNUSUAL,
            severity=severity,
            **({} if kind == CLEARED else self._describe(details, self.width)),
        )
