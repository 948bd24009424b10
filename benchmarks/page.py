"""What people who look at the page cost a loop with 100,000 series, and what its charts cost a backlog."""

from __future__ import annotations

import itertools
import subprocess
import sys
import time

import numpy as np

from streamcpd.config import MonitorConfig
from streamcpd.config.incidents import IncidentsConfig
from streamcpd.engine.outcome import Outcome
from streamcpd.engine.processor import Processor
from streamcpd.engine.task import Task
from streamcpd.ingest.categorical import Categorical
from streamcpd.ingest.samples import Samples
from streamcpd.metrics.server import serve
from streamcpd.metrics.worker import WorkerMetrics
from streamcpd.views.page import FleetPage
from streamcpd.views.page.search import Question

SERIES, BATCH, SECONDS = 100_000, 1000, 12.0
KEYS = [f'load{{host="web-{number // 50}",disk="{number % 50}"}}' for number in range(SERIES)]
CASES = {
    "Nobody looks": None,
    "The overview, asked without a pause": "",
    "A new search each time, without a pause": "q=web-{}",
}
ONLOOKER = """
import itertools, sys, urllib.request
opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
for number in itertools.count():
    opener.open(sys.argv[1].format(number)).read()
"""


def turns(task: Task, page: FleetPage) -> list[float]:
    """How long each turn of a busy loop takes."""
    rng, lengths, end = np.random.default_rng(), [], time.perf_counter() + SECONDS
    for first in itertools.cycle(range(0, SERIES, BATCH)):
        if (began := time.perf_counter()) > end:
            return lengths
        task.processors[0].monitor.update_many(KEYS[first : first + BATCH], rng.normal(size=BATCH))
        page.turn([task], None)
        lengths.append(time.perf_counter() - began)


def backlog(series: int, recorded: bool) -> float:
    """The CPU seconds for a million samples, without their decoding."""
    processor, rng = Processor(MonitorConfig(name="all"), "", 0), np.random.default_rng(0)
    if recorded:
        FleetPage([processor.config], IncidentsConfig(), lambda: True).turn([Task([processor], 0)], None)
    began = time.thread_time()
    for rows in np.arange(1_000_000).reshape(-1, 20_000):
        keys = Categorical.of([KEYS[number] for number in (rows % series).tolist()])
        processor.feed(Samples(rows, rows, keys, 60.0 * (rows // series), rng.normal(size=(len(rows), 1))), Outcome())
    return time.thread_time() - began


def main() -> None:
    config, metrics = MonitorConfig(name="all"), WorkerMetrics(["all"])
    task, page = Task([Processor(config, "", 0)], 0), FleetPage([config], IncidentsConfig(), lambda: True)
    task.processors[0].monitor.update_many(KEYS, np.zeros(SERIES))
    page.turn([task], None)
    began = time.thread_time()
    page.answer(Question())
    print(f"The first look makes the index, in {time.thread_time() - began:.1f} s.\n")
    print("| | The page's share of the time | The loop's longest turn |\n|---|---|---|")
    with serve(metrics, "127.0.0.1:0", page) as port:
        for name, query in CASES.items():
            url = f"http://127.0.0.1:{port}/page/state?{query}"
            with subprocess.Popen([sys.executable, "-c", "" if query is None else ONLOOKER, url]) as onlooker:
                before = time.process_time() - time.thread_time()
                lengths = turns(task, page)
                share = (time.process_time() - time.thread_time() - before) / sum(lengths)
                onlooker.kill()
            print(f"| {name} | {share:.2f} | {1000 * max(lengths):.0f} ms |")
    print("\n| Series in a backlog | Microseconds a sample | With charts |\n|---|---|---|")
    for series in (1, 30, 1000):
        without, recorded = (min(backlog(series, on) for _ in range(2)) for on in (False, True))
        print(f"| {series:,} | {without:.2f} | {recorded:.2f} |")


if __name__ == "__main__":
    main()
