"""Made-up fleets, and what Incidents says of them."""

import pickle

import numpy as np

from streamcpd import Incidents, Monitor
from streamcpd.detectors import MeanVariance
from tests.detectors.noises import ar

START, STEP, DAY = 1_760_054_400.0, 300.0, 288  # a midnight


def fleet(seed, days=9, hosts=6, metrics=4):
    """Samples by time, host and metric. Every other metric follows the day."""
    rng = np.random.default_rng(seed)
    wave = 1 + 0.5 * np.sin(2 * np.pi * np.arange(days * DAY) / DAY)[:, None, None] * (np.arange(metrics) % 2)
    noise = ar(rng.normal(size=(hosts, metrics, days * DAY)), 0.4).transpose(2, 0, 1)
    return rng.uniform(20, 500, (hosts, metrics)) * wave * np.exp(0.03 * noise)


def rows_of(values):
    """Keys, values and times. NaN is a sample that never arrives."""
    _, hosts, metrics = values.shape
    keys = np.array([f'm{m}{{host="h{h}",team="{"ab"[h % 2]}"}}' for h in range(hosts) for m in range(metrics)])
    flat = values.reshape(len(values), -1)
    samples, columns = np.nonzero(~np.isnan(flat))
    return keys[columns], flat[samples, columns], START + STEP * samples


def watcher(detector=None, **settings):
    return Incidents(Monitor(detector or MeanVariance()), **settings)


def told(values, incidents=None, cuts=(), restarts=False, **settings):
    incidents, notices = incidents or watcher(**settings), []
    for part in zip(*(np.split(column, cuts) for column in rows_of(values)), strict=True):
        notices += incidents.update_many(*part)
        incidents = pickle.loads(pickle.dumps(incidents)) if restarts else incidents
    return notices


def sample(time):
    return (time - START) / STEP


def lives(notices):
    """For each incident, its opening and its resolution or None."""
    opened = {notice.id: notice for notice in notices if notice.state == "opened"}
    resolved = {notice.id: notice for notice in notices if notice.state == "resolved"}
    assert len(opened) + len(resolved) == sum(notice.state != "updated" for notice in notices)
    return [(notice, resolved.get(name)) for name, notice in opened.items()]
