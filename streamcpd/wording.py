"""Events in words: the same wording for tables, terminals and reports. Internal.

Everything returned is plain text without control characters. Escape it before it goes into HTML.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from datetime import UTC, date, datetime, time, timedelta
from numbers import Integral, Real
from typing import Any

from streamcpd.durations import DAY, HOUR, MINUTE
from streamcpd.events import Event

_DIGITS = 3
_MOST_DIGITS = 15
_MOST_COMPONENTS = 6
# Epoch seconds from 1973 to 2286. Smaller numbers are taken as a time of the user's own, such as seconds into a run.
_EPOCHS = (1e8, 1e10)
_ESTIMATES_OF = {
    "mean": ("mean",),
    "variance": ("sd",),
    "trend": ("slope",),
    "rate": ("rate",),
    "direction": ("direction", "elevation"),
    "speed": ("speed", "slope"),
    "dependence": ("autocorrelation", "turning_rate"),
}
_UNITS = (("years", 365.25 * DAY), ("days", DAY), ("h", HOUR), ("min", MINUTE))


def printable(value: Any) -> str:
    r"""A key or name as one line that cannot steer a terminal.

    >>> print(printable(("eu", "web\x1b[2J")))
    eu/web\x1b[2J
    """
    if isinstance(value, tuple):
        return "/".join(map(printable, value))
    text = "" if value is None else str(value)
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def number(value: Any, beside: Any = None) -> str:
    """A number or vector with three significant digits, or as many as tell it from the one it stands ``beside``.

    >>> number(6.123456), number(1234567.8), number(1e9 + 4.04, beside=1e9), number([0.5, 2e-7])
    ('6.12', '1,234,568', '1,000,000,004', '(0.5, 2e-07)')
    """
    if isinstance(value, list | tuple):
        others = beside if isinstance(beside, list | tuple) and len(beside) == len(value) else [None] * len(value)
        shown = [number(*pair) for pair in zip(value[:_MOST_COMPONENTS], others, strict=False)]
        return shown[0] if len(value) == 1 else f"({', '.join(shown + ['...'] * (len(value) > len(shown)))})"
    if not isinstance(value, Real) or math.isnan(value):
        return "?"
    value = float(value)
    if value == 0 or math.isinf(value):
        return "0" if value == 0 else str(value)
    magnitude, digits = math.floor(math.log10(abs(value))), _DIGITS
    if isinstance(beside, Real) and abs(value) * 1e-13 < (gap := abs(value - float(beside))) < math.inf:
        digits = min(max(digits, magnitude - math.floor(math.log10(gap)) + 2), _MOST_DIGITS)
    if not -5 < magnitude < 12:
        return f"{value:.{digits}g}"
    text = f"{value:,.{max(digits - 1 - magnitude, 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def moment(value: Any) -> str:
    """A time as short as it can be written exactly. Numbers of the size of epoch seconds are shown as UTC.

    >>> moment(1393312500.0), moment(datetime(2014, 2, 25)), moment(412.5), moment(None)
    ('2014-02-25 07:15:00Z', '2014-02-25', '412.5', '')
    """
    if isinstance(value, Real):
        if not _EPOCHS[0] <= float(value) < _EPOCHS[1]:
            return "" if math.isnan(value) else str(value) if isinstance(value, Integral) else f"{float(value):.12g}"
        value = datetime.fromtimestamp(float(value), UTC)
    if isinstance(value, datetime):
        if value.tzinfo is None and value.time() == time():
            return value.date().isoformat()
        places = "seconds" if not value.microsecond else "microseconds" if value.microsecond % 1000 else "milliseconds"
        return value.isoformat(" ", places).replace("+00:00", "Z")
    if isinstance(value, timedelta):
        return str(value)
    return value.isoformat() if isinstance(value, date) else printable(value)


def duration(seconds: float) -> str:
    """A length of time in the largest unit of which it holds two.

    >>> duration(90), duration(7200), duration(604800)
    ('90 s', '2 h', '7 days')
    """
    unit, size = next(((unit, size) for unit, size in _UNITS if abs(seconds) >= 2 * size), ("s", 1))
    return f"{number(seconds / size)} {unit}"


def what(event: Event) -> str:
    """What changed, and in which components if the event names any.

    >>> what(Event(kind="change", episode=0, index=7, detected_index=9, what=("mean", "variance")))
    'mean and variance'
    """
    words = list(map(printable, event.what))
    text = " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 2 else words)
    if event.components:
        text += f" of component{'s' * (len(event.components) > 1)} {', '.join(map(str, event.components))}"
    return text


def shift(event: Event) -> str:
    """From what to what, for the estimates that changed; for all of them if the event does not say which did.

    >>> before, after = {"mean": 6.1043, "sd": 0.4}, {"mean": 14.62, "sd": 0.41}
    >>> shift(Event(kind="change", episode=0, index=7, detected_index=9, what=("mean",), before=before, after=after))
    'mean 6.1 -> 14.6'
    """
    return ", ".join(
        f"{_label(name)} {_estimate(name, event.before[name], event.after[name])}"
        f" -> {_estimate(name, event.after[name], event.before[name])}"
        for name in changed_estimates(event)
    )


def changed_estimates(event: Event) -> list[str]:
    """The names of the estimates that moved, or of all if the event does not say."""
    known = [name for name in event.before if name in event.after]
    return [name for word in event.what for name in _ESTIMATES_OF.get(word, ()) if name in known] or known


def estimates(values: Mapping[str, Any]) -> str:
    """The estimates of a segment. A mean gets the digits that its spread makes worth reading.

    >>> estimates({"mean": 1000.123, "sd": 0.4})
    'mean 1,000.12, sd 0.4'
    """
    mean, sd = values.get("mean"), values.get("sd")
    beside = {"mean": mean + sd} if isinstance(mean, float) and isinstance(sd, float) else {}
    return ", ".join(f"{_label(name)} {_estimate(name, value, beside.get(name))}" for name, value in values.items())


def evidence(event: Event) -> str:
    """How sure: the statistic beside its threshold.

    >>> evidence(Event(kind="change", episode=0, index=7, detected_index=9, statistic=19.37, threshold=4.312))
    '19.4 > 4.31'
    """
    if event.statistic is None or event.threshold is None:
        return ""
    sign = ">" if event.statistic > event.threshold else "<="
    statistic, threshold = number(event.statistic), number(event.threshold)
    if statistic == threshold:
        statistic, threshold = number(event.statistic, event.threshold), number(event.threshold, event.statistic)
    return f"{statistic} {sign} {threshold}"


def interval(event: Event) -> str:
    """The 95 % interval for the place: indexes, or times for event rates.

    >>> interval(Event(kind="change", episode=0, index=700, detected_index=799, interval=(698, 703)))
    '698 to 703'
    """
    if event.interval is None:
        return ""
    first, last = (str(end) if isinstance(end, Integral) else moment(end) for end in event.interval)
    return first if first == last else f"{first} to {last}"


def _label(name: str) -> str:
    return printable(name).replace("_", " ")


def _estimate(name: str, value: Any, beside: Any) -> str:
    if name in ("direction", "elevation") and isinstance(value, float) and math.isfinite(value):
        return f"{math.degrees(value):.1f} deg"
    return number(value, beside)
