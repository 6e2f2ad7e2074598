"""A planted graph whose edges follow when its memberships are changed."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from clago_stream.graph.graph import Graph
from clago_stream.model.batch import Indices, Offsets, Weights
from clago_stream.model.gamma import strongest

OUTSIDE = -1  # the label of the seat that holds a node's edges to other communities

_ROUNDS = 4  # of each kind of matching; stubs that still clash wait for a later step
_SPARE = 1.25  # old stubs freed for each that newcomers need, since the cutting is random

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
        groups = (self.labels - OUTSIDE).astype(np.int32)
        new, old = (np.bincount(groups, self._degrees * each) for each in (moved, ~moved))
        # Newcomers hold half of the free stubs. Matched at random, they would form a clique.
        to_old = old / np.maximum(new + old, 1)
        self._free(groups, ~moved, _SPARE * new * to_old)
        self._taken = np.sort(self.keys(self.edges))
        among_new = self._rng.binomial(self._degrees, 1 - to_old[groups])
        for _ in range(_ROUNDS):
            lacking = self._lacking()
            seekers = self._stubs(moved * np.maximum(lacking - among_new, 0))
            hosts = self._stubs(~moved * lacking)
            _, left, right = np.intersect1d(self._ranks(seekers), self._ranks(hosts), True, True)
            self._join(np.column_stack([seekers[left], hosts[right]]))
        for allowed in [moved] * _ROUNDS + [np.ones_like(moved)] * _ROUNDS:
            stubs = self._stubs(allowed * self._lacking())
            self._join(stubs[: len(stubs) // 2 * 2].reshape(-1, 2))

    def _stubs(self, counts: Offsets) -> Offsets:
        """Each seat that many times, by label and otherwise at random."""
        stubs = self._rng.permutation(np.repeat(np.arange(len(counts)), counts))
        return stubs[np.argsort(self.labels[stubs], kind="stable")]

    def _ranks(self, stubs: Offsets) -> Offsets:
        """One number for a stub's label and its place among that label's stubs."""
        labels = self.labels[stubs]
        return np.asarray((labels << 32) + np.arange(len(stubs)) - np.searchsorted(labels, labels))

    def _join(self, pairs: Offsets) -> None:
        """Add the pairs of seats that make new, valid edges."""
        first, second = pairs.T
        pairs = pairs[(self.labels[first] == self.labels[second]) & (first != second)]
        pairs = pairs[self._allowed(pairs)]
        keys, firsts = np.unique(self.keys(pairs), return_index=True)
        places = np.searchsorted(self._taken, keys)
        new = np.append(self._taken, -1)[places] != keys
        self.edges = np.concatenate([self.edges, pairs[firsts[new]]])
        self._taken = np.insert(self._taken, places[new], keys[new])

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
        if not allowed.all():
            allowed[~allowed] = np.diff(self._shared(self.nodes[edges[~allowed]]).indptr) == 0
        return allowed

    def _free(self, groups: Indices, old: Mask, wanted: Weights) -> None:
        """Cut edges at random until each group's old seats have about that many free stubs."""
        free, held = (np.bincount(groups, old * each) for each in (self._lacking(), self._held()))
        chance = (wanted - free) / np.maximum(held, 1)
        cut = self._rng.random(len(self.edges)) < chance[groups[self.edges[:, 0]]]
        self.edges = self.edges[~cut]
