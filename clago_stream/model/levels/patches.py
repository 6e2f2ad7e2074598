"""Signs, in a sample of the records, that communities are patches cut from a continuum."""

from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from clago_stream.model.arrays import sums_by
from clago_stream.model.batch import Indices
from clago_stream.model.refine.passes import Records

SAMPLED_ARCS = 2**17
SAMPLED_PAIRS = 2**13  # arcs with both ends in the sample, which a large graph needs more for
LEAST_FOCUS = 1.4  # planted blocks give 1, and patches from 1.8 up
LEAST_CLOSURE = 1.05  # planted blocks and cliques give 1, and most patches 1.1 to 1.4
# With k neighbours each, no degree is below k and the mean is below 2k. Random degrees thin out
# over three deviations below their mean, and those of real networks go down to 1.
LEAST_FLOOR, MOST_DEVIATIONS = 0.55, 2.0


class Signs(NamedTuple):
    """`has_borders`: the edges to another community leave from a few members, and not from all.

    `is_geometric`: as when each node has chosen its nearest, degrees stop short at a least one,
    and a community has more triangles than a random block of its density.
    """

    has_borders: bool
    is_geometric: bool

    @classmethod
    def sampled(cls, records: Records, arcs: int, main: Indices) -> Self:
        """`main` is each node's main community, or -1."""
        parts = records.sample(max(SAMPLED_ARCS / arcs, (SAMPLED_PAIRS / arcs) ** 0.5))
        lengths = np.concatenate([np.diff(part.starts) for part in parts])
        nodes = np.concatenate([part.nodes for part in parts])
        neighbours = np.concatenate([part.neighbours for part in parts])
        degrees = lengths[lengths > 0]
        if not len(degrees):
            return cls(False, False)
        floor, mean = np.quantile(degrees, 0.005), degrees.mean()
        has_floor = floor >= max(LEAST_FLOOR * mean, mean - MOST_DEVIATIONS * degrees.std())
        return cls(
            _has_borders(main[nodes] + 1, lengths, main[neighbours] + 1),
            bool(has_floor) and _closure(nodes, lengths, neighbours, main + 1) >= LEAST_CLOSURE,
        )


def _closure(nodes: Indices, lengths: Indices, neighbours: Indices, main: Indices) -> float:
    """The neighbours that an edge's ends share in their community, to those that chance gives."""
    sources = np.repeat(np.arange(len(nodes)), lengths)
    is_inside = main[nodes[sources]] == main[neighbours]
    cells = sources[is_inside], neighbours[is_inside]
    inside = sp.csr_array((np.ones(len(cells[0])), cells), shape=(len(nodes), len(main)))
    first, second = inside[:, nodes].nonzero()
    others = np.diff(inside.indptr) - 1.0
    # Squares, and not the product, allow for what unequal degrees close by themselves.
    chance = (others[first] ** 2 + others[second] ** 2) / 2
    chance /= (np.bincount(main)[main[nodes[first]]] - 2).clip(min=1)
    return float(inside[first].multiply(inside[second]).sum() / (chance.sum() + 1))


def _has_borders(own: Indices, lengths: Indices, reached: Indices) -> bool:
    """Whether one node's edges lead to the same other community more often than two members' do."""
    count, nodes = int(max(own.max(), reached.max())) + 1, np.arange(len(own))
    sources, degrees = np.repeat(nodes, lengths), lengths.astype(np.float64)
    leaves = own[sources] != reached
    cells = sources[leaves], reached[leaves]
    by_node = sp.csr_array((np.ones(len(cells[0])), cells), shape=(len(own), count))
    by_community = (
        sp.csr_array((np.ones(len(own)), (own, nodes)), shape=(count, len(own))) @ by_node
    )
    squares = sums_by(own, by_node.power(2).sum(axis=1), count)
    pairs = np.square(sums_by(own, degrees, count)) - sums_by(own, np.square(degrees), count)
    compared = pairs > 0  # those with two members in the sample
    rates = (by_community.power(2).sum(axis=1) - squares)[compared] / pairs[compared]
    expected = rates @ sums_by(own, degrees * (degrees - 1), count)[compared]
    return bool((squares - by_community.sum(axis=1))[compared].sum() > LEAST_FOCUS * expected)
