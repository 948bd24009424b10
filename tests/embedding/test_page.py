import re
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[2] / "docs/embedding.md").read_text()
RIVER, CONSUMER, METRICS = re.findall(r"^```python\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)


def test_the_models_on_the_page_learn():
    exec(RIVER, names := {})
    for model in (names["retrained"], names["adaptive"]):
        for _ in range(10):
            model.learn_one({"x": 1.0}, True)
        assert model.predict_one({"x": 1.0}) is True


@pytest.mark.parametrize(
    ("code", "printed"),
    [(CONSUMER, "web-2 alarm 500\nweb-2 change 500\n"), (METRICS, 'streamcpd_samples_total{monitor="latency"} 1.0\n')],
    ids=["consumer", "metrics"],
)
def test_the_code_on_the_page_runs(code, printed, capsys):
    exec(code, {})
    assert printed in capsys.readouterr().out
