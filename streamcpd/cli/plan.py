"""The arguments of ``streamcpd plan``. The work is in ``advice``, which ``--help`` does not load."""

from enum import StrEnum
from functools import partial
from typing import Annotated

from streamcpd.cli.detect import option

_samples = partial(option, "A change in samples")
_events = partial(option, "A change in an event rate")
_budget = partial(option, "False alarms (default: an arl of 2,000 times the smallest window)")
_finding = partial(option, "Detector")
_output = partial(option, "Output")


class PlanFormat(StrEnum):
    TABLE = "table"
    JSON = "json"


def plan(
    shift: Annotated[float | None, _samples("X", "How far the mean moves, in the units of --sd.")] = None,
    sd: Annotated[float | None, _samples("X", "The standard deviation of the samples. Default: 1.")] = None,
    sd_after: Annotated[float | None, _samples("X", "The standard deviation after the change.")] = None,
    autocorrelation: Annotated[float | None, _samples("R", "That of neighbouring samples. Default: 0.")] = None,
    sample_rate: Annotated[
        str | None, _samples("RATE", "Samples a second in each series, or as in 4/m or 1/15s.")
    ] = None,
    rate: Annotated[str | None, _events("RATE", "Events a second, or as in 30/m or 200/h.")] = None,
    rate_after: Annotated[str | None, _events("RATE", "The rate after the change. 0 is silence.")] = None,
    cv: Annotated[float | None, _events("X", "The gaps' sd over their mean. Default: 1, as for Poisson.")] = None,
    false_alarm_every: Annotated[
        str | None, _budget("DURATION", "The time between false alarms of all series together, as in 1w.")
    ] = None,
    series: Annotated[int | None, _budget("N", "How many series there are. Default: 1.")] = None,
    arl: Annotated[str | None, _budget("N", "Or: samples (or time) between the false alarms of one series.")] = None,
    threshold: Annotated[float | None, _budget("X", "Or: what the statistic must pass.")] = None,
    detector: Annotated[
        str | None, _finding("NAME", "mean_variance (the default), mean, or rate (the default with --rate).")
    ] = None,
    windows: Annotated[
        str | None, _finding("N,N", "Judge these half-widths rather than choose some. For rates, as in 5m,1h.")
    ] = None,
    probability: Annotated[
        float | None, _finding("P", "The chance of seeing the change that the windows must reach. Default: 0.9.")
    ] = None,
    noise: Annotated[str | None, _finding("auto|iid", "iid assumes independent noise, as the papers do.")] = None,
    format: Annotated[PlanFormat, _output("table|json", "How to print the plan. Default: table.")] = PlanFormat.TABLE,
) -> None:
    """Choose windows and a false-alarm rate, and see what to expect of them.

    Given a change, it says which windows see it, how late it is reported, and how often a false alarm comes. Given
    none, it says what the windows make of changes of several sizes.

    \b
    streamcpd plan --shift 5 --sd 10
    streamcpd plan --series 10000 --sample-rate 1 --false-alarm-every 1w
    streamcpd plan --rate 30/m --rate-after 20/m --false-alarm-every 30d
    """
    given = {name: value for name, value in locals().items() if value is not None}
    from streamcpd.cli.advice import advise

    print(advise(given))
