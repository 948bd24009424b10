"""The weekly season: how a day of the week differs from the days around it. Samples and event rates share it.

Each day leaves a few numbers, such as its level. A day's *effect* is its number less the median of the week around it,
which a lasting change does not move. An effect is used once two of the last three weeks agree on it. So no day is
assumed to be the weekend, one odd day spoils nothing, and a series without a weekly season gets none.
"""

from __future__ import annotations

import math

from streamcpd.kernels.runtime.compiling import inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, INT, SINGLE, Floats, View, at, record
from streamcpd.kernels.runtime.simd import greater, lesser
from streamcpd.kernels.stats.stretches import even_handed_median, median

DAYS = 24  # three weeks, and the half week before them
WEEK_SCRATCH = 7 + DAYS  # floats
# One number of each recent day. Bit i of `known` is for the day i before `last`.
DIARY = record(last=INT, known=INT, numbers=(SINGLE, DAYS))
# Days are counted from this long before 1970, so that none is negative.
EPOCH = 1 << 40

_AGREEMENT = 0.35  # of an effect, by which two weeks may differ. More finds rougher weeks, and more by chance
_STANDS_OUT = 3.0  # usual steps. Less finds weaker weeks, and takes more wander for one
_FEWEST_DAYS = 4  # that make a week's median


@kernel
def note_day(diary: View, day: int, number: float) -> None:
    """Keeps a finished day's number."""
    ahead = day - diary.last
    diary.known = (diary.known << ahead if 0 <= ahead < DAYS else 0) & ((1 << DAYS) - 1) | 1
    diary.last, diary.numbers[day % DAYS] = day, number


@inline
def is_known(diary: View, day: int) -> bool:
    """Whether the diary has this day."""
    return 0 <= diary.last - day < DAYS and diary.known >> (diary.last - day) & 1 != 0


@kernel
def week_around(diary: View, day: int, scratch: Floats) -> float:
    """The median of the seven days around one, or of the nearest seven that are known. NaN if too few are."""
    count, last = 0, lesser(day + 3, diary.last)
    while last < lesser(day + 6, diary.last) and not is_known(diary, last - 6):
        last += 1
    for other in range(last - 6, last + 1):
        if is_known(diary, other):
            scratch[count] = diary.numbers[other % DAYS]
            count += 1
    return even_handed_median(scratch, count) if count >= _FEWEST_DAYS else math.nan


@kernel
def effect_of(diary: View, day: int, scratch: Floats) -> float:
    """A past day's number less that of its week, or NaN."""
    return diary.numbers[day % DAYS] - week_around(diary, day, scratch) if is_known(diary, day) else math.nan


@kernel
def weekday_effect(diary: View, day: int, least: float, scratch: Floats) -> float:
    """``agreed_effect`` of the same weekday in the last three weeks."""
    a, b, c = (
        effect_of(diary, day - 7, scratch),
        effect_of(diary, day - 14, scratch),
        effect_of(diary, day - 21, scratch),
    )
    return agreed_effect(diary, day, a, b, c, least, scratch)


@kernel
def agreed_effect(diary: View, day: int, a: float, b: float, c: float, least: float, scratch: Floats) -> float:
    """The effect to expect of a coming day: the mean of the nearest two of three past ones, if they agree.

    It is 0 unless it is beyond ``least``, and well beyond the usual step from day to day.
    """
    effect, nearest = 0.0, math.inf
    for _ in range(3):
        if abs(a - b) < nearest:
            effect, nearest = (a + b) / 2, abs(a - b)
        a, b, c = b, c, a
    if not abs(effect) > greater(least, nearest / _AGREEMENT):
        return 0.0
    count, distances = 0, at(FLOAT, scratch, 8 * 7)
    for then in range(day - DAYS, day):
        if is_known(diary, then) and is_known(diary, then - 1):
            distances[count] = abs(diary.numbers[then % DAYS] - diary.numbers[(then - 1) % DAYS])
            count += 1
    return effect if count and abs(effect) > _STANDS_OUT * median(distances, count) else 0.0
