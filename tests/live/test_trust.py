"""On a noisy graph with hubs, live clustering notices new groups and ignores mere noise."""

import numpy as np
import pytest

from clago_stream.evaluate.lfr import LfrSettings, generate_lfr
from clago_stream.evaluate.measures import compare
from clago_stream.fit.fitting import fit_graph
from clago_stream.live.tracker import Tracker
from clago_stream.model.threads import Threads
from clago_stream.records.edits import ADD, REMOVE, Edits
from clago_stream.settings import FitSettings, LiveSettings
from tests.support.changes import Changing, edges_of


@pytest.fixture(scope="module")
def fitted():
    graph, _ = generate_lfr(LfrSettings(1500, 8, 100, 40, 300, mixing=0.4, overlap=0.1))
    return graph, fit_graph(graph, FitSettings()).memberships


@pytest.mark.parametrize("new", [False, True], ids=["old nodes", "new nodes"])
@pytest.mark.parametrize("size", [10, 20])
def test_a_clique_that_grows_edge_by_edge_is_found_and_told_of(fitted, size, new):
    assert Changing(*fitted).grow_clique(size, new)


def test_toggled_edges_leave_the_communities_as_they_were(fitted):
    assert Changing(*fitted).toggle(600) >= 0.9


def test_an_update_that_changes_nothing_publishes_nothing(fitted):
    assert Changing(*fitted).cancel_out(0.05) == 0


def test_an_account_with_random_edges_moves_few_others(fitted):
    assert Changing(*fitted).add_spammer(500) < 25


def test_edits_that_only_keep_the_degrees_are_not_taken_for_no_change(fitted):
    changing, (graph, shares) = Changing(*fitted), fitted
    homes, degrees = shares.argmax(axis=1), np.diff(graph.starts)
    node = int(np.flatnonzero(degrees == 8)[0])
    before = graph.neighbours[graph.starts[node] : graph.starts[node + 1]]
    elsewhere = np.bincount(homes[~np.isin(homes, homes[[node, *before]])]).argmax()
    after = np.flatnonzero(homes == elsewhere)[:8]
    update = changing.update(
        (REMOVE, [(node, each) for each in before]), (ADD, [(node, each) for each in after])
    )
    assert node in update.changed.ids


def test_a_backlog_of_single_edges_ends_in_the_planted_communities_alone():
    graph, truth = generate_lfr(LfrSettings(4000, 40, 80, 100, 250, mixing=0, overlap=0.5))
    tracker, edges = Tracker(LiveSettings(), Threads(1)), edges_of(graph)
    tracker.apply(Edits.of_edges(ADD, np.random.default_rng(0).permutation(edges)))
    tracker.settle()
    ids, gamma, _ = tracker.memberships()
    assert gamma.shape[1] == truth.shape[1]
    assert compare(gamma[np.argsort(ids)], truth)["enmi"] >= 0.99
