"""The default method: what it finds, and what its settings do."""

import logging
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from clago_stream import Clago, InputError
from clago_stream.evaluate.lfr import generate_lfr
from clago_stream.evaluate.lfr_settings import LfrSettings, paper_settings
from clago_stream.evaluate.measures import compare
from clago_stream.fit.finalize import finalize
from clago_stream.fit.fitting import absorb_pass, fit_graph
from clago_stream.fit.streamed import Learner
from clago_stream.graph.read import read_graph
from clago_stream.model.clag import Clag
from clago_stream.output.files import read_communities
from clago_stream.records.node_table import NodeTable
from clago_stream.settings import (
    FitSettings,
    ModelSettings,
    ResultSettings,
    SearchSettings,
)
from tests.support.graphs import cover_matrix, graph_of


def fit(graph, k=None, seed=0, disjoint=False, **search):
    if isinstance(graph, nx.Graph):
        graph = graph_of(list(nx.convert_node_labels_to_integers(graph).edges), len(graph))
    settings = (
        ModelSettings(k, seed=seed),
        SearchSettings(**search),
        ResultSettings(None, 0, disjoint),
    )
    return fit_graph(graph, FitSettings(*settings))


def groups(result):
    return sorted(result.memberships.T.tolil().rows.tolist())


def score(graphs, name, disjoint=False):
    graph = read_graph(graphs / f"{name}.edges.gz")
    truth = cover_matrix(read_communities(graphs / f"{name}.cmty"), graph.ids.tolist())
    return compare(fit(graph, disjoint=disjoint).memberships, truth)


@pytest.fixture(scope="module")
def planted():
    return generate_lfr(LfrSettings(10_000, 45, 100, 100, 300, 0.2, 0.4, 3, seed=1))


@pytest.mark.parametrize(
    ("name", "floor"),
    [
        ("1k-mu0", 0.97),
        ("10k-mu0", 0.98),
        ("10k-mu3", 0.96),
        ("10k-mu5", 0.82),
        ("100k-mu0", 0.98),
        ("5k-sparse", 0.93),
    ],
)
def test_overlapping_reference_graphs(graphs, name, floor):
    assert score(graphs, f"lfr/overlap-{name}")["enmi"] >= floor


@pytest.mark.parametrize("seed", [7, 8])
def test_small_dense_communities_that_share_half_their_members_stay_apart(seed):
    graph, truth = generate_lfr(replace(paper_settings(1000), seed=seed))
    assert compare(fit(graph).memberships, truth)["enmi"] >= 0.97


@pytest.mark.parametrize("family", ["1k-small", "5k-big"])
def test_disjoint_reference_graphs(graphs, family):
    for mixing, floor in {1: 0.98, 5: 0.98, 6: 0.98, 7: 0.70}.items():
        name = f"lfr/disjoint-{family}-mu{mixing}"
        assert score(graphs, name, disjoint=True)["enmi"] >= floor
        assert mixing > 5 or score(graphs, name)["enmi"] >= 0.95


def test_real_reference_graphs(graphs):
    names = [f"real/{path.stem}" for path in graphs.glob("real/*.cmty")]
    assert np.mean([score(graphs, name)["onmi"] for name in names]) >= 0.36


@pytest.mark.parametrize(
    "settings",
    [
        LfrSettings(3000, 30, 80, 30, 150, 0.2, 1.0, 2, seed=2),
        LfrSettings(8000, 14, 60, 500, 2000, 0.2, 0.2, 2, seed=3),
        LfrSettings(8000, 20, 50, 10, 50, 0.5, 0.2, 2, seed=4),
        LfrSettings(3000, 80, 140, 100, 300, 0.1, 0.2, 12, seed=5),
    ],
    ids=["all overlap", "large and sparse", "small and noisy", "twelve memberships"],
)
def test_generated_graphs(settings):
    graph, truth = generate_lfr(settings)
    assert compare(fit(graph).memberships, truth)["enmi"] >= 0.95


def test_noise_invents_no_overlap():
    graph, _ = generate_lfr(LfrSettings(4000, 20, 50, 20, 100, 0.5, 0.0, 2, seed=6))
    assert fit(graph).summary["overlapping_nodes"] <= 8


STRUCTURELESS = {
    "star": lambda: nx.star_graph(100_000),
    "clique": lambda: nx.complete_graph(300),
    "path": lambda: nx.path_graph(20_000),
    "complete bipartite": lambda: nx.complete_bipartite_graph(100, 200),
    "random bipartite": lambda: nx.bipartite.gnmk_random_graph(1000, 1500, 20_000, seed=1),
    "random": lambda: nx.gnm_random_graph(5000, 40_000, seed=1),
    "one edge": lambda: nx.path_graph(2),
}


@pytest.mark.parametrize("name", STRUCTURELESS)
@pytest.mark.parametrize("disjoint", [False, True])
def test_a_graph_without_structure_is_one_community(name, disjoint):
    graph = STRUCTURELESS[name]()
    assert groups(fit(graph, disjoint=disjoint)) == [list(range(len(graph)))]


