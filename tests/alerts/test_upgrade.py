"""Series that the last release without incidents stored, a sample a minute at 100 with sd 1.

``alarm`` had been 0 for 6 samples and ``changed`` 150 for 45, so both had an alert. ``old`` had been 150 for 400.
"""

from pathlib import Path

import numpy as np

from streamcpd import Incidents, Monitor

HOSTS = ("alarm", "changed", "old", "calm")


def test_what_was_firing_goes_on_until_it_is_back_and_a_new_outage_pages_at_once():
    incidents = Incidents(Monitor.restore(Path(__file__).with_name("firing-at-90509ee.snapshot").read_bytes()))
    x = np.array([100, 100, 150, 100]) + np.random.default_rng(1).normal(size=(400, 4))
    x[:200, :2] += -100, 50
    x[10:200, 3] = 0
    keys = [f'{host}{{host="{host}"}}' for host in HOSTS] * len(x)
    notices = incidents.update_many(keys, x.ravel(), np.repeat(1.7e9 + 60 * np.arange(1, 401), 4))
    minutes = {(one.labels["host"], one.state): (one.time - 1.7e9) / 60 for one in notices if one.state != "updated"}
    assert sorted(minutes) == [
        (host, state) for host in ("alarm", "calm", "changed") for state in ("opened", "resolved")
    ]
    assert minutes["alarm", "opened"] == minutes["changed", "opened"] == 0 and 10 < minutes["calm", "opened"] <= 15
    assert all(200 < minute < 300 for (_, state), minute in minutes.items() if state == "resolved")
