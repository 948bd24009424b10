"""Flink's state and timers in memory, for the cases that are too many or too slow for a cluster."""

from collections import Counter, defaultdict
from types import SimpleNamespace

from tests.embedding.topics import by_key

END = 2**63 - 1


class Subtask:
    """Is both the runtime context and the context of each call. `restart` keeps only what Flink would."""

    def __init__(self, operator):
        self.state, self.timers, self.counts = defaultdict(dict), set(), Counter()
        self.emitted, self.bytes_written = [], 0
        self.restart(operator)

    def restart(self, operator):
        self.operator, self._watermark = operator, -END - 1
        operator.open(self)

    def record(self, key, timestamp, value):
        self._key, self._timestamp = key, timestamp
        self._emit(self.operator.process_element(value, self))

    def watermark(self, watermark):
        self._watermark = watermark
        while self.timers and (timer := min(self.timers, key=lambda timer: timer[0]))[0] <= watermark:
            self.timers.remove(timer)
            self._timestamp, self._key = timer
            self._emit(self.operator.on_timer(self._timestamp, self))

    def events(self):
        return by_key(event.to_dict() for _, event in self.emitted)

    def _emit(self, events):
        self.emitted += [(self._timestamp, event) for event in events]

    def get_list_state(self, descriptor):
        lists = self.state[descriptor.name]

        def add_all(items):
            self.bytes_written += sum(map(len, items))
            lists.setdefault(self._key, []).extend(items)

        def clear():
            lists.pop(self._key, None)

        return SimpleNamespace(
            get=lambda: lists.get(self._key, []),
            add=lambda item: add_all([item]),
            add_all=add_all,
            clear=clear,
            update=lambda items: (clear(), add_all(items)),
        )

    def get_metrics_group(self):
        return self

    def add_group(self, name):
        return self

    def counter(self, name):
        return SimpleNamespace(inc=lambda: self.counts.update([name]))

    def get_current_key(self):
        return self._key

    def timestamp(self):
        return self._timestamp

    def timer_service(self):
        return self

    def current_watermark(self):
        return self._watermark

    def register_event_time_timer(self, timestamp):
        self.timers.add((timestamp, self._key))
