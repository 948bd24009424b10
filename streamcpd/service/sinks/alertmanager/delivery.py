"""One alert on its way to the Alertmanagers, which are known by their numbers."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from streamcpd.service.sinks.alertmanager.alerts import Alert

RESEND_SECONDS = 30.0  # Alertmanager keeps alerts only in memory, so one that restarts must hear them again.
# Alertmanager lets an end come sooner only once that has passed by its own clock, which may be behind ours.
RESOLUTIONS = (0.0, 3.0, 60.0)


class _Told(NamedTuple):
    alert: Alert
    first: float
    last: float
    end: float  # as that Alertmanager has it


@dataclass(eq=False)
class Delivery:
    alert: Alert
    resend: bool = True
    _told: dict[int, _Told] = field(default_factory=dict)

    def is_news_to(self, server: int) -> bool:
        told = self._told.get(server)
        return told is None or told.alert is not self.alert or told.end > self._end(self.alert, told.first)

    def is_due(self, server: int, now: float) -> bool:
        if (told := self._told.get(server)) is None or told.alert is not self.alert:
            return True
        end = self._end(self.alert, now)
        if now < end:
            return self.resend and not 0 <= now - told.last < RESEND_SECONDS
        return self.alert.cut_short and any(told.last < end + wait <= now for wait in RESOLUTIONS)

    def is_done(self, now: float) -> bool:
        """It has been shown and is over, and no Alertmanager thinks otherwise."""
        over = now > self._end(self.alert, now) + RESOLUTIONS[-1] + RESEND_SECONDS
        told = self._told.values()
        return over and any(one.alert is self.alert for one in told) and all(one.end <= now for one in told)

    def posted(self, server: int, now: float) -> dict[str, Any]:
        # Not the time of the change: for an alert that is older than group_wait, Alertmanager notifies at once, without
        # the others of its group.
        start = self._told[server].first if server in self._told else now
        return self.alert.posted(start, self._end(self.alert, now))

    def note(self, server: int, alert: Alert, now: float) -> None:
        """It took what ``posted`` gave at that time, when the alert was this."""
        end = self._end(alert, now)
        before = self._told.get(server, _Told(alert, now, now, end))
        self._told[server] = _Told(alert, before.first, now, end if end <= now else max(end, before.end))

    def _end(self, alert: Alert, now: float) -> float:
        # The Alertmanagers are one cluster. What one of them has made known, another need not make up for.
        shown_from = min((told.first for told in self._told.values()), default=now)
        return max(alert.until, shown_from + alert.hold)
