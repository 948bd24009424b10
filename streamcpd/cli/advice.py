"""The work of ``streamcpd plan``: from options to plans, and from plans to text."""

from __future__ import annotations

import json
import math
from dataclasses import asdict
from typing import Any

from streamcpd import planning, wording
from streamcpd.cli.detection import choice
from streamcpd.cli.detection.usage import Given, flag, refuse, reworded
from streamcpd.detectors import DETECTORS, Detector
from streamcpd.durations import DAY, HOUR, MINUTE, parse_duration
from streamcpd.errors import InputError
from streamcpd.ingest.options import quoted
from streamcpd.planning import Plan, RateChange, Step
from streamcpd.recorded.display import aligned

Change = Step | RateChange

_OF_STEPS = ("shift", "sd", "sd_after", "autocorrelation")
_OF_RATES = ("rate", "rate_after", "cv")
_SHIFTS = (0.25, 0.5, 1, 2, 5)  # In standard deviations.
_FACTORS = (0, 0.5, 0.8, 1.25, 2)
_UNLIKELY = 0.05  # Below this chance, a delay would be that of a lucky few.


def advise(given: Given) -> str:
    """All that the command prints."""
    for_events = any(name in given for name in _OF_RATES) or given.get("detector", "").lower() == "rate"
    _check(given, for_events)
    sample_rate = _per_second(given, "sample_rate") if "sample_rate" in given else None
    try:
        changes = _rate_changes(given) if for_events else _steps(given)
        detector = _detector(given, for_events, sample_rate)
        if len(changes) > 1:
            detector = detector.clone({"windows": detector.settings()["windows"]})
        plans = [planning.plan(change, detector, probability=given.get("probability", 0.9)) for change in changes]
    except (TypeError, ValueError) as error:
        raise reworded(error, given) from None
    advice = _Advice(dict(zip(changes, plans, strict=True)), given.get("series", 1), 1.0 if for_events else sample_rate)
    return json.dumps(advice.as_dict(), indent=2) if given["format"] == "json" else "\n".join(advice.lines())


def _check(given: Given, for_events: bool) -> None:
    if for_events:
        refuse(given, [*_OF_STEPS, "sample_rate"], "the plan is for an event rate, not for samples")
        if "rate" not in given:
            raise InputError("give the usual rate of events, as in --rate 30/m")
    if len(budgets := [flag(name) for name in ("false_alarm_every", "arl", "threshold") if name in given]) > 1:
        raise InputError(f"{' and '.join(budgets)} each set the threshold. Give one")
    if not for_events and "false_alarm_every" in given and "sample_rate" not in given:
        raise InputError("--false-alarm-every needs --sample-rate to turn time into samples, as in --sample-rate 1/15s")
    if given.get("series", 1) < 1:
        raise InputError(f"--series must be 1 or more, not {given['series']}")


def _per_second(given: Given, name: str) -> float:
    count, slash, length = given[name].lower().removesuffix("hz").partition("/")
    try:
        rate = float(count) / (parse_duration("1" * length.strip().isalpha() + length.strip()) if slash else 1.0)
    except (ValueError, ZeroDivisionError):
        rate = math.nan
    if not (0 < rate < math.inf or (rate == 0 and name == "rate_after")):
        raise InputError(f"{flag(name)}: {quoted(given[name])} is no rate. Give a number a second, or as in 30/m")
    return rate


def _steps(given: Given) -> list[Change]:
    known = {name: given[name] for name in _OF_STEPS if name in given}
    if "shift" in known or "sd_after" in known:
        return [Step(**known)]
    sd = Step(shift=1, **known).sd
    return [Step(shift=size * sd, **known) for size in _SHIFTS]


def _rate_changes(given: Given) -> list[Change]:
    rate = _per_second(given, "rate")
    afters = [_per_second(given, "rate_after")] if "rate_after" in given else [rate * factor for factor in _FACTORS]
    return [RateChange(rate=rate, rate_after=after, cv=given.get("cv", 1.0)) for after in afters]


