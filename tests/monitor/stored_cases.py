"""The settings and streams of the stored samples. Every release must be able to import this, the first one too."""

from dataclasses import dataclass, field

import numpy as np
from scipy.signal import lfilter

from streamcpd.detectors import DETECTORS
from streamcpd.durations import parse_duration

START = 1_700_000_000 + 12_345  # no midnight, and no edge of a bin


@dataclass(frozen=True)
class Case:
    """A place counts samples, or for events steps. ``spacing`` is the seconds between samples, if they have times."""

    type: str
    options: dict = field(default_factory=dict)
    width: int = 1
    spacing: float | None = None
    cycles: float = 3.4  # of its season, that have passed when it is stored
    seed: int = 0

    def make(self):
        return DETECTORS[self.type](**self.options)

    @property
    def step(self):
        return self.make().settings().get("step")

    @property
    def largest(self):
        return round(self.make().settings()["windows"][-1] / (self.step or 1))

    @property
    def cycle(self):
        period = self.make().settings()["period"] or 0
        return parse_duration(period) / self.spacing if isinstance(period, str) else period / (self.step or 1)

    @property
    def cut(self):
        """The place at which the calm series is stored."""
        return int(self.cycles * self.cycle) + (0 if self.cycle and self.cycles < 2 else 8 * self.largest)

    def place(self, event):
        return (event.time - START) / self.step if self.step else event.index

    def feed(self, monitor, key, start, stop, changes=()):
        """The events of these places. The stream flips between two regimes at the ``changes``."""
        xs, times = self.inputs(start, stop, changes)
        events = monitor.update_many([key] * len(xs), xs, times)
        return events + (monitor.advance(START + stop * self.step, [key]) if self.step and key in monitor else [])

    def inputs(self, start, stop, changes=()):
        # RandomState's numbers are the same in every numpy, and a longer stream begins as a shorter one does.
        places, rng = np.arange(stop), np.random.RandomState(self.seed)
        regimes = np.searchsorted(changes, places, "right") % 2
        wave = np.sin(2 * np.pi * places / self.cycle + 1) if self.cycle else np.zeros(stop)
        if step := self.step:
            rates = 4 * (1 + 3 * regimes) * (1 + 0.6 * wave)
            counts = rng.poisson(np.outer(rates, np.ones(self.width))).ravel()
            cells, channels = np.divmod(np.repeat(np.arange(len(counts)), counts), self.width)
            within = np.random.RandomState(self.seed + 1).uniform(0.01, 0.99, len(cells))
            rows = np.column_stack([START + (cells + within) * step, channels])[cells >= start]
            rows = rows[np.argsort(rows[:, 0])]
            return (rows[:, 0] if self.type == "rate" else rows), None
        noise = rng.normal(size=(stop, self.width))
        if self.type == "movement":
            line = np.where(regimes[:, None], (-1.5, 2.0, 1.0), (1.0, -0.5, 0.0))[:, : self.width].cumsum(axis=0)
            xs = line + (noise.cumsum(axis=0) / 2 if self.options.get("model") == "random" else noise)
        elif self.type in ("autocovariance", "turning_rate"):
            xs = np.where(regimes[:, None], *(lfilter([1], [1, phi], noise, axis=0) for phi in (0.8, -0.8)))
        else:
            spread = 1 + 0.4 * wave if self.options.get("covariance") is None else np.ones(stop)
            xs = (100 + 8 * wave + 8 * regimes)[:, None] + noise * spread[:, None]
        times = None if self.spacing is None else START + self.spacing * places[start:]
        return (xs[start:, 0] if self.width == 1 else xs[start:]), times


SMALL, IID = {"windows": [20, 30], "arl": 1e7}, {"noise": "iid"}
KNOWN = {"covariance": [[4.0, 0.5], [0.5, 4.0]]}
GRID = {"step": 5, "windows": [100, 150], "arl": 1e9}
COARSE = {"step": 600, "windows": ["3h", "5h"], "arl": 1e9}

# Add cases at will. One that has samples must stay as it is.
CASES = {
    "default": Case("mean_variance", spacing=60),
    "tiny-window": Case("mean_variance", {"windows": [4, 16], "threshold": 6}),
    "five-windows": Case("mean_variance", {"windows": [10, 17, 33, 64, 300], "arl": 1e7, "min_effect": 0.5}),
    "iid-five-windows": Case("mean_variance", IID | {"windows": [20, 25, 31, 40, 50], "arl": 1e9, "region": "square"}),
    "season-young": Case("mean_variance", SMALL | {"period": 100}, cycles=0.5),
    "season-nearly-learnt": Case("mean_variance", SMALL | {"period": 100.5}, cycles=1.9),
    "season-iid": Case("mean_variance", SMALL | IID | {"period": 24, "arl": 1e10}, cycles=20.3),
    "day": Case("mean_variance", SMALL | {"period": "1d"}, spacing=300, cycles=4.4),
    "day-young": Case("mean_variance", SMALL | {"period": "1d"}, spacing=600, cycles=1.3),
    "day-nearly-learnt": Case("mean_variance", {"period": "1d", "arl": 1e7}, spacing=60, cycles=1.99),
    "week": Case("mean_variance", SMALL | {"period": "1w"}, spacing=7200),
    "36-hours": Case("mean_variance", SMALL | {"period": "36h"}, spacing=1800),
    "number": Case("mean", {"windows": [25], "arl": 1e7}),
    "vectors": Case("mean", SMALL, width=3),
    "vectors-five-windows": Case("mean", {"windows": [10, 12, 15, 20, 60], "arl": 1e7}, width=2),
    "vectors-iid": Case("mean", SMALL | IID, width=5),
    "vectors-known": Case("mean", SMALL | KNOWN, width=2),
    "vectors-season": Case("mean", SMALL | {"period": 48}, width=2),
    "rate-default": Case("rate"),
    "rate-minutes": Case("rate", {"step": 60, "windows": ["30m", "70m"], "arl": 1e8}),
    "rate-iid": Case("rate", GRID | IID),
    "rate-fine": Case("rate", {"step": 0.25, "windows": [3, 5, 8, 13, 21], "arl": 1e8}),
    "rate-season-young": Case("rate", GRID | {"period": 777}, cycles=1.3),
    "rate-day": Case("rate", COARSE | {"period": "1d"}),
    "rate-week": Case("rate", COARSE | {"period": "1w"}, cycles=2.2),
    "joint": Case("joint_rate", GRID | {"channels": 3}, width=3),
    "joint-iid": Case("joint_rate", GRID | IID | {"channels": 2, "eta": 0.4}, width=2),
    "joint-known": Case("joint_rate", GRID | KNOWN, width=2),
    "joint-season": Case("joint_rate", GRID | {"channels": 2, "eta": 0.3, "period": 500}, width=2),
    "trend": Case("movement", SMALL),
    "movement-iid": Case("movement", SMALL | IID, width=2),
    "movement-random": Case("movement", SMALL | {"model": "random"}, width=3, spacing=2),
    "autocovariance": Case("autocovariance", {"windows": [200]}),
    "autocovariance-lags": Case("autocovariance", IID | {"windows": [200, 230], "max_lag": 3, "threshold": 6}),
    "turning-rate": Case("turning_rate", {"windows": [150], "arl": 1e6}),
}
