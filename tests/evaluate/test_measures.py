import runpy
from collections import Counter
from itertools import product
from math import log2
from statistics import mean

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

from clago_stream.errors import InputError
from clago_stream.evaluate import measures
from clago_stream.evaluate.measures import compare, cover_modularity
from clago_stream.graph.graph import Graph


def matrix(communities, nodes):
    return csr_array([[float(node in each) for each in communities] for node in range(nodes)])


def covers(nodes):
    return st.lists(st.sets(st.integers(0, nodes - 1), min_size=1), min_size=1, max_size=5)


def literal_scores(found, truth, nodes):
    """The published definitions, over every pair of communities."""
    everyone = set(range(nodes))

    def h(members):
        return -len(members) / nodes * log2(len(members) / nodes) if members else 0

    def entropy(x):
        return h(x) + h(everyone - x)

    def conditional(x, cover):
        candidates = [entropy(x)]
        for y in cover:
            if h(x & y) + h(everyone - x - y) >= h(x - y) + h(y - x):
                candidates.append(h(x & y) + h(everyone - x - y) + h(x - y) + h(y - x) - entropy(y))
        return min(candidates)

    sides = (found, truth), (truth, found)
    lost = [[conditional(x, b) / entropy(x) if entropy(x) else 1 for x in a] for a, b in sides]
    mutual = mean(sum(entropy(x) - conditional(x, b) for x in a) for a, b in sides)
    largest = max(sum(map(entropy, a)) for a, _ in sides)
    best = [[max(2 * len(x & y) / (len(x) + len(y)) for y in b) for x in a] for a, b in sides]
    return {
        "enmi": 1 - mean(map(mean, lost)),
        "onmi": mutual / largest if largest else 0,
        "f1": mean(map(mean, best)),
    }


def assert_agrees(scores, expected):
    for name in ("enmi", "onmi", "f1"):
        assert scores[name] == pytest.approx(expected[name], abs=1e-9), name


def random_cover(rng, nodes):
    """Communities from one node to nearly all of them."""
    sizes = np.geomspace(1, nodes, 30).astype(int)
    return [set(rng.permutation(nodes)[:size].tolist()) for size in rng.choice(sizes, 12)]


@given(st.data(), st.integers(1, 40))
def test_scores_equal_their_definitions(data, nodes):
    found, truth = data.draw(covers(nodes)), data.draw(covers(nodes))
    scores = compare(matrix(found, nodes), matrix(truth, nodes))
    assert_agrees(scores, literal_scores(found, truth, nodes))


def test_a_large_community_can_match_one_that_it_does_not_touch():
    found, truth = [set(range(60))], [{99}]
    scores = compare(matrix(found, 100), matrix(truth, 100))
    assert scores["enmi"] > 0.05
    assert_agrees(scores, literal_scores(found, truth, 100))


def test_scores_hold_across_blocks(monkeypatch):
    monkeypatch.setattr(measures, "_CELLS_AT_ONCE", 50)
    rng = np.random.default_rng(0)
    found, truth = random_cover(rng, 200), random_cover(rng, 200)
    scores = compare(matrix(found, 200), matrix(truth, 200))
    assert_agrees(scores, literal_scores(found, truth, 200))


def test_scores_agree_with_the_independent_judge(graphs):
    if not (path := graphs.parent / "judge.py").exists():
        pytest.skip("no judge.py beside the reference graphs")
    judge, rng = runpy.run_path(str(path))["score"], np.random.default_rng(1)
    for nodes in [8, 24, 100, 500] * 15:
        found, truth = (matrix(random_cover(rng, nodes), nodes) for _ in range(2))
        assert_agrees(compare(found, truth), judge(truth.tocsc(), found.tocsc()))


