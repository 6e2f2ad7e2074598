"""The per-record step for a partition: move a node to the community where it saves the most."""

import math
from typing import NamedTuple

import numpy as np

from clago_stream.model.arrays import arcs, at, weight_of
from clago_stream.model.batch import Batch, Indices, Weights
from clago_stream.model.intrinsics import prefetch
from clago_stream.model.jit import inlined, kernel
from clago_stream.model.refine.cover import FREE, Changes, Cover, apply_change, prefetch_sums
from clago_stream.model.refine.objective import Prices, inertia_of_node, joined_worth
from clago_stream.model.threads import Threads

_ARCS_AHEAD = 48  # labels are 4 bytes a node and mostly come from the last-level cache
_CACHED_COMMUNITIES = 2**15  # the sums of more than these do not stay in a core's own cache
_ARCS_PREFETCHED = 8  # of a record; a longer one takes long enough to hide its misses

RIVALS = 4  # scoring only the most linked communities costs no quality on LFR or real graphs

# What an edge saves seldom differs more between two communities, and sharing a node costs each
# of its edges log 2 of about 5 nats. So one with less than this part of the votes is passed over.
LEAST_VOTES = 1 / 7


class Votes(NamedTuple):
    """Scratch space. `weights` is by community plus one, and all zero between records."""

    weights: Weights
    voted: Indices

    @classmethod
    def of(cls, threads: Threads, community_count: int) -> "Votes":
        """This thread's own."""
        room = community_count + 2
        return cls(threads.zeros("votes", room, np.float64), threads.zeros("voted", room, np.int32))


class Leaders(NamedTuple):
    labels: Indices
    weights: Weights

    @classmethod
    def with_room(cls, room: int) -> "Leaders":
        return cls(np.empty(room, np.int32), np.empty(room))


@inlined
def vote(votes: Votes, count: int, label: int, weight: float) -> int:
    """Add a weight above 0 to a label. Return how many labels are now listed."""
    before = votes.weights[at(label + 1)]
    votes.weights[at(label + 1)] = before + weight
    votes.voted[np.uint64(count)] = label
    return count + int(before == 0)


@inlined
def cast_votes(labels: Indices, batch: Batch, span: range, votes: Votes) -> int:
    """Sum the arcs' weights by the label at their far end, and list the labels met."""
    count, last = 0, np.uint64(len(batch.neighbours) - 1)
    for arc in span:
        prefetch(labels, batch.neighbours[min(arc + np.uint64(_ARCS_AHEAD), last)])
        count = vote(votes, count, labels[at(batch.neighbours[arc]), 0], weight_of(batch, arc))
    return count


@inlined
def _prefetch_rivals(cover: Cover, batch: Batch, record: int, votes: Votes) -> None:
    first = batch.starts[record]
    prefetch_sums(cover.tally, cover.rows[at(batch.nodes[record]), 0])
    end = min(batch.starts[record + 1], first + _ARCS_PREFETCHED)
    for arc in range(np.uint64(first), np.uint64(end)):
        label = cover.rows[at(batch.neighbours[arc]), 0]
        prefetch(votes.weights, label + 1)
        prefetch_sums(cover.tally, label)


@inlined
def _gain(cover: Cover, prices: Prices, node: int, community: int, links: float) -> float:
    """What the node adds to a community, by staying or by joining."""
    sign = -1.0 if cover.rows[node, 0] == community else 1.0
    changed = (sign * cover.degrees[node], sign, sign * links)
    after = joined_worth(prices, cover.tally, community, *changed)
    return sign * (after - joined_worth(prices, cover.tally, community, 0.0, 0.0, 0.0))


@inlined
def count_votes(votes: Votes, count: int, least: float, leaders: Leaders) -> int:
    """Sort the labels with the most weight above `least` into `leaders`, and clear the votes."""
    room, taken = len(leaders.labels), 0
    votes.weights[FREE + 1] = 0
    for place in range(np.uint64(count)):
        label = votes.voted[place]
        weight, votes.weights[at(label + 1)] = votes.weights[at(label + 1)], 0
        if weight > least:
            rank = min(taken, room - 1)
            while rank and leaders.weights[rank - 1] < weight:
                leaders.labels[rank] = leaders.labels[rank - 1]
                leaders.weights[rank] = leaders.weights[rank - 1]
                rank -= 1
            leaders.labels[rank], leaders.weights[rank] = label, weight
            taken = min(taken + 1, room)
            least = leaders.weights[room - 1] if taken == room else least
    return taken


@kernel
def move_nodes(
    cover: Cover,
    prices: Prices,
    batch: Batch,
    scratch: tuple[Votes, Leaders],
    changes: Changes,
    at_once: bool,
) -> int:
    """List the nodes that move, and return their number. `at_once` also applies each move."""
    votes, rivals = scratch
    moved, has_many = 0, len(cover.tally.sizes) > _CACHED_COMMUNITIES
    for record in range(len(batch.nodes)):
        coming = batch.nodes[min(record + 6, len(batch.nodes) - 1)]
        prefetch(cover.rows, coming)
        prefetch(cover.degrees, coming)
        if has_many:
            _prefetch_rivals(cover, batch, min(record + 2, len(batch.nodes) - 1), votes)
        node = batch.nodes[record]
        count = cast_votes(cover.rows, batch, arcs(batch, record), votes)
        best = own = cover.rows[node, 0]
        best_links = own_links = votes.weights[own + 1] if own != FREE else 0.0
        votes.weights[own + 1] = 0
        count = count_votes(votes, count, own_links * LEAST_VOTES, rivals)
        if not count:
            continue
        # A node may not stay where it has no edge: on its own it would never be found again.
        best_gain = _gain(cover, prices, node, own, own_links) + 1e-9 if own_links else -math.inf
        best_gain += inertia_of_node(prices, batch.starts[record + 1] - batch.starts[record])
        for rank in range(count):
            community, links = rivals.labels[rank], rivals.weights[rank]
            gain = _gain(cover, prices, node, community, links)
            if gain > best_gain:
                best, best_links, best_gain = community, links, gain
        if best != own:
            changes.nodes[moved], changes.rows[moved, 0] = node, best
            changes.links[moved, 0], changes.links[moved, 1] = own_links, best_links
            if at_once:
                apply_change(cover, changes, moved)
            moved += 1
    return moved
