"""Running sums for the mean alone: the shift between a left and a right window, and their scatter about their means.

They stay exact as those in ``sums`` do, by a centre for each side and a ``mass`` that bounds the rounding error. They
need only two powers, and go one window at a time.
"""

from __future__ import annotations

from streamcpd.kernels.runtime.compiling import inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, Floats, View, record
from streamcpd.kernels.runtime.simd import greater, lesser
from streamcpd.kernels.stats.stretches import centre_and_reach, power_sums, scale_for

# Apart from the centres, all lengths are multiplied by `scale`. `squares` and `mass` are of both sides.
SHIFT = record(
    share=FLOAT,  # one over the window
    scale=FLOAT,
    gap=FLOAT,
    left_centre=FLOAT,
    right_centre=FLOAT,
    left=FLOAT,
    right=FLOAT,
    squares=FLOAT,
    mass=FLOAT,
)

_TRUST = 1e6  # times the scatter that the mass may reach. More rebuilds less often, and loses digits
_HEAVIEST = 1e100  # a mass beyond which the powers could overflow


@inline
def shift_and_scatter(sums: View) -> tuple[float, float]:
    """The right window's mean less the left one's, and the sum of their squared distances from them."""
    left, right, share = sums.left, sums.right, sums.share
    return sums.gap + (right - left) * share, sums.squares - (left * left + right * right) * share


@inline
def move_on(sums: View, ring: Floats, mask: int, place: int, h: int, value: float) -> bool:
    """Takes in the value at ``place``, which the ring holds already. If it says False, the sums need a ``rebuild``."""
    middle, oldest, scale = ring[(place - h) & mask], ring[(place - 2 * h) & mask], sums.scale
    right_in, right_out = (value - sums.right_centre) * scale, (middle - sums.right_centre) * scale
    left_in, left_out = (middle - sums.left_centre) * scale, (oldest - sums.left_centre) * scale
    entering = right_in * right_in + left_in * left_in
    sums.left += left_in - left_out
    sums.right += right_in - right_out
    sums.squares += entering - (right_out * right_out + left_out * left_out)
    sums.mass += entering
    return sums.mass <= lesser(shift_and_scatter(sums)[1] * _TRUST, _HEAVIEST)


@kernel
def rebuild(sums: View, ring: Floats, mask: int, end: int, h: int) -> None:
    """Sums both windows afresh, up to ``end``."""
    left, left_reach = centre_and_reach(ring, mask, end - 2 * h, end - h)
    right, right_reach = centre_and_reach(ring, mask, end - h, end)
    scale = scale_for(greater(left_reach, right_reach), right - left)
    sums.share, sums.scale, sums.gap = 1 / h, scale, (right - left) * scale
    sums.left_centre, sums.right_centre = left, right
    sums.left, left_squares, _, _ = power_sums(ring, mask, end - 2 * h, end - h, left, scale)
    sums.right, right_squares, _, _ = power_sums(ring, mask, end - h, end, right, scale)
    sums.squares = sums.mass = left_squares + right_squares