@given(st.lists(st.tuples(st.integers(-1, 3), st.integers(-1, 3)), max_size=30))
def test_nmi_equals_its_definition_with_unplaced_nodes_as_one_group(pairs):
    pairs = [*pairs, (0, 0), (1, 1)]
    nodes, sides = len(pairs), list(zip(*pairs, strict=True))
    ours, theirs = map(Counter, sides)
    mutual = sum(n * log2(n * nodes / ours[x] / theirs[y]) for (x, y), n in Counter(pairs).items())
    entropies = sum(n * log2(nodes / n) for n in [*ours.values(), *theirs.values()])
    found, truth = (csr_array(np.equal.outer(labels, range(4))) for labels in sides)
    assert compare(found, truth)["nmi"] == pytest.approx(2 * mutual / entropies, abs=1e-9)


def test_known_values():
    halves = matrix([{0, 1}, {2, 3}], 4)
    assert compare(matrix([{0, 2}, {1, 3}], 4), halves) == {
        "enmi": 0,
        "onmi": 0,
        "nmi": 0,
        "f1": 0.5,
    }
    assert compare(matrix([{0, 1}], 4), halves) == {"enmi": 0.75, "onmi": 0.5, "nmi": 1, "f1": 0.75}
    assert set(compare(csr_array((4, 0)), halves).values()) == {0}
    overlapping = matrix([{0, 1, 2}, {2, 3}], 4)
    assert compare(overlapping, halves)["nmi"] is compare(halves, overlapping)["nmi"] is None


def test_strengths_stored_zeros_and_empty_communities_do_not_count():
    found = csr_array(([0.2, 0.0, 0.9, 0.5, 3.0], [0, 3, 0, 2, 2], [0, 2, 3, 4, 5]), shape=(4, 4))
    assert set(compare(found, matrix([{0, 1}, {2, 3}], 4)).values()) == {1}
    assert found.data.tolist() == [0.2, 0.0, 0.9, 0.5, 3.0]


def test_more_communities_than_a_dense_table_could_hold():
    nodes = np.arange(300_000)
    pairs, shifted = (
        csr_array((np.ones(len(nodes)), (nodes, np.roll(nodes, step) // 2))) for step in (0, 1)
    )
    scores = compare(pairs, shifted)
    assert scores["f1"] == 0.5
    assert scores["nmi"] == pytest.approx(1 - 1 / log2(150_000))


def test_different_numbers_of_nodes_are_refused():
    with pytest.raises(InputError, match="2 and 3 nodes"):
        compare(matrix([{0}], 2), matrix([{0}], 3))
    with pytest.raises(InputError, match="3 nodes and the graph 34"):
        cover_modularity(karate(False), matrix([{0}], 3))


def karate(weighted):
    sources, targets, weights = zip(*nx.karate_club_graph().edges(data="weight"), strict=True)
    return Graph.from_edges(np.arange(34), sources, targets, weights if weighted else None)


@pytest.mark.parametrize("weight", [None, "weight"])
def test_modularity_of_a_partition_is_newmans(weight, monkeypatch):
    monkeypatch.setattr(measures, "_CELLS_AT_ONCE", 10)
    club = nx.karate_club_graph()
    parts = nx.community.louvain_communities(club, seed=0)
    expected = nx.community.modularity(club, parts, weight=weight)
    assert cover_modularity(karate(weight), matrix(parts, 34)) == pytest.approx(expected)


@given(covers(34))
def test_modularity_of_a_cover_equals_its_definition(cover):
    adjacency = nx.to_numpy_array(nx.karate_club_graph())
    degrees, counts = adjacency.sum(axis=0), Counter(node for each in cover for node in each)
    surplus = (adjacency - np.outer(degrees, degrees) / degrees.sum()) / degrees.sum()
    pairs = [pair for each in cover for pair in product(each, each)]
    expected = sum(surplus[u, v] / counts[u] / counts[v] for u, v in pairs)
    assert cover_modularity(karate(True), matrix(cover, 34)) == pytest.approx(expected, abs=1e-9)
