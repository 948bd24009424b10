import json
import pickle
from html.parser import HTMLParser
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from streamcpd import detect
from streamcpd.detectors import Mean, MeanVariance, Rate

NOISE = np.random.default_rng(0).standard_normal(900)
STEPS = NOISE + np.repeat([10.0, 20.0, 5.0], 300)
HOSTILE = "<script>alert(1)</script>\x1b[2J\n&amp;"

both_ways = pytest.mark.parametrize("detector", [None, MeanVariance()], ids=["fit", "named"])


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(html)

    def handle_starttag(self, tag, _):
        self.tags.add(tag)

    def handle_data(self, text):
        self.texts.append(text)


@both_ways
def test_segments_tile_the_series_and_estimate_from_all_of_each(detector):
    segments = detect(STEPS, detector, alpha=0.01).segments
    assert [(segment.start, segment.stop) for segment in segments] == list(pairwise([0, 300, 600, 900]))
    for segment in segments:
        own = STEPS[segment.start : segment.stop]
        assert segment.estimates == pytest.approx({"mean": own.mean(), "sd": own.std(ddof=1)})


@both_ways
def test_noise_is_one_segment(detector):
    result = detect(NOISE, detector, alpha=0.01)
    assert (result.changes, len(result.segments)) == ([], 1)
    assert result.statistic < result.threshold
    assert repr(result).startswith("No change in 900 samples")
    assert "table" not in Page(result._repr_html_()).tags


@pytest.mark.parametrize("detector", [None, Mean(noise="iid")], ids=["fit", "named"])
def test_there_is_a_change_just_when_the_p_value_is_below_alpha(detector):
    x = NOISE + 0.35 * (np.arange(900) >= 450)
    results = {alpha: detect(x, detector, alpha=alpha) for alpha in np.logspace(-1, -10, 10)}
    assert {bool(result.changes) for result in results.values()} == {True, False}
    assert all(bool(result.changes) == (result.p_value < alpha) for alpha, result in results.items())


def test_a_detectors_p_value_is_the_alpha_at_which_its_statistic_is_the_threshold():
    x, detector = NOISE + 0.35 * (np.arange(900) >= 450), Mean(noise="iid")
    p_value = detect(x, detector).p_value
    assert 1e-8 < p_value < 0.05
    assert detect(x, detector, alpha=3 * p_value).change_points
    assert not detect(x, detector, alpha=p_value / 3).change_points


@pytest.mark.parametrize("detector", [None, Mean(noise="iid")], ids=["fit", "named"])
def test_small_p_values_are_rare_on_noise(detector):
    rng, runs = np.random.default_rng(1), 300
    p_values = np.array([detect(rng.standard_normal(400), detector).p_value for _ in range(runs)])
    assert 0 < p_values.min() <= p_values.max() <= 1
    for level in (0.05, 0.2):
        assert level / 10 < np.mean(p_values < level) < level + 3 * np.sqrt(level * (1 - level) / runs)


def test_a_terminal_gets_a_line_for_each_change():
    series = pd.Series(STEPS, pd.date_range("2024-01-01", periods=900), name="latency")
    headline, headings, first, second = repr(detect(series)).splitlines()
    assert headline == "2 changes in 900 samples of latency (p < 0.0001)"
    assert headings.split()[:2] == ["index", "time"]
    assert first.split()[:4] == ["300", "2024-10-27", "300", "mean"]
    assert second.index("mean 20 -> 4.97") == headings.index("from -> to")


def test_many_changes_show_their_first_and_last():
    result = detect(np.tile(NOISE, 3) + np.repeat(np.random.default_rng(2).permutation(45) * 20.0, 60))
    lines = repr(result).splitlines()
    assert lines[0].startswith("44 changes")
    assert [lines[row].split()[0] for row in (2, 12, 22)] == ["60", "...", "2640"]
    assert len(lines) == 23


def test_the_users_text_stays_text():
    result = detect(pd.Series(STEPS, [f"{HOSTILE}{number}" for number in range(900)], name=HOSTILE))
    assert "\x1b" not in repr(result)
    assert len(repr(result).splitlines()) == 4
    page = Page(result._repr_html_())
    assert page.tags == {"div", "p", "table", "thead", "tbody", "tr", "th", "td"}
    assert r"<script>alert(1)</script>\x1b[2J\n&amp;300" in page.texts


@both_ways
def test_a_result_can_be_stored(detector):
    result = detect(STEPS, detector, alpha=0.01)
    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert stored["change_points"] == [change["index"] for change in stored["changes"]] == [300, 600]
    assert pickle.loads(pickle.dumps(result)).changes == result.changes


@both_ways
def test_the_traces_peak_at_the_changes(detector):
    result = detect(NOISE + 2 * (np.arange(900) >= 450), detector, alpha=0.01)
    traces = result.traces().values()
    assert max(np.nanmax(trace.statistic) for trace in traces) == pytest.approx(result.statistic, rel=1e-5)
    assert all(abs(trace.places[np.nanargmax(trace.statistic)] - 450) < 15 for trace in traces)


def test_the_table_names_the_components_that_moved_and_gives_their_values():
    frame = pd.DataFrame(np.zeros((60, 9)), columns=[*"abcdefg", "same", "same"])
    frame.iloc[30:, [6, 8]] = [5, 7]
    assert "mean of g, same (8)  g: mean 0 -> 5; same (8): mean 0 -> 7" in repr(detect(frame))


def test_a_rate_has_its_unit():
    seconds = np.r_[np.arange(0, 500, 0.5), np.arange(500, 1000, 0.125)]
    assert " per second" in repr(detect(pd.to_datetime(seconds, unit="s")))
    assert " per second" not in repr(detect(seconds, Rate()))
