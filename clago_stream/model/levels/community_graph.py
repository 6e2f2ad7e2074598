"""The graph whose nodes are communities, from which all coarser levels are found."""

from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from clago_stream.model.arrays import at, grouped, sums_by
from clago_stream.model.batch import Indices, Weights
from clago_stream.model.gamma import SparseRows, strongest
from clago_stream.model.jit import kernel
from clago_stream.model.refine.cover import partition, with_labels
from clago_stream.model.refine.passes import Records
from clago_stream.model.refine.regroup import Groups
from clago_stream.model.refine.ties import summed


@kernel
def _fold(
    ties: SparseRows, homes: Indices, groups: Groups, sums: Weights, joined: SparseRows
) -> int:
    """`sums` is zeros by group. Return how many ties `joined` has."""
    end = 0
    for group in range(len(groups.bounds) - 1):
        first, sums[group] = end, np.inf  # so that it is never listed
        for part in groups.entries[groups.bounds[group] : groups.bounds[group + 1]]:
            for tie in range(np.uint64(ties.starts[part]), np.uint64(ties.starts[part + 1])):
                target = joined.columns[np.uint64(end)] = homes[at(ties.columns[tie])]
                end += (sums[at(target)] == 0) & (ties.values[tie] > 0)
                sums[at(target)] += ties.values[tie]
        for tie in range(np.uint64(first), np.uint64(end)):
            joined.values[tie], sums[at(joined.columns[tie])] = sums[at(joined.columns[tie])], 0
        joined.starts[group + 1], sums[group] = end, 0
    return end


def folded(ties: sp.csr_array, homes: Indices, count: int) -> sp.csr_array:
    """The ties between groups. Those within one go."""
    starts, room = np.zeros(count + 1, np.int64), ties.nnz + 1
    joined = SparseRows(starts, np.empty(room, np.int32), np.empty(room))
    end = _fold(SparseRows.of(ties), homes, Groups(*grouped(homes, count)), np.zeros(count), joined)
    content = joined.values[:end], joined.columns[:end], starts.astype(np.int32)
    return sp.csr_array(content, shape=(count, count))


class CommunityGraph(NamedTuple):
    """All is in edges of mean weight, and a node counts for its main community.

    `between` holds each community's heaviest ties.
    """

    volumes: Weights
    between: sp.csr_array

    @property
    def effective_count(self) -> float:
        """The number of equal communities that two ends of edges would share as often."""
        return float(self.volumes.sum() ** 2 / np.square(self.volumes).sum())

    @property
    def leak(self) -> float:
        """The part of the edges that lies between communities."""
        return float(self.between.data.sum() / self.volumes.sum())

    @property
    def strongest_tie(self) -> float:
        """The highest price at which any two communities would join."""
        sources = np.repeat(self.volumes, np.diff(self.between.indptr))
        ties = self.between.data / sources / self.volumes[self.between.indices]
        return float(ties.max(initial=0))

    def grouped(self, homes: Indices) -> Self:
        """`homes` numbers each community's group, from 0 and with no gaps."""
        count = int(homes.max(initial=-1)) + 1
        return type(self)(sums_by(homes, self.volumes, count), folded(self.between, homes, count))


class Evidence(NamedTuple):
    """Ties that are independent observations, and the weight of those too light to be kept.

    A node in two communities ties them by many edges, which is one fact. So such nodes count once
    each, and only the edges of other nodes count singly.
    """

    ties: sp.csr_array
    unlisted: float


def community_graph(
    records: Records, degrees: Weights, arcs: int, shares: sp.csr_array
) -> tuple[CommunityGraph, Evidence]:
    """One pass over the edges. `shares` has no empty column."""
    count, unit = shares.shape[1], arcs / float(degrees.sum())
    main, lengths = strongest(shares), np.diff(shares.indptr)
    labels = np.where(lengths > 1, main + count, main)
    cover = partition(labels, degrees)
    cover = with_labels(cover, 2 * count - len(cover.tally.sizes))
    inside, ties = summed(records.ties(cover), 2 * count)
    ties.data *= unit
    volumes = cover.tally.volumes * unit
    unlisted = max(0.0, float(volumes.sum() - 2 * unit * inside.sum() - ties.data.sum()))

    mains = np.repeat(main, lengths)
    further = mains != shares.indices
    pairs = mains[further], shares.indices[further]
    shared = sp.csr_array((np.ones(len(pairs[0])), pairs), shape=(count, count))
    shared = shared + shared.T
    between = folded(ties, np.tile(np.arange(count, dtype=np.int32), 2), count)
    # A community that is nobody's main one has no edges here, and follows its members.
    graph = CommunityGraph(volumes[:count] + volumes[count:] + 1e-9, between + 1e-6 * shared)
    single = ties[:count, :count]
    return graph, Evidence(single + shared.maximum((between - single).minimum(1)), unlisted)
