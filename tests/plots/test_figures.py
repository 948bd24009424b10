"""What every figure shows, on any data, and how it is saved."""

import io
import sys
from datetime import date, timedelta
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, image
from matplotlib.figure import Figure

from streamcpd import detect
from streamcpd.detectors import Mean, MeanVariance, Movement
from streamcpd.errors import InputError
from streamcpd.extras import require
from streamcpd.plots import plot, save_plot
from tests.plots.drawing import drawn, noise, panels_of, points, segments, stepped, texts

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("detector", [None, MeanVariance(windows=(50, 100))], ids=["hindsight", "named"])
def test_the_series_with_its_segments_stands_above_the_statistic_and_its_threshold(detector):
    values = stepped()
    result = detect(values, detector, alpha=0.001)
    panels = panels_of(result)
    series, statistic = panels["series"], panels["statistic"]
    assert series.get_position().y0 > statistic.get_position().y1
    np.testing.assert_array_equal(points(series, "samples")[:, 1], values)
    old, new = segments(series, "fits")
    assert [old[0, 1], new[0, 1]] == pytest.approx([values[:300].mean(), values[300:].mean()], abs=0.01)
    assert old[-1, 0] == new[0, 0] == 299.5
    assert [line[0, 0] for axes in (series, statistic) for line in segments(axes, "changes")] == [299.5, 299.5]
    assert points(statistic, "threshold")[0, 1] == result.threshold
    assert len(drawn(statistic, "statistic")) == (2 if detector else 1)
    assert points(statistic, "statistic")[:, 1].max() == pytest.approx(result.statistic, rel=1e-3)


@pytest.mark.parametrize("detector", [None, MeanVariance(windows=(50, 100))], ids=["hindsight", "named"])
def test_a_dot_marks_the_peak_that_raised_a_change(detector):
    result = detect(noise(600) + np.repeat([0, 2.5], 300), detector, alpha=0.001)
    statistic = panels_of(result)["statistic"]
    [[_, peak]] = drawn(statistic, "peaks")[0].get_offsets()
    assert peak == pytest.approx(result.changes[0].statistic, rel=1e-3)
    assert not drawn(statistic, "others")


def test_a_plain_step_stands_at_its_windows_peak_although_it_was_raised_sooner():
    result = detect(noise(6000) + np.repeat([0, 300], 3000), MeanVariance(windows=(25, 50)))
    statistic = panels_of(result)["statistic"]
    [[place, peak]] = drawn(statistic, "peaks")[0].get_offsets()
    assert not drawn(statistic, "others")
    assert place == pytest.approx(3000, abs=12) and peak >= result.changes[0].statistic


def test_a_change_that_no_window_found_stands_at_its_own_evidence():
    result = detect(noise(6000) + np.repeat([0, 0.25], 3000), MeanVariance(windows=(25, 50)))
    [change], statistic = result.changes, panels_of(result)["statistic"]
    assert points(statistic, "others").tolist() == [[change.index - 0.5, change.statistic]]
    assert not len(drawn(statistic, "peaks")[0].get_offsets())
    assert statistic.get_ylim()[1] > change.statistic
    assert result.p_value < 0.05


def test_only_an_unusual_change_has_a_solid_line():
    result = detect(noise(900) + np.repeat([0, 9, 0], 300))
    series = panels_of(result)["series"]
    assert [dashes is None for _, dashes in drawn(series, "changes")[0].get_linestyle()] == [True, False]
    assert any("dashed" in text for text in texts(series.figure))


def test_a_season_that_the_detector_learnt_is_named():
    seconds = 300.0 * np.arange(12 * 288)
    result = detect(noise(len(seconds)) + 9 * np.sin(seconds * np.pi / 43_200), MeanVariance(), times=seconds)
    assert result.period == "1d"
    assert any("season of 1d" in text for text in texts(panels_of(result)["series"].figure))


