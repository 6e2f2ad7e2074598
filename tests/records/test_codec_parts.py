import numpy as np
import pytest

from clago_stream.records.decoder import Decoder
from clago_stream.records.frame import pack
from clago_stream.records.message import Message
from clago_stream.records.node_table import NodeTable
from clago_stream.records.parts import Assembler, split
from clago_stream.records.records import Records

HUB = pack(Records(np.array([500_000]), np.arange(500_001), np.empty(0)))
PARTS, OTHER_PARTS = list(split(HUB)), list(split(HUB))
SMALL = b"[1, [2]]"


def messages(values, partition=0):
    return [Message(partition, at, at + 1, None, value) for at, value in enumerate(values)]


def spans(joined):
    return [(message.offset, message.next_offset) for message in joined]


def test_parts_are_joined_across_polls_and_hold_up_no_other_partition():
    assembler, other = Assembler(), messages([SMALL], partition=1)
    before, first, second, third, after = messages([SMALL, *map(memoryview, PARTS), SMALL])
    assert assembler.join([before, first]) == [before]
    assert assembler.join([*other, second]) == other
    joined = assembler.join([third, after])
    assert spans(joined) == [(1, 4), (4, 5)]
    batch = Decoder(NodeTable()).decode(joined).batch
    np.testing.assert_array_equal(batch.starts, [0, 500_000, 500_001])
    np.testing.assert_array_equal(batch.neighbours, [*range(1, 500_001), 2])


@pytest.mark.parametrize(
    ("values", "counts"),
    [
        ([*PARTS[:2], SMALL], [0, 1]),
        ([*PARTS[:2], *OTHER_PARTS], [0, 1]),
        ([*PARTS[1:], SMALL], [0, 1]),
        ([PARTS[0], *OTHER_PARTS[1:]], [0, 0]),
        ([PARTS[0], SMALL, *PARTS[1:]], [0, 1, 0]),
    ],
    ids=["producer died", "and started again", "start deleted", "two tags", "interrupted"],
)
def test_an_incomplete_record_is_rejected_and_resuming_anywhere_agrees(values, counts):
    stream = messages(values)
    joined = Assembler().join(stream)
    decoded = Decoder(NodeTable()).decode(joined)
    assert decoded.record_counts.tolist() == counts
    assert ["incomplete" in each.reason for each in decoded.rejected] == [True] * counts.count(0)
    for done, message in enumerate(joined, 1):
        assert spans(Assembler().join(stream[message.next_offset :])) == spans(joined[done:])
