"""The records that every detector keeps: its run, its series and its events.

A *series* is the state of one stream, and all zeros when new. A *run* holds a detector's constants, the job at hand and
room to work in; any number of series share it. A *tick* is one step of the windows: a sample, or a step of the grid. A
*place* is a tick's number from 0. Fields that end in ``_at`` are offsets in bytes.
"""

from __future__ import annotations

from streamcpd.kernels.runtime.memory import FLOAT, INT, SINGLE, record

# Jobs.
ONE, MANY, ADVANCE, FLUSH, INSPECT = range(5)
# What `take` returns, as bits. 0 is a tick on which no source has seen anything. The further sources' bits follow.
ALERT, NO_TICK, AGAIN, FIRST_SOURCE = 1, 2, 4, 8
# Verdicts on a drafted event. A muted change is real but unwanted: it still explains what other windows see.
DISMISS, REPORT, MUTE = range(3)
# What a stage has done to the past samples. After RELEARN, what was learnt of them no longer holds.
REWRITTEN, RELEARN = 1, 2
# What `drive` returns, as bits.
RAISED, UNFINISHED = 1, 2

# How a series stands in a SIGNAL: surprising for a moment, away, plainly out, back, or taken as the new normal.
BLIP, AWAY, OUTAGE, BACK, ACCEPTED_SPELL = range(5)

KINDS = ("alarm", "change", "cleared")
ALARM, CHANGE, CLEARED = range(3)
WHATS = ("mean", "variance", "rate", "direction", "speed", "dependence")
MEAN, VARIANCE, RATE, DIRECTION, SPEED, DEPENDENCE = (1 << bit for bit in range(len(WHATS)))

RUN = record(
    # The job. Addresses of 0 mean: the one `series`, no times, no trace, no signals.
    job=INT,
    row=INT,
    rows=INT,
    series=INT,
    each_series=INT,
    values=INT,
    times=INT,
    statuses=INT,
    trace=INT,
    trace_room=INT,
    traced=INT,
    signals=INT,  # with room for one SIGNAL for each number of each row
    signalled=INT,
    accept_after=FLOAT,  # seconds for which a lesser shift counts as away
    raised=INT,
    skipped=INT,
    prefetches=INT,  # whether the series are too many to stay in the processor's cache
    screen=FLOAT,  # `take` alerts above this squared statistic
    largest=FLOAT,
    bounded_until=INT,  # ticks up to which a bound on the one series' statistics holds, within one call
    # Within one tick.
    horizon=INT,  # a source has urgent evidence from this place on, so all before it is to be decided now
    claimed=INT,  # a source will soon end its own alarm, and no window's peak may do so
    rewritten=INT,  # a stage has changed the past samples, so the later parts must rebuild what they made of them
    # Constants.
    threshold=FLOAT,
    rarity=FLOAT,  # the logarithm of the ticks between one stream's false alarms, at this threshold
    min_effect=FLOAT,
    min_share=FLOAT,  # of the value before
    direction=INT,
    width=INT,
    window_count=INT,
    component_count=INT,  # in a window's score
    stream_count=INT,  # the components or channels that an event names
    depth=INT,  # how many ticks back a place's index and time are known
    accepted_room=INT,
    event_size=INT,
    event_room=INT,
    offset_count=INT,
    routine_count=INT,
    outlook_size=INT,  # from one component's OUTLOOK to the next, or 0 if samples have no severity
    untimed_lines=INT,  # this and the next three: for `prefetching`
    timed_lines=INT,
    ring_lines=INT,
    cursor_count=INT,
    # In the run.
    input_at=INT,
    windows_at=INT,
    events_at=INT,
    offsets_at=INT,
    effects_at=INT,
    lines_at=INT,
    fetches_at=INT,
    cursors_at=INT,
    run_map_at=INT,  # this and the next: for bounds checks
    series_map_at=INT,
    # In a series.
    times_at=INT,
    indexes_at=INT,
    accepted_at=INT,
    accepted_windows_at=INT,
    last_change_at=INT,
    age_at=INT,
    routines_at=INT,
    shifts_at=INT,
    outlooks_at=INT,
)
PARAMS_AT = RUN.itemsize  # a detector's own constants follow the shared ones

