"""The changing graph against a plain dictionary, and the tracker's repeatability."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st

from clago_stream.live.tracker import Tracker
from clago_stream.model.threads import Threads
from clago_stream.records.edits import ADD, DROP, REMOVE, REPLACE, Edits
from clago_stream.settings import LiveSettings

NODES = st.one_of(st.integers(0, 11), st.sampled_from(["a", "b", "007"]))
ARCS = st.tuples(NODES, st.sampled_from([1.0, 1.0, 1.0, 2.5, 0.0]))
EDITS = st.one_of(
    st.tuples(st.just(REPLACE), NODES, st.lists(ARCS, max_size=9)),
    st.tuples(st.sampled_from([ADD, ADD, REMOVE]), NODES, st.lists(ARCS, min_size=1, max_size=1)),
    st.tuples(st.just(DROP), NODES, st.just([])),
)


def edits_of(edits, first_time=0):
    ids = [each for _, node, arcs in edits for each in (node, *(arc[0] for arc in arcs))]
    return Edits(
        np.array([edit[0] for edit in edits], np.uint8),
        np.array([len(edit[2]) for edit in edits], np.int64),
        np.array(ids, object),
        np.array([weight for edit in edits for _, weight in edit[2]], float),
        np.arange(first_time, first_time + len(edits), dtype=float),
    )


def plainly(edits, window):
    nodes, edges = set(), {}
    for time, (kind, node, arcs) in enumerate(edits):
        if kind in (REPLACE, DROP):
            edges = {ends: edge for ends, edge in edges.items() if node not in ends}
            nodes = nodes | {node} if kind == REPLACE else nodes - {node}
        for neighbour, weight in dict(reversed(arcs)).items():
            edges.pop(frozenset((node, neighbour)), None)
            if weight and kind != REMOVE:
                nodes |= {node, neighbour}
                if node != neighbour:
                    edges[frozenset((node, neighbour))] = (weight, time)
    if window:
        edges = {ends: edge for ends, edge in edges.items() if edge[1] >= len(edits) - 1 - window}
        nodes = set().union(*edges)
    return nodes, {ends: weight for ends, (weight, _) in edges.items()}


def held_edges(tracker):
    graph, ids = tracker.graph.adjacency(), tracker.graph.table.ids().tolist()
    arcs = [
        (frozenset((ids[node], ids[graph.neighbours[arc]])), arc)
        for node in graph.nodes
        for arc in range(graph.firsts[node], graph.ends[node])
    ]
    edges = {(ends, graph.weights[arc] if len(graph.weights) else 1.0) for ends, arc in arcs}
    assert len(arcs) == 2 * len(edges) == 2 * tracker.figures()["edges"]
    return dict(edges)


def rows_of(memberships):
    ids, gamma, communities = memberships
    members = np.split(communities[gamma.indices], gamma.indptr[1:])
    return {node: row.tolist() for node, row in zip(ids.tolist(), members, strict=False)}


def told(updates):
    return [
        (rows_of(each.changed), each.changed.gamma.data.tolist(), each.removed.tolist(), each[2:])
        for each in updates
    ]


@examples(max_examples=40)
@given(st.lists(EDITS, min_size=8, max_size=40), st.sampled_from([None, 6]), st.integers(1, 12))
def test_the_graph_and_the_published_memberships_follow_the_edits(edits, window, every):
    tracker = Tracker(LiveSettings(window=window, settle_every=every), Threads(1))
    published, alive, used = {}, set(), set()
    for update in [*tracker.apply(edits_of(edits)), tracker.settle()]:
        published |= rows_of(update.changed)
        for node in update.removed.tolist():
            del published[node]
        sources, targets = (
            {each for event in update.events for each in event[side]} for side in ("from", "to")
        )
        assert sources <= alive and not (targets - alive) & used
        alive, used = alive - sources | targets, used | targets
        assert alive == set().union(*published.values())
    nodes, edges = plainly(edits, window)
    assert held_edges(tracker) == edges
    assert published == rows_of(tracker.memberships())
    assert published.keys() == nodes
    assert {node for node, row in published.items() if row} == set().union(*edges)


def churning_edits(count):
    """Groups of ten that slide through the ids, so that nodes and communities come and go."""
    random = np.random.default_rng(0)
    for step in range(count):
        low = step // 6
        node = low + int(random.integers(80))
        others = [(node // 10 * 10 + each, 1.0) for each in random.choice(10, 6).tolist()]
        yield [
            (REPLACE, node, others),
            (ADD, node, [(others[0][0], 2.0 if step > count / 2 else 1.0)]),
            (REMOVE, node, others[:1]),
            (DROP, max(0, low - int(random.integers(12))), []),
        ][random.choice(4, p=[0.4, 0.1, 0.1, 0.4])]


@pytest.mark.parametrize("chosen", [{}, {"window": 150}, {"settle_every": 50}])
def test_neither_batches_nor_restoring_change_the_updates(chosen):
    edits, settings = list(churning_edits(400)), LiveSettings(**chosen)
    whole = Tracker(settings, Threads(1))
    expected = told([*whole.apply(edits_of(edits)), whole.settle()])
    tracker, updates = Tracker(settings, Threads(1)), []
    for first in range(0, len(edits), 37):
        updates += tracker.apply(edits_of(edits[first : first + 37], first))
        tracker = Tracker.from_arrays(settings, Threads(1), tracker.to_arrays())
    assert told([*updates, tracker.settle()]) == expected
    assert tracker.graph.counts() == whole.graph.counts()
    assert len(expected) > 5


def test_removed_nodes_and_ended_communities_are_forgotten():
    tracker = Tracker(LiveSettings(window=300, settle_every=300), Threads(1))
    edits = list(churning_edits(6000))
    tracker.apply(edits_of(edits))
    assert tracker.next_id > 90
    assert len(tracker.graph.table) < 200 < len({node for _, node, _ in edits}) / 4
    assert len(tracker.graph.adjacency().neighbours) < 10 * tracker.graph.arcs


def test_unknown_removals_are_counted():
    tracker = Tracker(LiveSettings(), Threads(1))
    edits = [(REPLACE, 1, [(1, 1), (2, 1), (2, 1)]), (REMOVE, 1, [(3, 1)]), (DROP, 3, [])]
    tracker.apply(edits_of(edits))
    assert rows_of(tracker.settle().changed) == {1: [0], 2: [0]}
    assert set(tracker.graph.counts().values()) == {1}
