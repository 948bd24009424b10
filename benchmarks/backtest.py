"""A backtest from a real VictoriaMetrics, at ten times the series, the history and the incidents.

``python -m benchmarks.backtest 0.1`` takes a tenth of the series.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from streamcpd.durations import DAY
from tests.servers.prometheus import VictoriaMetrics
from tests.service.service import COMMAND, write_config

STEP, METRICS_A_HOST, OUTAGE_STEPS = 300, 10, 6


class Fleet(NamedTuple):
    series: int
    days: int
    outages: int  # each of one host

    @property
    def metric(self) -> str:
        return "fleet_{}_{}_{}".format(*self)


class Cost(NamedTuple):
    cpu: float
    peak: int
    pages: int


def fill(server: VictoriaMetrics, fleet: Fleet, end: int) -> None:
    """Daily seasons with noise, and outages at random after the first day."""
    rng, times = np.random.default_rng(0), np.arange(end - fleet.days * DAY + STEP, end + 1, STEP)
    hosts, stamps = fleet.series // METRICS_A_HOST, msgspec.Raw(msgspec.json.encode((1000 * times).tolist()))
    struck, starts = rng.integers(hosts, size=fleet.outages), rng.integers(DAY // STEP, len(times), fleet.outages)
    for host in range(hosts):
        values = 100 + 20 * np.sin(2 * np.pi * times / DAY + host) + rng.normal(0, 3, (METRICS_A_HOST, len(times)))
        for start in starts[struck == host]:
            values[:3, start : start + OUTAGE_STEPS] *= 3
        lines = [
            {"metric": {"__name__": fleet.metric, "host": f"web-{host}", "part": str(part)}, "values": some}
            | {"timestamps": stamps}
            for part, some in enumerate(values.round(2).tolist())
        ]
        server.post("import", msgspec.json.Encoder().encode_lines(lines))
    server.flush()


def cost(server: VictoriaMetrics, fleet: Fleet, end: int, folder: Path) -> Cost:
    source = {"type": "prometheus", "url": server.url, "queries": {"load": fleet.metric}, "step": STEP, "history": 0}
    config = write_config(folder / "config.yaml", {"source": source, "monitors": [{"name": "all"}]})
    span = ["--since", str(end - fleet.days * DAY), "--until", str(end)]
    command = [*COMMAND, "backtest", "-c", config, *span, "--format", "json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | {"no_proxy": "*"}) as process:
        output, (_, status, usage) = process.stdout.read(), os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"the backtest of {fleet} has failed")
    return Cost(
        usage.ru_utime + usage.ru_stime, 1024 * usage.ru_maxrss, sum(one["paged"] for one in json.loads(output))
    )


def main(scale: float = 1.0) -> None:
    tiny, usual = Fleet(METRICS_A_HOST, 2, 0), Fleet(round(1000 * scale), 14, round(100 * scale))
    fleets = {
        "The base": usual,
        "Ten times the series": usual._replace(series=10 * usual.series),
        "Ten times the history": usual._replace(days=10 * usual.days),
        "Ten times the outages": usual._replace(outages=10 * usual.outages),
    }
    end = int(time.time()) // DAY * DAY - DAY
    with VictoriaMetrics(["-retentionPeriod=1y"]) as server, tempfile.TemporaryDirectory() as folder:
        for fleet in (tiny, *fleets.values()):
            fill(server, fleet, end)
        time.sleep(3)  # until the last series are in its index
        cost(server, tiny, end, Path(folder))  # which may compile
        start, costs = cost(server, tiny, end, Path(folder)), {}
        print(f"A start takes {start.cpu:.1f} s and {start.peak / 1e6:.0f} MB, which the times leave out.\n")
        print(
            "| Backtest | Series | Days | Outages | Pages | CPU seconds | Times the base | Peak MB | Times the base |"
        )
        print("|---" + "|--:" * 8 + "|")
        for name, fleet in fleets.items():
            own, base = costs.setdefault(fleet, cost(server, fleet, end, Path(folder))), costs[usual]
            counts = " | ".join(f"{count:,}" for count in (*fleet, own.pages))
            seconds = f"{own.cpu - start.cpu:.1f} | {(own.cpu - start.cpu) / (base.cpu - start.cpu):.1f}"
            print(f"| {name} | {counts} | {seconds} | {own.peak / 1e6:.0f} | {own.peak / base.peak:.2f} |", flush=True)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
