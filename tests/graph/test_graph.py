import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from clago_stream.errors import InputError
from clago_stream.graph.graph import Graph

NODES = 9
nodes = st.integers(0, NODES - 1)
edge_lists = st.lists(st.tuples(nodes, nodes, st.sampled_from([0, 0.5, 1, 3])), max_size=60)


def records(batch):
    weights = batch.weights if len(batch.weights) else np.ones(len(batch.neighbours))
    arcs = list(zip(batch.neighbours.tolist(), weights.tolist(), strict=True))
    return [arcs[start:end] for start, end in zip(batch.starts, batch.starts[1:], strict=False)]


@given(edge_lists, st.booleans(), st.lists(nodes))
def test_agrees_with_a_dense_matrix(edges, weighted, chosen):
    sources, targets, weights = ([edge[column] for edge in edges] for column in range(3))
    graph = Graph.from_edges(np.arange(NODES), sources, targets, weights if weighted else None)

    dense = np.zeros((NODES, NODES))
    for u, v, weight in edges:
        if u != v:
            dense[u, v] = dense[v, u] = max(dense[u, v], weight if weighted else 1)
    expected = [[(v, row[v]) for v in np.flatnonzero(row)] for row in dense]
    assert records(graph.batch()) == expected
    assert records(graph.take(np.array(chosen, np.int32))) == [expected[node] for node in chosen]
    assert graph.edge_count == np.count_nonzero(dense) // 2
    assert graph.notes["self_loops"] == sum(u == v for u, v, _ in edges)
    assert graph.notes.get("zero_weights", 0) == weighted * sum(
        u != v and not w for u, v, w in edges
    )
    assert graph.edge_count + sum(graph.notes.values()) == len(edges)


def test_a_graph_may_have_no_nodes():
    graph = Graph.from_edges(np.arange(0), [], [])
    assert (graph.node_count, graph.edge_count, graph.starts.tolist()) == (0, 0, [0])


@pytest.mark.parametrize("weight", [np.nan, np.inf, -1, 1e21])
def test_a_bad_weight_names_its_edge(weight):
    with pytest.raises(InputError, match="edge 'b' - 'c': a weight must be"):
        Graph.from_edges(np.array(["a", "b", "c"], object), [0, 1], [1, 2], [1, weight])


@pytest.mark.parametrize("edges", [([0], [2]), ([-1], [1]), ([0, 1], [1]), ([0], [1], [1, 1])])
def test_edges_that_would_overrun_an_array_are_refused(edges):
    with pytest.raises(InputError):
        Graph.from_edges(np.arange(2), *edges)
