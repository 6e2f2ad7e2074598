from contextlib import closing

import numpy as np
import pytest

from clago_stream.errors import InputError
from clago_stream.graph import disk
from clago_stream.graph.graph import Graph
from clago_stream.graph.read import read_disk_graph, read_graph
from clago_stream.pipeline import producer
from clago_stream.pipeline.producer import FRAME_BYTES, produce
from clago_stream.records.decoder import Decoder
from clago_stream.records.node_table import NodeTable
from clago_stream.records.parts import Assembler
from clago_stream.transport.address import Address
from tests.support.commands import clago
from tests.support.topics import read_all

NODES = 2000
SHUFFLED = np.random.default_rng(0).permutation(NODES)
IDS = {
    "rising": np.arange(NODES),
    "shuffled": SHUFFLED - 5,
    "wide": SHUFFLED << 40,
    "names": np.array([f"né {each}" if each % 3 else int(each) for each in SHUFFLED], object),
}


def random_graph(ids, weighted=False):
    """The last ten nodes are isolated."""
    random = np.random.default_rng(1)
    sources, targets = random.integers(NODES - 10, size=(2, 40_000))
    return Graph.from_edges(ids, sources, targets, random.random(40_000) if weighted else None)


def write(path, graph, passes=1, seed=0, report=None):
    with closing(Address(path, None, None).sink()) as sink:
        return produce(graph, sink, passes, seed, report)


def read(path):
    with closing(Address(path, None, None).source()) as source:
        return read_all(source)


def rows(batch, ids):
    weights = batch.weights if len(batch.weights) else np.ones(len(batch.neighbours))
    return [
        (ids[node], dict(zip(ids[batch.neighbours[start:end]], weights[start:end], strict=True)))
        for node, start, end in zip(batch.nodes, batch.starts[:-1], batch.starts[1:], strict=True)
    ]


def received(path):
    table = NodeTable()
    decoded = Decoder(table).decode(Assembler().join(read(path)))
    assert (decoded.rejected, decoded.self_loops, decoded.repeats) == ([], 0, 0)
    return rows(decoded.batch, table.ids())


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("kind", IDS)
def test_each_pass_carries_the_whole_graph_in_a_new_order(tmp_path, kind, weighted):
    graph, log, reports = random_graph(IDS[kind], weighted), tmp_path / "log", []
    assert write(log, graph, passes=2, report=lambda *done: reports.append(done)) == 2 * NODES
    records = received(log)
    first, second = dict(records[:NODES]), dict(records[NODES:])
    assert len(records) == 2 * NODES
    assert first == second == dict(rows(graph.batch(), graph.ids))
    assert list(first) != list(second)
    assert reports[-1] == (2 * NODES, 2 * NODES)
    if kind != "names":
        assert all(list(neighbours) == sorted(neighbours) for _, neighbours in records)
        assert max(len(each.value) for each in read(log)) == pytest.approx(FRAME_BYTES, rel=0.01)


def test_the_seed_decides_the_order(tmp_path):
    graph = random_graph(IDS["rising"])
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        write(tmp_path / name, graph, seed=seed)
    a, b, c = ([bytes(each.value) for each in read(tmp_path / name)] for name in "abc")
    assert a == b != c


def star(leaves):
    return Graph.from_edges(np.arange(leaves + 1), np.zeros(leaves, int), np.arange(1, leaves + 1))


def test_a_hub_is_split_and_arrives_as_one_record(tmp_path):
    write(tmp_path / "log", star(1_000_000))
    messages = read(tmp_path / "log")
    assert max(len(each.value) for each in messages) < 1_000_000
    degrees = np.diff(Decoder(NodeTable()).decode(Assembler().join(messages)).batch.starts)
    assert (len(degrees), degrees.max(), degrees.sum()) == (1_000_001, 1_000_000, 2_000_000)


def test_a_bookmark_just_after_a_split_record_can_be_resumed(tmp_path):
    write(tmp_path / "log", star(300_000))
    hub = max(Assembler().join(read(tmp_path / "log")), key=lambda each: len(each.value))
    with closing(Address(tmp_path / "log", None, None).source()) as source:
        source.seek(None)
        source.seek(source.bookmark({0: hub}))
        assert source.poll(0.1)[0].offset == hub.next_offset


def test_an_id_that_consumers_would_reject_is_not_sent(tmp_path):
    graph = Graph.from_edges(np.array(["a", "b" * 70_000], object), [0], [1])
    with pytest.raises(InputError, match="70,000 characters"):
        write(tmp_path / "log", graph)
    assert read(tmp_path / "log") == []


