"""A graph from edges that come a block at a time, under the ids a file gives them."""

from array import array
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clago_stream.graph.graph import Graph
from clago_stream.graph.node_table import NodeTable, integer_value
from clago_stream.model.batch import Indices, Weights

_RENUMBERED_AT_ONCE = 1 << 16  # keeps numpy's temporary arrays in the cache


def _sorted_ids(ids: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """Return the ids in order, as integers if all are and as text if not, and that order."""
    if ids.dtype == object and all(integer_value(node_id) is not None for node_id in ids):
        ids = ids.astype(np.int64)
    if ids.dtype == object:
        texts = list(map(str, ids))
        order = np.array(sorted(range(len(texts)), key=texts.__getitem__), np.intp)
        return np.fromiter(texts, object)[order], order
    order = np.argsort(ids)
    return ids[order], order


class GraphBuilder:
    """Nodes end up sorted by id, so the order of the edges never changes the graph."""

    def __init__(self) -> None:
        self._table = NodeTable()
        # These grow in place; joining a list of blocks would hold every edge twice.
        self._sources, self._targets, self._weights = array("i"), array("i"), array("d")

    def add(self, ends: NDArray[np.int64] | list[str], weights: Weights) -> None:
        """Add edges given as source, target, source ... `weights` is always empty or never."""
        nodes = (
            self._table.index(ends) if isinstance(ends, list) else self._table.index_integers(ends)
        )
        self._sources.frombytes(nodes[0::2].tobytes())
        self._targets.frombytes(nodes[1::2].tobytes())
        self._weights.frombytes(weights.tobytes())

    def finish(self) -> Graph:
        """Return the graph. This uses the builder up."""
        ids, order = _sorted_ids(self._table.ids())
        del self._table
        ranks: Indices = np.empty(len(ids), np.int32)
        ranks[order] = np.arange(len(ids))
        sources = np.frombuffer(self._sources, np.int32)
        targets = np.frombuffer(self._targets, np.int32)
        for nodes in (sources, targets):
            for start in range(0, len(nodes), _RENUMBERED_AT_ONCE):
                part = nodes[start : start + _RENUMBERED_AT_ONCE]
                part[:] = ranks.take(part)
        return Graph.from_edges(ids, sources, targets, np.frombuffer(self._weights))
