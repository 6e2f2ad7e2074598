"""A fit's levels: each community's group at every level, and the memberships that follow."""

from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from clago_stream.model.batch import Indices, Weights
from clago_stream.model.gamma import partition_matrix, strongest
from clago_stream.model.levels import choice
from clago_stream.model.levels.community_graph import community_graph
from clago_stream.model.levels.grouping import lopsided, merged_to, proposals
from clago_stream.model.levels.patches import Signs
from clago_stream.model.refine.passes import Records
from clago_stream.settings import ResultSettings


class Hierarchy(NamedTuple):
    """`homes[i]` groups the finest communities at level i + 1.

    `exact` groups them into as many as were asked for, and need not be a level.
    With `only_parts`, there are edges, and none joins two of the finest communities.
    """

    homes: tuple[Indices, ...] = ()
    default: int = 0
    exact: Indices | None = None
    only_parts: bool = False

    @classmethod
    def find(
        cls,
        records: Records,
        degrees: Weights,
        arcs: int,
        shares: sp.csr_array,
        asked: ResultSettings,
    ) -> Self:
        """`shares` has no empty column, and at least as many as are asked for."""
        count = asked.n_communities
        if shares.shape[1] < 2:
            whole = np.zeros(shares.shape[1], np.int32) if count else None
            return cls(exact=whole, only_parts=arcs > 0)
        graph, evidence = community_graph(records, degrees, arcs, shares)
        nested = list(proposals(graph))
        kept = choice.paying(nested, evidence)
        nested += lopsided(nested[-1])  # a level only as the default
        default = choice.default_of(nested, lambda: Signs.sampled(records, arcs, strongest(shares)))
        kept = choice.spread_out(nested, kept, default)
        homes = tuple(nested[each].homes for each in kept[1:])
        exact = None
        if count:
            # A level with that many is the answer, if `min_size` leaves it whole.
            same = [nested[each] for each in kept if len(nested[each].graph.volumes) == count]
            start = nested if asked.min_size or not same else same
            exact = merged_to(start, count, main_sizes(shares), asked.least_members)
        return cls(homes, kept.index(default), exact, arcs > 0 and not graph.between.nnz)


def main_sizes(shares: sp.csr_array) -> Weights:
    """For how many nodes each community is the main one. No threshold takes those from it."""
    return np.bincount(strongest(shares) + 1, minlength=shares.shape[1] + 1)[1:].astype(np.float64)


def partition_into(records: Records, degrees: Weights, arcs: int, count: int) -> sp.csr_array:
    """Shares in `count` parts, grouped from single nodes as levels are from communities."""
    has_edges = degrees > 0
    alone = partition_matrix(np.where(has_edges, np.cumsum(has_edges) - 1, -1).astype(np.int32))
    nested = list(proposals(community_graph(records, degrees, arcs, alone)[0]))
    return summed_up(alone, merged_to(nested, count, main_sizes(alone), 0))


def summed_up(shares: sp.csr_array, homes: Indices | None) -> sp.csr_array:
    """A node's weight in a group is its weight in the group's communities."""
    if homes is None:
        return shares
    grouped = shares @ partition_matrix(homes).astype(np.float64)
    grouped.sort_indices()
    return grouped
