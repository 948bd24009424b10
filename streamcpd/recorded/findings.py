"""What a result needs from whatever found the changes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from streamcpd.events import Event
from streamcpd.recorded.recording import Floats

if TYPE_CHECKING:
    from streamcpd.detectors import Detector

_TRACED = 20_000


class FitTrace(NamedTuple):
    places: np.ndarray
    statistic: Floats
    components: None = None

    @staticmethod
    def of(evidence: Floats, cuts: Sequence[int]) -> dict[None, FitTrace]:
        """From the evidence for a cut before each row, and after the last."""
        n = len(evidence) - 1
        shown = np.union1d(np.arange(0, n, n // _TRACED + 1), cuts).astype(np.int64)
        return {None: FitTrace(shown, np.sqrt(evidence[shown]))}


class Findings:
    """Places are indexes, or seconds for event rates. What is costly, a subclass works out when it is asked for."""

    detector: Detector | None = None
    period: Any
    threshold: float
    statistic: float
    p_value: float
    places: Sequence[Any]  # of the changes, in order
    cuts: Sequence[Any]  # Where the segments meet: the places, and those of any changes that a filter left out.
    changes: Sequence[Event]  # one for each place, with its interval
    raised: Sequence[Event] = ()  # a live detector's events of every kind, if there are any but changes
    estimates: Sequence[Mapping[str, Any]]  # of each segment between the cuts
    ticks: Mapping[int, Floats] = MappingProxyType({})  # By component, each row's time in the unit of its slopes.
    adjusted: Floats | None = None  # the values as the fit saw them, if it took a season out
    traces: Mapping[Any, Any]  # for each window, the statistic along the series
