"""The report, as a real browser shows it."""

import pandas as pd
import pytest

from streamcpd import detect
from streamcpd.detectors import MeanVariance
from streamcpd.plots import report, save_report
from tests.plots.browser import browse
from tests.plots.drawing import stepped

pytestmark = pytest.mark.xdist_group("browser")

MARKUP = [
    '<img src="x.png">',
    "</title><script>document.title = 1</script>",
    '" onload="{{ 7 * 7 }}',
    "Köln &amp; 東京",
]
LONG = "eu-west-1/payments/" * 10
DESK, PHONE = 1200, 380


@pytest.fixture(scope="module")
def visit(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    times = pd.date_range("2024-03-01", periods=600, freq="min")
    save_report(detect(pd.Series(stepped(), times, name="ms"), MeanVariance(), alpha=0.001), folder / "one.html")
    many = {key: detect(pd.Series(stepped(20, 40, seed), name=key)) for seed, key in enumerate([*MARKUP, LONG])}
    save_report(many | {"quiet": detect([1.0] * 40)}, folder / "many.html", title=MARKUP[1], max_series=2)
    return browse(folder, [(name, width) for name in ("one.html", "many.html") for width in (DESK, PHONE)])


def test_it_shows_the_figure_and_the_changes(visit):
    page = visit[0]["one.html", DESK]
    [(pixels, width)] = page["pictures"]
    assert pixels > width > 1000
    [row] = page["changes"]
    assert row[:3] == ["1", "300", "2024-03-01 05:00:00"]
    assert "1 change in 600 samples of ms" in page["text"] and "MeanVariance with windows" in page["text"]


def test_it_needs_nothing_else(visit):
    pages, requested = visit
    assert requested == {"/one.html", "/many.html"}
    for page in pages.values():
        assert page["addresses"] and all(address.startswith(("data:", "#")) for address in page["addresses"])
        assert "script" not in page["tags"]


def test_names_stay_text(visit):
    page = visit[0]["many.html", DESK]
    assert page["title"] == page["headings"][0] == MARKUP[1]
    assert set(page["headings"][1:]) == {*MARKUP, LONG}
    assert len(page["pictures"]) == 3 and all(pixels for pixels, _ in page["pictures"])


def test_each_series_that_changed_links_to_its_section(visit):
    page = visit[0]["many.html", DESK]
    assert [row[0] for row in page["series"]] == [*page["targets"], "quiet"]
    assert len(page["changes"]) == 5


def test_the_page_is_never_wider_than_the_screen(visit):
    assert [page["overflow"] for page in visit[0].values()] == [0] * 4


def test_no_figure_or_table_runs_off_the_side_and_a_phone_has_its_own_figures(visit):
    assert [page["hidden"] for page in visit[0].values()] == [[]] * 4
    [(desk, _)], [(phone, width)] = (visit[0]["one.html", width]["pictures"] for width in (DESK, PHONE))
    assert width < phone < desk


def test_what_is_left_out_of_a_long_table_is_said(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "_MOST_ROWS", 2)
    save_report(detect([level for level in (1.0, 5.0, 2.0, 8.0, 3.0) for _ in range(30)]), tmp_path / "a.html")
    assert "2 later changes are not listed" in (tmp_path / "a.html").read_text(encoding="utf-8")
