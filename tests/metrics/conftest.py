import time
from types import SimpleNamespace

import pytest

from streamcpd.metrics import worker


@pytest.fixture
def clock(monkeypatch):
    """The worker's clock, which moves only when a test adds to `now`."""
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now, thread_time=time.thread_time)
    monkeypatch.setattr(worker, "time", clock)
    return clock
