"""A made-up stream: the latency of three hosts, which take turns to change."""

from __future__ import annotations

import logging
import random
import time

import msgspec
import numpy as np

from streamcpd.config.inputs import Limits
from streamcpd.ingest.messages import Messages
from streamcpd.service.sources.base import Source, Stretch

log = logging.getLogger(__name__)

SAMPLES_A_SECOND = 100  # for each host
HEAD_START = 700  # samples that are there at once, so that nobody waits for the windows to fill
TURN = 500  # samples from one change to the next
# Each host goes back and forth between two (mean, sd).
HOSTS = {
    "web-1": ((20.0, 2.0), (35.0, 2.0)),
    "web-2": ((50.0, 2.0), (50.0, 8.0)),
    "db-1": ((12.0, 1.5), (7.0, 0.5)),
}


class Demo(Source):
    """Messages such as ``{"host": "web-1", "latency_ms": 20.4}``, with the host as their key."""

    origin = "demo"
    place = "demo, message"

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._random = random.Random(0)
        self._start: float | None = None
        self._sent = 0

    def read(self, position: int) -> Stretch:
        if self._start is None:
            self._start = time.time() - HEAD_START / SAMPLES_A_SECOND
            seconds = TURN // SAMPLES_A_SECOND
            log.info("demo: the latency of %s. One changes every %d s. Ctrl-C stops it", ", ".join(HOSTS), seconds)
        else:
            time.sleep(0.05)
        due = min(int((time.time() - self._start) * SAMPLES_A_SECOND), self._sent + 10_000)
        samples, self._sent = range(self._sent, due), max(due, self._sent)
        payloads = [self._message(sample, number, host) for sample in samples for number, host in enumerate(HOSTS)]
        keys = [host.encode() for host in HOSTS] * len(samples)
        times = self._start + np.repeat(samples, len(HOSTS)) / SAMPLES_A_SECOND
        end = position + len(payloads)
        return Stretch(Messages(np.arange(position, end), payloads, self._limits, None, keys, times), end, True)

    def _message(self, sample: int, number: int, host: str) -> bytes:
        turns = max(sample - HEAD_START + TURN, 0) // TURN
        mean, sd = HOSTS[host][(turns - number + len(HOSTS) - 1) // len(HOSTS) % 2]
        return msgspec.json.encode({"host": host, "latency_ms": round(self._random.gauss(mean, sd), 2)})
