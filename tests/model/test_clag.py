import pickle
from itertools import product

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clago_stream.model import gamma
from clago_stream.model.clag import Clag
from clago_stream.model.modularity import modularity
from clago_stream.settings import ModelSettings
from tests.support.graphs import batch_of, graph_of, random_graph

both_methods = pytest.mark.parametrize("method", ["paper", "fast"])


class DenseClag:
    """Algorithm 1, line by line, on k dense vectors of length N."""

    def __init__(self, start_sets, k):
        self.p = np.array([start_sets == j for j in range(k)], float)
        self.p /= self.p.sum(axis=1, keepdims=True)
        self.m = np.zeros(k)

    def best(self, w):
        scores = self.p @ w
        return np.flatnonzero(scores >= scores.max() * (1 - 1e-9))

    def update(self, t, w, d):
        self.m[t] += d
        self.p[t] = (1 - d / self.m[t]) * self.p[t] + d / self.m[t] * w


def dense(graph):
    return gamma.adjacency(graph.batch(), graph.node_count).toarray().astype(float)


@settings(max_examples=40)
@given(
    seed=st.integers(0, 10**6),
    nodes=st.integers(12, 40),
    k=st.integers(1, 12),
    density=st.floats(0.05, 0.6),
    weighted=st.booleans(),
)
def test_exact_rows_follow_algorithm_1_record_by_record(seed, nodes, k, density, weighted):
    graph = random_graph(seed, nodes, density, weighted)
    matrix = dense(graph)
    model = Clag(ModelSettings(k, "paper", seed), nodes)
    start_sets = model.to_arrays()["start_sets"]
    assert np.ptp(np.bincount(start_sets, minlength=k)) <= 1
    paper = DenseClag(start_sets, k)
    random = np.random.default_rng(seed)
    for x in np.concatenate([random.permutation(nodes) for _ in range(3)]):
        before, d = model.m.copy(), matrix[x].sum()
        model.absorb(graph.take([x]))
        if d:
            (t,) = np.flatnonzero(model.m != before)
            assert t in paper.best(matrix[x] / d)
            paper.update(t, matrix[x] / d, d)
        np.testing.assert_allclose(model.m, paper.m)
        np.testing.assert_allclose(model.p().toarray(), paper.p, atol=1e-12)
    for x, label in enumerate(gamma.assign(model.p().T.tocsr(), graph.batch())):
        assert label in paper.best(matrix[x]) if (paper.p @ matrix[x]).any() else label == -1


@pytest.mark.parametrize("seed", range(5))
def test_bounded_rows_equal_exact_ones_while_nothing_is_evicted(seed):
    graph = random_graph(seed, 60, 0.2, weighted=True)
    order = np.random.default_rng(seed).integers(0, 60, 300)
    exact, bounded = (Clag(ModelSettings(7, method, seed), 60) for method in ("paper", "fast"))
    for model in (exact, bounded):
        model.absorb(graph.take(order))
    np.testing.assert_allclose(bounded.m, exact.m)
    np.testing.assert_allclose(bounded.p().toarray(), exact.p().toarray(), rtol=1e-5)


@pytest.mark.parametrize(("method", "k"), [*product(["paper", "fast"], [20, 5000]), ("fast", None)])
def test_batching_and_reloading_never_change_the_state(method, k):
    order = np.tile(np.random.default_rng(0).permutation(300), 3)
    graph = random_graph(1, 300, 0.05)
    whole, pieces = Clag(ModelSettings(k, method)), Clag(ModelSettings(k, method))
    whole.absorb(graph.take(order))
    for nodes in np.array_split(order, 37):
        pieces.absorb(graph.take(nodes))
        pieces = pickle.loads(pickle.dumps(pieces))
    assert whole.records == pieces.records == 900
    np.testing.assert_array_equal(whole.m, pieces.m)
    assert (whole.counts() != pieces.counts()).nnz == 0


@both_methods
def test_more_than_65535_communities_stay_apart(method):
    pairs = 150_000
    model = Clag(ModelSettings(200_000, method))
    model.absorb(batch_of([(2 * pair, [2 * pair + 1]) for pair in range(pairs)]))
    assert np.count_nonzero(model.m) > 70_000
    np.testing.assert_array_equal(model.counts().sum(axis=0), model.m)


@both_methods
def test_counts_keep_growing_past_the_precision_of_float32(method):
    model = Clag(ModelSettings(1, method))
    model.absorb(batch_of([(0, [1], [2.0**25])] + [(0, [1], [1.0])] * 100_000))
    assert model.m[0] == 2**25 + 100_000
    assert model.counts()[1, 0] - 2**25 == pytest.approx(100_000, rel=0.02)


@both_methods
def test_a_record_without_neighbours_only_adds_its_node(method):
    model = Clag(ModelSettings(3, method))
    model.absorb(batch_of([(0, []), (1, [])]))
    assert (model.records, model.node_count, model.m.sum(), model.counts().nnz) == (2, 2, 0, 0)


def test_gamma_is_equation_9_cut_at_alpha():
    graph = random_graph(3, 30, 0.3, weighted=True)
    labels = np.arange(30, dtype=np.int32) % 4
    matrix = dense(graph)
    degrees = matrix.sum(axis=1)
    expected = np.zeros((30, 4))
    for j in range(4):
        mu = matrix[labels == j].sum(axis=0) / degrees[labels == j].sum()
        expected[:, j] = degrees[labels == j].sum() * mu / degrees
    expected[expected < 0.5 * expected.max(axis=1, keepdims=True)] = 0
    found = gamma.gamma(gamma.links_into(graph.batch(), labels), alpha=0.5)
    np.testing.assert_allclose(found.toarray(), expected)
    np.testing.assert_array_equal(gamma.strongest(found), expected.argmax(axis=1))


def test_modularity_agrees_with_networkx():
    club = nx.karate_club_graph()
    weights = [weight for _, _, weight in club.edges(data="weight")]
    labels = np.arange(34, dtype=np.int32) // 9
    parts = [set(np.flatnonzero(labels == j)) for j in range(4)]
    found = modularity(graph_of(list(club.edges), weights=weights).batch(), labels)
    assert found == pytest.approx(nx.community.modularity(club, parts))
