"""Which cuts to believe.

Evidence is on the scale of a squared z score, and a cut needs ``needed`` of it in three ways. Its gain must stand out
from the long-run variance of what the fit leaves. The noise's own tails must not explain it. And the fit must beat a
coarser one whose noise is free to have more memory, since too many cuts make any noise look white.

The constants come from simulation. ``python -m benchmarks.false_changes`` measures what they give.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from streamcpd.recorded.fitting.evidence import Scrutiny
from streamcpd.recorded.fitting.noise import ROUNDING, excerpts, first_guess
from streamcpd.recorded.fitting.pieces import Cutter, Pieces
from streamcpd.recorded.fitting.search import SHORTEST
from streamcpd.recorded.recording import Floats

_SLOPE_PRICE = 0.8  # Of a cut's. A weak step and a weak trend look alike, and the step must fit a little better.
_LONG = 5000
_CURVE = 6  # cuts
# In a series that wanders, a cut must explain this share of the variance, and one sample's worth more.
VISIBLE = 0.008
_VISIBLE_SLOPE_PRICE = 0.35


@dataclass(frozen=True)
class Terms:
    """What a cut must do: have more evidence than ``bar``, against a long-run variance of at least ``finest``.

    If the series wanders, it must explain the sum of squares ``visible``. With none given, it is taken not to.
    """

    bar: float
    period: float = 0.0
    finest: float = 0.0
    visible: float = 0.0


class Verdict(NamedTuple):
    """The pieces and the evidence for each cut. Without a cut, ``doubt`` works out the evidence for the best one.

    The series is ``centre + unit * (pieces.x + wave)``.
    """

    pieces: Pieces
    evidence: Floats
    doubt: Callable[[], float] = float
    wandering: bool = False
    centre: float = 0.0
    unit: float = 1.0
    wave: Floats | float = 0.0


def needed(n: int, alpha: float) -> float:
    """The evidence that noise of this length reaches with a chance of about ``alpha``, or less."""
    # The second term is for long series: without it, 6 to 7 % of normal ones have a change at an alpha of 5 %.
    return 1.2 + 0.6 * n / (n + 4000) + math.log(max(n, 2)) - 2 * math.log(alpha)


def chance(n: int, evidence: float) -> float:
    """The inverse of ``needed``."""
    return math.exp(min((needed(n, 1.0) - evidence) / 2, 0.0))


def judge(raw: Floats, calm: Floats, t: Floats, terms: Terms) -> Verdict | None:
    """The finest pieces whose cuts all hold, or ``None`` if there is nothing but rounding.

    ``calm`` is ``raw`` without its spikes.
    """
    if len(calm) < 2 * SHORTEST:
        return None
    centre = float(calm.mean())
    x = calm - centre
    unit = math.sqrt(x @ x / len(x))
    if not unit > max(1e-13 * abs(centre), 1e-140):
        return None
    x /= unit
    raw = x if raw is calm else (raw - centre) / unit
    verdict = _finest(
        x, raw, t - t[0] if len(t) else t, terms.bar, terms.period, terms.finest / unit**2, terms.visible / unit**2
    )
    return verdict._replace(centre=centre, unit=unit)


def _finest(x: Floats, raw: Floats, t: Floats, bar: float, period: float, finest: float, visible: float) -> Verdict:
    """``x`` has mean 0 and variance 1."""
    n = len(x)
    resolution = max(1e-11 * n, (1e-15 * n * n) ** 2)  # Smaller gains drown in the rounding of the running sums.
    resolution = max(resolution, finest * bar)
    may_wander, visible = visible > 0, max(visible, VISIBLE * n + 1, resolution)
    hasty = n > _LONG or not may_wander  # The noise is then known well enough to try fewer prices.
    lowest = max(min(first_guess(x, t) * bar * (0.8 if hasty else 0.45), visible if may_wander else np.inf), resolution)
    cutter, scrutiny = Cutter(x, t, lowest), Scrutiny(raw, bar, resolution / bar, period)
    flat, line = cutter.whole(np.inf), cutter.whole(0.0)
    tilt = n * (flat.variance - line.variance)
    plain = line if tilt > bar * line.variance and tilt > bar * line.noise.long_run else flat

    def margin(fine: Pieces, coarse: Pieces) -> float:
        if coarse is plain and fine.cuts == 1 and not fine.sloping:
            # The slope that a step lends to the whole series is no trend, unless the line fits about as well.
            lead = n * (line.variance - fine.variance) / max(fine.noise.long_run, scrutiny.finest)
            return min(_margin(fine, flat, bar, False), lead / (1 - _SLOPE_PRICE) - bar)
        return _margin(fine, coarse, bar, wanders > bar)

    def shape(evidence: float) -> Verdict:
        coarse = cutter.at(visible, visible * _VISIBLE_SLOPE_PRICE)
        return Verdict(
            coarse if coarse.cuts else plain, np.minimum(bar * coarse.gains / visible, evidence), wandering=True
        )

    wanders = _wandering_evidence(line) if may_wander else 0.0
    best = shape(wanders) if wanders > bar else Verdict(plain, np.empty(0))
    for fine, price in reversed(_ladder(cutter, scrutiny, lowest, hasty)):
        if fine.cuts >= best.pieces.cuts and margin(fine, best.pieces) >= 0:
            fine, evidence = scrutiny.passed(fine, price)
            if fine.cuts >= max(best.pieces.cuts, 1) and margin(fine, best.pieces) >= 0:
                most = max(bar + margin(fine, plain), wanders, best.evidence.max(initial=bar * 1.001))
                best = Verdict(fine, np.minimum(evidence, most))
    # So many lines do not tell of changes, but follow a curve.
    if may_wander and best.pieces.cuts >= _CURVE and best.pieces.sloping >= _CURVE / 2:
        best = min(best, shape(best.evidence.max()), key=lambda verdict: verdict.pieces.cuts)
    if best.pieces.cuts:
        return best._replace(evidence=_uncapped(best, bar, scrutiny.finest))

    def doubt() -> float:
        rival = cutter.once(_SLOPE_PRICE * bar * max(plain.noise.long_run, scrutiny.finest))
        return max(min(scrutiny.evidence(rival, 0), bar + margin(rival, plain), 0.999 * bar), 0.0)

    return best._replace(doubt=doubt)


def _uncapped(verdict: Verdict, bar: float, finest: float) -> Floats:
    """Evidence that goes on growing with the size of a change. The bounds on it stop at what the length allows.

    Up to twice the bar it is the bounded one. Far beyond, where no doubt is left, it nears the plain squared z score.
    """
    bounded, pieces = verdict.evidence, verdict.pieces
    plain = np.maximum(pieces.gains / max(pieces.noise.long_run, finest), bounded)
    return bounded * (plain / bounded) ** np.maximum(1 - (2 * bar / bounded) ** 2, 0.0)


def _ladder(cutter: Cutter, scrutiny: Scrutiny, price: float, hasty: bool) -> list[tuple[Pieces, float]]:
    """From fine to coarse, the fits whose every cut stands out from their own noise, each with the price of a cut."""
    rungs, bar = [], scrutiny.bar
    while (pieces := cutter.at(price, price * _SLOPE_PRICE)).cuts:
        # Each further piece is another place for a false cut.
        fair = max(pieces.noise.long_run, scrutiny.finest) * (bar + 2 * math.log(pieces.cuts))
        least = pieces.gains.min()
        if least >= fair and scrutiny.dismisses(pieces):
            price *= 1.5
        elif least >= fair:
            rungs.append((replace(pieces, slope_price=fair * _SLOPE_PRICE), fair))
            if (least > 2 * fair and (hasty or not pieces.sloping)) or (hasty and len(rungs) > 3):
                break
        price = max(1.2 * price, 1.01 * least, min(0.7 * fair, 8 * price) if hasty else 0.0)
    return rungs


def _margin(fine: Pieces, coarse: Pieces, bar: float, wandering: bool) -> float:
    """By how much the likelihood ratio of two fits, each with its own autoregression, passes what it must."""
    n, order = len(fine.x), len(fine.noise.coefficients)
    cuts, slopes = fine.cuts - coarse.cuts, fine.sloping - coarse.sloping
    ratios = n * np.log(coarse.noise.by_order / fine.noise.innovation)
    alike = float(ratios[order - 1])
    memory = max(float(fine.noise.coefficients.sum()), 0.0)
    if wandering and coarse.cuts and fine.sloping and memory > 0.6:
        return -math.inf  # What the finer lines leave still wanders, so they are no nearer the truth.
    if cuts <= 0:
        return alike - 5 * slopes
    # Short lines can follow any smooth path, so there they must earn more.
    first = bar - 1.7 + (15 if wandering else 5) * max(slopes, 0)
    alike /= 1 + 3 * (fine.parameters - 3) / n
    # In a long series the coefficients come from a sample, whose chance gains count several times over.
    freely = float(np.min(ratios + 3 * n / len(fine.sample) * np.maximum(np.arange(len(ratios)) + 1 - order, 0)))
    return min(alike - first - 18 / math.sqrt(n) - 5 * memory - 10 * (cuts - 1), freely - first - 8 * (cuts - 1))


def _wandering_evidence(line: Pieces) -> float:
    """The evidence that the series strays from its line for longer than noise may.

    Noise may be an AR(1) up to a coefficient of 0.9, or one that forgets within a thirtieth of the series.
    Von Neumann's ratio of such noise is close to log-normal.
    """
    n, steps = len(line.x), np.concatenate([np.diff(line.left(*ends)) for ends in excerpts(len(line.x))])
    if line.variance <= ROUNDING:
        return 0.0
    returns = min(n / 10, 30)
    ratio = float(steps @ steps) * (n - 1) / len(steps) / line.variance / (14 + 1.8 * returns)
    z = -math.log(max(ratio, 1e-300)) * math.sqrt(2.8 + 0.41 * returns)
    return needed(n, min(max(1.5 * math.erfc(z / math.sqrt(2)), 1e-300), 1.0))
