"""What the stage of severity keeps of one component."""

from __future__ import annotations

from streamcpd.kernels.core.layout import OUTLOOK, ROUTINE
from streamcpd.kernels.core.routine import LARGEST
from streamcpd.kernels.runtime.compiling import inline
from streamcpd.kernels.runtime.memory import FLOAT, INT, LANES, SINGLE, View, at, record
from streamcpd.kernels.runtime.simd import greater, lesser

# The views of a sample, which `views` explains. The first four and the rest each share their lanes.
LEVEL, JUMP, RESIDUAL, STEP, LOCAL, SHORT, LONG = range(7)
VIEWS, BINS = 7, 48

# This period's extremes of four views, and the reciprocals of their routine sizes. `down` is negative.
EXTREMES = record(highest=LANES, lowest=LANES, up=LANES, down=LANES)
# Half an hour of the usual day: its level, what it was when last seen, and the mean size of its residuals.
BIN = record(usual=SINGLE, last=SINGLE, spread=SINGLE)
SPELL = record(
    sign=FLOAT,  # 0 while the series is not away
    age=INT,  # in samples
    since=FLOAT,  # by `clock_of`
    started=FLOAT,  # the time of its first sample, if that had one
    offset=FLOAT,  # the running one from before it
    size=FLOAT,
    level=FLOAT,  # that its first samples have
    returning=FLOAT,  # the evidence that it is over, which it is at 1
    top=FLOAT,  # this and the next: the series' whole range before it
    bottom=FLOAT,
    plainly=INT,  # samples in a row that are a plain outage, up to `PLAIN`
    told=FLOAT,  # the highest severity that was news
    signalled=INT,
    slip=FLOAT,  # the bins by which the day would have to move to explain it
)
WATCH = record(
    outlook=OUTLOOK,
    # Used at each sample.
    count=INT,
    last=FLOAT,
    centre=FLOAT,
    level=FLOAT,  # of the last samples
    offset=FLOAT,  # from the usual day, of the last hours
    offset_rate=FLOAT,
    jump_reach=FLOAT,  # this and the next: the furthest that one sample counts for
    offset_reach=FLOAT,
    top=FLOAT,  # this and the next: the whole range
    bottom=FLOAT,
    residuals=(FLOAT, 2),  # of the two samples before
    spike=FLOAT,  # the most that one or two samples count for in a mean
    zero=FLOAT,  # a sample this small is a zero that the series does not have, unless this is 0
    opened=FLOAT,  # the open bin: when it began, its line, and the reciprocal of its share of the spread
    usual=FLOAT,
    slope=FLOAT,
    gain=FLOAT,
    bin_count=FLOAT,
    bin_total=FLOAT,
    bin_residuals=FLOAT,
    means=LANES,
    quick=EXTREMES,
    slow=EXTREMES,
    spell=SPELL,
    # Used at each bin or period.
    bin=INT,
    turned_bin=INT,
    step=FLOAT,  # seconds from one sample to the next
    block_start=FLOAT,
    known=INT,  # whether the usual day has come round
    spread=FLOAT,  # the bins' mean
    trend=FLOAT,  # of the bins, from one day to the next
    origin=FLOAT,  # this and the next: of what is kept in single precision
    unit=FLOAT,
    period=INT,  # the series', when it was last looked at
    turns=INT,  # of its own periods
    period_count=FLOAT,
    period_total=FLOAT,
    last_mean=FLOAT,
    next_top=FLOAT,  # the whole range with the last samples
    next_bottom=FLOAT,
    # Used at each sample that has a severity.
    judged=INT,  # the count at the last of them
    before=(FLOAT, 2),  # the signed severities of the two samples before
    echo=FLOAT,
    running=FLOAT,
    born=FLOAT,  # by `clock_of`
    habit=FLOAT,  # the severity that has come again and again lately
    bout=FLOAT,  # the highest since the habit was last renewed, and when that was
    bout_since=FLOAT,
    slip=FLOAT,
    routines=(ROUTINE, VIEWS),
    bins=(BIN, BINS),
)


@inline
def watch_of(run: View, series: View, component: int) -> View:
    """One component's ``WATCH``."""
    return at(WATCH, series, run.outlooks_at)[component]


@inline
def is_creeping(watch: View, clock: float) -> bool:
    """Whether a spell has lasted a quarter of the series' life, and so may be what it always does, such as growing."""
    return watch.spell.sign != 0 and 4 * (clock - watch.spell.since) > clock - watch.born


@inline
def packed(watch: View, size: float) -> float:
    """A size as it is kept in single precision."""
    if watch.unit == 0:
        watch.unit = abs(size)
    return lesser(greater(size / watch.unit, -LARGEST), LARGEST) if size else 0.0


@inline
def clipped(x: float, reach: float) -> float:
    """At most ``reach`` either way."""
    return lesser(greater(x, -reach), reach)
