"""The refinement's step for single records, against a finished fit whose edges are gone."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from clago_stream.model.arrays import sums_by, with_room
from clago_stream.model.batch import Batch, Indices, Weights
from clago_stream.model.intrinsics import LANES
from clago_stream.model.refine.census import Census, take_census
from clago_stream.model.refine.cover import (
    FREE,
    Cover,
    count_in,
    fit_count_costs,
    no_changes,
    recount,
)
from clago_stream.model.refine.move import Votes
from clago_stream.model.refine.neighbours import Neighbourhood
from clago_stream.model.refine.objective import Prices, Tally
from clago_stream.model.refine.overlap import Offers, choose_memberships

# A newcomer founds a community unless this part of its weight leads to nodes that have one.
# Even in a noisy graph a member has more of its edges inside; a few stray edges stay below it.
ATTACHED = 1 / 4


class Terms(NamedTuple):
    """What a refinement ended with, and its limits."""

    prices: Prices
    most_memberships: int
    most_communities: int


class Placer:
    """Memberships in rows, with the sums by community that price a place in them."""

    def __init__(self, memberships: sp.csr_array, degrees: Weights, terms: Terms) -> None:
        self.terms = terms
        self.node_count, community_count = memberships.shape
        lengths = np.diff(memberships.indptr).astype(np.int32)
        nodes = np.repeat(np.arange(self.node_count), lengths)
        slots = np.arange(memberships.nnz) - memberships.indptr[nodes]
        width = -(-terms.most_memberships // LANES) * LANES
        rows = np.full((self.node_count, width), FREE, np.int32)
        self._gamma = np.zeros(rows.shape)
        rows[nodes, slots], self._gamma[nodes, slots] = memberships.indices, memberships.data

        costs, flags = np.zeros(terms.most_memberships + 1), np.zeros(0, np.uint8)
        cover = Cover(rows, degrees.copy(), Tally(*np.zeros((3, 0))), flags, costs)
        self._cover = recount(cover, community_count)
        fit_count_costs(self._cover, lengths)
        explained = memberships.data * degrees[nodes] * (1 - terms.prices.noise) / 2
        self._cover.tally.inside[:] = sums_by(memberships.indices, explained, community_count)

    @property
    def degrees(self) -> Weights:
        return self._cover.degrees[: self.node_count]

    def memberships(self) -> sp.csr_array:
        rows = self._cover.rows[: self.node_count]
        nodes, slots = np.nonzero(rows != FREE)
        shape = (self.node_count, len(self._cover.tally.sizes))
        return sp.csr_array((self._gamma[nodes, slots], (nodes, rows[nodes, slots])), shape=shape)

    def choose(self, neighbours: Indices, weights: Weights) -> tuple[Indices, Weights]:
        """The communities of a node with these edges, and its gamma in each. Nothing changes."""
        # A cover of just this neighbourhood: the node is last, and the sums are the whole fit's.
        degree, width = len(neighbours), self._cover.rows.shape[1]
        rows = np.full((degree + 1, width), FREE, np.int32)
        rows[:degree] = self._cover.rows[neighbours]
        if not (rows != FREE).any():
            return np.zeros(0, np.int32), np.zeros(0)
        cover = self._cover._replace(rows=rows, degrees=np.full(degree + 1, weights.sum()))
        node, others = np.array([degree], np.int32), np.arange(degree, dtype=np.int32)
        batch, prices = Batch(node, np.array([0, degree]), others, weights), self.terms.prices

        room, picks = len(cover.tally.sizes) + 2, 2 * width
        votes = Votes(np.zeros(room), np.zeros(room, np.int32))
        neighbourhood = Neighbourhood.with_room(degree, width, picks, np.zeros(room, np.int32))
        scratch, changes = (votes, neighbourhood, Offers.with_room(picks)), no_changes(1, width)
        if choose_memberships(cover, prices, batch, scratch, changes, False):
            rows[degree] = changes.rows[0]
        chosen, census = rows[degree][rows[degree] != FREE], Census.with_room(width + 1)
        take_census(cover, prices, batch, neighbourhood, census)
        shares = census.shares[: len(chosen)].astype(np.float64)
        return chosen, shares / shares.sum()

    def absorb(self, batch: Batch, node_count: int) -> None:
        """Place each record's node in turn. Neighbours with no community join its strongest."""
        rows, degrees = (with_room(each, node_count) for each in self._cover[:2])
        rows[self.node_count : node_count] = FREE
        self._cover = self._cover._replace(rows=rows, degrees=degrees)
        self._gamma, self.node_count = with_room(self._gamma, node_count), node_count
        for record, node in enumerate(batch.nodes.tolist()):
            arcs = slice(*batch.starts[record : record + 2])
            neighbours = batch.neighbours[arcs]
            weights = batch.weights[arcs] if len(batch.weights) else np.ones(len(neighbours))
            if weights.any():
                self._apply(node, neighbours[weights > 0], weights[weights > 0])

    def _apply(self, node: int, neighbours: Indices, weights: Weights) -> None:
        cover, degree = self._cover, float(weights.sum())
        placed, count = cover.rows[neighbours, 0] != FREE, len(cover.tally.sizes)
        is_stranger = not cover.degrees[node] and weights[placed].sum() < ATTACHED * degree
        if is_stranger and count < self.terms.most_communities:
            tally = Tally(*(np.append(sums, 0.0) for sums in cover.tally))
            self._cover = cover._replace(tally=tally)
            chosen, gamma = np.array([count], np.int32), np.ones(1)
        else:
            chosen, gamma = self.choose(neighbours, weights)
        if len(chosen):
            self._seat(np.array([node], np.int32), chosen, gamma, degree)
        strongest = cover.rows[node, [self._gamma[node].argmax()]]
        if strongest[0] != FREE and not placed.all():
            self._seat(neighbours[~placed], strongest, np.ones(1), None)

    def _seat(self, nodes: Indices, chosen: Indices, gamma: Weights, degree: float | None) -> None:
        """A degree of None is for nodes that are only named, whose own record is yet to come."""
        cover = self._cover
        count_in(cover, nodes, -1.0)
        cover.rows[nodes], self._gamma[nodes] = FREE, 0
        cover.rows[nodes, : len(chosen)], self._gamma[nodes, : len(chosen)] = chosen, gamma
        if degree is not None:
            prices = self.terms.prices
            total = prices.total + degree - float(cover.degrees[nodes].sum())
            self.terms = self.terms._replace(prices=prices._replace(total=total))
            cover.degrees[nodes] = degree
        count_in(cover, nodes, 1.0)
