"""A planted graph whose edges follow when its memberships are changed."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from clago_stream.graph.graph import Graph
from clago_stream.model.arrays import sums_by
from clago_stream.model.batch import Offsets
from clago_stream.model.gamma import strongest

OUTSIDE = -1  # the label of the seat that holds a node's edges to other communities

_ROUNDS = 8  # of matching; each leaves only the stubs that clashed, and those wait for a later step

Mask = NDArray[np.bool_]


class Seating:
    """A seat is one node's place in one community. An edge joins two seats with the same label.

    A seat keeps its number of edges wherever it goes, so degrees and mixing last.
    """

    def __init__(self, graph: Graph, truth: sp.csr_array, rng: np.random.Generator) -> None:
        self.node_count, self._rng = graph.node_count, rng
        everyone = np.arange(graph.node_count)
        self.nodes = np.append(everyone, np.repeat(everyone, np.diff(truth.indptr)))
        self.labels = np.append(np.full(len(everyone), OUTSIDE), truth.indices)
        sources = np.repeat(everyone, np.diff(graph.starts))
        ends = np.column_stack([sources, graph.neighbours])[sources < graph.neighbours]
        shared = self._shared(ends).astype(np.float64)
        shared.data = 1 + rng.random(shared.nnz)
        labels = np.where(np.diff(shared.indptr) > 0, strongest(shared), OUTSIDE)
        places = self.labels * self.node_count + self.nodes
        order = np.argsort(places)
        wanted = labels[:, None].astype(np.int64) * self.node_count + ends
        self.edges: Offsets = order[np.searchsorted(places[order], wanted)]
        self._degrees = self._held()

    def cover(self) -> sp.csr_array:
        """Nodes by labels, 0 or 1."""
        cells = self.nodes[self.node_count :], self.labels[self.node_count :]
        return sp.csr_array((np.ones(len(cells[0]), np.int32), cells))

    def keys(self, edges: Offsets) -> Offsets:
        first, second = self.nodes[edges.T]
        return np.asarray(np.minimum(first, second) * self.node_count + np.maximum(first, second))

    def rewire(self, moved: Mask) -> None:
        """Give new edges to the seats that have new labels, and to their old neighbours."""
        if not moved.any():
            return
        self.edges = self.edges[~moved[self.edges].any(axis=1) & self._allowed(self.edges)]
        self._make_room(moved)
        taken = np.sort(self.keys(self.edges))
        for _ in range(_ROUNDS):
            stubs = self._rng.permutation(np.repeat(np.arange(len(self.nodes)), self._lacking()))
            stubs = stubs[np.argsort(self.labels[stubs], kind="stable")]
            pairs = stubs[: len(stubs) // 2 * 2].reshape(-1, 2)
            first, second = pairs.T
            pairs = pairs[(self.labels[first] == self.labels[second]) & (first != second)]
            pairs = pairs[self._allowed(pairs)]
            keys, firsts = np.unique(self.keys(pairs), return_index=True)
            places = np.searchsorted(taken, keys)
            new = np.append(taken, -1)[places] != keys
            self.edges = np.concatenate([self.edges, pairs[firsts[new]]])
            taken = np.insert(taken, places[new], keys[new])

    def _held(self) -> Offsets:
        return np.bincount(self.edges.ravel(), minlength=len(self.nodes))

    def _lacking(self) -> Offsets:
        return self._degrees - self._held()

    def _shared(self, ends: Offsets) -> sp.csr_array:
        cover = self.cover()
        return cover[ends[:, 0]].multiply(cover[ends[:, 1]])

    def _allowed(self, edges: Offsets) -> Mask:
        """An outside edge may not join nodes that share a community."""
        allowed: Mask = self.labels[edges[:, 0]] != OUTSIDE
        allowed[~allowed] = np.diff(self._shared(self.nodes[edges[~allowed]]).indptr) == 0
        return allowed

    def _make_room(self, moved: Mask) -> None:
        """Cut old edges until newcomers meet old members as often as chance would have it.

        Otherwise newcomers would find only each other, and form a community of their own.
        """
        groups = (self.labels - OUTSIDE).astype(np.int32)
        new, old, free = (
            sums_by(groups, stubs.astype(np.float64), int(groups.max()) + 1)
            for stubs in (self._degrees * moved, self._degrees * ~moved, self._lacking() * ~moved)
        )
        chance = (new * old / np.maximum(new + old, 1) - free) / np.maximum(old - free, 1)
        cut = self._rng.random(len(self.edges)) < chance[groups[self.edges[:, 0]]]
        self.edges = self.edges[~cut]
