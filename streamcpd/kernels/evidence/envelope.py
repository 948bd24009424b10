"""The *envelope* of a series: an upper and a lower bound, beyond which its samples are an excursion.

Each lies about five sd from the mean of the last thousand samples, less the season. It also lies beyond the peak that
single samples often reach, so that a spiky series passes it several times in a row only when something has happened.
"""

from __future__ import annotations

import math

from streamcpd.kernels.noise.prewhitening import stream_of
from streamcpd.kernels.noise.samples import ring_of
from streamcpd.kernels.runtime.compiling import bulk, inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, INT, LOW_BITS, SHORT, SIGNED, Floats, View, at, record
from streamcpd.kernels.runtime.simd import WIDTH, greater, lanes_of, lesser, summed_in_order
from streamcpd.kernels.stats.shapes import latest_regime, typical
from streamcpd.kernels.stats.stretches import TINY, four_from, highest_of, middle_of_five

_PEAKS = 5
# Arrays of two are for above and below, the second with its sign turned.
SIDE = record(
    bound=FLOAT,
    peak=FLOAT,  # the furthest single sample since the last of `peaks`
    peaks=(FLOAT, _PEAKS),
)
EXCURSION = record(
    seen=INT,  # ticks
    streak=SIGNED,  # samples in a row beyond a bound, negative below
    far_streak=SIGNED,  # and of a high severity
    sign=FLOAT,  # of the excursion that is under way, or 0
    above=SIDE,
    below=SIDE,
    centre=FLOAT,
    variance=FLOAT,
    weight=FLOAT,
    doubt=FLOAT,  # the share by which the sd of so few, and so dependent, samples may be too low
    learnt_until=INT,
    blocks=INT,
    # The excursion that is under way.
    start=INT,
    size=FLOAT,  # in the data's units, as a season's gain changes along it
    reached=FLOAT,  # the furthest of the samples that began it
    ratio=FLOAT,  # of its size to the bound
    unusual=SHORT,
    away=SHORT,  # its samples that were, and those in a row that were not
    back=LOW_BITS,
    episode=INT,  # its alarm's, plus 1
    announce_at=INT,
    ended_at=INT,
    # The last step that it confirmed.
    stepped_at=INT,
    step=FLOAT,
)

ENVELOPE_BLOCK = 16  # ticks. Learning lags by one to two blocks, so that an outage does not at once raise its bound
_FIRST_TICK = 96  # before which too little is known. Earlier sees more, and takes warming up for an outage
_MEMORY = 1024.0  # samples in the sd. More takes slower swings for noise
_SDS = 5.0  # at the default arl. Fewer catch smaller incidents, and page more
_DOUBT = 2.0  # over the number of independent samples, what is added to the sd. Less alarms more while young
_USUAL_RARITY = 11.5  # the logarithm of the default arl
_PEAK_BLOCKS = 4  # whose furthest samples give that share
_BEYOND_PEAKS = 1.25  # times the usual peak. More allows for rounder tails, and hides outages among spikes
_WINSOR = 1.6  # bounds, at which a sample stops raising the sd. More learns a wider spread sooner, and an outage too


@inline
def excursion_of(params: View, series: View, component: int) -> View:
    """One component's ``EXCURSION``."""
    return at(EXCURSION, series, params.excursions.states_at)[component]


@bulk
def learn_envelope(run: View, params: View, series: View, component: int) -> None:
    """Call after each block. It learns from those before it, and sets the bounds."""
    state, ring, mask = excursion_of(params, series, component), ring_of(params, series, component), params.samples.mask
    end = series.ticks - ENVELOPE_BLOCK
    if state.seen < _FIRST_TICK:
        return
    if state.weight == 0 or (state.seen < 2 * _FIRST_TICK and state.sign == 0):  # steps so early go unreported
        start = greater(lesser(series.latest, end - 2 * ENVELOPE_BLOCK), series.ticks - mask + 2)
        start = latest_regime(ring, mask, start, end)
        state.centre, sd = typical(ring, mask, start, end, 0.0, at(FLOAT, run, params.samples.scratch_at))
        state.variance, state.weight, state.learnt_until = sd * sd, float(ENVELOPE_BLOCK), start
        state.blocks, state.above.peak, state.below.peak = 0, 0.0, 0.0
    state.learnt_until = greater(state.learnt_until, series.ticks - mask + 2)
    while state.learnt_until + ENVELOPE_BLOCK <= end and state.sign == 0:
        _learn_block(run, state, ring, mask)
    phi = greater(stream_of(params, series, component).phi, 0.0)
    state.doubt = _DOUBT * lesser((1 + phi) / (1 - phi) / state.weight, 0.5)
    _set_bounds(run, state)


