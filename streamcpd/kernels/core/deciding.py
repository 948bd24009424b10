"""The one decider. It turns what the sources of evidence propose into episodes, and knows none of them by name."""

from __future__ import annotations

from typing import Any, NamedTuple

from streamcpd.kernels.core.episodes import clear, draft, report
from streamcpd.kernels.core.layout import ALARM, CHANGE, DISMISS, FLUSH, REPORT
from streamcpd.kernels.runtime.compiling import kernel, named
from streamcpd.kernels.runtime.memory import View


class Hooks(NamedTuple):
    """Each is that hook of all of a detector's parts, joined. ``pipeline`` says what they do."""

    attend: Any
    change: Any
    alarm: Any
    holds: Any
    pending: Any
    vetoes: Any
    follow: Any


def decider(name: str, hooks: Hooks) -> Any:
    """The kernel ``decide(run, params, series, flags)``, for a tick that is not quiet or for the end of the stream."""
    attend, change, alarm, holds, pending, vetoes, follow = hooks

    def confirm_changes(run: View, params: View, series: View) -> None:
        while True:
            event = draft(run, CHANGE)
            verdict = change(run, params, series, event)
            if verdict == DISMISS:
                return
            wanted = not vetoes(run, params, series, event) and verdict == REPORT
            for component in range(run.stream_count):
                run.rewritten = 0
                follow(run, params, series, component, event)
            if wanted:
                report(run, series, event)

    confirm = kernel(named(confirm_changes, name))

    def decide(run: View, params: View, series: View, flags: int) -> None:
        attend(run, params, series, flags)
        confirm(run, params, series)
        urgent, run.horizon = run.horizon, 0
        if urgent:
            if series.alarmed:
                clear(run, series)
            confirm(run, params, series)
        was_open = series.alarmed
        if was_open and (run.job == FLUSH or not holds(run, params, series)):
            clear(run, series)
        if not was_open:
            event = draft(run, ALARM)
            if alarm(run, params, series, event, flags) and not vetoes(run, params, series, event):
                report(run, series, event)
        series.busy = series.alarmed or pending(run, params, series)

    return kernel(named(decide, name))
