import json
import re
import struct

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from clago_stream.errors import InputError
from clago_stream.records.decoder import Decoder
from clago_stream.records.frame import pack
from clago_stream.records.message import Message
from clago_stream.records.node_table import NodeTable
from clago_stream.records.plain import flatten, read_objects
from clago_stream.records.records import MAX_ID_LENGTH, Records
from clago_stream.records.scan import scan

# Both sides of each change of width in msgpack and in a frame.
EDGES = [s * 2**b + d for b in (5, 7, 8, 15, 16, 31, 32) for s in (1, -1) for d in (-1, 0)]
integers = st.integers(0, 9) | st.sampled_from([*EDGES, 2**63 - 1, -(2**63)])
any_ids = integers | st.sampled_from(["7", "007", "a", "é\n", ""])
weights = st.integers(0, 2**40) | st.floats(0, 1e6)


@st.composite
def records(draw, ids):
    node, neighbours = draw(ids), draw(st.lists(ids, max_size=20))
    size = len(neighbours)
    extra = draw(st.lists(st.lists(weights, min_size=size, max_size=size), max_size=1))
    return [node, neighbours, *extra]


def as_map(record, spelling="neighbours"):
    return dict(zip(["node", spelling, "weights"], record, strict=False))


def in_a_row(objects, **options):
    return b"".join(msgpack.packb(each, **options) for each in objects)


ENCODINGS = [
    in_a_row,
    lambda group: in_a_row(map(as_map, group)),
    lambda group: in_a_row(dict(reversed(as_map(each, "neighbors").items())) for each in group),
    lambda group: "\n".join(map(json.dumps, group)).encode(),
    lambda group: "".join(json.dumps(as_map(each)) + "\r\n" for each in group).encode("utf-8-sig"),
    lambda group: memoryview(b"." + pack(flatten(group)))[1:],
]


def decode(values):
    table = NodeTable()
    messages = [Message(0, at, at + 1, None, value) for at, value in enumerate(values)]
    return Decoder(table).decode(messages), table.ids().tolist()


def rows(batch):
    weights = batch.weights if len(batch.weights) else np.ones(len(batch.neighbours))
    return [
        (node, list(zip(batch.neighbours[start:end], weights[start:end], strict=True)))
        for node, start, end in zip(batch.nodes, batch.starts[:-1], batch.starts[1:], strict=True)
    ]


def expected(all_records):
    """The rules of docs/records.md, spelt out."""
    numbers, ids, result, loops, repeats = {}, [], [], 0, 0
    for node, neighbours, *extra in all_records:
        for each in [node, *neighbours]:
            if numbers.setdefault(str(each), len(ids)) == len(ids):
                ids.append(each)
        kept = {}
        for place, each in enumerate(neighbours):
            if str(each) == str(node):
                loops += 1
            elif numbers[str(each)] in kept:
                repeats += 1
            else:
                kept[numbers[str(each)]] = extra[0][place] if extra else 1
        result.append((numbers[str(node)], list(kept.items())))
    return ids, result, loops, repeats


@pytest.mark.parametrize("ids", [integers, any_ids], ids=["integers", "mixed"])
@given(data=st.data())
def test_every_framing_and_encoding_gives_the_same_batch(ids, data):
    groups = data.draw(st.lists(st.lists(records(ids), min_size=1, max_size=3), max_size=5))
    values = [data.draw(st.sampled_from(ENCODINGS))(group) for group in groups]
    decoded, seen = decode(values)
    wanted = expected([record for group in groups for record in group])
    assert (seen, rows(decoded.batch), decoded.self_loops, decoded.repeats) == wanted
    assert decoded.record_counts.tolist() == list(map(len, groups))
    assert all(array.flags.writeable and array.flags.c_contiguous for array in decoded.batch)


def test_rising_neighbours_still_lose_a_self_loop():
    decoded, _ = decode([in_a_row([[1, [1, 2, 3]], [2, [1, 2, 3]], [3, [1, 2, 3]], [1, [2, 2]]])])
    assert decoded.batch.neighbours.tolist() == [1, 2, 0, 2, 0, 1, 1]
    assert (decoded.self_loops, decoded.repeats) == (3, 1)


def assert_same_records(scanned, value):
    for fast, general in zip(scanned[:3], flatten(read_objects(value))[:3], strict=True):
        np.testing.assert_array_equal(fast, general)


@given(records(integers), st.sampled_from([None, "neighbours", "neighbors"]), st.booleans())
def test_the_compiled_reader_takes_the_usual_forms(record, spelling, single):
    value = in_a_row(
        [as_map(record, spelling) if spelling else record] * 2, use_single_float=single
    )
    assert_same_records(scan([value]).records(0, 1), value)


@given(st.lists(records(any_ids) | records(integers), min_size=1, max_size=2), st.data())
def test_a_damaged_message_is_read_as_msgpack_would_or_rejected_whole(group, data):
    value = bytes(data.draw(st.sampled_from(ENCODINGS))(group))
    byte = bytes([data.draw(st.integers(0, 255))])
    damaged = [
        value[:at] + tail for at in range(len(value)) for tail in (b"", byte + value[at + 1 :])
    ]
    scanned = scan(damaged)
    for at in np.flatnonzero(np.diff(scanned.records_before)):
        assert_same_records(scanned.records(at, at + 1), damaged[at])

    decoded, ids = decode(damaged)
    bad = {each.message.offset for each in decoded.rejected}
    without, ids_without = decode([each for at, each in enumerate(damaged) if at not in bad])
    assert (ids, rows(decoded.batch)) == (ids_without, rows(without.batch))


