"""A config's monitors on a recorded file."""

from __future__ import annotations

import logging
from dataclasses import asdict, replace
from pathlib import Path

from streamcpd.readers import ReadOptions
from streamcpd.service.config.loading import load_monitoring
from streamcpd.service.engine.lane import Lane
from streamcpd.service.engine.outcome import Raised
from streamcpd.service.engine.task import Task
from streamcpd.service.reporting import Reporter
from streamcpd.service.sources import open_source

log = logging.getLogger(__name__)


def replay_file(config: str | Path, data: str | Path, options: ReadOptions | None = None) -> list[Raised]:
    """The events that the service would raise with this config if ``data`` were its source.

    The config's source, sinks and state are not touched. ``options`` that are set override its ``source.read``.
    Each result has the ``monitor``'s name, the ``id`` and the ``event``; ``record()`` is what a sink would get.

    >>> folder = getfixture("tmp_path")
    >>> _ = (folder / "config.yaml").write_text("monitors: [{name: load, value: cpu}]")
    >>> _ = (folder / "load.csv").write_text("cpu\\n" + "5\\n" * 600 + "9\\n" * 600)
    >>> found = replay_file(folder / "config.yaml", folder / "load.csv")
    >>> [(raised.monitor, raised.event.index) for raised in found if raised.event.kind == "change"]
    [('load', 600)]
    """
    monitoring, file = load_monitoring(config, data)
    if options:
        given = {name: value for name, value in asdict(options).items() if value is not None}
        file = file.model_copy(update={"read": replace(file.read, **given)})
    source = open_source(file, monitoring)
    task = Task([Lane(monitor, source.origin, 0, recorded=True) for monitor in monitoring.monitors], 0)
    reporter, events = Reporter(monitoring, max_keys=0), []
    while True:
        stretch = source.read(task.position)
        outcome = task.feed(stretch.batch, stretch.position) if stretch else task.finish()
        reporter.count(outcome, source.place, first=1)
        events += outcome.events
        if not stretch:
            log.info("%s", reporter.summary())
            return events
