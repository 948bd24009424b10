"""Holds the events of a disturbed run against those of an undisturbed one, and finds how long work stood still."""

from collections import Counter, defaultdict
from itertools import pairwise


def differences(events, wanted):
    """How many events are wrong in each way."""
    counts, by_id = Counter(event["id"] for event in events), {event["id"]: event for event in wanted}
    ours, theirs = _ids_by_series(events), _ids_by_series(wanted)
    shuffled = (ours[key] != ids and sorted(ours[key]) == sorted(ids) for key, ids in theirs.items())
    return {
        "lost": len(by_id.keys() - counts.keys()),
        "repeated": counts.total() - len(counts),
        "altered or extra": sum(event != by_id.get(event["id"]) for event in events),
        "series in another order": sum(shuffled),
    }


def as_events(notices):
    """An incident stands for a series, and each of its notices gets an id."""
    return [one | {"monitor": "", "key": one["id"], "id": (one["id"], one["state"], one["time"])} for one in notices]


def longest_standstill(state_records, began, ended):
    """The most seconds that a partition waited for a commit of this time. At work there is one a second.

    A wait that ends later is the next fault's, though it begins with the last commit of this time.
    """
    commits = defaultdict(list)
    for record in state_records:
        commits[record.topic, record.partition].append(record.timestamp / 1000)
    return max((b - a for times in commits.values() for a, b in pairwise(times) if began < b <= ended), default=0)


def _ids_by_series(events):
    series = defaultdict(list)
    for event in events:
        series[event["monitor"], event["key"]].append(event["id"])
    return series