@inline
def _learn_block(run: View, state: View, ring: Floats, mask: int) -> None:
    start, centre = state.learnt_until, state.centre
    reach = _WINSOR * greater(distance_to(run, state, state.above), distance_to(run, state, state.below))
    sums = highest = lowest = lanes_of(0.0, 0.0, 0.0, 0.0)
    for place in range(start, start + ENVELOPE_BLOCK, WIDTH):
        off = four_from(ring, mask, place) - centre
        sums = summed_in_order(sums, off, off * off, off, off)
        highest, lowest = greater(off, highest), lesser(off, lowest)
    total, squares = sums[0], sums[1]
    if not highest_of(greater(highest, 0.0 - lowest)) <= reach:
        total, squares = _winsorised(ring, mask, start, centre, reach)
    state.weight = lesser(state.weight + ENVELOPE_BLOCK, _MEMORY)
    state.centre += total / state.weight
    state.variance += (squares - ENVELOPE_BLOCK * state.variance) / state.weight
    state.variance *= state.variance > TINY  # denormal numbers are slow
    state.above.peak = greater(highest_of(highest), state.above.peak)
    state.below.peak = greater(highest_of(0.0 - lowest), state.below.peak)
    state.learnt_until, state.blocks = start + ENVELOPE_BLOCK, state.blocks + 1
    for number in range(2):
        side = state.above[number]
        for slot in range(_PEAKS if state.blocks <= _PEAK_BLOCKS else 0):
            side.peaks[slot] = side.peak * (slot & 1 == 0)  # so that a spike among the first is soon outvoted
        if state.blocks % _PEAK_BLOCKS == 0:
            side.peaks[(2 * (state.blocks // _PEAK_BLOCKS) - 2) % _PEAKS], side.peak = side.peak, 0.0


@kernel
def _winsorised(ring: Floats, mask: int, start: int, centre: float, reach: float) -> tuple[float, float]:
    total = squares = 0.0
    for place in range(start, start + ENVELOPE_BLOCK):
        kept = lesser(greater(ring[place & mask] - centre, -reach), reach)
        total, squares = total + kept, squares + kept * kept
    return total, squares


@inline
def _usual_peak(side: View) -> float:
    return middle_of_five(side.peaks[0], side.peaks[1], side.peaks[2], side.peaks[3], side.peaks[4])


@inline
def distance_to(run: View, state: View, side: View) -> float:
    """From the centre to the bound."""
    sds = _SDS * math.sqrt(greater(run.rarity / _USUAL_RARITY, 0.8) * state.variance) * (1 + state.doubt)
    return greater(greater(sds, _BEYOND_PEAKS * _usual_peak(side)), 1e-12 * abs(state.centre))


@inline
def _set_bounds(run: View, state: View) -> None:
    if 2 * state.blocks < _PEAK_BLOCKS:
        state.above.bound = state.below.bound = math.inf
        return
    above, below = distance_to(run, state, state.above), distance_to(run, state, state.below)
    state.above.bound, state.below.bound = state.centre + above, below - state.centre


@kernel
def recentre(run: View, params: View, series: View, component: int, start: int, end: int) -> None:
    """Takes the level of a new regime."""
    state, ring, mask = excursion_of(params, series, component), ring_of(params, series, component), params.samples.mask
    start = greater(start, series.ticks - mask)
    if state.weight and start < end:
        start = latest_regime(ring, mask, start, end)
        state.centre, sd = typical(ring, mask, start, end, 0.0, at(FLOAT, run, params.samples.scratch_at))
        state.variance, state.learnt_until = (
            greater(state.variance, sd * sd),
            greater(state.learnt_until, lesser(start + 2, end)),
        )
        state.streak *= state.sign != 0
        _set_bounds(run, state)
