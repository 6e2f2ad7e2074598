"""What the report says of each community and node."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from clago_stream.graph.graph import Graph
from clago_stream.model.adjacency import Adjacency, degrees
from clago_stream.model.batch import Batch, Indices, Offsets, Weights
from clago_stream.model.jit import allocating_kernel


class Ties(NamedTuple):
    """How a result sits in its graph."""

    inside: Weights  # by membership: the node's edge weight within that community
    conductance: Weights  # by community; NaN where it, or the rest, has no edges


@allocating_kernel
def _weight_inside(graph: Batch, starts: Offsets, labels: Indices, count: int) -> Weights:
    inside, towards = np.zeros(len(labels)), np.zeros(count)
    for node in range(len(graph.nodes)):
        for own in range(starts[node], starts[node + 1]):
            towards[labels[own]] = 0
        for arc in range(graph.starts[node], graph.starts[node + 1]):
            neighbour = graph.neighbours[arc]
            weight = graph.weights[arc] if len(graph.weights) else 1.0
            for theirs in range(starts[neighbour], starts[neighbour + 1]):
                towards[labels[theirs]] += weight
        for own in range(starts[node], starts[node + 1]):
            inside[own] = towards[labels[own]]
    return inside


def ties(graph: Graph, gamma: csr_array, places: Indices) -> Ties:
    """Row i of `gamma` is the graph's node `places[i]`, or -1 if the graph lacks it."""
    nodes = np.repeat(places, np.diff(gamma.indptr))
    order = np.argsort(nodes, kind="stable")[np.count_nonzero(nodes < 0) :]
    nodes, labels, count = nodes[order], gamma.indices[order].astype(np.int32), gamma.shape[1]
    starts = np.append(0, np.cumsum(np.bincount(nodes, minlength=graph.node_count)))
    inside = np.zeros(gamma.nnz)
    inside[order] = _weight_inside(graph.batch(), starts, labels, count)

    strengths = degrees(Adjacency.of(graph.batch()))
    volumes = np.bincount(labels, strengths[nodes], count)
    cuts = np.bincount(labels, strengths[nodes] - inside[order], count)
    # Summed weights carry rounding errors, so whether any edge ends outside is told by counting.
    arcs_outside = len(graph.neighbours) - np.bincount(labels, np.diff(graph.starts)[nodes], count)
    smaller = np.minimum(volumes, strengths.sum() - volumes)
    defined = (smaller > 0) & (arcs_outside > 0)
    return Ties(inside, np.divide(cuts, smaller, out=np.full(count, np.nan), where=defined))


def best_in_groups(groups: NDArray[Any], scores: NDArray[Any], most: int) -> NDArray[np.intp]:
    """The places of each group's `most` highest scores, by group and then best first."""
    order = np.lexsort((-scores, groups))
    groups = groups[order]
    return order[np.arange(len(order)) - np.searchsorted(groups, groups) < most]


def spread(gamma: csr_array) -> Weights:
    """Each node's effective number of communities, the inverse of Simpson's index; 0 in none."""
    totals, squares = gamma.sum(axis=1), gamma.multiply(gamma).sum(axis=1)
    spreads: Weights = np.divide(totals**2, squares, out=np.zeros(len(totals)), where=squares > 0)
    return spreads.round(6)  # so that rounding in the file does not settle ties