WINDOW = record(
    h=INT,
    wait=INT,
    reach=INT,
    apart=INT,
    cap=INT,
    max_age=INT,
    queue_room=INT,
    picker_at=INT,
    queue_at=INT,
    records_at=INT,
    # Written by `score`: places are significant by their statistic, and compete by their rank.
    statistic=FLOAT,
    rank=FLOAT,
    components_at=INT,
)

SERIES = record(
    fed=INT,
    skipped=INT,
    started=INT,  # whether `time` has been set
    time=FLOAT,
    ticks=INT,
    mark=INT,  # where the next tick's index and time go
    busy=INT,  # whether the decider must see every tick
    alarmed=INT,
    accepted=INT,
    latest=INT,  # the place of the last change
    changes=INT,
    episodes=INT,
    alarm_place=INT,
    alarm_index=INT,
    alarm_time=FLOAT,
    alarm_window=INT,
    alarm_statistic=FLOAT,
    alarm_what=INT,
    alarm_severity=FLOAT,
    alarm_held_until=INT,
    caution=FLOAT,
    cleared_at=INT,
    unusual_events=INT,
    unusual_time=FLOAT,  # when the last of them was raised
)

PICKER = record(
    waiting=INT, first=INT, best=INT, rank=FLOAT, statistic=FLOAT, barred_until=INT, queued=INT, next_alarm=INT
)
PICK = record(place=INT, statistic=FLOAT)
ACCEPTED = record(place=INT)

PERIODS = 15  # today and fourteen days
ROUTINE = record(up=(SINGLE, PERIODS), down=(SINGLE, PERIODS))  # by period, in a ring
# The period, from 1, and the inputs at the first and at this one. Then the places of the last unusual changes.
AGE = record(period=INT, born=INT, turned=INT, day=FLOAT, news_from=INT, news_until=INT)
SHIFTS = record(
    unit=FLOAT,  # of the sizes in its routines
    floor=FLOAT,  # nothing smaller is unusual
    owed=FLOAT,  # how far unusual changes have taken the series from where it was, and when last
    owed_since=FLOAT,
    last=FLOAT,  # the last change, unusual or not, and its place
    last_at=INT,
)
OUTLOOK = record(
    above=FLOAT,  # this and the next: how far samples routinely lie from what is expected
    below=FLOAT,
    scatter=FLOAT,  # and how far at this time of day, if that is known
    away=INT,  # AWAY, OUTAGE or 0
    peak=FLOAT,  # the signed severity that three samples in a row have lately had, and the ticks when they last did
    peak_until=INT,
    left_at=INT,  # the last spell that is over: the ticks at its start and its end, and its sign
    back_at=INT,
    went=FLOAT,
    slip_until=FLOAT,  # by `clock_of`: the day is an hour early or late, and the detector's season is not to be trusted
    severity=FLOAT,  # of the newest sample, negative below what was expected
    striking=FLOAT,  # the same, if it came abruptly and took no mean over many samples to see
    expected=FLOAT,
)
SIGNAL = record(
    row=INT,
    component=INT,
    state=INT,
    outside=INT,  # whether this sample is one of a plain outage, which takes three
    started=FLOAT,
    step=FLOAT,  # seconds between the series' samples
    severity=FLOAT,
    sudden=FLOAT,  # beyond its habit, what this sample has by itself, and what earlier ones back up
    held=FLOAT,
    expected=FLOAT,
    seen=FLOAT,
)
EFFECT = record(shift=FLOAT, widening=FLOAT)

EVENT = record(
    row=INT,
    kind=INT,
    episode=INT,
    index=INT,
    time=FLOAT,
    detected_index=INT,
    detected_time=FLOAT,
    window=INT,
    statistic=FLOAT,
    what=INT,
    place=INT,
    severity=FLOAT,
)
DETAILS_AT = EVENT.itemsize  # a detector's own floats follow each event
STATUS = record(
    samples=INT,
    skipped=INT,
    score=FLOAT,
    alarm=INT,
    unusual=INT,
    last_time=FLOAT,
    last_change_time=FLOAT,
    last_change_index=INT,
    last_unusual_time=FLOAT,
    severity=FLOAT,
    away=INT,
    expected=FLOAT,
    low=FLOAT,
    high=FLOAT,
)
