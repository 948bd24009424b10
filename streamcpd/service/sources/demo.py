"""A made-up fleet of six hosts, in which something goes wrong every few minutes."""

from __future__ import annotations

import logging
import math
import random
import time
from typing import NamedTuple

import msgspec
import numpy as np

from streamcpd.config.inputs import Limits
from streamcpd.ingest.messages import Messages
from streamcpd.service.sources.base import Source, Stretch

log = logging.getLogger(__name__)

HEAD_START = 7200  # seconds that are there at once, so that the fleet has a past
CYCLE = 7200  # seconds, after which the mishaps come again
WEB = ("web-1", "web-2", "web-3", "web-4")
LEVELS = {host: {"latency_ms": 42.0, "requests": 310.0, "cpu_percent": 35.0} for host in WEB} | {
    "db-1": {"latency_ms": 6.0, "requests": 880.0, "cpu_percent": 28.0},
    "cache-1": {"latency_ms": 0.8, "requests": 2400.0, "cpu_percent": 12.0},
}


class Mishap(NamedTuple):
    start: int  # seconds into the cycle
    length: int
    hosts: tuple[str, ...]
    factors: dict[str, float] | None  # None for silence


MISHAPS = (
    Mishap(5, 150, ("db-1",), {"cpu_percent": 2.9}),
    Mishap(7, 148, ("db-1",), {"latency_ms": 7.0, "requests": 0.55}),
    Mishap(12, 145, WEB, {"latency_ms": 3.2}),
    Mishap(300, 150, ("web-4",), None),
    Mishap(900, 200, ("web-2",), {"cpu_percent": 2.4}),
    Mishap(3000, 40, ("web-2",), {"cpu_percent": 1.1}),
    Mishap(3700, 200, ("cache-1",), {"requests": 0.0, "cpu_percent": 0.2}),
    Mishap(4800, 30, ("web-1",), {"requests": 0.9}),
    Mishap(5600, 120, ("web-3",), {"cpu_percent": 2.5, "requests": 0.6}),
    Mishap(6500, 50, ("cache-1",), {"latency_ms": 1.1}),
)
QUIET_START = 2400  # seconds of the past without trouble


class Demo(Source):
    """A message a second from each host, which is its key: ``{"host": "web-1", "latency_ms": 41.7, ...}``."""

    origin = "demo"
    place = "demo, message"

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._random = random.Random(0)
        self._start: int | None = None
        self._sent = 0

    def read(self, position: int) -> Stretch:
        if self._start is None:
            self._sent = HEAD_START if position else 0  # Stored series have a past already.
            self._start = math.floor(time.time()) - HEAD_START
            log.info("demo: six made-up hosts, and their last two hours. db-1 fails in a moment. Ctrl-C stops it")
        elif self._start + self._sent > time.time():
            time.sleep(0.1)
        now = math.floor(time.time()) + 1 - self._start
        seconds = range(self._sent, min(now, self._sent + HEAD_START))
        self._sent += len(seconds)
        sent = [(at, host, body) for at in seconds for host in LEVELS if (body := self._message(at, host))]
        times, keys = np.array([self._start + at for at, _, _ in sent], float), [host.encode() for _, host, _ in sent]
        end = position + len(sent)
        messages = Messages(np.arange(position, end), [body for *_, body in sent], self._limits, None, keys, times)
        return Stretch(messages if sent else None, end, self._sent >= now)

    def _message(self, second: int, host: str) -> bytes | None:
        values = {name: level * self._random.uniform(0.93, 1.07) for name, level in LEVELS[host].items()}
        for start, length, hosts, factors in MISHAPS if second >= QUIET_START else ():
            if host in hosts and start <= second % CYCLE < start + length:
                if factors is None:
                    return None
                values |= {name: values[name] * factor for name, factor in factors.items()}
        return msgspec.json.encode({"host": host} | {name: round(value, 3) for name, value in values.items()})
