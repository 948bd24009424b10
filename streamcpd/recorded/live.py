"""What a live detector raised in a recording, as a result that can be drawn."""

from __future__ import annotations

from streamcpd.detectors import Detector
from streamcpd.events import Event
from streamcpd.recorded.given import with_changes
from streamcpd.recorded.recording import Recording
from streamcpd.recorded.replayed import Replayed
from streamcpd.recorded.result import Result


def drawable(recording: Recording, detector: Detector, events: list[Event]) -> Result:
    """The changes among these events, over the statistic and the threshold that the live detector had."""
    settings = detector.settings()
    fixed = detector.clone({"windows": tuple(settings["windows"]), "arl": settings["arl"]})
    result = Result(recording, Replayed(recording, fixed, None))
    return with_changes(result, [event for event in events if event.kind == "change"])
