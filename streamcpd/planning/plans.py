"""The function ``plan``."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

from streamcpd import calibration, inputs
from streamcpd.detectors import Detector, Mean, MeanVariance, Rate
from streamcpd.detectors.traits import Traits
from streamcpd.planning.changes import RateChange, Step
from streamcpd.planning.heights import early_height, height_of
from streamcpd.planning.sources import Excursion, SlowWindows

_DETECTORS: dict[type, tuple[Any, ...]] = {Step: (MeanVariance, Mean), RateChange: (Rate,)}
_ROUND = (10, 12, 15, 20, 25, 30, 40, 50, 60, 80)
_ROUND_SECONDS = (60, 90, 120, 150, 180, 240, 300, 360, 450, 600, 720, 900, 1200, 1500, 1800, 2400, 3000)
_FEWEST = 25  # Samples or events in a window. With fewer, the formulas do not hold.
_MOST = 2_500_000
_LUCK = 0.3  # On its way up, the statistic has many tries at the threshold. That is worth this much height.

_below = NormalDist().cdf


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What to expect of a detector. Lengths are in samples, or in seconds for event rates.

    Attributes
    ----------
    detector
        A fresh one with these windows.
    windows, threshold
        Its own.
    arl
        The average length between its false alarms on one series.
    probability
        The chance that it reports the change. Only the best window, or the slow windows, count, so this errs low.
    alarm_delay
        The median length from the change to its alarm, if there is one.
    change_delay
        The length after which the ``change`` has usually followed. It may come sooner from a smaller window.

    Examples
    --------
    >>> from streamcpd.detectors import MeanVariance
    >>> expected = plan(Step(shift=2), MeanVariance(windows=(50, 100, 200)))
    >>> round(expected.probability, 2), expected.alarm_delay, expected.change_delay, expected.arl
    (1.0, 7, 75, 100000.0)
    """

    detector: Detector
    windows: tuple[float, ...]
    threshold: float
    arl: float
    probability: float
    alarm_delay: float
    change_delay: float


def plan(change: Step | RateChange, detector: Detector | None = None, *, probability: float = 0.9) -> Plan:
    """Choose windows for a change, and say what to expect of them.

    Parameters
    ----------
    change
        The smallest change that matters.
    detector
        ``MeanVariance`` (the default) or ``Mean`` for a ``Step``, and ``Rate`` for a ``RateChange``. Its ``arl`` or
        ``threshold`` is kept. So are its windows, if it was given any.
    probability
        The chance of seeing the change that the chosen windows must reach by themselves. With ``noise="auto"``, the
        slow windows add to that for a small shift.

    Examples
    --------
    >>> expected = plan(Step(shift=4, sd=10))
    >>> expected.windows, expected.probability > 0.9
    ((200, 400, 800), True)
    """
    probability, detector = inputs.chance("probability", probability), _checked(change, detector)
    if detector.windows is not None:
        return _expected(change, detector.clone(), probability)
    least = Traits(detector).least_window * (detector.settings()["step"] if getattr(detector, "step", None) else 0)
    for smallest in filter(lambda length: length >= least, _smallest_windows(change)):
        candidate = detector.clone({"windows": (smallest, 2 * smallest, 4 * smallest)})
        if _chances(change, candidate)[-1] >= probability:
            return _expected(change, candidate, probability)
    unit = "samples" if isinstance(change, Step) else "events"
    raise ValueError(f"the change is too small: even a window of {4 * _MOST:,} {unit} would not see it often enough")


def _checked(change: Step | RateChange, detector: Detector | None) -> Detector:
    if type(change) not in _DETECTORS:
        raise TypeError(f"change must be a Step or a RateChange, not {change!r}")
    kinds = _DETECTORS[type(change)]
    if detector is None:
        return kinds[0]()
    if type(detector) not in kinds:
        names = " or ".join(f"{kind.__name__}()" for kind in kinds)
        raise TypeError(f"detector must be {names} for a {type(change).__name__}, not {type(detector).__name__}")
    settings = detector.settings()
    if settings.get("covariance") is not None or settings.get("region", "circle") != "circle":
        raise ValueError("detector must have the default covariance and region: the formulas cover no others")
    if isinstance(change, Step) and change.shift == 0 and Traits(detector).score == "mean":
        raise ValueError("detector Mean does not see a change in spread alone. MeanVariance does")
    if isinstance(change, Step) and change.autocorrelation > 0 and detector.noise == "iid":
        raise ValueError("noise must be 'auto' for autocorrelated samples: 'iid' would not keep its false-alarm rate")
    effect = change.rate_after - change.rate if isinstance(change, RateChange) else change.shift
    if isinstance(change, Step) and not effect:
        effect = (change.sd_after or change.sd) - change.sd
    if isinstance(least := settings["min_effect"] or 0, str):  # a step in a level says nothing of the level before
        least = float(least[:-1]) / 100 * (change.rate if isinstance(change, RateChange) else 0)
    if abs(effect) < least or detector.direction == ("down" if effect > 0 else "up"):
        raise ValueError(f"detector would not report a change of {effect:g}, because of its min_effect or direction")
    return detector


