"""The graph between communities: the weight inside each, and its heaviest ties to others."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from clago_stream.model.arrays import concatenated, first_rows, grouped, sums_by
from clago_stream.model.batch import Batch, Indices, Weights
from clago_stream.model.jit import inlined, kernel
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


@inlined
def keep_heaviest(votes: Votes, count: int, source: int, ties: Ties, end: int) -> int:
    """Add a community's ties at `end`, and clear the votes. Return where they end."""
    room = slice(end, end + TIES_KEPT)
    kept = count_votes(votes, count, 0.0, Leaders(ties.targets[room], ties.weights[room]))
    for place in range(end, end + kept):
        ties.sources[place] = source
    return end + kept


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
        if votes.weights[source + 1] > 0 and source != FREE:
            ties.sources[end] = ties.targets[end] = source
            ties.weights[end], votes.weights[source + 1] = votes.weights[source + 1], 0
            end += 1
        kept = keep_heaviest(votes, count, source, ties, end)
        end = end if source == FREE else kept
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
    within = np.flatnonzero(sources == targets)
    inside = sums_by(sources[within], weights[within], community_count) / 2
    weights[within] = 0
    between = as_matrix(Ties(sources, targets, weights), community_count)
    return inside, between.maximum(between.T)


def as_matrix(ties: Ties, count: int) -> sp.csr_array:
    """Pairs may repeat, and rows are not sorted: scipy's sums and maxima need neither mended."""
    starts, order = grouped(ties.sources, count)
    content = ties.weights[order], ties.targets[order], starts.astype(np.int32)
    return sp.csr_array(content, shape=(count, count))


def off_diagonal(matrix: sp.csr_array) -> sp.csr_array:
    return (matrix - sp.diags_array(matrix.diagonal())).tocsr()
