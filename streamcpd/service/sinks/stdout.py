"""Events and notices on standard output: JSON lines, or on a terminal, lines for people."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence

import msgspec

from streamcpd import wording
from streamcpd.config.model import StdoutSink
from streamcpd.engine.outcome import Raised, notice_record
from streamcpd.incidents import Notice, words

_STYLES = {"change": "1;31", "alarm": "33", "stale": "35", "cleared": "2", "unusual": "1;7"}


class Stdout:
    def __init__(self, config: StdoutSink, group_by: Sequence[str] | None = None) -> None:
        self._config, self._group_by = config, group_by
        terminal = sys.stdout.isatty()
        self._text = config.format == "text" or (config.format == "auto" and terminal)
        self._colour = terminal and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"

    def write(self, events: Sequence[Raised]) -> None:
        own = [raised for raised in events if self._config.takes(raised.monitor)]
        self._print([readable(raised, self._colour) if self._text else raised.record() for raised in own])

    def notify(self, notices: Sequence[Notice]) -> None:
        own = filter(None, map(self._config.narrowed, notices)) if self._config.incidents else ()
        self._print([words.headline(one, self._group_by) if self._text else notice_record(one) for one in own])

    def _print(self, items: Sequence[object]) -> None:
        if self._text:
            data = "".join(f"{line}\n" for line in items).encode(sys.stdout.encoding, "backslashreplace")
        else:
            data = msgspec.json.Encoder().encode_lines(items)
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()

    def close(self) -> None:
        """Standard output stays open."""


def readable(raised: Raised, colour: bool = False) -> str:
    """When it began, what kind, which series, from what to what, and whether someone should look.

    >>> from dataclasses import replace
    >>> from streamcpd import Event
    >>> event = Event(kind="change", episode=0, index=700, detected_index=799, time=1393312500.0, key="web-1",
    ...               what=("mean",), before={"mean": 20.02}, after={"mean": 35.1}, statistic=37.1, threshold=4.6)
    >>> print(readable(Raised(0, "latency", "", event)))
    2014-02-25 07:15:00Z  CHANGE   latency web-1  mean 20 -> 35.1  (score 37.1 > 4.6)
    >>> print(readable(Raised(0, "latency", "", replace(event, unusual=True))))
    2014-02-25 07:15:00Z  CHANGE   latency web-1  mean 20 -> 35.1  (score 37.1 > 4.6)  UNUSUAL
    """
    event = raised.event
    when = f"sample {event.index}" if event.time is None else words.when(event.time)
    kind = f"{event.kind.upper() if event.kind == 'change' else event.kind:<7}"
    series = f"{wording.printable(raised.monitor)} {wording.printable(event.key)}".rstrip()
    if event.kind == "stale":
        news = "has sent nothing since"
    elif event.kind == "cleared":
        news = "the alarm did not last"
    else:
        news = f"{wording.shift(event) or wording.what(event)}  (score {wording.evidence(event)})"
    if event.unusual and event.kind != "cleared":
        news += f"  {_styled('UNUSUAL', 'unusual', colour)}"
    return f"{when}  {_styled(kind, event.kind, colour)}  {series}  {news}"


def _styled(text: str, style: str, colour: bool) -> str:
    return f"\x1b[{_STYLES[style]}m{text}\x1b[0m" if colour else text
