"""What a worker's loop does for its page, by hand."""

import json
from urllib.parse import urlencode
from wsgiref.util import setup_testing_defaults

import numpy as np

from streamcpd.config import MonitorConfig
from streamcpd.config.incidents import IncidentsConfig
from streamcpd.config.inputs import Limits
from streamcpd.engine.engine import Engine
from streamcpd.engine.processor import Processor
from streamcpd.engine.task import Task
from streamcpd.incidents.pager import Pager
from streamcpd.ingest.messages import Messages
from streamcpd.metrics.server import serve
from streamcpd.metrics.worker import WorkerMetrics
from streamcpd.views.page import FleetPage
from tests.alerts.fleet import MONITOR


class Worker:
    def __init__(self, **monitor):
        self.config = MonitorConfig(**MONITOR | monitor)
        self.engine = Engine(Task([Processor(self.config, "", 0)], 0), Pager())
        self.page = FleetPage([self.config], IncidentsConfig(), lambda: True)
        self.turn()

    def serve(self, stack):
        self.url = f"http://127.0.0.1:{stack.enter_context(serve(WorkerMetrics([]), '127.0.0.1:0', self.page))}"
        return self

    def feed(self, rows, now=0.0):
        first = self.engine.task.position
        payloads, end = [json.dumps(row).encode() for row in rows], first + len(rows)
        outcome = self.engine.feed(Messages(np.arange(first, end), payloads, Limits()), end, now=now)
        self.turn()
        return outcome

    def turn(self):
        self.page.turn([self.engine.task], self.engine.pager, force=True)

    def paged(self):
        return sorted((one for one in self.engine.pager.kept() if one.paged), key=lambda one: one.started)

    def state(self, **asked):
        setup_testing_defaults(environ := {"PATH_INFO": "/page/state", "QUERY_STRING": urlencode(asked)})
        self.page._rested = 0.0
        return json.loads(b"".join(self.page(environ, lambda *_: None)))

    def chart(self, incident, number=0):
        state = self.state(incident=incident.id)
        return np.array(state["charts"][state["incident"]["rows"][number]["chart"]]["columns"], float)
