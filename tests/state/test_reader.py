"""Snapshots whose checksums are right and whose description or table is not: a ValueError, or a monitor that works."""

import copy
from contextlib import suppress
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcpd import Monitor
from tests.monitor.stored_cases import CASES
from tests.monitor.test_stored_samples import stored
from tests.state.parts import put_together, sealed, taken_apart

GONE = object()
ODD = st.sampled_from(
    [
        *(GONE, None, True, "", "O", "<f8", "<i8", [], [[]], [1], [2**62], {}, {"hex": "z"}),
        *(-8, -1, 0, 1, 2, 3, 8, 4096, 2**31, 2**62, 2**64, 10**400, 0.5, 1e300, float("nan"), float("inf")),
    ]
)
NAMES = st.sampled_from(["season-young", "vectors", "rate-season-young"])
SEEDED = settings(max_examples=400, deadline=None, derandomize=True, database=None)


@cache
def parts(name, version):
    data = stored(1, f"{name}.snapshot")
    return taken_apart(data if version == 1 else Monitor.restore(data).snapshot())


def spoiled(data, value):
    """A copy in which one part, at any depth, is another or is gone."""
    if not (isinstance(value, dict | list) and value and data.draw(st.integers(0, 7))):
        return data.draw(ODD)
    value, where = (
        copy.copy(value),
        data.draw(st.sampled_from(list(value if isinstance(value, dict) else range(len(value))))),
    )
    value[where] = spoiled(data, value[where])
    if value[where] is GONE:
        del value[where]
    return value


def refuses_or_works(name, snapshot):
    try:
        monitor = Monitor.restore(snapshot)
    except ValueError as error:
        assert "damaged" in str(error) or "newer" in str(error)
        return
    for key in monitor.keys():  # noqa: SIM118
        monitor.inspect(key)
        with suppress(ValueError):  # other settings may want other inputs
            CASES[name].feed(monitor, key, 3000, 3100)
    monitor.flush()


@SEEDED
@given(NAMES, st.data())
def test_a_wrong_table(name, data):
    description, table, rows = parts(name, 2)
    table = spoiled(data, table)
    refuses_or_works(name, put_together(description, None if table is GONE else table, rows))


@SEEDED
@given(NAMES, st.sampled_from([1, 2]), st.data())
def test_a_wrong_description(name, version, data):
    description, table, rows = parts(name, version)
    whole = put_together(description, table, rows, version)
    rest = whole[-int.from_bytes(whole[16:24], "little") :]
    description = spoiled(data, taken_apart(whole)[0])
    refuses_or_works(name, sealed(None if description is GONE else description, rest, version))


@SEEDED
@given(NAMES, st.integers(0, 10**6), st.binary(max_size=12))
def test_wrong_bytes_in_a_frame_of_the_table(name, position, junk):
    description, table, rows = parts(name, 2)
    whole = put_together(description, table, rows)
    description, rest = taken_apart(whole)[0], bytearray(whole[-int.from_bytes(whole[16:24], "little") :])
    start = position % description["table"]
    rest[start : start + len(junk)] = junk
    refuses_or_works(name, sealed(description, bytes(rest)))


@pytest.mark.parametrize(("shape", "strides"), [([5], [2**62]), ([2], [-8]), ([2**40], [0]), ([10**6], [8])])
def test_a_field_that_does_not_fit_into_a_row_is_refused(shape, strides):
    description, table, rows = copy.deepcopy(parts("vectors", 2))
    table["sections"]["series"]["fields"]["fed"][2:] = shape, strides
    with pytest.raises(ValueError, match=r"damaged.*series.fed .* does not fit"):
        Monitor.restore(put_together(description, table, rows))


def test_a_row_that_is_far_too_large_is_refused_unread():
    description, table, _ = parts("vectors", 2)
    size = 1000 * table["size"]
    with pytest.raises(ValueError, match=r"damaged.*as large"):
        Monitor.restore(put_together(description, table | {"size": size}, np.zeros(3 * size, np.uint8)))
