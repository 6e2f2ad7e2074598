"""`Clago` as an estimator: conventions, conversions, placing and going on from a fit."""

import doctest
import pickle
import re
import shlex
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from sklearn import exceptions
from sklearn.base import clone, is_clusterer
from sklearn.neighbors import KNeighborsTransformer
from sklearn.pipeline import make_pipeline
from sklearn.utils.validation import check_is_fitted

from clago_stream import Clago, ClagoError, InputError
from clago_stream.evaluate.lfr import LfrSettings, generate_lfr
from clago_stream.evaluate.measures import compare
from clago_stream.model.gamma import adjacency
from tests.support.commands import clago
from tests.support.paths import ROOT

RING = nx.ring_of_cliques(6, 8)
RECORDS = [(node, list(RING[node])) for node in RING]
KEPT = 900  # of the planted graph's 1,000 nodes


@pytest.fixture(scope="module")
def planted():
    settings = LfrSettings(1000, 30, 60, 40, 80, mixing=0.15, overlap=0.3, memberships=2)
    graph, truth = generate_lfr(settings)
    order = np.random.default_rng(0).permutation(1000)
    return adjacency(graph.batch(), 1000)[order][:, order], truth[order]


def cover(model):
    return set(map(frozenset, model.communities_))


def test_parameters_are_stored_untouched_and_checked_at_the_fit():
    model = Clago(k=-1, alpha=0.25)
    assert vars(model) == model.get_params() == clone(model).get_params()
    assert repr(model) == "Clago(k=-1, alpha=0.25)"
    with pytest.raises(InputError, match="k must be"):
        model.fit(RING)
    with pytest.raises(InputError, match="no parameter 'kk'"):
        model.set_params(k=5, kk=3)
    assert model.k == -1
    assert len(model.set_params(k=3).fit(RING).communities_) <= 3
    with pytest.raises(InputError, match="cannot change"):
        model.set_params(k=4).partial_fit(RECORDS)


def test_results_need_a_fit():
    fitted = Clago().fit(RING)
    check_is_fitted(fitted)
    model = clone(fitted)
    with pytest.raises(InputError):
        model.partial_fit([(1, 2)])
    with pytest.raises(exceptions.NotFittedError):
        check_is_fitted(model)
    assert not hasattr(model, "labels_")
    with pytest.raises(ClagoError, match="call fit or partial_fit"):
        model.place([1])


def test_a_pipeline_clusters_points():
    points = np.random.default_rng(0).normal(size=(60, 8)) + np.repeat([0, 20, 40], 20)[:, None]
    pipeline = make_pipeline(KNeighborsTransformer(n_neighbors=12, mode="connectivity"), Clago())
    labels = pipeline.set_params(clago__disjoint=True).fit_predict(points)
    assert sorted(labels.reshape(3, 20).tolist()) == [[0] * 20, [1] * 20, [2] * 20]
    assert is_clusterer(pipeline[-1])
    check_is_fitted(pipeline)


@pytest.mark.parametrize("settings", [(None, "fast"), (9, "fast"), (9, "paper")])
@pytest.mark.parametrize("fitted", [False, True])
def test_a_pickle_goes_on_as_the_original_does(settings, fitted):
    original, copy = (Clago(*settings).fit(RING) if fitted else Clago(*settings) for _ in "ab")
    for records in (RECORDS[:20], [("new", [1, 2, "named"])], RECORDS[20:]):
        original.partial_fit(records)
        copy = pickle.loads(pickle.dumps(copy)).partial_fit(records)
        assert copy.place([1, 2])  # nor does reading change what follows
    assert copy.to_node_attributes() == original.to_node_attributes()
    assert len(pickle.dumps(copy)) < 100_000


@pytest.mark.parametrize("library", ["pandas", "polars"])
@pytest.mark.parametrize("name", [int, str, lambda node: (node, "x")])
def test_a_frame_has_a_row_for_each_membership(library, name):
    graph = nx.relabel_nodes(nx.union(nx.windmill_graph(2, 8), nx.empty_graph([99])), name)
    frame = Clago().fit(graph).to_frame(library)
    rows = list(zip(*(frame[column].to_list() for column in frame.columns), strict=True))
    assert list(frame.columns) == ["node", "community", "gamma"] and len(rows) == 17
    assert rows[:2] == [(name(0), 0, 0.5), (name(0), 1, 0.5)]
    assert rows[-1] == (name(99), -1, 0)


