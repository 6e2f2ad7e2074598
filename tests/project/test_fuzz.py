"""Readers give an answer or a ClagoError for anything. CLAGO_TEST_EXAMPLES sets the effort."""

import json
import os
import re
from contextlib import closing, suppress

import msgpack
import pyarrow as pa
import pytest
from crc32c import crc32c
from hypothesis import given, settings
from hypothesis import strategies as st

from clago_stream import ClagoError
from clago_stream.checkpoint.folder import read_newest
from clago_stream.checkpoint.format import header
from clago_stream.cli.inspect import inspect
from clago_stream.graph.contacts import read_contacts
from clago_stream.graph.read import read_graph
from clago_stream.records.decoder import Decoder
from clago_stream.records.edit_decoder import decode_edits
from clago_stream.records.frame import pack
from clago_stream.records.message import Message
from clago_stream.records.node_table import NodeTable
from clago_stream.records.parts import Assembler
from clago_stream.records.plain import flatten, read_objects
from clago_stream.transport.log.source import LogSource
from tests.support.graph_files import EDGES_ONLY, WHOLE, npz
from tests.support.messages import messages as messages_of
from tests.support.messages import mutated
from tests.support.paths import VERSION_1

LOG = (VERSION_1 / "nodes.log").read_bytes()
CHECKPOINT = (VERSION_1 / "fast" / "checkpoint-0000000001.clago").read_bytes()

fuzz = settings(max_examples=int(os.environ.get("CLAGO_TEST_EXAMPLES", 100)))

words = st.sampled_from(
    [
        "node",
        "neighbours",
        "neighbors",
        "weights",
        "add",
        "src",
        "dst",
        "op",
        "d",
        "before",
        "after",
        "time",
        "7",
        "-0",
        "²",
    ]
)
numbers = st.integers(-2, 9) | st.sampled_from([2**31, 2**40, 2**63, -(2**63), 2**64 - 1])
anything = st.recursive(
    st.none() | st.booleans() | numbers | st.floats() | words | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(words, inner, max_size=3),
    max_leaves=8,
)


