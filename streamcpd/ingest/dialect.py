"""How a source writes its times, numbers and keys. Messages come one by one, with no whole column to go by."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from streamcpd.durations import DAY, WEEK
from streamcpd.ingest.categorical import Categorical, distinct, mapped, spread, tested
from streamcpd.ingest.cells import plain_numbers
from streamcpd.ingest.numbers import Ambiguous, parse_number
from streamcpd.ingest.options import ReadOptions
from streamcpd.ingest.scanning.spans import Spans
from streamcpd.ingest.times import epoch_seconds, likely_orders, may_be_compact, moments, parted
from streamcpd.ingest.units import factor_of, in_one_unit

_DAYS_RECALLED = 400


class Dialect:
    """``decode_key`` gives the text of a message's key, or ``None`` for one that is text as it stands."""

    def __init__(self, options: ReadOptions | None = None, decode_key: Callable[[bytes], str | None] | None = None):
        self.options = options or ReadOptions()
        self._decode_key = decode_key
        self._days: dict[str, None] = {}
        self.units: dict[str, str] = {}  # what each field is counted in

    def keys(self, keys: Sequence[bytes | None]) -> Categorical:
        if isinstance(keys, Spans):
            codes, firsts = keys.factorize()
            keys = Categorical(list(keys[firsts]), codes)
        return Categorical.of(mapped(self._key, Categorical.of(keys)))

    def _key(self, key: bytes | None) -> str | None:
        text = self._decode_key(key) if key and self._decode_key else None
        return text if text is not None or key is None else key.decode(errors="backslashreplace")

    def number_reader(self, path: str, cells: Sequence[Any], timestamps: np.ndarray) -> Callable[[Any], float]:
        """For the cells of a field. Where messages have no timestamps, its first settle its unit, as a column's do.

        Kafka must not go by those, since a replay would have others. There ``950 ms`` needs the option ``units``.
        """
        if path not in self.units and np.isnan(timestamps).all():
            largest: dict[str, float] = {}
            for cell in cells:
                with suppress(ValueError):
                    number, unit = parse_number(cell, self.options) if isinstance(cell, str) else (0, "")
                    largest |= {unit: abs(number)} if abs(number) > largest.get(unit, 0) else {}
            if largest:
                self.units[path] = (in_one_unit(largest) or [*largest])[0]
        settled = [self.units[path]] if path in self.units else []
        return partial(self._number, (*(self.options.units or ()), *settled))

    def _number(self, units: tuple[str, ...], cell: Any) -> float:
        """NaN for no value."""
        if not isinstance(cell, str):
            return math.nan if cell is None else float(cell)
        number, unit = parse_number(cell, self.options)
        if (factor := factor_of(unit, units) if number else 1) is None:
            raise Ambiguous(f"has a unit that scales: name the one to count in, as in source.read.units: [{unit}]")
        return number if factor == 1 else float(f"{number * factor:.15g}")

    def without_codes(self, numbers: np.ndarray) -> np.ndarray:
        codes = self.options.missing_codes
        return np.where(np.isin(numbers, codes), math.nan, numbers) if codes else numbers

    def times(self, cells: Sequence[Any], timestamps: np.ndarray) -> np.ndarray:
        """Epoch seconds, or NaN.

        Whether 01/02/2024 is in January is told by its message's timestamp. Where there are none, the dates so far
        tell, as those of a column do. Kafka must not go by those, since a replay would not have them.
        """
        options, some = self.options, distinct(cells)
        if not options.time_format:
            if (numbers := plain_numbers(some)) is not None and not may_be_compact(numbers):
                return spread(epoch_seconds(numbers, options.time_unit), cells)
            if (dates := self._iso_dates(some)) is not None:
                return spread(dates, cells)
        if isinstance(cells, np.ndarray) or set(map(type, some)) == {str}:
            cells = Categorical.of(cells.tolist() if isinstance(cells, np.ndarray) else cells)
        orders = self._orders(distinct(cells)) if np.isnan(timestamps).all() else ()
        found = mapped(lambda cell: moments(cell, options, orders), cells)
        times = spread(np.array([one[0] if one else math.nan for one in distinct(found)], float), found)
        for row in np.flatnonzero(tested(lambda one: len(one) > 1, found)).tolist():
            times[row] = _nearest(found[row], timestamps.item(row))
        return times

    def check_time(self, cell: Any) -> None:
        """Raises unless a cell that gave no time is meant to have none."""
        if len(moments(cell, self.options)) > 1:
            raise Ambiguous("may have its day or its month first: set source.read.date_order")
        if not (isinstance(cell, float | None) or str(cell).lower() in self.options.missing_words):
            raise ValueError

    def _iso_dates(self, cells: Sequence[Any]) -> np.ndarray | None:
        """The quick way for what most producers write."""
        with suppress(TypeError, ValueError, OverflowError):
            decoded = set(map(type, cells)) == {datetime}
            dates = cells if decoded else list(map(datetime.fromisoformat, cells))
            if not all(map(attrgetter("tzinfo"), dates)):
                if self.options.timezone or not (decoded or all(cell[4] == "-" for cell in cells)):
                    return None
                dates = [date.replace(tzinfo=date.tzinfo or UTC) for date in dates]
            return np.fromiter(map(datetime.timestamp, dates), float, len(dates))
        return None

    def _orders(self, cells: Sequence[Any]) -> list[str]:
        days = list(self._days | dict.fromkeys(parted(cell[:80])[0] for cell in cells if isinstance(cell, str)))
        self._days = dict.fromkeys(days[-_DAYS_RECALLED:])
        return likely_orders(days)


def _nearest(times: Sequence[float], timestamp: float) -> float:
    """Without a timestamp nearby, the hour that comes twice is taken for its first turn."""
    nearest = min(times, key=lambda time: abs(time - timestamp))
    if abs(nearest - timestamp) < WEEK:
        return nearest
    return times[0] if max(times) - min(times) < DAY else math.nan