def test_the_command_sends_five_passes_and_says_so(tmp_path):
    (tmp_path / "edges.txt").write_text("a b\nb c\n")
    done = clago("produce", tmp_path / "edges.txt", "--log", tmp_path / "log")
    assert done.stdout == ""
    assert "Sent 15 records" in done.stderr
    assert sorted(node for node, _ in received(tmp_path / "log")) == sorted("abc" * 5)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [((), "absent.txt"), (("--passes", 0), "passes"), (("--partitions", 2), "--topic")],
)
def test_bad_input_creates_no_log(tmp_path, flags, cause):
    done = clago("produce", tmp_path / "absent.txt", "--log", tmp_path / "log", *flags, status=2)
    assert cause in done.stderr
    assert not (tmp_path / "log").exists()


def test_a_split_record_crosses_kafka_and_can_be_resumed_after(bootstrap_servers, topic):
    address = Address(None, topic, bootstrap_servers)
    with closing(address.sink()) as sink:
        produce(star(300_000), sink, passes=1, seed=0)
    with closing(address.source()) as source:
        joined = Assembler().join(read_all(source))
        counts = Decoder(NodeTable()).decode(joined).record_counts
        assert counts.sum() == 300_001
        [hub] = [each for each in joined if each.next_offset > each.offset + 1]
        bookmark = source.bookmark({hub.partition: hub})
    with closing(address.source()) as source:
        rest = [each for each in read_all(source, bookmark) if each.partition == hub.partition]
    assert rest == [each for each in joined if each.partition == hub.partition and each > hub]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("prefix", ["", "né"])
def test_a_graph_on_disk_is_sent_in_the_same_bytes(tmp_path, monkeypatch, prefix, weighted):
    monkeypatch.setattr(disk, "BLOCK_ARCS", 1000)
    monkeypatch.setattr(producer, "FRAME_BYTES", 2000)
    edges = np.random.default_rng(2).integers(NODES, size=(10_000, 3))
    lines = (f"{prefix}{u} {prefix}{v} {weight if weighted else ''}\n" for u, v, weight in edges)
    (tmp_path / "edges").write_text("".join(lines), "utf-8")
    write(tmp_path / "a", read_graph(tmp_path / "edges"), passes=2)
    with closing(read_disk_graph(tmp_path / "edges", tmp_path / "spill")) as graph:
        write(tmp_path / "b", graph, passes=2)
    a, b = ([bytes(each.value) for each in read(tmp_path / name)] for name in "ab")
    assert len(a) > 50
    assert a == b


def test_each_partition_gets_a_fresh_random_sample(tmp_path, bootstrap_servers, topic):
    count = 200_000
    (tmp_path / "ring").write_text("".join(f"{u} {(u + 1) % count}\n" for u in range(count)))
    stream = ("--topic", topic, "--bootstrap-servers", bootstrap_servers, "--partitions", 4)
    clago("produce", tmp_path / "ring", *stream, "--passes", 2, "--spill-dir", tmp_path / "spill")
    assert list((tmp_path / "spill").iterdir()) == []
    with closing(Address(None, topic, bootstrap_servers).source()) as source:
        messages = read_all(source)
    shares = []
    for partition in range(4):
        table = NodeTable()
        batch = Decoder(table).decode([m for m in messages if m.partition == partition]).batch
        nodes = table.ids()[batch.nodes]
        shares.append(nodes)
        assert len(nodes) == pytest.approx(count / 2, rel=0.2)
        assert abs(np.corrcoef(nodes, np.arange(len(nodes)))[0, 1]) < 0.02
        assert nodes.mean() == pytest.approx(count / 2, rel=0.02)
        # Tied to a partition, every node would come twice. By chance, one record in eight repeats.
        assert len(set(nodes)) / len(nodes) == pytest.approx(7 / 8, abs=0.03)
    assert (np.bincount(np.concatenate(shares)) == 2).all()


def test_an_undelivered_message_fails_the_command(tmp_path, bootstrap_servers, topic):
    (tmp_path / "edges").write_text("".join(f"0 {leaf}\n" for leaf in range(1, 500)))
    (tmp_path / "small.toml").write_text("[kafka]\nmax_request_size = 1000\n")
    stream = ("--topic", topic, "--bootstrap-servers", bootstrap_servers)
    done = clago(
        "produce", tmp_path / "edges", *stream, "--config", tmp_path / "small.toml", status=1
    )
    assert f"cannot write topic {topic}" in done.stderr
    assert "Sent" not in done.stderr