def frame(degrees, ids, weights=(), names=None):
    return pack(Records(np.array(degrees), np.array(ids), np.array(weights, float), names))


FRAME = frame([1], [8, 9])
BAD = [
    (None, "tombstone changes the graph, which needs --live"),
    (in_a_row([[8, [9]], [8, None]]), "record 2: removing a node .* --live"),
    (b'{"add": [8, 9]}', "--live"),
    (in_a_row([{"remove": [8, 9]}]), "--live"),
    (b"", "empty"),
    (b"hello", "neither msgpack records nor JSON"),
    (b"[8, [9]]\n[8, [", "line 2"),
    (b"[8]", "a record must be"),
    (b'{"node": 8}', "neighbours"),
    (b'[8, "abc"]', "neighbours must be a list, not str"),
    (in_a_row([[8, msgpack.ExtType(1, b"a")]]), "neighbours must be a list"),
    (b"[8, [9.0]]", "not float"),
    (b"[8, [true]]", "not bool"),
    (b"[8, [[9]]]", "not list"),
    (b'[8, ["\\ud800"]]', "Unicode"),
    (in_a_row([[8, [b"9"]]]), "not bytes"),
    (in_a_row([[8, [2**63]]]), "64 bits"),
    (in_a_row([["new", [2**63]]]), "64 bits"),
    (b"[8, [" + b"9" * 5000 + b"]]", "too many digits"),
    (in_a_row([[8, ["x" * (MAX_ID_LENGTH + 1)]]]), "65,537 characters"),
    (in_a_row([[8, [9], [1, 2]]]), "2 weights for 1 neighbours"),
    (b'[8, [9], ["1"]]', "weight .* not str"),
    (b"[8, [9], [" + b"9" * 400 + b"]]", "weight"),
    *[(in_a_row([[8, [9], [bad]]]), "weight") for bad in (-1, np.nan, np.inf, 1e21)],
    (b"\xdd\xff\xff\xff\xff", "ends before"),
    (b"\x92\x08\xdd\xff\xff\xff\xff", "ends before"),
    (b"\xdd\x00\x00\xff\xff" * 1000 + bytes(66_000), "ends before"),
    (b"\x91" * 100_000, "nested"),
    (b"[" * 100_000, "nested"),
    (FRAME[:-1], "announces 28 bytes and has 27"),
    (FRAME[:5], "header"),
    (b"\xc1\x02" + FRAME[2:], "version 2"),
    (FRAME[:4] + b"\xff" * 12, "announces"),
    (frame([2], [8, 9]), "degrees"),
    (frame([2**32 - 1], [8, 9]), "limit"),
    (frame([1], [8, 9], [np.nan]), "weight"),
    *[(frame([1], ids, names=["a", "b"]), "names") for ids in ([1, 0], [0, 0], [0, 2], [0, -1])],
    (frame([1], [0, 1], names=["a", 1.5]), "not float"),
]


@pytest.mark.parametrize(("value", "reason"), BAD, ids=[reason for _, reason in BAD])
@pytest.mark.parametrize("encode", [ENCODINGS[0], ENCODINGS[3]], ids=["msgpack", "json"])
def test_a_bad_message_is_rejected_and_leaves_no_trace(value, reason, encode):
    decoded, ids = decode([encode([[1, [2]]]), value, encode([[3, [1]]])])
    [rejected] = decoded.rejected
    assert rejected.message.offset == 1
    assert re.search(reason, rejected.reason)
    assert "\n" not in rejected.reason
    assert ids == [1, 2, 3]
    assert decoded.record_counts.tolist() == [1, 0, 1]
    assert rows(decoded.batch) == [(0, [(1, 1)]), (2, [(0, 1)])]


def test_the_frame_layout_is_the_documented_one():
    header = b"\xc1\x01\x00\x02" + struct.pack("<III", 2, 1, 0)
    value = header + struct.pack("<2I3id", 1, 0, 5, -6, 7, 0.5)
    assert frame([1, 0], [5, -6, 7], [0.5]) == value
    decoded, ids = decode([value])
    assert (ids, rows(decoded.batch)) == ([5, -6, 7], [(0, [(1, 0.5)]), (2, [])])


def test_python_records_may_hold_any_collection():
    table = NodeTable()
    decoder = Decoder(table)
    first = decoder.decode_records(
        iter([(np.int32(5), np.array([6, 7]), np.array([2, 3], np.float32)), ("5", {"a"})])
    )
    with pytest.raises(InputError, match="record 2: neighbours must be a list"):
        decoder.decode_records([(8, [9]), (8, 9)])
    with pytest.raises(InputError, match="64 bits"):
        decoder.decode_records([(8, [np.uint64(2**63)])])
    assert rows(decoder.decode_records([(6, range(5, 6))]).batch) == [(1, [(0, 1)])]
    assert rows(decoder.decode_records([]).batch) == []
    assert rows(first.batch) == [(0, [(1, 2), (2, 3)]), (0, [(3, 1)])]
    assert table.ids().tolist() == [5, 6, 7, "a"]
