"""A table as it comes out of a file, before its columns have types and roles."""

from __future__ import annotations

import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import polars as pl

from streamcpd.ingest.options import listed


@dataclass(frozen=True)
class Cells:
    """``rows`` has each row's number in the file.

    Where the form of the file says so, ``keys`` are the columns that tell its series apart, and ``value`` holds the
    values of them all.
    """

    frame: pl.DataFrame
    rows: pl.Series
    keys: tuple[str, ...] = ()
    value: str | None = None
    delimiter: str | None = None

    @classmethod
    def of(cls, frame: pl.DataFrame, keys: Sequence[str] = (), value: str | None = None) -> Cells:
        """For a file without lines, whose records are counted instead."""
        return cls(frame, pl.int_range(1, len(frame) + 1, dtype=pl.UInt32, eager=True), tuple(keys), value)

    def has(self, wanted: Collection[str]) -> bool:
        """Whether any of the names is that of a column or a series."""
        return any(name_among(self.frame.columns, name) or self._series_named(name) for name in wanted)

    def _series_named(self, name: str) -> tuple[str, str] | None:
        for key in self.keys if self.value else ():
            if found := name_among(self.frame[key].drop_nulls().unique().cast(pl.String).to_list(), name):
                return key, found
        return None

    def with_series_as_columns(self, wanted: Collection[str]) -> Cells:
        """Where a name is that of a series and not of a column, the series becomes a column of that name."""
        unknown = [name for name in wanted if not name_among(self.frame.columns, name)]
        found = {name: series for name in unknown if (series := self._series_named(name))}
        if not found or self.value is None:
            return self
        key = next(iter(found.values()))[0]
        keys = tuple(name for name in self.keys if name != key)
        # Keys that only spell the first in another way would keep the series' rows apart.
        apart = [name for name in keys if self.frame.n_unique([key, name]) > self.frame[key].n_unique()]
        times = [name for name in self.frame.columns if name.strip("_").lower() in ("time", "timestamps")][:1]
        frame = self.frame.with_columns(self.rows.alias("\0row"))
        frame = frame.filter(pl.any_horizontal(pl.col(own) == label for own, label in found.values()))
        frame = frame.group_by(
            *apart, *times, pl.int_range(pl.len()).over(key, *apart, *times).alias("\0turn"), maintain_order=True
        ).agg(
            *(pl.nth(place).first() for place, name in enumerate(frame.columns) if name in {*keys, "\0row"} - {*apart}),
            *(
                pl.col(self.value).filter(pl.col(own) == label).first().alias(name)
                for name, (own, label) in found.items()
            ),
        )
        return replace(self, frame=frame.drop("\0row", "\0turn"), rows=frame["\0row"], keys=tuple(apart), value=None)

    def outline(self) -> str:
        """For a message."""
        return listed([name for name in self.frame.columns if name not in ("time", *self.keys)], 4)


def name_among(names: Sequence[str], name: str) -> str | None:
    """The one of the names that a user means: in any letter case, and a path also by its end."""
    if name in names:
        return name

    def folded(text: str) -> str:
        return " ".join(unicodedata.normalize("NFKC", text).casefold().split())

    asked, known = folded(name), {other: folded(other) for other in names}
    alike = [other for other, text in known.items() if text == asked]
    if not alike and not name.isdecimal():
        alike = [other for other, text in known.items() if text.endswith(f".{asked}") or text.startswith(f"{asked}{{")]
    return alike[0] if len(alike) == 1 else None