def test_a_trend_is_drawn_with_its_slope():
    [[(first, low), *_, (last, high)]] = segments(panels_of(detect(noise(200) + np.arange(200) / 2))["series"], "fits")
    assert (high - low) / (last - first) == pytest.approx(0.5, abs=0.01)


def test_a_season_is_drawn_as_recorded_and_taken_out():
    series = panels_of(detect(noise(1200) + 10 * np.sin(np.arange(1200) * 2 * np.pi / 50)))["series"]
    assert points(series, "samples")[:, 1].std() > 7 and points(series, "adjusted")[:, 1].std() < 1.1


def test_a_million_points_are_thinned_keep_their_spikes_and_come_back_on_zooming():
    values = noise(10**6)
    values[[123_457, 800_001]] = 20, -15
    series = panels_of(detect(values))["series"]
    series.figure.draw_without_rendering()
    x, y = points(series, "samples").T
    assert len(y) < 5000 and (y.max(), y.min()) == (20, -15)
    assert x[y.argmax()] == pytest.approx(123_457, abs=500)
    assert series.get_ylim()[0] < -15 and series.get_ylim()[1] > 20
    series.set_xlim(123_000, 124_000)
    series.figure.draw_without_rendering()
    np.testing.assert_array_equal(points(series, "samples")[1:-1, 1], values[123_000:124_001])


def test_a_spike_that_would_flatten_the_rest_gets_a_mark_and_its_value():
    values = stepped()
    values[100] = 1e6
    series = panels_of(detect(values))["series"]
    assert series.get_ylim()[1] < 100
    assert points(series, "spikes")[:, 0].tolist() == [100] and "1,000,000" in texts(series.figure)


def test_the_line_breaks_at_an_outage_but_not_at_a_missing_value():
    values = stepped()
    values[50] = values[100:200] = np.nan
    x = points(panels_of(detect(values))["series"], "samples")[:, 0]
    [gap] = np.flatnonzero(np.isnan(x))
    assert (x[gap - 1], x[gap + 1]) == (99, 200)


def test_dates_are_shown_in_their_own_zone():
    times = pd.date_range("2024-03-30", periods=600, freq="10min", tz="Asia/Tokyo")
    axes = panels_of(detect(pd.Series(stepped(), times)))["statistic"]
    axes.figure.draw_without_rendering()
    ticks = {label.get_text(): label.get_position()[0] for label in axes.get_xticklabels()}
    assert dates.num2date(ticks["01 Apr"]) == pd.Timestamp("2024-04-01", tz="Asia/Tokyo")
    assert axes.get_xlabel() == "2024-03-30 to 2024-04-03 (Asia/Tokyo)"


@pytest.mark.parametrize(
    ("times", "label", "place"),
    [
        (range(2000, 2040), "time", 2019.5),
        ([timedelta(hours=hour) for hour in range(40)], "hours", 19.5),
        ([date(1970, 1, 1) + timedelta(day) for day in range(40)], "1970-01-01 to 1970-02-09", 19.5),
        ([f"run {number}" for number in range(40)], "", 19.5),
        (range(40, 0, -1), "", 19.5),
    ],
)
def test_other_kinds_of_time(times, label, place):
    axes = panels_of(detect(stepped(20, 40), times=times))["statistic"]
    assert (axes.get_xlabel(), segments(axes, "changes")[0][0, 0]) == (label, place)


