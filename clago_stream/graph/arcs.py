"""Arcs, an edge's two directions, in the form in which they are shuffled; and back to records."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from clago_stream.model.batch import MAX_WEIGHT, UNWEIGHTED, Batch, Indices, Weights

Arcs = NDArray[Any]
"""An array of ARC or of WEIGHTED_ARC. A key is `source << 32 | target`, so keys sort into rows."""

ARC = np.dtype([("key", np.int64)])
WEIGHTED_ARC = np.dtype([("key", np.int64), ("weight", np.float64)])


def _keys(sources: Indices, targets: Indices) -> NDArray[np.int64]:
    keys = sources.astype(np.int64)
    keys <<= 32
    keys |= targets
    return keys


def sources_of(arcs: Arcs) -> Indices:
    sources: Indices = (arcs["key"] >> 32).astype(np.int32)
    return sources


def both_ways(sources: Indices, targets: Indices, weights: Weights) -> Arcs:
    """Each edge's two arcs. `weights` may be empty."""
    arcs = np.empty((2, len(sources)), WEIGHTED_ARC if len(weights) else ARC)
    arcs["key"][0], arcs["key"][1] = _keys(sources, targets), _keys(targets, sources)
    if len(weights):
        arcs["weight"] = weights
    return arcs.ravel()


def arcs_of(batch: Batch) -> Arcs:
    """The arcs that the records list, without their reverses."""
    arcs = np.empty(len(batch.neighbours), WEIGHTED_ARC if len(batch.weights) else ARC)
    arcs["key"] = _keys(np.repeat(batch.nodes, np.diff(batch.starts)), batch.neighbours)
    if len(batch.weights):
        arcs["weight"] = batch.weights
    return arcs


def renumber(arcs: Arcs, ranks: Indices) -> None:
    """Turn node i into `ranks[i]`, in place."""
    arcs["key"] = _keys(ranks.take(sources_of(arcs)), ranks.take(arcs["key"].astype(np.int32)))


def records_of(nodes: Indices, arcs: Arcs, adding: bool = False) -> Batch:
    """The records of `nodes`, which must rise and include every arc's source.

    Neighbours come out sorted. Repeated arcs are merged as in `Graph.from_edges`.

    >>> ends = np.array([[2, 0, 0], [0, 1, 2]], np.int32)
    >>> batch = records_of(np.arange(4, dtype=np.int32), both_ways(*ends, UNWEIGHTED))
    >>> batch.starts.tolist(), batch.neighbours.tolist()
    ([0, 2, 3, 4, 4], [1, 2, 0, 0])
    """
    if arcs.dtype == WEIGHTED_ARC:
        # Sums are taken in one order, so that an arc and its reverse round alike.
        order = np.lexsort((arcs["weight"], arcs["key"])) if adding else np.argsort(arcs["key"])
        keys, weights = arcs["key"][order], arcs["weight"][order]
        del order
    else:
        keys, weights = np.sort(arcs["key"]), UNWEIGHTED
    is_first = np.ones(len(keys), np.bool_)
    np.not_equal(keys[1:], keys[:-1], out=is_first[1:])
    if not is_first.all():
        keys = keys[is_first]
        if len(weights):
            merge = np.add if adding else np.maximum
            weights = merge.reduceat(weights, np.flatnonzero(is_first)).clip(max=MAX_WEIGHT)
    starts = np.append(keys.searchsorted(nodes.astype(np.int64) << 32), len(keys))
    return Batch(nodes, starts, keys.astype(np.int32), weights)
