"""A source's clock, and when each of its groups was last heard. ``incidents.roll`` calls it, once a batch.

The clock is the latest time seen, and a group is heard at the clock's time, whatever its own says. So a host whose
clock is wrong neither looks silent nor makes the others look so. A *leap* of the clock needs most groups to agree.
"""

from __future__ import annotations

import math

from streamcpd.kernels.core.calendar import DAY
from streamcpd.kernels.runtime.compiling import inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, INT, SIGNED, View, at, record
from streamcpd.kernels.runtime.simd import greater, lesser

CLOCK = record(
    time=FLOAT,
    tick=FLOAT,  # its usual step
    groups=INT,  # that have been heard
    leap=INT,  # numbers the attempts
    leapers=INT,  # groups that have proposed this one
    alone=INT,  # times that have been proposed since the last row that agreed with the clock
)
GROUP = record(
    heard=FLOAT,
    deadline=FLOAT,  # after which it is silent. Infinite once it is, and while too little is known
    silent=INT,
    times=INT,  # for how many distinct ones it has been heard
    owing=SIGNED,  # rows until its series have had enough to know its pace. Negative from then on
    span=FLOAT,  # this and the next: the time that its usual gap rests on, and that gap
    gap=FLOAT,
    offbeat=FLOAT,  # the share of that time in gaps unlike the usual one
    longest=(FLOAT, 3),  # gaps, which fade
    leap=INT,  # the last that it proposed since it agreed with the clock, and its time there
    proposed=FLOAT,
)
# A group is first heard, falls silent, or is back.
TURN = record(row=INT, group=INT, silent=INT, time=FLOAT, since=FLOAT)
# The rows' groups (inverted at a series' first row), times and values. Then where their times by the clock go.
CALL = record(
    **dict.fromkeys(("row", "rows", "groups", "times", "values", "stamps"), INT),
    **dict.fromkeys(("table", "size", "turns", "room", "turned"), INT),
    ordered=INT,  # whether the rows have been put in the order of their times, so that a leap is beyond doubt
    due=FLOAT,  # no group falls silent before
    clock=CLOCK,
)

LEAST_PATIENCE = 60.0  # seconds
USUAL_GAPS, KNOWN_AFTER = 4.5, 8  # a group is silent after so many usual gaps, once its series have had so many samples
_LONG_GAPS = 2.0  # and after so many times its third longest, so that what sleeps every night soon is no news
# Random arrivals are off the beat 0.73 of the time, and leave 4.5 usual gaps once in 8,000. They get three times that.
_BEAT, _SOME_OFFBEAT = 0.25, 0.3
_GAPS = 32  # in the usual one
_FADING = 14 * DAY
_ALONE = 8  # times in a row, that carry a leap without a majority
_ANY_STEP = 1e300  # but for the first, which is infinite
_BACKWARDS = 3600.0  # seconds. Less is only a late sample


def drive(address: int, x: float, time: float) -> int:
    """Takes rows, and then looks for silent groups. Gives 1 if it had to stop because the turns may not fit."""
    call = at(CALL, address, 0)
    clock, table = call.clock, at(GROUP, call.table, 0)
    while call.turned + 2 * call.size + 2 <= call.room:
        row = call.row
        if row == call.rows:
            if clock.time > call.due:
                _find_silent(call)
            return 0
        number, time = at(INT, call.groups, 0)[row], at(FLOAT, call.times, 0)[row]
        is_new, number = number < 0, greater(number, ~number)
        group, step = table[number], time - clock.time
        valued = heard = abs(at(FLOAT, call.values, 0)[row]) < math.inf
        reach = _ANY_STEP if call.ordered else greater(LEAST_PATIENCE, USUAL_GAPS * clock.tick)
        if -greater(_BACKWARDS, USUAL_GAPS * clock.tick) <= step <= reach:
            clock.alone = group.leap = 0
            if step > 0:
                _move(clock, time)
        elif abs(time) < math.inf:
            # Its time may be right, and the leap then hears it. It is wrong once the clock has gone on without one.
            is_wrong = 0 < group.leap < clock.leap
            if valued or not is_wrong:
                _propose(call, group, time)
            heard &= is_wrong or clock.time == time
        if group.owing >= 0:
            group.owing += KNOWN_AFTER * is_new - valued
        if heard and (group.heard != clock.time or not group.times) and clock.time > -math.inf:
            _hear(call, number, clock.time)
        at(FLOAT, call.stamps, 0)[row], call.row = clock.time, row + 1
    return 1