def test_each_small_component_is_a_community():
    kinds = [nx.complete_graph(2), nx.complete_graph(5), nx.path_graph(4), nx.star_graph(5)]
    graph = nx.disjoint_union_all(kinds * 1000)
    assert groups(fit(graph)) == sorted(map(sorted, nx.connected_components(graph)))


def test_small_cliques_stay_apart_in_a_large_ring():
    assert groups(fit(nx.ring_of_cliques(500, 5))) == np.arange(2500).reshape(-1, 5).tolist()


def test_two_linked_triangles_are_two_communities():
    assert groups(fit(nx.barbell_graph(3, 0))) == [[0, 1, 2], [3, 4, 5]]


def test_a_graph_without_edges_has_no_community():
    assert fit(nx.empty_graph(3)).labels.tolist() == [-1, -1, -1]


def test_the_membership_limit_is_reported_and_can_be_raised(caplog):
    windmill = nx.windmill_graph(20, 10)
    with caplog.at_level(logging.WARNING):
        assert fit(windmill).summary["nodes_at_membership_limit"] == 1
    assert "raise --max-memberships" in caplog.text
    raised = fit(windmill, max_memberships=32)
    np.testing.assert_allclose(raised.memberships[[0]].toarray(), np.full((1, 20), 1 / 20), 1e-5)


def test_threads_never_change_the_result(planted):
    one, *others = (fit(planted[0], threads=count).memberships for count in (1, 2, 5))
    assert all(other.shape == one.shape and (other != one).nnz == 0 for other in others)
    sizes = np.bincount(one.indices, minlength=one.shape[1])
    assert sizes.min() > 0
    assert (np.diff(sizes) <= 0).all()
    np.testing.assert_allclose(one.sum(axis=1), 1)


def test_weights_decide_and_their_scale_does_not():
    edges = np.array(nx.complete_graph(60).edges)
    weights = np.where(edges[:, 0] % 3 == edges[:, 1] % 3, 10.0, 1.0)
    for scale in (1e-12, 1, 1e12):
        found = groups(fit(graph_of(edges, weights=weights * scale)))
        assert found == [list(range(first, 60, 3)) for first in range(3)]


def test_weights_of_any_spread_give_finite_shares():
    edges = np.array(nx.ring_of_cliques(10, 6).edges)
    weights = 10.0 ** np.random.default_rng(0).uniform(-300, 20, len(edges))
    np.testing.assert_allclose(fit(graph_of(edges, weights=weights)).memberships.sum(axis=1), 1)


def test_resolution_moves_between_the_levels_of_a_hierarchy():
    chances = np.kron(np.eye(4), np.full((4, 4), 0.06)) + 0.4 * np.eye(16) + 0.003
    graph = nx.stochastic_block_model([30] * 16, chances, seed=1)
    coarse, usual, fine = (fit(graph, resolution=r).memberships.shape[1] for r in (0.5, 1, 50))
    assert (coarse, usual) == (4, 16)
    assert fine > 16


@pytest.mark.parametrize("k", [1, 7, 40])
def test_k_is_an_upper_bound(planted, k):
    summary = fit(planted[0], k=k).summary
    assert k / 2 <= summary["communities"] <= k
    assert summary["unassigned_nodes"] == 0


def test_k_holds_with_more_components_than_that():
    graph = nx.disjoint_union_all([nx.complete_graph(9)] * 2 + [nx.complete_graph(2)] * 30)
    assert groups(fit(graph, k=2)) == [list(range(9)), list(range(9, 18))]


def streamed(graph, k, passes=5):
    model, table = Clag(ModelSettings(k), graph.node_count), NodeTable()
    table.index(graph.ids)
    for seed in range(passes):
        absorb_pass(model, graph, np.random.default_rng(seed))
    return Learner.new(model, table, 0).snapshot(), FitSettings(model.settings)


@pytest.mark.parametrize("k", [None, 200])
def test_the_counts_are_good_alone_and_better_with_the_graph(planted, k):
    graph, truth = planted
    state = streamed(graph, k)
    assert 0.8 <= compare(finalize(*state).memberships, truth)["enmi"] < 0.98
    assert compare(finalize(*state, graph).memberships, truth)["enmi"] >= 0.98


def test_without_k_the_stream_gets_the_room_it_needs():
    cliques = graph_of(list(nx.caveman_graph(3000, 5).edges))
    assert finalize(*streamed(cliques, None)).memberships.shape[1] == 3000
    assert not streamed(cliques, None)[0].model.is_crowded
    assert streamed(cliques, 100)[0].model.is_crowded


def test_partial_fit_goes_on_from_a_fit(tmp_path):
    nx.write_edgelist(nx.ring_of_cliques(4, 8), tmp_path / "ring.txt", data=False)
    model = Clago().fit(tmp_path / "ring.txt").partial_fit([(3, [2, 4, 5, "new"])])
    assert [*range(8), "new"] in model.communities_


@pytest.mark.parametrize("setting", [{"resolution": 0}, {"threads": 0}, {"max_memberships": 0}])
def test_bad_settings_are_named(setting):
    with pytest.raises(InputError, match=next(iter(setting)).replace("_", "-")):
        SearchSettings(**setting)
