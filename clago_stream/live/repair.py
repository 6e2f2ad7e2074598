"""Mending a cover around a change: the batch search's own steps, on a few nodes at a time."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from clago_stream.live.dense_groups import Scratch, dense_groups
from clago_stream.live.weighing import opened
from clago_stream.model import gamma
from clago_stream.model.adjacency import Adjacency, degrees, take
from clago_stream.model.batch import Batch, Indices, Weights
from clago_stream.model.refine import regroup
from clago_stream.model.refine.census import Census
from clago_stream.model.refine.cover import (
    CHANGED,
    FREE,
    STIRRED,
    Cover,
    count_in,
    members_of,
    row_lengths,
    rows_of,
    with_labels,
)
from clago_stream.model.refine.fit import Refinement
from clago_stream.model.refine.objective import TOY_NODES, Prices, worths
from clago_stream.model.refine.passes import Passes
from clago_stream.model.refine.search import Found, Search
from clago_stream.model.threads import Threads
from clago_stream.model.weight_scale import FLAT, RAW, WeightScale
from clago_stream.settings import MAX_COMMUNITIES, ModelSettings, SearchSettings

Mask = NDArray[np.bool_]

MOST_SWEEPS = 8  # a guard: the frontier is empty after two or three
MOST_ROUNDS = 6  # of merges and splits; each at least halves the pieces of a newborn community

# A node is loose if this many standard deviations more of its edges are unexplained than noise
# would leave. About one in forty is so by chance: too few to link up.
LOOSE_DEVIATIONS = 2.0
LEAST_LOOSE_EDGES = 2.0  # with fewer, a node closes no cycle and cannot pay for its name


def where(mask: NDArray[np.generic]) -> Indices:
    return np.flatnonzero(mask.astype(np.bool_, copy=False)).astype(np.int32)


def _induced(graph: Adjacency, nodes: Indices) -> Adjacency:
    """The edges among these sorted nodes, which are numbered from 0."""
    _, starts, neighbours, weights = take(graph, nodes)
    places = np.searchsorted(nodes, neighbours).astype(np.int32)
    inside = nodes[np.minimum(places, len(nodes) - 1)] == neighbours
    starts = np.append(0, np.cumsum(inside))[starts]
    numbers = np.arange(len(nodes), dtype=np.int32)
    weights = weights[inside] if len(weights) else weights
    return Adjacency.of(Batch(numbers, starts, places[inside], weights))


class Repair:
    """One settling. Communities keep their numbers, and new ones follow. `moved` marks new rows."""

    def __init__(
        self,
        graph: Adjacency,
        scale: WeightScale,
        cover: Cover,
        prices: Prices,
        threads: Threads,
        seed: int,
    ) -> None:
        self._graph, self.scale, self._threads = graph, scale, threads
        self._random = np.random.default_rng(seed)
        nobody = self._passes(np.zeros(0, np.int32))
        self.search = Search(nobody, threads, cover, prices, MAX_COMMUNITIES, seed)
        self.moved = np.zeros(len(cover.rows), np.bool_)

    def census(self, nodes: Indices) -> Census:
        return self._passes(nodes).census(self.search.cover, self.search.prices)

    def new_labels(self, count: int) -> Indices:
        first = len(self.search.cover.tally.sizes)
        self.search.cover = with_labels(self.search.cover, count)
        return np.arange(first, first + count, dtype=np.int32)

    def rewrite(self, nodes: Indices, rows: Indices | int) -> None:
        cover = self.search.cover
        count_in(cover, nodes, -1.0)
        cover.rows[nodes] = rows
        count_in(cover, nodes, 1.0)
        self.moved[nodes] = True

    def fresh_fit(self, graph: Adjacency, restarts: int | None = None) -> Found:
        """A batch fit of a graph whose record i is node i."""
        model = ModelSettings(seed=int(self._random.integers(2**31)))
        most = len(self.search.cover.count_costs) - 1
        settings = SearchSettings(None, restarts, self.search.prices.resolution, most)
        records = opened(graph, self._threads, self.scale)
        return Refinement(*records, graph.arcs, model, settings, False, self._threads).run()

    def adopt(self, nodes: Indices, shares: sp.csr_array) -> None:
        """Put the nodes, a row of `shares` each, in new communities: one for each column."""
        cover = self.search.cover
        most, width = len(cover.count_costs) - 1, cover.rows.shape[1]
        labels = np.append(self.new_labels(shares.shape[1]), np.int32(FREE))
        self.rewrite(nodes, labels[rows_of(shares, cover.degrees[nodes], most, width)])

    def uproot(self, nodes: Indices) -> None:
        """Take these sorted nodes out. Those who mostly link to each other get their own fit."""
        self.rewrite(nodes, FREE)
        among = degrees(self.scale.of_records(_induced(self._graph, nodes)))
        settlers = nodes[2 * among >= self.search.cover.degrees[nodes]]
        colony = _induced(self._graph, settlers)
        if len(settlers) > TOY_NODES:
            self.adopt(settlers, gamma.compact(self.fresh_fit(colony).shares, 1))
        elif len(settlers):  # too few to be worth the fixed cost of a fit
            links = gamma.adjacency(take(colony, colony.nodes), len(settlers))
            _, parts = connected_components(links, directed=False)
            self.adopt(settlers, gamma.partition_matrix(parts))

    def spread(self, nodes: Indices) -> None:
        """Visit the nodes, then those whom their changes may sway, and so on."""
        for _ in range(MOST_SWEEPS):
            nodes = self._swayed_by(self._visit(nodes))
            if not len(nodes):
                break

    def found(self, nodes: Indices, recent: Weights) -> None:
        """Offer a further membership to groups that new, unexplained edges hold together."""
        loose, draws = self._loose(nodes, recent)
        if not len(loose):
            return
        loose, draws = self._loose(np.union1d(loose, draws), recent)
        linked = np.isin(draws, loose)
        pairs = (np.nonzero(linked)[0], np.searchsorted(loose, draws[linked]))
        links = sp.csr_array((np.ones(linked.sum()), pairs), shape=(len(loose), len(loose)))
        links = links + links.T
        _, groups = connected_components(links, directed=False)
        has_cycles = np.bincount(groups, np.diff(links.indptr)) / 2 > np.bincount(groups)
        founding = has_cycles[groups]
        self._offer(loose[founding], np.cumsum(has_cycles)[groups[founding]] - 1)

    def found_dense(self, nodes: Indices, recent: Weights) -> None:
        """Offer a community to the dense groups that recent edges have made around these nodes."""
        cover, zeros = self.search.cover, self._threads.zeros
        scratch = Scratch(*(zeros(name, len(cover.rows), np.int32) for name in Scratch._fields))
        graph = self._graph if self.scale == RAW else FLAT.of_records(self._graph)
        self._offer(*dense_groups(graph, cover, self.search.prices, recent, nodes, scratch))

    def _offer(self, founders: Indices, groups: NDArray[Any]) -> None:
        """Give each founder its group's new community as well, and let it choose."""
        if len(founders):
            labels = self.new_labels(int(groups.max()) + 1)[groups]
            rows, most = self.search.cover.rows[founders], len(self.search.cover.count_costs) - 1
            rows[np.arange(len(rows)), np.minimum(row_lengths(rows), most - 1)] = labels
            self.rewrite(founders, rows)
            prices = self.search.prices
            self.search.prices = prices._replace(node_inertia=0.0)  # an offer has no claim to stay
            self._visit(founders)
            self.search.prices = prices
            self.spread(np.union1d(founders, self._swayed_by(founders)))

    def regroup(self, worn: Mask) -> None:
        """Merge, split and dissolve the worn communities, and then those that this changes."""
        search, merged = self.search, np.zeros(0, np.int32)
        for rounds_left in reversed(range(MOST_ROUNDS)):
            cover = search.cover
            census = self.census(members_of(cover.rows, worn))
            explained, sharing, _ = regroup.sums(cover, search.prices, census)
            cover.tally.inside[worn] = explained[worn]
            cover.tally.inside[cover.tally.volumes <= 0] = 0  # or its density would overflow
            prices, pieces = search.prices, regroup.Groups.pieces(census, worn)

            # Only a worn community has been seen whole, so its view of another counts for both.
            seen = regroup.half_ties(cover, prices, census, pieces, self._threads)
            half = seen @ sp.diags_array(2.0 - worn)
            values = worths(prices, cover.tally) - sharing
            values[cover.tally.sizes < 1.5] = -np.inf  # inertia must not keep a community of one
            merges = search.plan_merges((half + half.T).tocsr(), np.where(worn, values, np.inf))
            # A split's gain is an estimate: a further round must be able to take it back for good.
            splitting = worn & ~merges.touched & bool(rounds_left)
            splitting[merged] = False
            search.cycle += 1
            if not search.split(census, splitting) + merges.touched.sum():
                return
            merged = np.append(merged, merges.names[merges.touched & (merges.names != FREE)])
            sizes = cover.tally.sizes
            search.apply_merges(merges)
            changed = self._take_flagged(where(cover.flags))
            self.spread(np.union1d(changed, self._swayed_by(changed)))
            worn = search.cover.tally.sizes > 0.5
            worn[: len(sizes)] &= search.cover.tally.sizes[: len(sizes)] != sizes

    def _passes(self, nodes: Indices) -> Passes:
        return Passes(self.scale.of_records(self._graph.part(nodes)), self._threads)

    def _take_flagged(self, nodes: Indices) -> Indices:
        flags = self.search.cover.flags
        changed: Indices = nodes[flags[nodes] & CHANGED > 0]
        flags[nodes], self.moved[changed] = 0, True
        return changed

    def _visit(self, nodes: Indices) -> Indices:
        passes = self._passes(nodes)
        passes.shuffle(int(self._random.integers(2**31)))
        passes.visit(self.search.cover, self.search.prices, np.ones(len(nodes), np.bool_))
        return self._take_flagged(nodes)

    def _swayed_by(self, changed: Indices) -> Indices:
        graph = self._graph
        nodes, counts = np.unique(take(graph, changed).neighbours, return_counts=True)
        swayed = counts > STIRRED * (graph.ends[nodes] - graph.firsts[nodes])
        return np.compress(swayed | (self.search.cover.rows[nodes, 0] == FREE), nodes)

    def _loose(self, nodes: Indices, recent: Weights) -> tuple[Indices, Indices]:
        """The loose ones among these sorted nodes, and draws from their unexplained edges."""
        prices = self.search.prices
        # Edges that an earlier search left unexplained are no news.
        census = self.census(nodes[prices.unit * recent[nodes] >= LEAST_LOOSE_EDGES])
        expected = prices.noise * prices.unit * self.search.cover.degrees[census.nodes]
        least = expected + LOOSE_DEVIATIONS * np.sqrt(expected * (1 - prices.noise))
        loose = (census.labels == FREE) & (census.shares > np.maximum(least, LEAST_LOOSE_EDGES))
        return census.nodes[loose], census.draws[loose]
