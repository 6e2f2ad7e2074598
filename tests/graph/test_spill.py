import resource
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clago_stream.errors import ClagoError, InputError
from clago_stream.graph import disk
from clago_stream.graph.graph import Graph
from clago_stream.graph.read import read_disk_graph, read_graph
from clago_stream.graph.spill import Spill


def assert_same_records(batch, graph):
    for found, expected in zip(batch, graph.take(batch.nodes), strict=True):
        assert found.dtype == expected.dtype
        assert found.flags.c_contiguous and found.flags.writeable
        np.testing.assert_array_equal(found, expected)


def assert_same_graph(on_disk, graph):
    assert on_disk.ids.tolist() == graph.ids.tolist()
    assert (on_disk.edge_count, on_disk.notes) == (graph.edge_count, graph.notes)
    assert on_disk.degrees.tolist() == np.diff(graph.starts).tolist()
    blocks = list(on_disk.blocks())
    assert sorted(node for each in blocks for node in each.nodes) == list(range(graph.node_count))
    for block in blocks:
        assert_same_records(block, graph)


def spilled(folder, node_count, sources, targets, weights=(), pieces=3):
    columns = (np.array(sources, np.int32), np.array(targets, np.int32), np.array(weights, float))
    spill = Spill(folder)
    for piece in zip(*(np.array_split(each, pieces) for each in columns), strict=True):
        spill.add(*piece)
    return closing(spill.finish(np.arange(node_count)))


EDGE = st.tuples(st.integers(0, 11), st.integers(0, 11), st.sampled_from([0, 0.5, 1, 7]))


@settings(max_examples=60)
@given(st.lists(EDGE, max_size=60), st.booleans())
def test_a_spill_gives_the_graph_that_memory_gives(tmp_path_factory, edges, weighted):
    sources, targets, weights = np.array(edges).reshape(-1, 3).T
    weights = weights if weighted else ()
    graph = Graph.from_edges(np.arange(14), sources, targets, weights)
    with spilled(tmp_path_factory.getbasetemp(), 14, sources, targets, weights) as on_disk:
        assert_same_graph(on_disk, graph)


@pytest.mark.parametrize("weighted", [False, True])
def test_only_a_lone_hub_makes_a_block_too_large(tmp_path, monkeypatch, weighted):
    monkeypatch.setattr(disk, "BLOCK_ARCS", 300)
    random = np.random.default_rng(0)
    sources, targets = random.integers(3000, size=(2, 20_000))
    sources[:1000] = 5
    weights = random.random(20_000) if weighted else ()
    graph = Graph.from_edges(np.arange(3010), sources, targets, weights)
    with spilled(tmp_path, 3010, sources, targets, weights) as on_disk:
        assert_same_graph(on_disk, graph)
        assert [b.nodes.tolist() for b in on_disk.blocks() if len(b.neighbours) > 300] == [[5]]
        groups = np.array_split(random.permutation(3010).astype(np.int32), 400)
        for nodes, batch in zip(groups, on_disk.take_each(groups), strict=True):
            assert batch.nodes.tolist() == nodes.tolist()
            assert_same_records(batch, graph)


def test_a_block_is_no_range_or_stride_of_nodes(tmp_path):
    with spilled(tmp_path, 64_000, [0], [1]) as on_disk:
        for nodes in on_disk.members:
            assert len(set(nodes // 4000)) == len(set(nodes % 16)) == 16


@pytest.mark.parametrize(
    "text", ["9 3\n3 9\n-4 9\n7 7\n", "b a 2 x\n10 b 0 x\na b 3 x\n9 10 1 x\n"]
)
def test_a_file_gives_the_same_graph_on_disk_and_leaves_nothing(tmp_path, text):
    (tmp_path / "edges").write_text(text)
    with closing(read_disk_graph(tmp_path / "edges", tmp_path / "spill")) as on_disk:
        assert_same_graph(on_disk, read_graph(tmp_path / "edges"))
        assert list((tmp_path / "spill").iterdir()) == []  # so a kill leaves nothing either


def test_a_bad_line_is_named(tmp_path):
    (tmp_path / "edges").write_text("1 2\n3\n")
    with pytest.raises(InputError, match="line 2"):
        read_disk_graph(tmp_path / "edges", tmp_path)


def test_a_file_that_cannot_grow_is_named_with_the_cause(tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    nodes = np.arange(1_000_000, dtype=np.int32)
    with closing(Spill(tmp_path)) as spill, pytest.raises(ClagoError) as caught:
        resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, limits[1]))
        try:
            spill.add(np.zeros_like(nodes), nodes)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert str(caught.value) == f"cannot write temporary files in {tmp_path}: File too large"
