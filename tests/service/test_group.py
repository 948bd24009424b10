"""The parts of a worker that need no broker."""

from types import SimpleNamespace

from hypothesis import given, settings
from hypothesis import strategies as st
from kafka import TopicPartition

from streamcpd.service.kafka.assignor import share_out
from streamcpd.service.kafka.repartition import MAX_WAITING, Merge

A, B = TopicPartition("in", 0), TopicPartition("in", 1)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(1, 20), st.lists(st.sets(st.sampled_from("abcde"), min_size=1), min_size=1, max_size=5))
def test_shares_are_even_and_few_partitions_move(partitions, generations):
    units, held = [(TopicPartition(topic, number),) for topic in "xy" for number in range(partitions)], {}
    for members in generations:
        before = {member: held.get(member, set()) for member in members}
        shares = share_out(units, {member: {"x", "y"} for member in members}, before)
        held = {member: {unit[0] for unit in share} for member, share in shares.items()}
        assert sorted(unit for share in shares.values() for unit in share) == units
        assert max(map(len, held.values())) - min(map(len, held.values())) <= 1
        assert all(held[member] <= before[member] or held[member] >= before[member] for member in members)


def test_a_topic_goes_only_to_members_that_read_it():
    units = [(TopicPartition("new", number),) for number in range(3)] + [(A,)]
    assert share_out(units, {"old": {"in"}, "updated": {"in", "new"}}, {"old": set(), "updated": {A}})["old"] == [(A,)]


def stamped(*timestamps):
    return [SimpleNamespace(timestamp=timestamp) for timestamp in timestamps]


def test_a_merge_waits_for_the_partition_that_is_behind():
    merge = Merge()
    merge.add(A, stamped(1, 5, 9))
    assert merge.release(unread=[B], among=[A, B]) == {}
    merge.add(B, stamped(2, 6))
    assert merge.release(unread=[B], among=[A, B]) == {A: stamped(1, 5), B: stamped(2)}
    assert merge.release(unread=[], among=[A, B]) == {A: stamped(9), B: stamped(6)}


def test_a_merge_does_not_jam_on_one_timestamp():
    merge = Merge()
    merge.add(A, stamped(7) * MAX_WAITING)
    assert merge.full(A)
    assert len(merge.release(unread=[A], among=[A, B])[A]) == MAX_WAITING
