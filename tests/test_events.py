import dataclasses
import json
from datetime import UTC, date, datetime

import numpy as np
import pytest

from streamcpd import Event

EVENT = Event(kind="change", episode=0, index=7, detected_index=9, after={"mean": 1.0})


def test_an_event_is_frozen_and_can_be_a_member_of_a_set():
    with pytest.raises(dataclasses.FrozenInstanceError):
        EVENT.index = 8
    assert len({EVENT, dataclasses.replace(EVENT), dataclasses.replace(EVENT, index=8)}) == 2


@pytest.mark.parametrize(
    ("field", "value", "expected"),
    [
        ("statistic", float("inf"), None),
        ("statistic", np.float32("nan"), None),
        ("index", np.int64(3), 3),
        ("before", {"mean": np.array([1.5, np.nan])}, {"mean": [1.5, None]}),
        ("key", ("web", b"\xff1", None), ["web", "\\xff1", None]),
        ("time", datetime(2024, 5, 1, 12, tzinfo=UTC), "2024-05-01T12:00:00+00:00"),
        ("time", date(2024, 5, 1), "2024-05-01"),
        ("time", np.datetime64("2024-05-01T12:00", "ns"), "2024-05-01T12:00:00.000000000"),
        ("time", np.datetime64("NaT", "s"), None),
    ],
)
def test_to_dict_gives_valid_json_of_every_field(field, value, expected):
    record = json.loads(json.dumps(dataclasses.replace(EVENT, **{field: value}).to_dict(), allow_nan=False))
    assert record[field] == expected
    assert list(record) == [each.name for each in dataclasses.fields(Event)]
