"""One incident's alerts on their way to the members of an Alertmanager cluster, which are known by their numbers."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

from streamcpd.metrics.alerts import Alert
from streamcpd.service.announcer import Receipt

RESEND_SECONDS = 30.0  # Alertmanager keeps alerts only in memory, so one that restarts must hear them again.
HOLD_SECONDS = 35.0  # It tells nobody of an alert that ends within group_wait, which is 30 s by default.
SKEW_SECONDS = 60.0  # It takes an end only if that has passed by its own clock, which may be behind ours.


class Post(NamedTuple):
    alerts: Sequence[Alert]
    firing: bool
    at: float


class Delivery:
    """A firing alert lapses ``lease`` seconds after it was last sent. ``over`` says that its incident is."""

    def __init__(self, receipt: Receipt | None, lease: float) -> None:
        self.receipt = receipt
        self.alerts: Sequence[Alert] = ()
        self.over = False
        self._lease = lease
        self._sent = {_identity(labels): labels for labels in receipt.labels} if receipt else {}
        self._told: dict[int, Post] = {}

    def post(self, now: float) -> Post:
        """What there is to say."""
        shown_enough = self.receipt and (self.receipt.ended or not 0 <= now - self.receipt.shown < HOLD_SECONDS)
        return Post(self.alerts, not (self.over and shown_enough), now)

    def is_news_to(self, server: int, now: float) -> bool:
        told = self._told.get(server)
        return told is None or told.alerts is not self.alerts or told.firing != self.post(now).firing

    def is_due(self, server: int, now: float) -> bool:
        if self.is_news_to(server, now):
            return True
        told = self._told[server]
        # What is over and only held is not repeated, or it would fire anew after another replica has ended it.
        every = self._lease / 3 if self.over else min(RESEND_SECONDS, self._lease / 3)
        return told.firing and not 0 <= now - told.at < every

    def is_done(self, now: float) -> bool:
        """No member that was told of it can still have it firing."""
        return all(not told.firing or now > told.at + self._lease for told in self._told.values())

    def body(self, post: Post) -> list[dict[str, Any]]:
        """Alerts that went out under other labels, as before a change of config, are ended."""
        wanted = {_identity(alert.labels): alert for alert in post.alerts}
        self._sent |= {identity: alert.labels for identity, alert in wanted.items()}
        # Not the start of the trouble: for an alert that is older than group_wait, Alertmanager does not wait for more.
        start = min(self.receipt.shown, post.at) if self.receipt else post.at
        body = []
        for identity, labels in self._sent.items():
            alert = wanted.get(identity) or Alert(labels, {})
            end = post.at + self._lease if post.firing and identity in wanted else post.at - SKEW_SECONDS
            times = {"startsAt": _rfc3339(min(start, end - 0.001)), "endsAt": _rfc3339(end)}
            link = {"generatorURL": alert.link} if alert.link else {}
            body.append({"labels": labels, "annotations": alert.annotations, **times, **link})
        return body

    def note(self, server: int, post: Post, now: float) -> None:
        """That member has taken it."""
        self._told[server] = post
        shown = self.receipt.shown if self.receipt else now
        self.receipt = Receipt(shown, [alert.labels for alert in post.alerts if post.firing], not post.firing)


def _identity(labels: dict[str, str]) -> frozenset[tuple[str, str]]:
    return frozenset(labels.items())


def _rfc3339(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds")
