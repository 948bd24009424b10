"""A new kind of detector, for docs/internals.md. It finds a change in the share of samples that are positive.

It has a stage of its own, and takes the ring and the double windows as they are. None of what it imports from
``streamcpd.kernels`` is public.
"""

import math

from streamcpd.calibration import Law
from streamcpd.detectors import Detector
from streamcpd.kernels.core import engine
from streamcpd.kernels.core.blueprint import paper_picking
from streamcpd.kernels.core.changes import windows_of
from streamcpd.kernels.core.episodes import details_of, sole_verdict
from streamcpd.kernels.core.layout import ALERT, MEAN
from streamcpd.kernels.core.pipeline import Pipeline, Stage
from streamcpd.kernels.core.ticks import tick
from streamcpd.kernels.evidence.windows import double_windows
from streamcpd.kernels.noise.samples import ring_of, ring_stage
from streamcpd.kernels.runtime.compiling import inline, kernel


@inline
def running_count(run, params, series, component, x):
    """The stage: the ring after it holds how many samples have been positive so far."""
    so_far = ring_of(params, series, component)[(series.ticks - 1) & params.samples.mask]
    return (so_far if series.ticks else 0.0) + (x > 0)


@inline
def share(params, series, start, end):
    counts, mask = ring_of(params, series, 0), params.samples.mask
    return (counts[(end - 1) & mask] - (counts[(start - 1) & mask] if start > 0 else 0.0)) / (end - start)


@kernel
def score(run, params, series):
    for number in range(run.window_count):
        window, end = windows_of(run)[number], series.ticks
        h = window.h
        left, right = share(params, series, end - 2 * h, end - h), share(params, series, end - h, end)
        variance = (left + right) * (2 - left - right) / (2 * h)
        window.statistic = window.rank = abs(right - left) / math.sqrt(variance + 1e-12)


@kernel
def examine(run, params, series, number, event):
    place, h, shares = event.place, event.window, details_of(event)
    shares[0], shares[1] = share(params, series, place - h, place), share(params, series, place, place + h)
    event.what = MEAN
    return sole_verdict(run, shares[1] - shares[0], shares[0])


PIPELINE = Pipeline(
    "positives",
    {},
    stages=[Stage(name="count", prepare=running_count), ring_stage(lambda b: b.depth + b.windows[-1] + 1)],
    sources=[double_windows(examine)],
)
PARAMS, prepare, decide = PIPELINE.params, PIPELINE.prepare, PIPELINE.decide


@inline
def take(run, params, series, values):
    prepare(run, params, series, 0, values[0])
    tick(run, series, series.fed, series.time)
    return ALERT  # a real detector makes a cheap test first


def drive(address, x, time):
    return engine.drive(address, x, time, PARAMS, take, score, decide)


class Positives(Detector):
    _type, _score = "positives", "mean"

    def __init__(self, *, windows=None, arl=None):
        unused = dict.fromkeys(["threshold", "min_effect", "direction", "period"])
        super().__init__(windows=windows, arl=arl, noise="iid", drift_on="change", **unused)

    def estimates(self, data, duration=None):
        return {"share": sum(x > 0 for x in data) / len(data)}

    def _lay_out(self, width):
        pickings = [paper_picking(h) for h in self._settings["windows"]]
        return PIPELINE.blueprint(self._settings, pickings, width=1, components=1, details=2), drive

    def _law(self, width):
        return Law(1, tuple(self._settings["windows"]))

    def _describe(self, details, width):
        return {"before": {"share": details[0]}, "after": {"share": details[1]}}


if __name__ == "__main__":
    change = Positives().update_many([-1.0] * 500 + [1.0, 2.0, 3.0, -1.0] * 125)[-1]
    print(change.kind, change.index, change.before, change.after, change.unusual)