AWKWARD = {
    "one sample": ([3.0], None),
    "no usable sample": ([np.nan] * 20, None),
    "constant": ([7.0] * 400, MeanVariance()),
    "two constants": ([1.0] * 200 + [4.0] * 200, MeanVariance()),
    "two values": ((noise(600) > np.repeat([1.5, -1.5], 300)) * 1.0, MeanVariance()),
    "far from 0": (1e12 + stepped(), MeanVariance(noise="iid", region="ellipse")),
    "tiny": (1e-12 * stepped(), None),
    "many changes": (noise(6000) + 10 * (np.arange(6000) // 100 % 2), MeanVariance(windows=30)),
    "standing still": (np.zeros((400, 2)), Movement()),
}


@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_data_draws_without_a_warning(case):
    result = detect(*AWKWARD[case])
    panels = panels_of(result)
    panels["statistic"].figure.draw_without_rendering()
    assert all(np.isfinite(axes.axis()).all() for axes in panels.values())
    lines = [line for changes in drawn(panels["statistic"], "changes") for line in changes.get_segments()]
    assert len(lines) == len(result.change_points)


def test_of_many_components_those_that_changed_are_drawn():
    values = noise((600, 10))
    values[300:, 9] += 8
    panels = panels_of(detect(values, Mean(), alpha=0.001))
    assert len(segments(panels["series 9"], "changes")) == len(segments(panels["series 0"], "elsewhere")) == 1
    assert "6 of 10 components shown" in texts(panels["statistic"].figure)


def test_of_many_series_those_that_changed_are_drawn_under_a_tally_of_all():
    results = {f"web-{k}": detect(stepped(30 if k > 2 else 60, 60, seed=k), alpha=0.001) for k in range(8)}
    tally, *strips = plot(results, max_series=3, figure=Figure()).axes
    assert len(strips) == 3 and all(results[axes.get_label()].change_points for axes in strips)
    assert drawn(tally, "tally")[0].get_data().values.max() == 5
    assert "5 changes in 5 of 8 series" in texts(tally.figure)


@pytest.mark.parametrize("name", ["$\\frac{1}{$", "in $ or in $", "a\\$b$_", "<b>&amp;"])
def test_names_are_drawn_as_written(name):
    result = detect(pd.Series(stepped(20, 40), name=name))
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        result.plot(figure=Figure()).savefig(file := io.BytesIO(), format="svg")
    written = [element.text for element in ElementTree.fromstring(file.getvalue()).findall(".//{*}text")]
    assert name in written and any(f"samples of {name} (" in text for text in written)


@pytest.mark.parametrize(("suffix", "start"), [("PNG", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_the_same_result_gives_the_same_file_whatever_the_users_style(tmp_path, suffix, start):
    result, first, second = detect(stepped(20, 40)), tmp_path / f"a.{suffix}", tmp_path / f"b.{suffix}"
    save_plot(result, first)
    with matplotlib.rc_context({"axes.facecolor": "black", "text.usetex": True}):
        save_plot(result, second)
    assert first.read_bytes().startswith(start) and first.read_bytes() == second.read_bytes()


def test_plot_gives_a_figure_of_pyplots_and_leaves_the_settings_alone(tmp_path):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    settings = dict(matplotlib.rcParams)
    figure = detect(stepped(20, 40)).plot(title="Flow")
    assert pyplot.gcf() is figure and figure.get_suptitle() == "Flow" and dict(matplotlib.rcParams) == settings
    figure.savefig(tmp_path / "a.png")
    pyplot.close(figure)
    assert image.imread(tmp_path / "a.png")[..., :3].std() > 0.05


def test_bad_arguments(tmp_path):
    result = detect(stepped(20, 40))
    with pytest.raises(TypeError, match="what detect returns"):
        plot([1, 2, 3])
    with pytest.raises(TypeError, match="must be a matplotlib Figure, not Axes"):
        plot(result, figure=Figure().add_subplot())
    with pytest.raises(ValueError, match="empty"):
        plot({})
    with pytest.raises(ValueError, match="max_series"):
        plot(result, max_series=0)
    with pytest.raises(InputError, match=r"must end in \.png"):
        save_plot(result, tmp_path / "a.gif")
    assert not list(tmp_path.iterdir())


def test_a_missing_package_is_named_with_its_cure(monkeypatch):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    with pytest.raises(ImportError, match=r"needs jinja2.*pip install .\.\[plots\]"):
        require("plots", "Drawing")
