"""What ``explain`` found, in words: the same for the terminal and the report."""

from __future__ import annotations

from collections.abc import Sequence

from streamcpd import wording
from streamcpd.incidents.records import Finding
from streamcpd.labels import NAME
from streamcpd.recorded.explanation import Judged, moved_first, shared_labels

_MOST_NAMED = 3


def summary(judged: Sequence[Judged], window: str) -> list[str]:
    """How many are unusual, what they share, and what moved first."""
    findings = [one.finding for one in judged]
    count = sum(finding.unusual for finding in findings)
    verdict = f"{count:,} of {len(judged):,} series {'are' if count > 1 else 'is'} unusual"
    lines = [f"{verdict if count else f'Nothing is unusual in {len(judged):,} series'} {window}"]
    for name, value, among, overall in shared_labels(findings):
        label = wording.printable(value if name == NAME else f"{name}={value}")
        how_many = f"All {count:,}" if among == count else f"{among:,} of the {count:,}"
        lines.append(f"{how_many} are {'' if name == NAME else 'in '}{label}, which has {overall:,} series")
    if leaders := moved_first(judged):
        more = f" and {len(leaders) - _MOST_NAMED:,} more" * (len(leaders) > _MOST_NAMED)
        names = ", ".join(map(name_of, leaders[:_MOST_NAMED]))
        lines.append(f"First to move, at {wording.moment(leaders[0].finding.started)}: {names}{more}")
    if unjudged := sum(one.band is None and one.finding.kind != "silence" for one in judged):
        lines.append(f"{unjudged:,} series had too few samples before the window, or none in it, to be judged")
    return lines


def leading(judged: Sequence[Judged], most: int, least: int) -> Sequence[Judged]:
    """The unusual series, or failing that the nearest to it."""
    count = min(max(sum(one.finding.unusual for one in judged), least), most)
    return [one for one in judged[:count] if one.band or one.finding.unusual]


def columns(shown: Sequence[Judged], judged: Sequence[Judged]) -> dict[str, list[str]]:
    findings, leaders = [one.finding for one in shown], set(moved_first(judged))
    return {
        "series": list(map(name_of, shown)),
        "severity": [f"{finding.severity:.2f}" for finding in findings],
        "expected -> seen": list(map(shift, findings)),
        "began": [wording.moment(one.finding.started) + " (first)" * (one in leaders) for one in shown],
        "back": [wording.moment(finding.ended) for finding in findings],
        "unusual": ["yes" if finding.unusual else "no" for finding in findings],
    }


def name_of(one: Judged) -> str:
    return wording.printable(one.recording.name)


def shift(finding: Finding) -> str:
    """
    >>> shift(Finding(key="a", severity=1.0, unusual=True, expected=120.3, seen=192.0))
    '120 -> 192 (+60 %)'
    """
    expected, seen = finding.expected, finding.seen
    if expected is None or seen is None:
        return "silent"
    text = f"{wording.number(expected, seen)} -> {wording.number(seen, expected)}"
    if expected > 0 <= seen and abs(share := seen / expected - 1) >= 0.005:
        text += f" ({100 * share:+.0f} %)" if share < 9 else f" ({wording.number(share + 1)} times)"
    return text
