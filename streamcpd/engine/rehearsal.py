"""One recorded series through the engine, as ``detect --live`` shows it."""

from __future__ import annotations

import math

import numpy as np

from streamcpd.config import MonitorConfig
from streamcpd.detectors import Detector
from streamcpd.engine.engine import Engine
from streamcpd.engine.processor import Processor
from streamcpd.engine.task import Task
from streamcpd.events import Event
from streamcpd.ingest.samples import Rejection, Samples
from streamcpd.monitor import Monitor
from streamcpd.recorded.recording import Recording
from streamcpd.recorded.replayed import times_for


class _WholeSamples(Samples):
    def samples(self, monitor: MonitorConfig, rejections: list[Rejection]) -> Samples:
        return self


def raised_live(recording: Recording, detector: Detector) -> list[Event]:
    """Events of every kind. Unlike in ``detect``, the series' length has no say in the windows or the threshold."""
    rows, values = np.arange(len(recording.values)), recording.values.reshape(len(recording.values), -1)
    if recording.span:
        times, values = values[:, 0], values[:, 1:]
    else:
        seconds = times_for(recording, detector)
        times = np.full(len(rows), math.nan) if seconds is None else seconds
    config = MonitorConfig.model_construct(name="", detector=detector.settings(), lateness=0.0)
    engine = Engine(Task([Processor(config, "", 0, monitor=Monitor(detector))], 0))
    outcome = engine.feed(_WholeSamples(rows, rows, [None] * len(rows), times, values), len(rows))
    outcome.add(engine.finish(recording.span[1] if recording.span else math.nan))
    return [raised.event for raised in outcome.events]
