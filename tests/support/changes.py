"""Changes to a fitted graph that live clustering must notice, and others that it must not."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from clago_stream.evaluate.measures import compare
from clago_stream.live.tracker import Tracker
from clago_stream.live.windows import ON_DEMAND
from clago_stream.model.threads import Threads
from clago_stream.records.edits import ADD, REMOVE, Edits
from clago_stream.settings import LiveSettings


def edges_of(graph):
    sources = np.repeat(np.arange(graph.node_count), np.diff(graph.starts))
    return np.column_stack([sources, graph.neighbours])[sources < graph.neighbours]


class Changing:
    """A tracker that starts from a fit. Its nodes' ids are their rows."""

    def __init__(self, graph, memberships, seed=0, threads=1):
        graph = replace(graph, ids=np.arange(graph.node_count))
        self.graph, self.start, self.random = graph, memberships, np.random.default_rng(seed)
        self.tracker = Tracker(LiveSettings(settle_every=ON_DEMAND), Threads(threads))
        self.tracker.start(graph, memberships)
        self.edges = edges_of(graph)
        self.new_id = graph.node_count

    def update(self, *changes):
        """Each change is a kind and its pairs of ids."""
        for kind, pairs in changes:
            self.tracker.apply(Edits.of_edges(kind, np.array(pairs, np.int64).reshape(-1, 2)))
        return self.tracker.settle()

    def some_edges(self, count):
        return self.random.choice(self.edges, count, replace=False)

    def grow_clique(self, size, new):
        """An edge at a time. Return whether it ends as a community, which an event told of."""
        if new:
            members = self.new_id + np.arange(size)
            pairs = [
                (node, other) for node in members for other in self.random.choice(self.graph.ids, 3)
            ]
        else:
            degrees = np.diff(self.graph.starts)
            members, pairs = (
                self.random.choice(self.graph.ids[degrees <= np.median(degrees)], size, False),
                [],
            )
        pairs = self.random.permutation([*pairs, *combinations(members, 2)])
        told = {
            each
            for pair in pairs
            for event in self.update((ADD, pair)).events
            for each in event["to"]
        }
        ids, gamma, communities = self.tracker.memberships()
        common = gamma[np.isin(ids, members)].sign().sum(axis=0)
        likeness = common / (gamma.sign().sum(axis=0) + size - common)
        return likeness.max() >= 0.7 and communities[likeness.argmax()] in told

    def toggle(self, times):
        """Remove and restore single edges. Return the lowest ONMI to the start, of every 20th."""
        lowest = 1.0
        for count in range(1, times + 1):
            edge = self.some_edges(1)
            self.update((REMOVE, edge)), self.update((ADD, edge))
            if not count % 20:
                ids, gamma, _ = self.tracker.memberships()
                lowest = min(lowest, compare(gamma[np.argsort(ids)], self.start)["onmi"])
        return lowest

    def cancel_out(self, part):
        """Return how many nodes and events are published for an update that changes nothing."""
        edges = self.some_edges(round(part * len(self.edges)))
        update = self.update((REMOVE, edges), (ADD, edges))
        return len(update.changed.ids) + len(update.removed) + len(update.events)

    def add_spammer(self, edges):
        """Return how many other nodes move."""
        targets = self.random.choice(self.graph.ids, edges, replace=False)
        return len(self.update((ADD, [(self.new_id, each) for each in targets])).changed.ids) - 1
