"""What a pickled result holds: numbers, events and the detector, and nothing of the search that found them."""

from __future__ import annotations

from typing import Any

from streamcpd.recorded.findings import Findings, FitTrace
from streamcpd.recorded.recording import Recording
from streamcpd.recorded.timeline import Timeline

_FOUND = ("detector", "period", "threshold", "statistic", "p_value", "places", "cuts", "changes", "raised", "estimates")


def plain(recording: Recording, findings: Findings) -> dict[str, Any]:
    """A detector's traces are left out, as they are many times as large as the data."""
    found = {name: getattr(findings, name) for name in _FOUND}
    if findings.detector is None:
        found |= {"ticks": dict(findings.ticks), "adjusted": findings.adjusted, "trace": findings.traces[None][:2]}
    timeline = None if recording.timeline is None else recording.timeline.labels
    return {"recording": vars(recording) | {"timeline": timeline}, "found": found}


def opened(state: dict[str, Any]) -> tuple[Recording, Findings]:
    if "_findings" in state:
        from streamcpd.recorded.former import findings_of

        state = plain(state["_recording"], findings_of(state["_recording"], state["_findings"]))
    labels, found = state["recording"]["timeline"], dict(state["found"])
    recording = Recording(**state["recording"] | {"timeline": None if labels is None else Timeline(labels)})
    if found["detector"] is None:
        findings, found["traces"] = Findings(), {None: FitTrace(*found.pop("trace"))}
    else:
        from streamcpd.recorded.replayed import Replayed  # It loads river.

        findings, found["_recording"] = Replayed.__new__(Replayed), recording
    vars(findings).update(found)
    return recording, findings