def _smallest_windows(change: Step | RateChange) -> Iterator[float]:
    """Round lengths, in order: for long times, round in minutes or hours."""
    if isinstance(change, Step):
        return (size * 10**power for power in range(6) for size in _ROUND if _FEWEST <= size * 10**power <= _MOST)
    seconds = [float(f"{size}e{power}") for power in range(-10, 1) for size in _ROUND]
    hours = [360.0 * size * 10**power for power in range(7) for size in _ROUND]
    lengths = sorted({*(length for length in seconds if length < 60), *map(float, _ROUND_SECONDS), *hours})
    rate = max(change.rate, change.rate_after)
    return (length for length in lengths if _FEWEST <= length * rate <= _MOST)


def _chances(change: Step | RateChange, detector: Detector) -> list[float]:
    """For each window, that of passing the threshold at the change itself: the shark-fin bound."""
    height, threshold = height_of(change, detector), detector.live_threshold
    return [_below(height(h, 1.0) - threshold) for h in detector.settings()["windows"]]


def _expected(change: Step | RateChange, detector: Detector, wanted: float) -> Plan:
    settings, threshold, chances = detector.settings(), detector.live_threshold, _chances(change, detector)
    tick = 1 / Traits(detector).ticks_in(1.0)
    sure = next(number for number, chance in enumerate(chances) if chance >= min(wanted, chances[-1]))
    arl = (
        settings["arl"]
        if detector.threshold is None
        else calibration.run_length(Traits(detector).law(1), threshold) * tick
    )
    probability, change_ticks, horizon = chances[-1], float(_change_ticks(detector, sure)), 0
    others: list[Excursion | SlowWindows] = []
    if isinstance(change, Step) and detector.noise == "auto":
        outage, slow = Excursion(change, arl, settings["windows"][-1]), SlowWindows(change, arl)
        others, slow_chance = [outage, slow], slow.chance(slow.LONGEST)
        if chances[-1] < min(wanted, slow_chance):
            change_ticks, horizon = slow.change_delay(wanted), slow.LONGEST
        elif slow_chance >= wanted:
            change_ticks = min(change_ticks, slow.change_delay(wanted))
        probability, change_ticks = max(probability, slow_chance), min(change_ticks, outage.change_delay(wanted))
    return Plan(
        detector=detector,
        windows=tuple(settings["windows"]),
        threshold=threshold,
        arl=arl,
        probability=probability,
        alarm_delay=Traits(detector).length_of(_alarm_ticks(change, detector, tick, others, horizon)),
        change_delay=Traits(detector).length_of(int(change_ticks)),
    )


def _alarm_ticks(
    change: Step | RateChange, detector: Detector, tick: float, others: list[Excursion | SlowWindows], horizon: int
) -> int:
    """The ticks by which half of the alarms have come. Each window and each other source has its own chance."""
    height, threshold, law = height_of(change, detector), detector.live_threshold, Traits(detector).law(1)

    def chance(ticks: int) -> float:
        heights = [height(h * tick, min(ticks / h, 1.0)) + _LUCK for h in law.windows]
        if isinstance(change, Step) and law.early and ticks >= law.early[0]:
            heights.append(early_height(change, detector, min(ticks, law.early[-1])))
        missed = math.prod(_below(threshold - own) for own in heights)
        return 1 - missed * math.prod(1 - source.chance(ticks) for source in others)

    last = max(law.windows[-1], horizon)
    half = chance(last) / 2
    return 1 + bisect_left(range(1, last), True, key=lambda ticks: chance(ticks) >= half)


def _change_ticks(detector: Detector, number: int) -> int:
    """A window's peak is final once the window has filled and the picker has waited for a higher one."""
    picking = Traits(detector).lay_out(1)[0].pickings[number]
    return picking.h + picking.wait
