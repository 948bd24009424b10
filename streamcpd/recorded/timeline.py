"""The caller's own times, whichever library holds them. Neither pandas nor polars is imported."""

from __future__ import annotations

from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import cached_property
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcpd.inputs import as_array, is_missing, moment

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def library_of(value: Any) -> str:
    """The top-level package that defines the value's class, or its nearest base in pandas or polars."""
    packages = [kind.__module__.partition(".")[0] for kind in type(value).__mro__]
    return next((package for package in packages if package in ("pandas", "polars")), packages[0])


class Timeline:
    """A label for each input. Labels are handed back as they came, and turned into seconds only for arithmetic."""

    def __init__(self, labels: Any, name: str = "times") -> None:
        if isinstance(labels, str | bytes | dict | set) or not hasattr(labels, "__iter__"):
            raise TypeError(f"{name} must be a sequence of times, not {type(labels).__name__}")
        if len(getattr(labels, "shape", (0,))) != 1:
            raise ValueError(f"{name} must have one dimension, not the shape {labels.shape}")
        self._name = name
        if library_of(labels) == "pandas":
            self._labels = labels.array if hasattr(labels, "iloc") else labels
        else:
            self._labels = labels if hasattr(labels, "shape") or isinstance(labels, range | tuple) else list(labels)

    @property
    def labels(self) -> Any:
        return self._labels

    def __len__(self) -> int:
        return len(self._labels)

    def __getitem__(self, index: int) -> Any:
        label = self._labels[int(index)]
        if isinstance(label, np.datetime64 | np.timedelta64):
            # At nanoseconds, item() would give a bare integer.
            fine = np.datetime_data(label.dtype)[0] in ("ns", "ps", "fs", "as")
            label = label.astype(f"{label.dtype.kind}8[us]") if fine else label
        label = label.item() if isinstance(label, np.generic) else label
        return None if is_missing(label) or label != label else label

    @cached_property
    def _first(self) -> Any:
        return next((label for label in map(self.__getitem__, range(len(self))) if label is not None), None)

    @property
    def dated(self) -> bool:
        """Whether ``seconds`` counts from 1970, rather than in units of the caller's own."""
        return isinstance(self._first, date) or hasattr(self._first, "to_timestamp")

    @property
    def temporal(self) -> bool:
        """Whether the labels are dates or durations."""
        return self.dated or isinstance(self._first, timedelta)

    @property
    def numeric(self) -> bool:
        """Whether the labels have ``seconds``. Names, such as "2024 Q1", do not."""
        return self._first is None or self.temporal or isinstance(self._first, Real)

    @property
    def zone(self) -> tzinfo | None:
        return getattr(self._first, "tzinfo", None)

    @cached_property
    def seconds(self) -> NDArray[np.float64]:
        """The labels as floats, NaN where there is none. Dates without a zone count as UTC."""
        labels = self._labels
        if library_of(labels) == "pandas":
            labels = labels.to_timestamp() if hasattr(labels, "to_timestamp") else labels
            labels = labels.tz_convert(None) if getattr(labels, "tz", None) else labels
        try:
            if (seconds := as_array(labels, moment)).ndim == 1:
                return seconds
            raise TypeError("it holds rows")
        except (TypeError, ValueError) as error:
            raise TypeError(f"{self._name} must hold numbers, dates or durations: {error}") from None

    def repeats(self) -> NDArray[np.bool_]:
        """For each label but the first, whether it is the same name as the one before, such as that of a commit."""
        names = [label if isinstance(label, str) else None for label in self._labels]
        return np.array([name is not None and name == last for last, name in pairwise(names)], bool)

    def label(self, seconds: float | None) -> Any:
        """Any moment, written like the labels."""
        if seconds is None or not self.temporal:
            return seconds
        elapsed = timedelta(seconds=seconds)
        if not self.dated:
            return type(self._first)(seconds=seconds)
        dated = (_EPOCH + elapsed).astimezone(self.zone) if self.zone else _EPOCH.replace(tzinfo=None) + elapsed
        return type(self._first)(dated) if hasattr(self._first, "to_pydatetime") else dated


def to_seconds(label: Any, name: str) -> float:
    """One number, date or duration as a float."""
    return float(Timeline([label], name).seconds[0])
