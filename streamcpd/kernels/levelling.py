"""Takes trends and steps out of a stretch, which would otherwise pass for dependence."""

from __future__ import annotations

from streamcpd.kernels.compiling import inline, kernel
from streamcpd.kernels.lanes import greater, lesser
from streamcpd.kernels.memory import Floats
from streamcpd.kernels.stretches import centre_and_reach, scale_for

_MOST_CUTS = 3
_SHORTEST = 4
_WORTH_A_CUT = 0.1  # of the sum of squares


@kernel
def level(values: Floats, count: int, smooth: Floats) -> None:
    """Subtracts up to four straight lines, fitted to the medians of three so that spikes do not tilt them."""
    for number in range(count):
        middle = lesser(greater(number, 1), count - 2)
        a, b, c = values[middle - 1], values[middle], values[middle + 1]
        smooth[number] = greater(lesser(a, b), lesser(greater(a, b), c))
    start, end, cuts = 0, count, 0
    while start < count:
        centre, reach = centre_and_reach(smooth, -1, start, end)
        scale, n = scale_for(reach, 0.0), end - start
        moment = squares = 0.0
        for number in range(n):
            value = (smooth[start + number] - centre) * scale
            moment, squares = moment + number * value, squares + value * value
        whole = _explained(n, 0.0, moment)
        best, most = n, whole + _WORTH_A_CUT * (squares - whole) + 1e-12 * squares
        s0 = s1 = 0.0
        for split in range(1, n - _SHORTEST + 1 if cuts < _MOST_CUTS else 0):
            value = (smooth[start + split - 1] - centre) * scale
            s0, s1 = s0 + value, s1 + (split - 1) * value
            if split >= _SHORTEST:
                parts = _explained(split, s0, s1) + _explained(n - split, -s0, moment - s1 + split * s0)
                if parts > most:
                    best, most = split, parts
        if best < n:
            end, cuts = start + best, cuts + 1
            continue
        slope = moment / _spread(n) / scale
        for number in range(n):
            values[start + number] -= centre + slope * (number - (n - 1) / 2)
        start, end = end, count


@inline
def _spread(n: int) -> float:
    return n * (n * float(n) - 1) / 12


@inline
def _explained(n: int, total: float, moment: float) -> float:
    """The sum of squares that a line explains, from the sums of n values and of their products with 0 to n - 1."""
    return total * total / n + (moment - total * (n - 1) / 2) ** 2 / _spread(n)
