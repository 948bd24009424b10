"""Detectors that the first release pickled name this module and ``bank``. Nothing else uses either."""

from __future__ import annotations

from streamcpd.detectors.base import Detector
from streamcpd.state.program import Program


def plan_for(detector: Detector, width: int, threshold: float | None = None) -> Program:
    """The program of an old pickle."""
    return detector._program(width, threshold)
