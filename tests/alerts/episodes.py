"""Events as detectors raise them, and a Monitor in a given state."""

from types import SimpleNamespace

import numpy as np

from streamcpd import Event

START = 1_700_000_000.0


def event(kind, episode=0, before=100.0, after=0.0, unusual=True, key="web-1", at=START):
    estimates = {"what": ("mean",), "before": {"mean": before, "sd": 1.0}, "after": {"mean": after, "sd": 1.0}}
    places = {"index": 700, "detected_index": 704, "time": at, "detected_time": at}
    return Event(kind=kind, episode=episode, key=key, unusual=unusual, **places, **estimates)


def back(kind, episode=1, after=100.0, **others):
    return event(kind, episode, before=0.0, after=after, unusual=False, **others)


class Restored:
    """A Monitor of one series with this last change and open alarm. The real ones are in test_whole_way.py."""

    def __init__(self, change=None, alarm=None, key="web-1", last_time=START):
        self._key, self._series = key, SimpleNamespace(last_change=change, alarm=alarm is not None)
        columns = {"alarm": alarm is not None, "unusual": bool(alarm and alarm.unusual), "last_time": last_time}
        columns["last_change_time"] = change.detected_time if change else np.nan
        self.held = [(self, SimpleNamespace(keys=[key], **{name: np.array([cell]) for name, cell in columns.items()}))]

    def __contains__(self, key):
        return key == self._key

    def inspect(self, key):
        return self._series
