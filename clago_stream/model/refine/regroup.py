"""Moves of whole communities, read off a census: merge, dissolve and split."""

import math
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from clago_stream.model.arrays import at, concatenated, first_rows, grouped
from clago_stream.model.batch import Indices, Offsets, Weights
from clago_stream.model.intrinsics import prefetch
from clago_stream.model.jit import inlined, kernel
from clago_stream.model.refine.census import DRAWS, Census
from clago_stream.model.refine.cover import CHANGED, DUE, FREE, Cover, count_in, with_labels
from clago_stream.model.refine.move import Votes, vote
from clago_stream.model.refine.objective import Prices
from clago_stream.model.refine.ties import Ties, as_matrix, keep_heaviest
from clago_stream.model.threads import Threads, cuts

_MEMBERS_A_PIECE = 2**14  # a few milliseconds of one thread's work


class Groups(NamedTuple):
    """Whole communities. The entries of the i-th are `entries[bounds[i]:bounds[i + 1]]`."""

    bounds: Offsets
    entries: Indices

    @classmethod
    def pieces(cls, census: Census, wanted: NDArray[np.bool_]) -> list[Self]:
        """The wanted communities, whose members must all be in the census, cut up for threads."""
        count = len(wanted)
        keys = np.append(np.where(wanted, np.arange(count), count), count).astype(np.int32)
        bounds, entries = grouped(keys[census.labels], count + 1)
        bounds, entries = bounds[:-1], entries[: bounds[-2]].copy()
        spans = pairwise(cuts(bounds, _MEMBERS_A_PIECE))
        return [cls(bounds[first : last + 1], entries) for first, last in spans]


@kernel
def _sum_up(census: Census, extra: Weights, explained: Weights, sharing: Weights) -> int:
    """`extra` is by number of memberships. Return how many nodes have any."""
    first = placed = 0
    for last in range(len(census.labels)):
        if census.labels[last] == FREE:
            length = last - first
            diluted = math.log(length) if length > 1 else 0.0
            for entry in range(np.uint64(first), np.uint64(last)):
                explained[at(census.labels[entry])] += census.shares[entry]
                sharing[at(census.labels[entry])] += census.shares[entry] * diluted + extra[length]
            first, placed = last + 1, placed + (length > 0)
    return placed


def sums(cover: Cover, prices: Prices, census: Census) -> tuple[Weights, Weights, int]:
    """By community: the weight of its edges, and the nats that it loses to its members' other
    communities. Then the number of nodes that have one."""
    costs, (explained, sharing) = cover.count_costs, np.zeros((2, len(cover.tally.sizes)))
    extra = (costs - costs[1]) / np.maximum(np.arange(len(costs)), 1)
    placed = _sum_up(census, extra, explained, sharing)
    return explained / (2 * prices.unit), sharing, placed


@inlined
def _vote_loose(
    cover: Cover, prices: Prices, census: Census, entry: Any, votes: Votes, count: int
) -> int:
    """Estimate from the draws where a node's unexplained edges lead."""
    weight = census.shares[entry] / (2 * DRAWS * prices.unit)
    for draw in range(DRAWS if weight > 0 else 0):
        drawn, most = at(census.draws[entry, draw]), weight
        if prices.inertia:  # a hub's few draws would stand for thousands of edges
            most = min(weight, cover.degrees[drawn] / 2)
        count = vote(votes, count, cover.rows[drawn, 0], most)
    return count


@kernel
def _find_ties(
    cover: Cover, prices: Prices, census: Census, groups: Groups, votes: Votes, ties: Ties
) -> int:
    """What a merge would save on common members counts as the edges that would save as much."""
    labels, end = census.labels, 0
    for group in range(len(groups.bounds) - 1):
        if groups.bounds[group] == groups.bounds[group + 1]:
            continue
        source, count = labels[groups.entries[groups.bounds[group]]], 0
        parts = prices.total / max(cover.tally.volumes[source], 1e-300)
        rarity = math.log(parts)
        per_edge = 2 * prices.unit * math.log1p((1 - prices.noise) / prices.noise * parts / 2)
        for place in range(groups.bounds[group], groups.bounds[group + 1]):
            coming = np.int64(groups.entries[min(place + 8, len(groups.entries) - 1)])
            prefetch(labels, coming)
            prefetch(census.shares, coming)
            prefetch(census.draws, (coming + 1) * DRAWS)
            first = last = entry = np.int64(groups.entries[place])
            while first > 0 and labels[first - 1] != FREE:
                first -= 1
            while labels[last] != FREE:
                last += 1
            if entry == first:
                count = _vote_loose(cover, prices, census, last, votes, count)
            if last - first > 1:
                explained = 0.0
                for other in range(first, last):
                    explained += census.shares[other]
                saved = explained * math.log((last - first) / (last - first - 1)) + rarity
                for other in range(first, last):
                    count = vote(votes, count, labels[other], max(saved / per_edge, 1e-300))
        votes.weights[source + 1] = 0
        end = keep_heaviest(votes, count, source, ties, end)
    return end


def half_ties(
    cover: Cover, prices: Prices, census: Census, pieces: list[Groups], threads: Threads
) -> sp.csr_array:
    """Half of what draws two communities together, as a weight of edges between them.

    Row z is what z's members see, if it is in a piece. The transpose is the other half.
    """
    count = len(cover.tally.sizes)

    def find(groups: Groups) -> Ties:
        ties = Ties.with_room(len(groups.bounds), len(groups.bounds) * count)
        votes = Votes.of(threads, count)
        return first_rows(ties, _find_ties(cover, prices, census, groups, votes, ties))

    return as_matrix(concatenated(threads.map(find, pieces)), count)


def dissolving(
    values: Weights, between: sp.csr_array, spared: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """The communities that cost more than they save, and whose members have somewhere to go."""
    failing = (values < 0) & ~spared
    has_refuge: NDArray[np.bool_] = between @ (~failing).astype(np.float64) > 0
    return failing & has_refuge


def apply_splits(cover: Cover, census: Census, entries: Indices, parts: Indices) -> Cover:
    """Move the entries into new communities, which follow the present ones in number."""
    count, old = len(cover.tally.volumes), cover.tally
    nodes, labels = census.nodes[entries], census.labels[entries]
    moving = nodes[np.diff(nodes, prepend=-1) != 0]
    cover = with_labels(cover, int(parts.max(initial=-1)) + 1)
    count_in(cover, moving, -1.0)
    cover.rows[nodes, (cover.rows[nodes] == labels[:, None]).argmax(axis=1)] = count + parts
    cover.flags[nodes] |= CHANGED | DUE
    parents = np.arange(len(cover.tally.sizes))
    parents[count + parts] = labels
    count_in(cover, moving, 1.0)
    density = old.inside / np.maximum(old.volumes, 1e-300)
    cover.tally.inside[:] = cover.tally.volumes * density[parents]  # until it is next weighed
    return cover
