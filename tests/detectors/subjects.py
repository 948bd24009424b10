"""What the contract is tried on: each detector of the registry, in both noise modes, with streams that suit it.

A new detector needs one entry in ``KINDS``. Without it, every test of the contract fails for that detector.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter

from streamcpd.detectors import DETECTORS

# High enough that noise alone raises nothing in streams this short.
THRESHOLD = 6.0
# Inputs are multiples of this, so that 1e9 can be added to them without rounding.
GRAIN = 2.0**-20
NOISES = ("auto", "iid")


def levels(rng, regimes):
    return 4.0 * regimes + rng.normal(size=len(regimes))


def seasonal_levels(rng, regimes):
    return levels(rng, regimes) + 3 * np.sin(2 * np.pi * np.arange(len(regimes)) / 24)


def flat_levels(regimes):
    return np.where(regimes, 0.3, 0.1)


def vectors(rng, regimes):
    return (np.outer(regimes, (4, 0, -3)) + rng.normal(size=(len(regimes), 3))) * (1, 10, 0.1)


def flat_vectors(regimes):
    return np.where(regimes[:, None], (0.3, 7.0, -2.0), (0.1, 7.0, 1.0))


def line(regimes):
    return np.where(regimes[:, None], (0.5, 2.0), (1.0, -0.5)).cumsum(axis=0)


def scattered_line(rng, regimes):
    return line(regimes) + rng.normal(size=(len(regimes), 2))


def random_walk(rng, regimes):
    return line(regimes) + rng.normal(0, 0.5, (len(regimes), 2)).cumsum(axis=0)


def smooth_then_jagged(rng, regimes):
    noise = rng.normal(size=len(regimes))
    return np.where(regimes, lfilter([1], [1, 0.7], noise), lfilter([1], [1, -0.7], noise))


def constant_then_alternating(regimes):
    return 0.1 + 0.2 * regimes * ((np.arange(len(regimes)) - regimes.argmax() + 1) % 2)


def arrivals(rng, regimes):
    starts = np.repeat(np.arange(len(regimes)), rng.poisson(1 + 3 * regimes))
    return np.sort(starts + rng.random(len(starts)))


def heartbeat(regimes):
    times = np.arange(4 * len(regimes)) / 4 + 0.125
    return times[np.repeat(regimes, 4) | (np.arange(len(times)) % 4 == 0) > 0]


def in_channels(*channels):
    rows = np.concatenate([np.column_stack([times, np.full(len(times), c)]) for c, times in enumerate(channels)])
    return rows[np.argsort(rows[:, 0], kind="stable")]


def joint_arrivals(rng, regimes):
    return in_channels(arrivals(rng, regimes), arrivals(rng, np.ones_like(regimes)))


def joint_heartbeats(regimes):
    return in_channels(heartbeat(regimes), heartbeat(0 * regimes))


@dataclass(frozen=True)
class Kind:
    """Arguments of a detector, and its inputs as functions of the regime, 0 or 1, at each place."""

    noisy: Callable
    flat: Callable
    what: str
    options: dict = field(default_factory=dict)
    label: str = ""
    slack: float = 0.02  # how far from a clear change it may be placed, in largest windows
    gaps_take_time: bool = False  # a missing input is a moment that passed unseen
    noises: tuple = NOISES
    one_way: bool = True  # the change goes up or down, and not both at once


KINDS = {
    "mean_variance": [
        Kind(levels, flat_levels, "mean"),
        Kind(seasonal_levels, flat_levels, "mean", {"period": 24, "region": "ellipse"}, "season", gaps_take_time=True),
    ],
    "mean": [
        Kind(vectors, flat_vectors, "mean", one_way=False),
        Kind(levels, flat_levels, "mean", label="number"),
    ],
    "movement": [
        Kind(scattered_line, line, "direction", slack=0.05, gaps_take_time=True),
        Kind(random_walk, line, "direction", {"model": "random"}, "random", slack=0.05, gaps_take_time=True),
    ],
    "autocovariance": [Kind(smooth_then_jagged, constant_then_alternating, "dependence", {"max_lag": 2}, slack=0.1)],
    "turning_rate": [Kind(smooth_then_jagged, constant_then_alternating, "dependence", slack=0.1)],
    "rate": [
        Kind(arrivals, heartbeat, "rate", {"step": 1}, slack=0.05),
        Kind(arrivals, heartbeat, "rate", {"step": 1, "period": 100}, "season", slack=0.05, noises=("auto",)),
    ],
    # The paper divides by the smaller of two estimated variances, so noise alone reaches higher.
    "joint_rate": [
        Kind(joint_arrivals, joint_heartbeats, "rate", {"step": 1, "channels": 2, "threshold": 8}, slack=0.05)
    ],
}


@dataclass(frozen=True)
class Subject:
    """One detector in one noise mode. A place is an index, or for a detector of events a time."""

    type: str
    noise: str
    variant: int = 0
    windows: tuple | None = None

    def __repr__(self):
        label = self.kind.label if self.type in KINDS else ""
        return "-".join(filter(None, (self.type, label, self.noise)))

    @property
    def kind(self):
        if self.type not in KINDS:
            pytest.fail(f"the detector {self.type!r} is in the registry, but has no sample streams in {__file__}")
        return KINDS[self.type][self.variant]

    @property
    def options(self):
        windows = {"windows": self.windows} if self.windows else {}
        return {"noise": self.noise, "threshold": THRESHOLD, **self.kind.options, **windows}

    @property
    def counts_events(self):
        return DETECTORS[self.type].takes in ("time", "time_and_channel")

    @property
    def has_season(self):
        return self.variant > 0 and "period" in self.kind.options

    @property
    def largest(self):
        return int(self.make().settings()["windows"][-1])

    @property
    def changes(self):
        """Where ``noisy`` changes, and changes back."""
        return 5 * self.largest, 10 * self.largest

    def with_windows(self, *windows):
        return replace(self, windows=windows)

    def make(self, **options):
        """Always with its windows spelt out, which ``detect`` would otherwise choose."""
        options = self.options | options
        windows = DETECTORS[self.type](**options).settings()["windows"]
        return DETECTORS[self.type](**options | {"windows": tuple(windows)})

    def place(self, event):
        return event.time if self.counts_events else event.index

    def delay(self, event):
        return (event.detected_time if self.counts_events else event.detected_index) - self.place(event)

    def following(self, regimes, seed=0):
        return np.round(self.kind.noisy(np.random.default_rng(seed), np.asarray(regimes)) / GRAIN) * GRAIN

    def noisy(self, seed=0):
        return self.following(np.repeat([0, 1, 0], self.changes[0]), seed)

    def restless(self, seed=0):
        """Regimes of all lengths, the last of them cut short, and inputs that repeat or are missing."""
        rng = np.random.default_rng(seed)
        lengths = [3 * self.largest, *np.ceil(self.largest * rng.exponential(1, 12) ** 2).clip(0, 3 * self.largest)]
        xs = self.following(np.repeat(np.arange(14) % 2, np.array([*lengths, self.largest // 2], int)), seed)
        stuck = rng.integers(len(xs) // 2, len(xs))
        xs[stuck : stuck + rng.integers(2 * self.largest)] = xs[stuck]
        xs[rng.integers(0, len(xs), 10)] = np.nan
        return xs


SUBJECTS = [
    Subject(name, noise, variant)
    for name in DETECTORS
    for variant, kind in enumerate(KINDS.get(name, [None]))
    for noise in (kind.noises if variant else NOISES)
]


def each(subjects=SUBJECTS):
    return pytest.mark.parametrize("subject", subjects, ids=repr)


every_subject = each()
every_detector = each([subject for subject in SUBJECTS if subject.variant == 0])
every_sample_detector = each([subject for subject in SUBJECTS if not subject.counts_events])
every_event_detector = each([subject for subject in SUBJECTS if subject.counts_events])


def run(detector, xs, times=None):
    return detector.update_many(xs, times) + detector.flush()


def one_by_one(detector, xs):
    events = []
    for x in xs:
        detector.update(x)
        events += detector.events
    return events


def changes_in(events):
    return [event for event in events if event.kind == "change"]


def marks(events):
    return [(event.kind, event.episode, event.index, event.detected_index, event.what) for event in events]


def records(events, **fields):
    """To compare events in full: an estimate that is NaN would not equal itself."""
    return [replace(event, **fields).to_dict() for event in events]


@cache
def restless_run(subject, seed=0):
    """A restless stream, and the records of its events from one batch."""
    xs = subject.restless(seed)
    xs.flags.writeable = False
    events = run(subject.make(), xs)
    assert len(changes_in(events)) >= 2, "this stream would prove nothing"
    return xs, records(events)
