import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcpd.remote.endpoint import split_address
from streamcpd.remote.promql import anchored, has_anchor, metric_names

quick = settings(derandomize=True, max_examples=100, deadline=None, database=None)
tricky = st.lists(st.sampled_from(["@", " ", "start()", "end()", '"', "'", "`", "\\", "#", "\n", "}", "x"])).map(
    "".join
)


@quick
@given(tricky, st.sampled_from(["@start()", "@ START ( )", "@ # why\n start()"]))
def test_only_an_anchor_outside_strings_and_comments_is_replaced(text, anchor):
    selector = f"up{{a={json.dumps(text)}}} # {text.replace(chr(10), '')}\n"
    assert not has_anchor(selector) and has_anchor(selector + anchor)
    assert anchored(selector + anchor, 1, 2) == f"up{{a={json.dumps(text)}}} \n@ 1.000"
    assert metric_names(selector) == ["up"]


@pytest.mark.parametrize(
    ("query", "names"),
    [
        ("histogram_quantile(0.95, sum by (le, service) (rate(http_bucket[5m])))", ["http_bucket"]),
        ("sum(a) without (b) > bool 1e3 or online", ["a", "online"]),
        ('{job="a"}', []),
        ("sum by (a) (rate(errors{b='}'}[5m] offset 1d)) / on (job) group_left job:up", ["errors", "job:up"]),
        ("max_over_time(rate(by.host)[1h:5i]) + order_bytes", ["by.host", "order_bytes"]),
    ],
)
def test_the_metrics_of_a_query(query, names):
    assert metric_names(query) == names


@quick
@given(st.text("htps:/@[]#?.a1 ", max_size=20))
def test_an_address_has_a_host_or_is_refused_unquoted(text):
    try:
        assert split_address(text).hostname
    except ValueError as error:
        assert str(error) == "must be an http or https address, such as http://localhost:9090"