@kernel
def _find_silent(call: View) -> None:
    call.due = call.clock.time + LEAST_PATIENCE  # no deadline that is set from now on can be earlier
    for number in range(call.size):
        group = at(GROUP, call.table, 0)[number]
        if group.deadline < call.clock.time:
            _turn(call, number, 1, group.deadline, group.heard)
            group.deadline = math.inf
        call.due = lesser(group.deadline, call.due)


@inline
def _move(clock: View, time: float) -> None:
    step = lesser(abs(time - clock.time), greater(LEAST_PATIENCE, USUAL_GAPS * clock.tick))
    clock.tick += (step - clock.tick) * step / (step + 8 * clock.tick)
    clock.time, clock.leap, clock.leapers = time, clock.leap + 1, 0


@kernel
def _propose(call: View, group: View, time: float) -> None:
    clock = call.clock
    if clock.time == -math.inf or (clock.tick == 0 and clock.time < time < clock.time + 7 * DAY):
        clock.time, clock.tick, clock.leap = time, time - clock.time if clock.time > -math.inf else 0.0, clock.leap + 1
        return
    again = group.leap == clock.leap and time > group.proposed
    clock.leapers, clock.alone = clock.leapers + (group.leap != clock.leap), clock.alone + again
    if not (again and (2 * clock.leapers > clock.groups or clock.alone >= _ALONE)):
        group.leap, group.proposed = clock.leap, time
        return
    # Those that took part were silent in between. Of the others nothing is known, so the leap does not count for them.
    for number in range(call.size):
        other = at(GROUP, call.table, 0)[number]
        if other.times and other.leap == clock.leap and clock.time < other.proposed <= time:
            _hear(call, number, other.proposed)
        elif other.times and not other.silent and other.deadline >= clock.time:
            other.heard, other.deadline = other.heard + (time - clock.time), other.deadline + (time - clock.time)
    clock.tick, clock.alone, call.due = greater(clock.tick, (time - group.proposed) / 2), 0, -math.inf
    _move(clock, time)


@inline
def _hear(call: View, number: int, time: float) -> None:
    group = at(GROUP, call.table, 0)[number]
    if group.times and time > group.deadline:
        _turn(call, number, 1, group.deadline, group.heard)
    if group.silent or not group.times:
        _turn(call, number, 0, time, time)
    gap, longest = greater(time - group.heard, 0.0) if group.times else 0.0, group.longest
    if gap:  # weighted by its length, so that series which come one just after the other do not make it short
        usual = lesser(gap, USUAL_GAPS * group.gap) if group.owing < 0 and group.gap else gap
        group.span = lesser(group.span + usual, _GAPS * greater(group.gap, usual))
        group.gap += (usual - group.gap) * usual / group.span
        group.offbeat += ((abs(usual - group.gap) > _BEAT * group.gap) - group.offbeat) * usual / group.span
    fading = _FADING / (_FADING + gap)
    for rank in range(3):
        longest[rank], gap = greater(longest[rank] * fading, gap), lesser(longest[rank] * fading, gap)
    gaps = USUAL_GAPS * (1 + 2 * lesser(greater(group.offbeat / _SOME_OFFBEAT - 1, 0.0), 1.0))
    patience = greater(greater(gaps * group.gap, _LONG_GAPS * longest[2]), LEAST_PATIENCE)
    call.clock.groups += group.times == 0
    group.heard, group.times = time, group.times + 1
    group.deadline = time + patience if group.owing < 0 < group.gap else math.inf


@kernel
def _turn(call: View, number: int, silent: int, time: float, since: float) -> None:
    turn, call.turned = at(TURN, call.turns, 0)[call.turned], call.turned + 1
    turn.row, turn.group, turn.silent, turn.time, turn.since = call.row, number, silent, time, since
    at(GROUP, call.table, 0)[number].silent = silent
