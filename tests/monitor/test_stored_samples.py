"""State that any release has stored opens, and goes on to the events that it would have raised then."""

import json

import pytest

from streamcpd import Monitor
from tests.detectors.subjects import each
from tests.monitor.stored_samples import CURRENT, FOLDER, KEY, STORED, outline


def roughly(value):
    """Processors round differently, with and without fused multiplication and addition."""
    if isinstance(value, dict):
        return {name: roughly(item) for name, item in value.items()}
    if isinstance(value, list):
        return [roughly(item) for item in value]
    return pytest.approx(value, rel=1e-6, abs=1e-9) if isinstance(value, float) else value


@each(STORED)
def test_the_current_format_has_a_sample_of_every_detector(subject):
    assert (CURRENT / f"{subject}.snapshot").exists(), "run python -m tests.monitor.stored_samples"


@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*/*.snapshot")), ids=lambda path: f"{path.parent.name}/{path.stem}"
)
def test_a_stored_sample_opens_and_goes_on_to_the_right_events(path):
    monitor, sequel = Monitor.restore(path.read_bytes()), json.loads(path.with_suffix(".json").read_text())
    assert monitor.keys() == [KEY, "idle"]
    assert monitor.inspect(KEY).alarm and monitor.inspect("idle").skipped == 1
    events = monitor.update_many([KEY] * len(sequel["inputs"]), sequel["inputs"]) + monitor.flush()
    assert outline(events) == roughly(sequel["events"])
