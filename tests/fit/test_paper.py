"""The paper's published results, on the reference graphs."""

import numpy as np
import pytest

from clago_stream import Clago
from clago_stream.evaluate.measures import compare
from clago_stream.graph.read import read_graph
from clago_stream.output.files import read_communities
from tests.support.graphs import cover_matrix


def truth_for(model, graphs, name):
    return cover_matrix(read_communities(graphs / f"{name}.cmty"), model.nodes_)


@pytest.mark.parametrize(("name", "floor"), [("overlap-1k-mu0", 0.83), ("overlap-10k-mu0", 0.92)])
def test_overlapping_lfr(graphs, name, floor):
    model = Clago(150, "paper", passes=15).fit(graphs / f"lfr/{name}.edges.gz")
    assert compare(model.memberships_, truth_for(model, graphs, f"lfr/{name}"))["enmi"] >= floor


@pytest.mark.parametrize(("name", "restarts", "most"), [("polblogs", 1, 65), ("karate", 3, 1)])
def test_two_camps(graphs, name, restarts, most):
    model = Clago(2, "paper", disjoint=True, restarts=restarts)
    model.fit(graphs / f"real/{name}.edges.gz")
    wrong = np.sum(model.labels_ != truth_for(model, graphs, f"real/{name}").argmax(axis=1))
    assert min(wrong, len(model.nodes_) - wrong) <= most


@pytest.mark.parametrize("method", ["paper", "fast"])
def test_the_parameters_alone_give_the_communities(graphs, method):
    graph = read_graph(graphs / "lfr/overlap-10k-mu0.edges.gz")
    lists = np.split(graph.ids[graph.neighbours], graph.starts[1:-1])
    model, random = Clago(150, method, min_size=20), np.random.default_rng(0)
    for _ in range(5):
        model.partial_fit((graph.ids[x], lists[x]) for x in random.permutation(len(lists)))
    truth = truth_for(model, graphs, "lfr/overlap-10k-mu0")
    assert compare(model.memberships_, truth)["enmi"] >= 0.92
