"""``--direction`` and ``--min-effect`` choose among the changes of the plain command."""

import numpy as np
import polars as pl
import pytest

from tests.cli.samples import arrivals, dated, latency

NOISE = np.random.default_rng(0).normal(0, 0.4, 90)
# Down by 4 or 2 %, up by 30 or 15 %, and down by 46 or 20 % just before the end.
BUILDS = pl.DataFrame({"ms": np.repeat([200, 196, 226, 180], [25, 35, 25, 5]) + NOISE})


@pytest.mark.parametrize(
    ("options", "places"),
    [
        ("--direction up", [60]),
        ("--direction down", [25, 85]),
        ("--min-effect 0", [25, 60, 85]),
        ("--min-effect 5", [60, 85]),
        ("--min-effect 1.5%", [25, 60, 85]),
        ("--min-effect 18%", [85]),
        ("--min-effect 5% --direction down", [85]),
        ("--min-effect 50", []),
    ],
)
def test_a_filter_keeps_the_very_events_that_pass_it(detect, options, places):
    every = {event["index"]: event for event in detect.events(BUILDS)}
    assert detect.events(BUILDS, *options.split()) == [every[place] for place in places]


def test_the_table_and_the_figure_say_that_changes_were_left_out(detect, unpainted, tmp_path):
    done = detect.answer(BUILDS, "--direction", "up", "--report", tmp_path / "a.html")
    assert done.stdout.startswith("1 of 3 changes in 90 samples")
    assert "1 of 3 changes" in (tmp_path / "a.html").read_text(encoding="utf-8")
    assert detect.answer(BUILDS, "--min-effect", "50").stdout == "0 of 3 changes in 90 samples of ms (p < 0.0001)\n"
    both = BUILDS.with_columns(s=pl.col("ms") / 1000)
    assert "(4 left out)" in detect.answer(both, "--column", "ms,s", "--min-effect", "5").stdout


def test_a_turn_counts_for_what_it_adds_up_to_and_a_spread_for_itself(detect):
    leak = pl.DataFrame({"mb": 500 + 0.5 * np.maximum(np.arange(90) - 50, 0) + NOISE})
    assert len(detect.events(leak, "--min-effect", "15", "--direction", "up")) == 1
    assert detect.events(leak, "--min-effect", "25") == detect.events(leak, "--direction", "down") == []
    calmer = pl.DataFrame({"ms": 50 + np.random.default_rng(1).normal(0, np.repeat([8, 1], 150))})
    assert len(detect.events(calmer, "--min-effect", "5", "--direction", "down")) == 1
    assert detect.events(calmer, "--direction", "up") == []


@pytest.mark.parametrize("options", ["--detector mean_variance --alpha 0.001", "--live"])
def test_a_share_works_with_a_detector_too(detect, options):
    frame = latency().with_columns(pl.col("ms") - pl.col("ms").head(300).mean() + 100)  # 12 % up
    every = detect.events(frame, *options.split())
    assert every and detect.events(frame, *options.split(), "--min-effect", "6%") == every
    assert detect.events(frame, *options.split(), "--min-effect", "30%") == []


def test_a_share_of_a_rate(detect):
    frame = pl.DataFrame({"at": dated(arrivals(1, 4))})
    assert len(detect.events(frame, "--alpha", "0.001", "--min-effect", "200%")) == 1
    assert detect.events(frame, "--alpha", "0.001", "--min-effect", "500%") == []


@pytest.mark.parametrize("value", ["-1", "-5%", "%", "nan", "inf", "5ms"])
def test_a_size_that_is_none_is_refused(detect, value):
    assert "--min-effect must be a size such as 5 or 10%" in detect.refusal(BUILDS, "--min-effect", value)
