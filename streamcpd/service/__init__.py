"""The service behind ``streamcpd run``. Its public surface is the config file, the events and the metrics."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamcpd.service.replay import replay_file

__all__ = ["replay_file"]


def __getattr__(name: str) -> Any:
    """Loaded on first use, so that the command can take over its signals before the slow imports."""
    if name != "replay_file":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from streamcpd.service.replay import replay_file

    return replay_file
