"""A notice as it leaves the service."""

from __future__ import annotations

from typing import Any

from streamcpd.incidents import Notice


def notice_record(notice: Notice) -> dict[str, Any]:
    """``kind`` tells it from the events, with which it may share a stream."""
    return {"kind": "incident", **notice.to_dict()}
