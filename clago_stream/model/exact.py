"""CLAG on exact counts: each node keeps every (community, count) pair that it has met."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from clago_stream.model.arrays import arcs, at, degree_of, weight_of, with_room
from clago_stream.model.batch import Batch, Indices, Offsets, Weights
from clago_stream.model.intrinsics import prefetch
from clago_stream.model.jit import inlined, kernel
from clago_stream.model.totals import NODES, RECORDS, UNUSED, Totals, admit, credit

FIRST_ROOM = 8  # pairs in a node's first stretch of the pool: one cache line of counts


class Pool(NamedTuple):
    """Row y is `lengths[y]` pairs from `firsts[y]`. A full row moves to the end, twice as long."""

    firsts: Offsets
    lengths: Indices
    rooms: Indices
    communities: Indices
    counts: Weights
    used: Offsets  # one element


@inlined
def _places(pool: Pool, node: int) -> range:
    first = pool.firsts[at(node)]
    return range(np.uint64(first), np.uint64(first + pool.lengths[at(node)]))


@inlined
def _next_room(pool: Pool, node: int) -> int:
    """The room that the row must move into before it can take another pair, or 0."""
    if pool.lengths[node] < pool.rooms[node]:
        return 0
    return max(FIRST_ROOM, 2 * int(pool.lengths[node]))


@inlined
def _add(pool: Pool, node: int, community: int, weight: float) -> None:
    for place in _places(pool, node):
        if pool.communities[place] == community:
            pool.counts[place] += weight
            return
    room, length = _next_room(pool, node), pool.lengths[node]
    if room:
        old, new = pool.firsts[node], pool.used[0]
        for step in range(length):
            pool.communities[new + step] = pool.communities[old + step]
            pool.counts[new + step] = pool.counts[old + step]
        pool.firsts[node], pool.rooms[node], pool.used[0] = new, room, new + room
    pool.communities[pool.firsts[node] + length] = community
    pool.counts[pool.firsts[node] + length] = weight
    pool.lengths[node] += 1


@inlined
def _best_unused(totals: Totals, batch: Batch, record: int, sums: Weights) -> tuple[Any, float]:
    """The best of the communities that have no record yet, and its score.

    With no score above 0 it is the node's own starting set, which spreads such ties evenly.
    `sums` is scratch space, all zero before and after.
    """
    best, best_score = np.int64(totals.start_sets[batch.nodes[record]]), 0.0
    if totals.tally[UNUSED] == 0:
        return best, best_score
    found = False
    for arc in arcs(batch, record):
        community = at(totals.start_sets[at(batch.neighbours[arc])])
        if totals.m[community] == 0:
            sums[community] += weight_of(batch, arc)
            found = True
    if found:
        for arc in arcs(batch, record):
            community = at(totals.start_sets[at(batch.neighbours[arc])])
            score = sums[community] / totals.start_sizes[community]
            sums[community] = 0
            if score > best_score:
                best, best_score = np.int64(community), score
    return best, best_score


@inlined
def _better(
    totals: Totals, sums: Weights, community: Any, best: tuple[int, float]
) -> tuple[int, float]:
    """Compare one community with the best so far, and clear its sum."""
    total, sums[at(community)] = sums[at(community)], 0
    if total > best[1] * totals.m[at(community)]:
        return community, total / totals.m[at(community)]
    return best


@inlined
def _choose(pool: Pool, totals: Totals, batch: Batch, record: int, sums: Weights) -> int:
    """The j with the largest <p_j, w_x>."""
    best, pairs = _best_unused(totals, batch, record, sums), 0
    for arc in arcs(batch, record):
        weight = weight_of(batch, arc)
        pairs += pool.lengths[at(batch.neighbours[arc])]
        for place in _places(pool, batch.neighbours[arc]):
            sums[at(pool.communities[place])] += weight * pool.counts[place]
    if pairs > len(sums):
        for community in range(len(sums)):
            best = _better(totals, sums, community, best)
    else:
        for arc in arcs(batch, record):
            for place in _places(pool, batch.neighbours[arc]):
                best = _better(totals, sums, np.int64(pool.communities[place]), best)
    return int(best[0])


@kernel
def _absorb(pool: Pool, totals: Totals, batch: Batch, first: int, sums: Weights) -> tuple[int, int]:
    """Apply records from `first` on. Return where it stopped, and the pool size needed there."""
    for record in range(first, len(batch.nodes)):
        needed = pool.used[0]
        for arc in arcs(batch, record):
            neighbour = batch.neighbours[arc]
            needed += _next_room(pool, neighbour)
            prefetch(pool.communities, pool.firsts[neighbour])
            prefetch(pool.counts, pool.firsts[neighbour])
        if needed > len(pool.counts):
            return record, needed
        admit(totals, batch, record)
        totals.tally[RECORDS] += 1
        degree = degree_of(batch, record)
        if degree > 0:
            community = _choose(pool, totals, batch, record, sums)
            credit(totals, community, degree)
            for arc in arcs(batch, record):
                _add(pool, batch.neighbours[arc], community, weight_of(batch, arc))
    return len(batch.nodes), 0


class ExactRows:
    """Memory grows with the number of distinct (node, community) pairs."""

    def __init__(self, totals: Totals, arrays: dict[str, NDArray[Any]] | None) -> None:
        lengths = arrays["row_lengths"] if arrays else np.zeros(totals.tally[NODES], np.int32)
        communities = arrays["row_communities"] if arrays else np.zeros(0, np.int32)
        counts = arrays["row_counts"] if arrays else np.zeros(0)
        firsts = np.cumsum(lengths, dtype=np.int64) - lengths
        used = np.array([len(counts)], np.int64)
        self._pool = Pool(firsts, lengths, lengths.copy(), communities, counts, used)
        self._sums = np.zeros(len(totals.m))

    def _grow(self, length: int, *fields: str) -> None:
        grown = {name: with_room(getattr(self._pool, name), length) for name in fields}
        self._pool = self._pool._replace(**grown)

    def absorb(self, totals: Totals, batch: Batch, node_count: int) -> None:
        self._grow(node_count, "firsts", "lengths", "rooms")
        done = 0
        while done < len(batch.nodes):
            done, needed = _absorb(self._pool, totals, batch, done, self._sums)
            self._grow(needed, "communities", "counts")

    def to_arrays(self, node_count: int) -> dict[str, NDArray[Any]]:
        pool = self._pool
        lengths = pool.lengths[:node_count]
        packed_firsts = np.cumsum(lengths, dtype=np.int64) - lengths
        places = np.repeat(pool.firsts[:node_count] - packed_firsts, lengths)
        places += np.arange(len(places))
        return {
            "row_lengths": lengths,
            "row_communities": pool.communities[places],
            "row_counts": pool.counts[places],
        }

    def counts(self, node_count: int, k: int) -> sp.csr_array:
        arrays = self.to_arrays(node_count)
        starts = np.append(0, np.cumsum(arrays["row_lengths"], dtype=np.int64))
        content = (arrays["row_counts"], arrays["row_communities"], starts)
        return sp.csr_array(content, shape=(node_count, k))
