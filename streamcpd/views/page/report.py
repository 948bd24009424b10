"""A backtest as the page, in one file that needs nothing else."""

from __future__ import annotations

import base64
import hashlib
import heapq
from operator import attrgetter

import msgspec

from streamcpd.engine.backtest import Backtest
from streamcpd.views.page.assets import asset, document
from streamcpd.views.page.content import Content
from streamcpd.views.page.recorder import Recorder
from streamcpd.views.page.shelf import Shelf

MISSES_CHARTED = 50


class BacktestReport:
    """Call ``turn`` before the first input, and after each stretch of it."""

    def __init__(self) -> None:
        self._shelf = Shelf()
        self._recorder = Recorder(self._shelf)

    def turn(self, result: Backtest) -> None:
        pager = result.engine.pager
        assert pager
        self._recorder.watch(list(result.engine.task.processors))
        if result.until >= result.since:
            self._shelf.keep([*result.incidents, *pager.current()], {})
            self._recorder.file(everything=True)

    def html(self, result: Backtest) -> str:
        incidents = result.incidents
        content = Content([one.config for one in result.engine.task.processors], result.rules, self._shelf)
        details = {incident.id: content.detail(incident, incidents) for incident in incidents}
        misses = heapq.nlargest(MISSES_CHARTED, (one for one in incidents if not one.paged), attrgetter("severity"))
        charted = [details[one.id] for one in [one for one in incidents if one.paged] + misses]
        state = {
            "backtest": {name: getattr(result, name) for name in ("since", "learnt_since", "series")}
            | {"budgets": list(result.pages.items())},
            "standing": content.standing() | {"time": result.until},
            "incidents": details,
            "charts": content.charts(charted),
        }
        data = msgspec.json.encode(state).decode().replace("<", "\\u003c")
        script, style = asset("page.js"), asset("page.css")
        policy = f"default-src 'none'; script-src {_hash(script)}; style-src {_hash(style)}; img-src data:"
        head = [
            f'<meta http-equiv="Content-Security-Policy" content="{policy}; base-uri \'none\'">',
            f"<style>{style}</style>",
            f'<script type="module">{script}</script>',
            f'<script type="application/json" id="report">{data}</script>',
        ]
        return document("\n".join(head))


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
