"""Paged incidents as metrics, for those who alert with the shipped rule."""

from __future__ import annotations

import time
from collections.abc import Mapping

from prometheus_client.core import Metric

from streamcpd.incidents import Notice
from streamcpd.metrics.alerts import Style
from streamcpd.metrics.families import counter
from streamcpd.metrics.incidents import incident_families
from streamcpd.service.announcer import Announcer, Receipt

# Enough for a scrape, the rule and Alertmanager's group_wait, with Prometheus' default intervals of a minute.
HOLD_SECONDS = 150.0


class Scraped:
    """A display for the loop, and a collector for the server's threads."""

    name = "metrics"

    def __init__(self, announcer: Announcer, style: Style) -> None:
        self._announcer, self._style = announcer, style
        self._shown: tuple[list[Notice], list[str]] = [], []
        self._over_since: dict[str, float] = {}

    def show(self, pages: Mapping[str, Notice], receipts: Mapping[str, Receipt]) -> dict[str, Receipt]:
        now = time.time()
        shown = {name: receipts[name].shown if name in receipts else now for name in pages}
        over = [name for name, last in pages.items() if last.state == "resolved" and now >= shown[name] + HOLD_SECONDS]
        since = self._over_since = {name: self._over_since.get(name, now) for name in over}
        self._shown = [last for name, last in pages.items() if name not in since], over
        return {name: Receipt(shown[name], ended=now > since.get(name, now) + HOLD_SECONDS) for name in pages}

    def collect(self) -> list[Metric]:
        counts = [({"state": state}, count) for state, count in self._announcer.notices.items()]
        notices = counter("notices", "Notices of paged incidents.", counts)
        return [*incident_families(self._style, *self._shown, self._announcer.current), notices]
