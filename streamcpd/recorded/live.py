"""What a live detector raised in a recording, as a result that can be drawn."""

from __future__ import annotations

from streamcpd.detectors import Detector
from streamcpd.events import Event
from streamcpd.recorded.given import with_changes
from streamcpd.recorded.recording import Recording
from streamcpd.recorded.replayed import Replayed
from streamcpd.recorded.result import Segmentation


def drawable(recording: Recording, detector: Detector, events: list[Event]) -> Segmentation:
    """These events, over the statistic and the threshold that the live detector had."""
    settings = detector.settings()
    fixed = detector.clone({"windows": tuple(settings["windows"]), "arl": settings["arl"]})
    result = Segmentation(recording, Replayed(recording, fixed, None))
    return with_changes(result, events)
