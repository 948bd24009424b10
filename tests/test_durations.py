from datetime import timedelta

import pytest

from streamcpd.detectors import MeanVariance
from streamcpd.durations import parse_duration


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90", 90), (" 1.5h ", 5400), ("5min", 300), ("5m", 300), ("5ms", 0.005), ("1w 1d", 691_200), (".5 s", 0.5)],
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["", "h", "-5m", "5M", "1h30", "5 months", "nan", "1,5h"])
def test_other_text_is_quoted_in_the_error(text):
    with pytest.raises(ValueError, match=f"'{text}' is no duration"):
        parse_duration(text)


@pytest.mark.parametrize("period", ["1d", "24h", "86400s", timedelta(days=1)])
def test_a_period_is_stored_the_same_however_it_is_written(period):
    assert MeanVariance(period=period).settings()["period"] == "86400s"


@pytest.mark.parametrize("period", ["288", "0.0001ms", "0d", 1])
def test_a_period_that_is_ambiguous_or_too_short_is_refused(period):
    with pytest.raises(ValueError, match="period must be"):
        MeanVariance(period=period)
