"""Windows that cannot fit are refused, and a period that cannot be meant gets a warning."""

import json
import warnings

import numpy as np
import pytest
from typer.testing import CliRunner

from streamcpd.cli import app
from streamcpd.detectors import MeanVariance
from streamcpd.detectors.traits import Traits


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.setattr("streamcpd.service.shutdown.Shutdown.install", lambda _: None)
    monkeypatch.setattr("streamcpd.logs.log_to_stderr", lambda *_: None)
    data, config = tmp_path / "data.csv", tmp_path / "config.yaml"
    data.write_text("ts,host,ms\n" + "".join(f"{1_700_000_000 + n // 2 * 60},h{n % 2},{n % 7}\n" for n in range(40)))

    def run(name, **monitor):
        monitors = [{"name": "m", "value": "ms", "key": "host"} | monitor]
        config.write_text(json.dumps({"source": {"type": "file", "path": str(data)}, "monitors": monitors}))
        return CliRunner().invoke(app, [name, *[str(data)] * (name == "detect"), "-c", str(config)])

    return run


@pytest.mark.parametrize("name", ["check", "run", "detect"])
def test_windows_that_cannot_fit(command, monkeypatch, name):
    monkeypatch.setenv("STREAMCPD_MEMORY", "300MB")
    done = command(name, detector={"windows": [1_000_000]})
    assert done.exit_code == 2
    assert "10 would not fit in the 300 MB of memory at hand" in done.stderr and "STREAMCPD_MEMORY" in done.stderr


def test_windows_that_fit_for_few_series(command, monkeypatch, caplog):
    monkeypatch.setenv("STREAMCPD_MEMORY", "300MB")
    assert command("check", detector={"windows": [1_000_000]}, max_series=2).exit_code == 0
    assert command("check").exit_code == 0
    assert not caplog.messages
    assert command("check", detector={"windows": [100_000]}).exit_code == 0
    assert "Set max_series below that" in caplog.text


@pytest.mark.parametrize(
    ("monitor", "words"),
    [
        ({"detector": {"period": "30s"}}, "period 30 s is shorter than two samples, which come every 60 s"),
        ({"detector": {"period": "5m"}, "every": "1h"}, "shorter than two samples"),
        ({"detector": {"period": "520w"}}, "silent for about 20 years"),
        ({"detector": {"period": 604_800}}, "silent for about 2 years"),
        ({"detector": {"type": "rate", "period": "520w"}, "value": None}, "silent for about 20 years"),
        ({"detector": {"period": "1w"}}, None),
        ({"detector": {"period": 1440}}, None),
    ],
)
def test_check_warns_of_a_period(command, caplog, monitor, words):
    assert command("check", **monitor).exit_code == 0
    assert words in caplog.text if words else not caplog.text


@pytest.mark.parametrize(
    ("period", "step", "warns"),
    [("1h", 86400, True), ("3650d", 60, True), (10**8, None, True), ("365d", 86400, False), (12, 2.6e6, False)],
)
def test_the_library_warns_of_a_period_unless_the_series_is_long_enough(period, step, warns):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        Traits(MeanVariance(period=period)).batch(np.zeros(2000), step and 1e9 + step * np.arange(2000))
    assert len(caught) == warns
