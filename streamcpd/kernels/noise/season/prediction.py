"""Whether a season that nobody declared is worth using. Samples and event rates share the rule.

Each cycle is compared with what the earlier ones foretold, in differences over a sixth of it: a random walk matches
yesterday's level far more often than yesterday's rises and falls.
"""

from __future__ import annotations

from streamcpd.kernels.runtime.compiling import inline
from streamcpd.kernels.runtime.simd import greater

_LAGS = 6  # in a cycle. More reject more random walks, and more smooth seasons
_VOTE = 0.35  # a cycle's weight. With it, two cycles can turn a season on, and one odd one never off
_ON, _OFF = 0.5, 0.2  # of the explained share. Lower uses weaker seasons, and more often one that chance has made


@inline
def lag_of(bins: int) -> int:
    """Over how many bins to take the differences."""
    return greater(bins // _LAGS, 1)


@inline
def voted(explained: float, squares: float, rests: float) -> float:
    """Takes a cycle's sums of squared differences, as they are and less the foretold ones, into the explained share."""
    return explained + ((greater(1 - rests / squares, 0.0) if squares > 0 else 0.0) - explained) * _VOTE


@inline
def is_predictive(explained: float, in_use: int) -> bool:
    """Whether the season is to be used."""
    return explained > (_OFF if in_use else _ON)
