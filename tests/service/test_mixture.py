"""Records without keys are refused as one series only if they plainly are several."""

import numpy as np
import pytest

from streamcpd.engine.mixture import are_several
from tests.service.service import run_to_end, write_config
from tests.service.stored import feed, layout_of, open_partition
from tests.service.streams import LATENCY, lines, telemetry

KEYLESS = {name: value for name, value in LATENCY.items() if name != "key"}
N = 120


def records(kind, rng):
    noise, ticks, nowhen = rng.normal(size=N), np.arange(N), np.full(N, np.nan)
    drawn, rounds = rng.integers(4, size=N), np.concatenate([rng.permutation(4) for _ in range(N // 4)])
    return {
        "hosts in turn": (ticks % 4, nowhen, noise),
        "hosts in any order each round": (rounds, ticks, noise),
        "hosts at random, far apart": (drawn, ticks, noise + 20 * drawn),
        "one host after another": (ticks // 30, ticks % 30, noise),
        "paths of requests": (drawn, ticks // 3, noise + drawn),
        "a rare status": (rng.random(N) < 0.05, ticks, noise),
        "a status that follows the value": (noise > 0, ticks, noise),
        "a release": (ticks // 60, ticks, noise + 20 * (ticks // 60)),
        "weekdays": (ticks % 7, 86400 * ticks, noise),
    }[kind]


@pytest.mark.parametrize(
    "kind",
    [
        *("hosts in turn", "hosts in any order each round", "hosts at random, far apart", "one host after another"),
        *("paths of requests", "a rare status", "a status that follows the value", "a release", "weekdays"),
    ],
)
def test_hosts_are_several_and_the_rest_is_one(kind):
    verdicts = {are_several(list(zip(*records(kind, np.random.default_rng(seed)), strict=True))) for seed in range(50)}
    assert verdicts == {"host" in kind}


@pytest.mark.parametrize("changes", [{}, {"value": "m*"}, {"repartition": True}], ids=str)
def test_on_kafka_also_one_message_at_a_time(changes):
    payloads = lines(telemetry(40)).encode().splitlines()
    partition = open_partition(layout_of([KEYLESS | changes]), "in", {}, len(payloads))
    with pytest.raises(ValueError, match=r"several series.*Set key: host, or key: \[\]"):
        for end in range(1, len(payloads)):
            feed(partition, payloads, end)
    feed(open_partition(layout_of([KEYLESS | changes | {"key": []}]), "in", {}, 0), payloads, len(payloads))


@pytest.mark.parametrize(
    ("command", "source"), [("run", {"type": "stdin"}), ("check", {"type": "file", "path": "in.jsonl"})]
)
def test_on_other_sources(tmp_path, command, source):
    (tmp_path / "in.jsonl").write_text(data := lines(telemetry(300)))
    config = write_config(tmp_path / "config.yaml", {"source": source, "monitors": [KEYLESS]})
    done = run_to_end(command, config, input=data, cwd=tmp_path)
    assert done.returncode == 2 and "told apart by host (web-0, web-1, web-2)" in done.stderr
