"""The graph between communities: the weight inside each, and its heaviest ties to others."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from clago_stream.model.arrays import concatenated, first_rows, grouped, sums_by
from clago_stream.model.batch import Batch, Indices, Weights
from clago_stream.model.jit import kernel
from clago_stream.model.refine.cover import FREE
from clago_stream.model.refine.move import Leaders, Votes, cast_votes, count_votes

# Most ties are noise, and together they are as many as the edges. Dropping the light ones can
# only put a merge off until the next round.
TIES_KEPT = 24
_FOLD_ABOVE = 2**20  # ties: 16 MB, which is not worth the work


class Ties(NamedTuple):
    """The weight of the arcs from one community to another, or to itself. Pairs may repeat."""

    sources: Indices
    targets: Indices
    weights: Weights

    @classmethod
    def with_room(cls, records: int, arcs: int) -> "Ties":
        room = TIES_KEPT + min(arcs, (TIES_KEPT + 1) * records)
        return cls(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room))


@kernel
def find_ties(labels: Indices, batch: Batch, votes: Votes, ties: Ties) -> int:
    """Fill `ties` from records that are grouped by label, and return how many there are."""
    record = end = 0
    while record < len(batch.nodes):
        source, first_arc = labels[batch.nodes[record], 0], batch.starts[record]
        while record < len(batch.nodes) and labels[batch.nodes[record], 0] == source:
            record += 1
        span = range(np.uint64(first_arc), np.uint64(batch.starts[record]))
        count = cast_votes(labels, batch, span, votes)
        start = end
        if votes.weights[source + 1] > 0:
            ties.targets[end], ties.weights[end] = source, votes.weights[source + 1]
            votes.weights[source + 1] = 0
            end += 1
        room = slice(end, end + TIES_KEPT)
        end += count_votes(votes, count, 0.0, Leaders(ties.targets[room], ties.weights[room]))
        for place in range(start, end):
            ties.sources[place] = source
        end = start if source == FREE else end
    return end


def folded(shares: Iterable[list[Ties]], community_count: int) -> list[Ties]:
    """Join the ties that separate shares of the records give, in room for a few of each community.

    Each share keeps its own heaviest ties, so all of them together could be as many as the edges.
    """
    held: list[Ties] = []
    for share in shares:
        held += share
        if sum(len(part.sources) for part in held) > _FOLD_ABOVE + 2 * TIES_KEPT * community_count:
            held = [_heaviest(concatenated(held), community_count)]
    return held


def _heaviest(ties: Ties, count: int) -> Ties:
    """Treat each community as a node, whose edges are its ties."""
    starts, order = grouped(ties.sources, count)
    labels = np.arange(count, dtype=np.int32)
    batch = Batch(labels, starts, ties.targets[order], ties.weights[order])
    kept = Ties.with_room(count, len(order))
    votes = Votes(np.zeros(count + 2), np.zeros(count + 2, np.int32))
    return first_rows(kept, find_ties(labels.reshape(-1, 1), batch, votes, kept))


def summed(parts: Sequence[Ties], community_count: int) -> tuple[Weights, sp.csr_array]:
    """The weight of the edges inside each community, and of those between each pair."""
    sources, targets, weights = concatenated(parts)
    within = sources == targets
    inside = sums_by(sources[within], weights[within], community_count) / 2
    pairs = (weights[~within], (sources[~within], targets[~within]))
    between = sp.csr_array(pairs, shape=(community_count, community_count))
    return inside, between.maximum(between.T)


def off_diagonal(matrix: sp.csr_array) -> sp.csr_array:
    return (matrix - sp.diags_array(matrix.diagonal())).tocsr()
