"""Passes over records in memory, on any number of threads with the same result."""

from functools import partial
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from clago_stream.model.adjacency import Adjacency, take
from clago_stream.model.arrays import first_rows, grouped
from clago_stream.model.batch import Batch, Indices
from clago_stream.model.refine.census import Census, take_census
from clago_stream.model.refine.cover import FREE, Changes, Cover, commit, find_due, no_changes
from clago_stream.model.refine.move import RIVALS, Leaders, Votes, move_nodes
from clago_stream.model.refine.neighbours import Neighbourhood
from clago_stream.model.refine.objective import Prices
from clago_stream.model.refine.overlap import Offers, choose_memberships
from clago_stream.model.refine.ties import Ties, find_ties
from clago_stream.model.threads import Threads, cuts

# A piece is one thread's work at a time: about a millisecond, and its copy stays in the cache.
ARCS_A_PIECE = 2**17
# The pieces of a round all see the rows as they were before it, so their order cannot matter.
ROUNDS = 12
_ARCS_A_RECORD = 16  # a record costs as much as that many of its arcs
_GOLDEN_RATIO = (1 + 5**0.5) / 2  # its multiples spread evenly


class Records(Protocol):
    """A graph that can be passed over, wherever it is kept."""

    def shuffle(self, seed: int) -> None:
        """Choose the order of the sweeps that follow."""

    def sweep(self, cover: Cover, prices: Prices) -> int:
        """Visit the nodes that are due, flag only those that change, and return their number."""

    def ties(self, cover: Cover) -> list[Ties]:
        """Weigh the arcs inside and between the communities of a partition."""

    def census(self, cover: Cover, prices: Prices) -> Census:
        """Share each node's edges out among its memberships."""

    def sample(self, part: float) -> list[Batch]:
        """The records of about this part of the nodes, the same wherever they are kept."""


class Passes:
    """`Records` in memory."""

    def __init__(self, records: Adjacency, threads: Threads, rounds: int = ROUNDS) -> None:
        self._records, self._threads, self._round_count = records, threads, rounds
        self._lengths = records.ends - records.firsts
        self._arcs = int(self._lengths.sum())
        # With too little to share out, one thread applies each change at once.
        self._at_once = self._arcs < rounds * ARCS_A_PIECE // 4
        self._longest = int(self._lengths.max(initial=0))
        self._in_order = self._pieces(np.arange(len(self._lengths), dtype=np.int32))
        self._rounds = [self._in_order]

    def shuffle(self, seed: int) -> None:
        random = np.random.default_rng(seed)
        if self._at_once:
            self._rounds = [[random.permutation(len(self._lengths)).astype(np.int32)]]
        else:
            turns = random.integers(0, self._round_count, len(self._lengths), np.int32)
            bounds, order = grouped(turns, self._round_count)
            self._rounds = self._threads.map(self._pieces, np.split(order, bounds[1:-1]))

    def _pieces(self, records: Indices) -> list[Indices]:
        """Of equal work, and as many for each thread."""
        if self._at_once or not len(records):
            return [records]
        loads, threads = np.cumsum(self._lengths[records] + _ARCS_A_RECORD), self._threads.count
        count = threads * -(-int(loads[-1]) // (threads * ARCS_A_PIECE))
        pieces = np.split(records, np.searchsorted(loads, np.arange(1, count) * loads[-1] // count))
        return [piece for piece in pieces if len(piece)]

    def _neighbourhood(self, cover: Cover, picks: int) -> Neighbourhood:
        line_of = self._threads.zeros("line_of", len(cover.tally.volumes), np.int32)
        return Neighbourhood.with_room(self._longest, cover.rows.shape[1], picks, line_of)

    def _visit(self, cover: Cover, prices: Prices, at_once: bool, records: Indices) -> Changes:
        batch = take(self._records, records)
        votes, width = Votes.of(self._threads, len(cover.tally.sizes)), cover.rows.shape[1]
        changes = no_changes(len(batch.nodes), width)
        if width == 1:
            rivals = Leaders.with_room(RIVALS)
            count = move_nodes(cover, prices, batch, (votes, rivals), changes, at_once)
        else:
            picks = 2 * width
            offers = Offers.with_room(picks)
            scratch = (votes, self._neighbourhood(cover, picks), offers)
            count = choose_memberships(cover, prices, batch, scratch, changes, at_once)
        return first_rows(changes, count)

    def due(self, cover: Cover) -> NDArray[np.bool_]:
        """Which records the next sweep should visit."""
        due = np.empty(len(self._lengths), np.bool_)
        spans = [(int(piece[0]), int(piece[-1]) + 1) for piece in self._in_order if len(piece)]
        self._threads.map(lambda span: find_due(cover, self._records, *span, due), spans)
        return due

    def visit(self, cover: Cover, prices: Prices, due: NDArray[np.bool_]) -> int:
        """Apply the step to the marked records, and return how many changed."""

        def step(records: Indices) -> Changes:
            return self._visit(cover, prices, self._at_once, records.compress(due.take(records)))

        changed = 0
        for pieces in self._rounds:
            for changes in self._threads.map(step, pieces):
                changed += len(changes.nodes)
                if not self._at_once:
                    commit(cover, changes)
        return changed

    def propose(self, cover: Cover, prices: Prices) -> list[Changes]:
        """What the step would change for each record, with the cover left as it is."""
        return self._threads.map(partial(self._visit, cover, prices, False), self._in_order)

    def sweep(self, cover: Cover, prices: Prices) -> int:
        due = self.due(cover)
        cover.flags[:] = 0
        return self.visit(cover, prices, due)

    def ties(self, cover: Cover) -> list[Ties]:
        labels = cover.rows[self._records.nodes, 0] + 1
        bounds, order = grouped(labels, len(cover.tally.volumes) + 1)
        loads = np.append(0, np.cumsum(np.bincount(labels, self._lengths, len(bounds) - 1)))

        def find(records: Indices) -> Ties:
            batch = take(self._records, records)
            ties = Ties.with_room(len(records), len(batch.neighbours))
            count = find_ties(
                cover.rows, batch, Votes.of(self._threads, len(cover.tally.sizes)), ties
            )
            return first_rows(ties, count)

        return self._threads.map(find, np.split(order, bounds[cuts(loads, ARCS_A_PIECE)[1:-1]]))

    def census(self, cover: Cover, prices: Prices) -> Census:
        def count(records: Indices) -> int:
            rows = cover.rows.take(self._records.nodes.take(records), axis=0)
            return len(records) + int(np.count_nonzero(rows != FREE))

        def fill(place: int) -> None:
            part = Census._make(each[starts[place] : starts[place + 1]] for each in census)
            neighbourhood = self._neighbourhood(cover, cover.rows.shape[1])
            take_census(
                cover, prices, take(self._records, self._in_order[place]), neighbourhood, part
            )

        starts = np.cumsum([0, *self._threads.map(count, self._in_order)])
        census = Census.with_room(starts[-1])
        self._threads.map(fill, range(len(self._in_order)))
        return census

    def sample(self, part: float) -> list[Batch]:
        draws = self._records.nodes * _GOLDEN_RATIO % 1
        return [take(self._records, np.flatnonzero(draws < part).astype(np.int32))]
