"""Moves that dwarf what the series usually does in so many samples.

Such a move is a plain step if it lasts and has few like it. If it has many like it, it is routine: a short job, a
second mode, a tooth of a sawtooth. The rest are left to the fit.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcpd.recorded.fitting.compiling import compiled
from streamcpd.recorded.fitting.noise import medians, running_median
from streamcpd.recorded.fitting.search import SHORTEST, Places
from streamcpd.recorded.recording import Floats

Mask = NDArray[np.bool_]

_DWARFS = 7.0  # Times the usual move, both of the whole series and on either side.
_NEARBY = 12  # Moves on either side.
_SAMPLED = 600  # Moves from which the usual one is taken.
# In a rough series, a step is also plain if it leads so far outside the range of so many other samples, and settles.
_BEYOND, _OTHERS, _SETTLES = 0.4, 200, 3.0
QUICK = 0.05  # A passage that takes more of the series is a trend.
_BRIEF = 12  # samples
_MANY, _MANY_TEETH = 16, 5  # Moves. An excursion has two, and a tooth one.


class Moves(NamedTuple):
    """Each leads from the sample ``first`` to the sample ``last``, and is halfway at ``place``.

    The series has then been on its side for ``before`` samples, and stays on the other for ``after``. ``nearby`` is the
    usual move on the rougher side, and ``onward`` how far a side goes the same way. ``least`` dwarfs the usual move of
    the whole series.
    """

    first: Places
    place: Places
    last: Places
    before: Places
    after: Places
    size: Floats
    nearby: Floats
    onward: Floats
    least: Floats

    @property
    def stay(self) -> Places:
        return np.minimum(self.before, self.after)

    def summed(self, n: int) -> Floats:
        """What they add to each of ``n`` samples."""
        heights = np.cumsum(self.size.repeat(2) * np.tile([0, 1], len(self.size)))
        corners = np.column_stack([self.first, self.last]).ravel()
        return np.interp(np.arange(n), corners, heights) if len(corners) else np.zeros(n)

    def only(self, chosen: Mask | slice) -> Moves:
        return Moves._make(field[chosen] for field in self)


def find_moves(x: Floats, t: Floats, bar: float) -> tuple[Moves, Moves]:
    """The plain steps and the routine moves, each in order."""
    moves, longest = _moves(x, y := running_median(x), t if len(t) else np.arange(float(len(x))), bar)
    if not len(moves.size):
        return moves, moves
    height, stay, up = np.abs(moves.size), moves.stay, moves.size > 0
    towers = height > _BEYOND * (y.max() - y.min())
    dwarfs = height > np.maximum(np.where(towers & (stay >= _BRIEF), _SETTLES, _DWARFS) * moves.nearby, moves.least)
    back = (moves.after < longest) & (moves.last + moves.after < len(x))
    alike, ups, downs, stays = _alike(height, stay, back, back & dwarfs & up, back & dwarfs & ~up, stay)
    same, opposite = np.where(up, ups, downs), np.where(up, downs, ups)
    # Long stays that fill the series are its regimes, and no excursions from anything.
    regimes = stays > np.maximum(2 * _BRIEF * alike, 0.55 * len(x))
    routine = (alike >= _MANY) & ~regimes | (same >= _MANY_TEETH) & (4 * opposite <= same)
    # A few samples in a row can be chance, if single ones go as far.
    alone = (stay >= _BRIEF) | (_alike(height, ones := np.ones(len(stay)), ones)[0] < _MANY / 2)
    plain = dwarfs & alone & ~routine & (2 * stay + 1 >= moves.last - moves.first)
    plain = (plain | (height > _SETTLES * moves.onward) & _beyond(moves, x, y)) & (stay >= SHORTEST)
    plain &= moves.last - moves.first <= max(len(x) * QUICK, SHORTEST)
    return _joined(moves.only(plain)), moves.only(routine & dwarfs & ~plain)


def _moves(x: Floats, y: Floats, t: Floats, bar: float) -> tuple[Moves, int]:
    """The large ones over 1, 2, 4 and more samples, less the trend, and the longest stay that is followed."""
    n = len(x)
    widths = 1 << np.arange(max(n // 40, 1 + (n > 16)).bit_length())
    firsts = (np.linspace(0, 1, min(n - 1, _SAMPLED)) * (n - 1 - widths[:, None]) + 0.5).astype(np.int64)
    rises, waits = (v[firsts + widths[:, None]] - v[firsts] for v in (x, t))
    drifts, paces = medians(rises / np.maximum(waits, 1e-9)), np.maximum(medians(waits), 1e-9)
    # The mean of the middle third, since the median itself jumps where values are whole numbers.
    usual = np.sort(np.abs(rises - drifts[:, None] * waits))[:, (third := firsts.shape[1] // 3) : -third].mean(axis=1)
    # Student's t, since the usual one of few moves may be too small, for a squared z score well above the bar.
    freedom = 0.7 * n / widths
    times = np.sqrt(freedom * np.expm1(np.minimum((bar + 2 * math.log(n) - 2) / freedom, 50))) / 0.6745
    least = np.maximum(times, _DWARFS) * usual + 1e-8
    limits = np.clip(_BEYOND * (y.max() - y.min()), 4 * usual + 1e-8, least) if n > _OTHERS else least
    found = []
    for k, width in enumerate(widths.tolist()):
        stride, z = max(width // 4, 1), x if width == 1 else y
        wait = t[width::stride] - t[:-width:stride]
        sizes = np.abs(z[width::stride] - z[:-width:stride] - drifts[k] * wait)
        large = np.flatnonzero(sizes > limits[k] * np.maximum(wait / paces[k], 1))  # A long wait allows a long way.
        first = large * stride  # A spike is not steep in the running median, and so breaks up no ramp.
        found.append(
            (
                first,
                np.full(len(first), k),
                np.minimum(sizes[large], np.abs(y[first + width] - y[first])) / math.sqrt(width),
            )
        )
    starts, scales, steepness = map(np.concatenate, zip(*found, strict=True))
    order, table = np.argsort(-steepness, kind="stable"), np.empty((len(starts), len(Moves._fields)))
    table = table[: _pick(x, np.diff(y), t, starts[order], scales[order], drifts, limits, np.ones(n), table)]
    table, longest = table[np.argsort(table[:, 0])], max(20 * n // max(len(table), 1), 200)
    _follow(x, t, drifts, table, longest, np.empty(_NEARBY))
    first, place, last, before, after = table.T[:5].astype(np.int64)
    size, nearby, onward, scale = table.T[5:]
    # On a steep trend every move lasts, so one that goes its way must outrun it.
    least = np.maximum(
        least[scale.astype(np.int64)], min(_BRIEF, n / 4) * drifts[len(drifts) // 2] * paces[0] * np.sign(size)
    )
    return Moves(first, place, last, before, after, size, nearby, onward, least), longest


@compiled
def _pick(
    x: Floats,
    rises: Floats,
    t: Floats,
    starts: Places,
    scales: Places,
    drifts: Floats,
    limits: Floats,
    free: Floats,
    table: Floats,
) -> int:
    """Writes the moves that the steeper ones before them do not explain, and returns their number."""
    count = 0
    for j in range(len(starts)):
        a, k = starts[j], scales[j]
        b, size = a + (1 << k), 0.0
        for i in range(a, b):
            size += ((rises[i] if k else x[b] - x[a]) - drifts[k] * (t[i + 1] - t[i])) * free[i]
        if abs(size) <= limits[k]:
            continue
        for turn in range(4 if k else 0):
            # Each end in turn goes to where the size over the root of the width is largest, as it is for a whole ramp.
            backwards = turn % 2 == 1
            total, best, fixed = 0.0, 0.0, b - 1 if backwards else a
            for reach in range(1, min(4 * (b - a), fixed + 1 if backwards else len(rises) - fixed) + 1):
                i = fixed + (1 - reach if backwards else reach - 1)
                total += (rises[i] - drifts[k] * (t[i + 1] - t[i])) * free[i]
                if total * size > 0 and total * total / reach > best:
                    best, size, a, b = total * total / reach, total, min(i, fixed), max(i, fixed) + 1
        for i in range(a, b):
            free[i] = 0.0
        for i in range(max(a - 2, 0), min(b + 2, len(rises)) if k == 0 else 0):
            rises[i] = x[i + 1] - x[i]  # The running median has blunted its corners.
        table[count, 0], table[count, 2], table[count, 5], table[count, 8] = a, b, size, k
        count += 1
    return count


@compiled
def _follow(x: Floats, t: Floats, drifts: Floats, table: Floats, longest: int, moves: Floats) -> None:
    """Writes where each move is halfway, and what lies on either side of it."""
    for row in table:
        a, b, size, drift = int(row[0]), int(row[2]), row[5], drifts[int(row[8])]
        middle, width, row[1], row[6], row[7] = (x[a] + x[b]) / 2, b - a, a + 1, 0.0, 0.0
        for i in range(a + 1, b):
            row[1] += (x[i] - middle) * size < 0
        for column, way, start, room in ((3, -1, a, a + 1), (4, 1, b, len(x) - b)):
            # A stay goes on while three in four samples keep to their side.
            score, best, row[column] = 0, 0, 0
            for k in range(min(int(room), longest)):
                score += 1 if (x[start + way * k] - middle) * size * way > 0 else -3
                if score > best:
                    best, row[column] = score, k + 1
                if score < best - max(min(best, 30), 3):
                    break
            onward = 0.0
            for k in range(_NEARBY):
                i = a + way * (width + k * max(width // 4, 1))
                inside = 0 <= i < len(x) - width
                move = x[i + width] - x[i] - drift * (t[i + width] - t[i]) if inside else 0.0
                moves[k], onward = abs(move), onward + (move if size > 0 else -move) / _NEARBY
            row[7] = max(row[7], onward)
            for move in moves:
                larger = 0
                for other in moves:
                    larger += 1 if other >= move else 0
                row[6] = max(row[6], move) if 2 * larger > _NEARBY else row[6]


def _alike(heights: Floats, stays: np.ndarray, *weights: np.ndarray) -> Floats:
    """For each move, the summed weights of those that are at least half as high and stay a quarter as long."""
    rows, columns = ((4 * np.log2(v.max() / v)).astype(np.int64) for v in (heights, np.maximum(stays, 1)))
    sums = np.zeros((rows.max() + 5, columns.max() + 9, len(weights)))
    np.add.at(sums, (rows, columns), np.transpose(weights))
    return sums.cumsum(0).cumsum(1)[rows + 4, columns + 8].T


def _beyond(moves: Moves, x: Floats, y: Floats) -> Mask:
    """Whether the level at either end is far outside the range that the series has apart from that stay."""
    n, beyond = len(x), np.zeros(len(moves.size), bool)
    highs, lows = (
        [np.append(none, extreme.accumulate(x)), np.append(extreme.accumulate(x[::-1])[::-1], none)]
        for extreme, none in ((np.maximum, -np.inf), (np.minimum, np.inf))
    )
    first, last, slack = moves.first, moves.last, 2 * (moves.last - moves.first)
    for end, a, b in ((first, first - moves.before - slack, last), (last, first + 1, last + moves.after + slack)):
        a, b = np.maximum(a, 0), np.minimum(b, n)
        high, low = np.maximum(highs[0][a], highs[1][b]), np.minimum(lows[0][a], lows[1][b])
        far = np.maximum(y[end] - high, low - y[end]) > _BEYOND * np.maximum(high - low, np.abs(moves.size) / 2)
        beyond |= far & (n - (b - a) >= np.maximum(_OTHERS, 8 * slack))
    return beyond


def _joined(steps: Moves) -> Moves:
    """Steps the same way that follow at once on each other are one, at the place of the largest."""
    rows: list[Moves] = []
    for step in map(Moves._make, zip(*(field.tolist() for field in steps), strict=True)):
        earlier = rows[-1] if rows else step
        along = step.size * earlier.size > 0
        pause = max(SHORTEST, min(step.last - step.first, earlier.last - earlier.first)) if along else 1
        if rows and step.first - earlier.last + 1 < pause:
            rows[-1] = max(earlier, step, key=lambda move: abs(move.size))
            if along:
                rows[-1] = rows[-1]._replace(
                    first=earlier.first, last=max(earlier.last, step.last), size=earlier.size + step.size
                )
        else:
            rows.append(step)
    return Moves._make(map(np.array, zip(*rows, strict=True))) if rows else steps


def zero_runs(x: Floats) -> list[tuple[int, int]]:
    """Where a metric that is otherwise never zero stays at zero. That is an outage, however little the way down was."""
    if len(x) < _OTHERS or x.min() != 0 or np.count_nonzero(x) < _OTHERS:
        return []
    ends = np.flatnonzero(np.diff(x == 0, prepend=False, append=False)).reshape(-1, 2)
    moves = np.abs(np.diff(x))
    # A count that comes as close to zero as its own steps may well stay there for a while.
    if len(ends) > SHORTEST or np.diff(ends).min() < SHORTEST or x[x > 0].min() < 2 * moves[moves > 0].min():
        return []
    return [(a, b) for a, b in ends.tolist() if a]