SOUND = [
    msgpack.packb([1, [2, 300, 70_000], [0.5, 1, 2]]),
    msgpack.packb({"node": "a", "neighbours": ["b", 7]}),
    b'{"node": 1, "neighbors": [2, "x"], "weights": [1, 2.5]}',
    b'["a\\u00e9", [-7, "7", "b\\"", ""]]\n{"node": "a name of several words", "neighbours": []}',
    b'{"src": "a", "dst": 2, "weight": "1.5", "time": "2024-03-04T05:06:07Z"}',
    b'{"schema":{},"payload":{"op":"u","before":{"u":1,"v":2},"after":{"u":1,"v":3}}}',
    pack(flatten([[1, [2, 2**40], [1, 2]], [2, []]])),
    pack(flatten([["a", ["b", 7]]])),
    b"\xc1\x01\x01\x00" + bytes(12) + b"\x01\x00\x00\x00" + pack(flatten([[1, [2]]])),
]
shaped = anything | st.tuples(anything, st.lists(anything, max_size=3))
values = st.one_of(
    st.none(),
    st.binary(max_size=20),
    shaped.map(msgpack.packb),
    shaped.map(lambda value: json.dumps(value).encode()),
    *map(mutated, SOUND),
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


@fuzz
@given(st.lists(values, max_size=6))
def test_the_decoder_accepts_or_rejects_each_message(values):
    messages = Assembler().join(Message(0, at, at + 1, None, v) for at, v in enumerate(values))
    table = NodeTable()
    batch, _, _, rejected, counts, _ = Decoder(table).decode(messages)
    assert len(counts) == len(messages)
    assert counts.sum() == len(batch.nodes)
    assert all(each.reason and "\n" not in each.reason for each in rejected)
    assert {*batch.nodes, *batch.neighbours} == set(range(len(table)))
    assert (batch.weights >= 0).all()


@fuzz
@given(st.lists(values, max_size=6))
def test_the_live_decoder_accepts_or_rejects_each_message(values):
    edits, counts, rejected = decode_edits(Assembler().join(messages_of(values, key=b"7")))
    assert counts.sum() == len(edits.kinds) == len(edits.ids) - edits.degrees.sum()
    assert all(each.reason and "\n" not in each.reason for each in rejected)


@settings(max_examples=10 * fuzz.max_examples)
@given(st.lists(st.one_of(*map(mutated, SOUND[:4])), max_size=4))
def test_the_compiled_readers_agree_with_the_libraries(values):
    values, ours, theirs, expected = (
        [each for each in values if each[:1] != b"\xc1"],
        NodeTable(),
        NodeTable(),
        [],
    )
    batch = Decoder(ours, with_edges=False).decode(messages_of(values)).batch
    for value in values:
        with suppress(ClagoError):
            expected += (
                Decoder(theirs).decode_records(read_objects(value)).batch.neighbours.tolist()
            )
    assert (batch.neighbours.tolist(), ours.ids().tolist()) == (expected, theirs.ids().tolist())


def read_log(path):
    found = []
    with closing(LogSource(path)) as source, suppress(ClagoError):
        source.seek(None)
        source.stop_at(None)
        while not source.finished():
            found += [bytes(message.value) for message in source.poll(0.01)]
    return found


@fuzz
@given(mutated(LOG))
def test_a_damaged_log_gives_only_its_first_messages(folder, content):
    (folder / "log").write_bytes(content)
    found = read_log(folder / "log")
    assert found == read_log(VERSION_1 / "nodes.log")[: len(found)]


def sealed(body):
    return body + crc32c(body).to_bytes(4, "little")


def with_contents(contents):
    text = json.dumps(contents).encode()
    return sealed(header(1) + len(text).to_bytes(8, "little") + text + bytes(64))


type_codes = st.sampled_from(["<f8", "|u1", "|O", "i4,(", "(2,)f8", "V0"]) | anything
layouts = st.lists(st.tuples(anything, type_codes, st.lists(numbers | words, max_size=3)))


@fuzz
@given(
    mutated(CHECKPOINT)
    | mutated(CHECKPOINT[:-4]).map(sealed)
    | st.fixed_dictionaries({"metadata": st.just({}), "arrays": layouts}).map(with_contents)
    | st.fixed_dictionaries({"metadata": anything, "arrays": anything}).map(with_contents)
)
def test_a_checkpoint_is_read_or_refused_even_with_a_true_checksum(folder, content):
    (folder / "checkpoint-1.clago").write_bytes(content)
    with suppress(ClagoError):
        _, (_, arrays, _) = read_newest(folder)
        assert content == sealed(content[:-4])
        assert sum(array.nbytes for array in arrays.values()) < len(content)
        inspect(folder, as_json=True)


GRAPH_FILES = [
    each if isinstance(each, bytes) else each.encode()
    for each in (
        *(WHOLE | EDGES_ONLY).values(),
        'a\tb\t5" end\nb\tc\t"x\nc\td\t-\n',
        ",,,\n,,p,q\n,al,x,\n,bo,yes,no\n",
        '{"a": {"b": {"weight": 2}}, "b": {"a": {"weight": 2}, "c": 1}, "c": {}}',
        "a pp b c\nz\nb pp c\nc pp d\n",
        "13/03/2024 17:05;a;knows;b;1.250,5\n4 Mar 2024;b;knows;c;2\n",
        "".join(f"{row} {row % 3} {row % 4 + 1} 170000000{row}\n" for row in range(9)),
        "%%MatrixMarket matrix coordinate real general\n%3 3 2\n1 2 1\n2 3 1\n",
        npz(adj_indptr=[0, 1, 2], adj_indices=[1, 0], adj_data=[1, 1], adj_shape=[2, 2]),
        pa.compress(b"1 2\n2 3\n", "zstd", asbytes=True),
    )
]
signs = st.sampled_from(
    [*b' 0 9 - . , ; " : * [ {} [] null # x 1e999'.split(), b" ", b"\t", b"\n", b""]
)


@st.composite
def mistyped(draw, original):
    """Random bytes are mostly refused as no text, before any reader sees them."""
    parts = re.split(rb"(\W)", original)
    for _ in range(draw(st.integers(1, 3))):
        parts[draw(st.integers(0, len(parts) - 1))] = draw(signs)
    return b"".join(parts)


graph_keys = st.sampled_from(["nodes", "edges", "id", "source", "target", "data", "adjacency"])
documents = st.recursive(
    st.none() | numbers | st.floats() | graph_keys,
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(graph_keys, inner, max_size=3),
).map(lambda value: json.dumps(value).encode())


@settings(max_examples=4 * fuzz.max_examples)
@given(
    st.sampled_from(GRAPH_FILES).flatmap(lambda sound: mutated(sound) | mistyped(sound)) | documents
)
def test_a_graph_file_is_read_or_refused(folder, content):
    (folder / "graph").write_bytes(content)
    with suppress(ClagoError):
        graph = read_graph(folder / "graph")
        assert len(set(graph.ids.tolist())) == graph.node_count
        assert (graph.weights > 0).all()
    with suppress(ClagoError):
        contacts = read_contacts(folder / "graph")
        assert contacts.times.shape == contacts.sources.shape