def _detector(given: Given, for_events: bool, sample_rate: float | None) -> Detector:
    known = ("rate",) if for_events else ("mean_variance", "mean")
    kind = choice.detector_class({"detector": known[0], **given})
    if kind is None or kind not in map(DETECTORS.get, known):
        raise InputError(f"--detector must be {' or '.join(known)} for this plan, not {quoted(given['detector'])}")
    detector = choice.build(kind, given)
    if "false_alarm_every" not in given:
        return detector
    try:
        every = parse_duration(given["false_alarm_every"])
        arl = planning.fleet_arl(every=every, series=given.get("series", 1), sample_rate=sample_rate)
    except ValueError as error:
        raise InputError(f"--false-alarm-every: {error}") from None
    return detector.clone({"arl": arl})


class _Advice:
    """Plans that share a detector. ``pace`` is their units of length in a second, if that is known."""

    def __init__(self, plans: dict[Change, Plan], series: int, pace: float | None) -> None:
        self._plans, self._series, self._pace = plans, series, pace
        change, self._first = next(iter(plans.items()))
        self._for_events = isinstance(change, RateChange)

    def config(self) -> dict[str, Any]:
        """The ``detector`` of a monitor in the service's config."""
        detector = self._first.detector
        config: dict[str, Any] = {
            "type": detector.settings()["type"],
            "windows": list(map(_plain, self._first.windows)),
        }
        config |= {"threshold": detector.threshold} if detector.threshold else {"arl": _plain(self._first.arl)}
        return config | ({} if detector.noise == "auto" else {"noise": detector.noise})

    def as_dict(self) -> dict[str, Any]:
        arl, figures = self._first.arl, ("probability", "alarm_delay", "change_delay")
        return {
            "detector": self.config(),
            "threshold": self._first.threshold,
            "unit": "seconds" if self._for_events else "samples",
            "arl": arl if arl < math.inf else None,
            "series": self._series,
            "seconds_between_false_alarms": arl / self._series / self._pace if self._pace and arl < math.inf else None,
            "changes": [
                asdict(change) | {name: getattr(plan, name) for name in figures} for change, plan in self._plans.items()
            ],
        }

    def lines(self) -> list[str]:
        plan, plans = self._first, self._plans.values()
        length = wording.duration if self._for_events else wording.number
        wolf = f"one in {self._length(plan.arl)} on each series" if plan.arl < math.inf else "none"
        if self._series > 1 and plan.arl < math.inf:
            fleet = plan.arl / self._series
            wolf += f"; one in {wording.duration(fleet / self._pace) if self._pace else self._length(fleet)}"
            wolf += f" on all {self._series:,}"
        table = {
            "change": list(map(_described, self._plans)),
            "seen": [_chance(own.probability) for own in plans],
            "alarm after": [self._length(own.alarm_delay) if own.probability > _UNLIKELY else "-" for own in plans],
            "confirmed by": [self._length(own.change_delay) if own.probability > _UNLIKELY else "-" for own in plans],
        }
        settings = ", ".join(f"{name}: {value}" for name, value in self.config().items())
        return [
            f"windows       {', '.join(map(length, plan.windows))}{' samples' * (not self._for_events)}",
            f"threshold     {plan.threshold:.2f}",
            f"false alarms  {wolf}",
            "",
            *aligned(table),
            "",
            f"detector: {{{settings}}}",
        ]

    def _length(self, length: float) -> str:
        if self._for_events:
            return wording.duration(length)
        time = f" ({wording.duration(length / self._pace)})" if self._pace else ""
        return f"{wording.number(length)} sample{'s' * (length != 1)}{time}"


def _plain(number: float) -> float:
    """As YAML reads it back: whole numbers without a point, and none with an exponent."""
    return round(number) if number >= 1000 or number == round(number) else round(number, 9)


def _chance(probability: float) -> str:
    return "> 99 %" if probability > 0.99 else "< 1 %" if probability < 0.01 else f"{math.floor(100 * probability)} %"


def _described(change: Change) -> str:
    number = wording.number
    if isinstance(change, RateChange):
        units = (("s", 1), ("min", MINUTE), ("h", HOUR))
        unit, seconds = next(((unit, size) for unit, size in units if change.rate * size >= 1), ("day", DAY))
        return f"rate {number(change.rate * seconds)} -> {number(change.rate_after * seconds)}/{unit}"
    parts = [f"mean by {number(change.shift)} ({number(abs(change.shift) / change.sd)} sd)"] if change.shift else []
    return ", ".join(parts + ([f"sd {number(change.sd)} -> {number(change.sd_after)}"] if change.sd_after else []))
