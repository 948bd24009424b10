"""What a series routinely does: the size that it has reached on four of its last fourteen days.

A ``ROUTINE`` keeps each day's largest size, upwards and downwards. So an outage is one entry however large or long it
is, and excuses no later one, while a deploy every third day soon is routine. So is what came a week and two weeks ago.

A young series cannot wait for days. Its *periods* each last a third of its age, until that is more than a day.
"""

from __future__ import annotations

import math

from streamcpd.kernels.core.calendar import DAY, utc_offset
from streamcpd.kernels.core.layout import AGE, PERIODS, ROUTINE
from streamcpd.kernels.runtime.compiling import inline, kernel
from streamcpd.kernels.runtime.memory import Floats, View, at
from streamcpd.kernels.runtime.simd import greater, lesser

TIMES = 4  # in fourteen days. Fewer page less, and take a run of incidents for routine
LARGEST = 1e37  # that a ROUTINE holds
_GROWTH = 4 / 3  # of a young series' age in one period
_FEWEST_INPUTS = 16  # in a period
_UNTIMED_STEP = 60.0  # seconds that an input without a time counts for


@inline
def clock_of(series: View) -> float:
    """The series' time, or what stands in for it."""
    return series.time if abs(series.time) < 1e15 else _UNTIMED_STEP * series.fed


@inline
def age_of(run: View, series: View) -> View:
    """The series' ``AGE``."""
    return at(AGE, series, run.age_at)


@kernel
def grow_older(run: View, series: View) -> None:
    """Starts a new period if one is due. The routines of events are emptied for it."""
    age, clock, inputs = age_of(run, series), clock_of(series), series.fed - series.skipped
    day = (clock + utc_offset(run, clock)) // DAY
    if age.period == 0:  # samples of an earlier release, which had no severity, do not count
        age.period, age.born, age.turned, age.day = 1, inputs * (series.ticks > 0 and run.outlook_size > 0), inputs, day
    grown = math.log(greater(inputs - age.born, 1) / greater(age.turned - age.born, 1)) / math.log(_GROWTH)
    due = lesser(lesser(greater(abs(day - age.day), grown), (inputs - age.turned) / _FEWEST_INPUTS), float(PERIODS))
    for _ in range(int(due) if due >= 1 else 0):
        age.period, age.turned, age.day = age.period + 1, inputs, day
        for number in range(run.routine_count):
            routine = at(ROUTINE, series, run.routines_at)[number]
            routine.up[age.period % PERIODS] = routine.down[age.period % PERIODS] = 0.0


@kernel
def ranked(sizes: Floats, period: int, worth: float) -> tuple[float, float, int]:
    """The routine size of one side before this period, the largest, and how many periods have one.

    While some are empty, which is minus infinity, or all are ``worth`` fewer days, the rank is in proportion.
    """
    first = second = third = fourth = -math.inf
    count = 0
    for slot in range(PERIODS):
        size = -math.inf if slot == period % PERIODS else sizes[slot]
        count += size > -math.inf
        first, size = greater(first, size), lesser(first, size)
        second, size = greater(second, size), lesser(second, size)
        third, fourth = greater(third, size), greater(fourth, lesser(third, size))
    rank = math.ceil(lesser(count, worth) * TIMES / (PERIODS - 1))
    usual = first if rank <= 1 else second if rank == 2 else third if rank == 3 else fourth
    weekly = lesser(sizes[(period + PERIODS - 7) % PERIODS], sizes[(period + PERIODS - 14) % PERIODS])
    return greater(usual, weekly), first, count
