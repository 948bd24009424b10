"""A backtest as text."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence

from streamcpd import wording
from streamcpd.durations import DAY
from streamcpd.engine.backtest import Backtest
from streamcpd.incidents import Incident, words
from streamcpd.recorded.display import aligned

MISSES_SHOWN = 5
ENOUGH_DAYS = 3


def as_json(result: Backtest) -> str:
    """One array, with a line for each incident."""
    lines = [json.dumps(incident.to_dict()) for incident in result.incidents]
    return "[\n" + ",\n".join(lines) + "\n]" if lines else "[]"


def as_table(result: Backtest) -> str:
    paged = [incident for incident in result.incidents if incident.paged]
    misses = sorted((one for one in result.incidents if not one.paged), key=lambda one: -one.severity)[:MISSES_SHOWN]
    rules, span, learnt = result.rules, result.until - result.since, result.since - result.learnt_since
    each = f" for each {wording.printable(rules.budget_by)}" if rules.budget_by else ""
    lines = [
        f"{len(paged) or 'No'} page{'s' * (len(paged) > 1)} for {result.series:,} series in {wording.duration(span)}, "
        f"from {words.when(result.since)} to {words.when(result.until)}, "
        f"at a budget of {rules.pages_per_day:g} a day{each}"
    ]
    if paged:
        lines += ["", *_table(result, paged, {"paged": [words.when(one.opened or 0.0) for one in paged]})]
    if misses:
        lines += ["", "The nearest misses", *_table(result, misses, {}, bars=True)]
    budgets = {
        "budget a day": [f"{budget:g}" for budget in result.pages],
        "pages": [f"{count:,}" for count in result.pages.values()],
        "pages a day": [f"{count * DAY / span:.1f}" if span >= DAY else "" for count in result.pages.values()],
    }
    lines += ["", *aligned(budgets)]
    if learnt < ENOUGH_DAYS * DAY:
        before = f"only {wording.duration(learnt)}" if learnt else "nothing"
        lines += [
            "",
            f"It had {before} to learn from before that span, so its first days may page for what is routine.",
        ]
    return "\n".join(lines)


def _table(
    result: Backtest, incidents: Sequence[Incident], first: Mapping[str, list[str]], bars: bool = False
) -> list[str]:
    group_by = result.rules.group_by
    columns = {
        "started": [words.when(one.started) for one in incidents],
        **first,
        "ended": ["not yet" if one.resolved is None else words.when(one.resolved) for one in incidents],
        "severity": [f"{one.severity:.1f}" for one in incidents],
        "needed": [f"{one.bar:.1f}" * bars for one in incidents],
        "where": [words.where(one, group_by) for one in incidents],
        "what": [words.what(one, group_by) for one in incidents],
    }
    return aligned(columns)