@pytest.mark.filterwarnings("ignore:invalid escape sequence")  # in the docstrings of cdlib
def test_cdlib_scores_the_result():
    model = Clago().fit(RING)
    clustering = model.to_cdlib(RING)
    assert sorted(clustering.communities) == sorted(model.communities_)
    modularity = nx.community.modularity(RING, model.communities_)
    assert clustering.newman_girvan_modularity().score == pytest.approx(modularity)
    assert '"CLAGO"' in clustering.to_json()


@pytest.mark.parametrize("settings", [(None, "fast"), (40, "paper")])
def test_held_out_nodes_land_in_their_planted_communities(planted, settings):
    matrix, truth = planted
    model = Clago(*settings).fit(matrix[:KEPT, :KEPT])
    before = model.to_node_attributes()
    planted_as = (model.memberships_.T @ truth[:KEPT]).toarray().argmax(axis=1)
    exact = [
        set(planted_as[list(model.place(matrix[[node]].indices))]) == set(truth[[node]].indices)
        for node in range(KEPT, 1000)
    ]
    assert np.mean(exact) >= 0.95
    assert model.to_node_attributes() == before
    untouched = Clago(*settings).fit(matrix[:KEPT, :KEPT])
    record = [(KEPT, matrix[[KEPT]].indices)]
    assert (
        model.partial_fit(record).memberships_ != untouched.partial_fit(record).memberships_
    ).nnz == 0


def test_overlap_needs_more_than_a_stray_edge():
    model = Clago().fit(RING)
    first, second = model.labels_[[0, 8]]
    assert model.place([2, 3, 4, 10]) == model.place([2, 3, 2, "unknown"]) == {first: 1.0}
    both = [*range(8), *range(8, 15)]
    assert list(model.place(both)) == [first, second]
    assert model.place(both)[first] == pytest.approx(8 / 15)
    assert model.place([2, 10], [0.1, 3]) == {second: 1.0}
    assert model.place([]) == model.place(["unknown"]) == model.place([2], [0]) == {}
    assert Clago(disjoint=True).fit(RING).place(both) == {first: 1.0}
    assert list(Clago(alpha=0.95).fit(RING).place(both)) == [first]
    for bad in (("2",), ([2, 3], [1]), ([2], [-1])):
        with pytest.raises(InputError):
            model.place(*bad)


@pytest.mark.parametrize("settings", [(None, "fast"), (40, "fast"), (40, "paper")])
def test_records_after_a_fit_keep_its_quality(planted, settings):
    matrix, truth = planted
    model = Clago(*settings).fit(matrix[:KEPT, :KEPT])
    fitted = compare(model.memberships_, truth[:KEPT])["enmi"]
    for nodes in (range(KEPT, 1000), range(1000)):
        model.partial_fit((node, matrix[[node]].indices) for node in nodes)
    assert compare(model.memberships_, truth[model.nodes_])["enmi"] >= fitted - 0.03


def test_records_after_a_refinement_change_only_their_own_nodes():
    model = Clago().fit(RING)
    before, newcomers = cover(model), frozenset(range(100, 108))
    clique = [(node, [*newcomers - {node}, *[5] * (node == 100)]) for node in sorted(newcomers)]
    assert cover(model.partial_fit(clique)) == before | {newcomers}
    model.partial_fit([(2, [10, 11, 12, 12, 2])])
    assert model.labels_[2] == model.labels_[10] == 0
    assert model.place([10, 11]) == {0: 1.0}
    assert model.summary_["dropped"] == {"self_loops": 1, "repeats": 1}
    assert len(Clago(6).fit(RING).partial_fit(clique).communities_) == 6


def test_the_manual_runs(tmp_path, monkeypatch):
    page = (ROOT / "docs/python.md").read_text()
    monkeypatch.chdir(tmp_path)
    printf, *commands = map(shlex.split, re.search(r"```sh\n(.*?)```", page, re.S)[1].splitlines())
    Path(printf[-1]).write_text(printf[1].replace(r"\n", "\n"))
    for command in commands:
        clago(*command[1:])
    examples = doctest.DocTestParser().get_doctest(page, {}, "python.md", None, 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted and not failed
