"""Messages to edits."""

import json

import msgpack
import numpy as np
import pytest

from clago_stream import InputError
from clago_stream.records.edit_decoder import decode_edits
from clago_stream.records.edit_layout import edits_from
from clago_stream.records.edits import ADD, DROP, REMOVE, REPLACE
from clago_stream.records.frame import pack
from clago_stream.records.message import Message
from clago_stream.records.parts import Assembler, split
from clago_stream.records.plain import flatten

FORMS = [
    [1, [2, 3]],
    {"add": [1, "ann"], "time": 4},
    [2, [3], [0.5]],
    {"remove": [1, 2]},
    {"add": [4, 5, 2]},
    {"node": 5, "neighbors": [1], "time": 7.5},
    [3, None],
]


def decode(values, key=None, **options):
    messages = [Message(0, at, at + 1, key, value) for at, value in enumerate(values)]
    return decode_edits(Assembler().join(messages), **options)


def assert_same(edits, expected):
    for field, other in zip(edits, expected, strict=True):
        np.testing.assert_array_equal(field, other)


def test_every_form():
    edits = edits_from(iter(FORMS))
    assert edits.kinds.tolist() == [REPLACE, ADD, REPLACE, REMOVE, ADD, REPLACE, DROP]
    assert edits.degrees.tolist() == [2, 1, 1, 1, 1, 1, 0]
    assert edits.ids.tolist() == [1, 2, 3, 1, "ann", 2, 3, 1, 2, 4, 5, 5, 1, 3]
    assert edits.weights.tolist() == [1, 1, 1, 0.5, 1, 2, 1]
    np.testing.assert_array_equal(edits.times, [np.nan, 4, *[np.nan] * 3, 7.5, np.nan])


def test_formats_and_grouping_change_nothing():
    hub, named = [0, list(range(1, 300_000))], ["bo", ["cy", 7], [2, 3]]
    plain = [[node, list(range(node))] for node in range(30)]
    values = [*map(msgpack.packb, FORMS + plain), *split(pack(flatten([hub])))]
    values += [pack(flatten([named])), "\n".join(map(json.dumps, FORMS)).encode()]
    values += [b"".join(map(msgpack.packb, FORMS))]
    edits, counts, rejected = decode(values)
    assert_same(edits, edits_from([*FORMS, *plain, hub, named, *FORMS, *FORMS]))
    assert counts.tolist() == [1] * 39 + [7, 7]
    assert not rejected


@pytest.mark.parametrize(
    ("record", "reason"),
    [
        ({"add": [1]}, '"add" must be'),
        ({"add": 5}, "must be a list"),
        ({"remove": [1, 2, 3]}, '"remove" must be'),
        ({"add": [1, 2], "remove": [1, 2]}, "only one of"),
        ({"add": [1, 2, -1]}, "weight"),
        ({"add": [1, 2, True]}, "weight"),
        ({"add": [1, 2.5]}, "not float"),
        ({"add": [1, 2**63]}, "64 bits"),
        ({"add": ["a", 2**63]}, "64 bits"),
        ({"add": [1, 2], "time": "noon"}, "must be a number"),
        ({"add": [1, 2], "time": float("nan")}, "finite"),
        ([1, None, [2]], "1 weights for 0"),
        ([None, None], "not NoneType"),
    ],
)
def test_a_bad_record_is_named_and_rejects_its_message(record, reason):
    with pytest.raises(InputError, match=f"^record 8: .*{reason}"):
        edits_from([*FORMS, record, *FORMS, {}])
    good = msgpack.packb(FORMS[0])
    values = [good, good + msgpack.packb(record), good]
    edits, counts, [rejected] = decode(values)
    assert_same(edits, edits_from([FORMS[0]] * 2))
    assert (counts.tolist(), rejected.message.offset) == ([1, 0, 1], 1)
    assert decode(values, strict=True).record_counts.tolist() == [1, 0]


def test_tombstones():
    assert_same(decode([None], "é".encode()).edits, edits_from([["é", None]]))
    assert "needs a key" in decode([None]).rejected[0].reason
    assert "UTF-8" in decode([None], b"\xff").rejected[0].reason
