"""A graph from edges that come a block at a time, under the ids a file gives them."""

from array import array
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clago_stream.graph.disk import DiskGraph
from clago_stream.graph.graph import Graph
from clago_stream.graph.spill import Spill
from clago_stream.model.batch import UNWEIGHTED, Indices, Weights
from clago_stream.records.node_table import NodeTable, integer_value

Ids = NDArray[np.int64] | list[str]
NO_IDS: Ids = np.empty(0, np.int64)

_RENUMBERED_AT_ONCE = 1 << 16  # keeps numpy's temporary arrays in the cache


def sorted_ids(ids: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """Return the ids in order, as integers if all are and as text if not, and that order."""
    if ids.dtype == object and all(integer_value(node_id) is not None for node_id in ids):
        ids = ids.astype(np.int64)
    if ids.dtype == object:
        texts = list(map(str, ids))
        order = np.array(sorted(range(len(texts)), key=texts.__getitem__), np.intp)
        return np.fromiter(texts, object)[order], order
    order = np.argsort(ids)
    return ids[order], order


class EdgeBlock(NamedTuple):
    """`ends` are ids: source, target, source ... A file's edges all have `weights`, or none has.

    `nodes` are ids that belong to the graph even if no edge names them; a block may hold only
    these. `times` are empty unless they were asked for; dates come as `date_readings` gives them.
    """

    ends: Ids
    weights: Weights
    nodes: Ids = NO_IDS
    times: Weights = UNWEIGHTED


class Numbering:
    """Numbers nodes as they come, and at the end by id, so the edges' order changes nothing."""

    def __init__(self) -> None:
        self._table = NodeTable()

    def index(self, block: EdgeBlock) -> tuple[Indices, Indices]:
        """Return the edges' sources and targets."""
        self._index(block.nodes)
        nodes = self._index(block.ends)
        return nodes[0::2], nodes[1::2]

    def _index(self, ids: Ids) -> Indices:
        return self._table.index(ids) if isinstance(ids, list) else self._table.index_integers(ids)

    def finish(self) -> tuple[NDArray[Any], Indices]:
        """Return the sorted ids, and each node's place among them. This uses the numbering up."""
        ids, order = sorted_ids(self._table.ids())
        del self._table
        ranks: Indices = np.empty(len(ids), np.int32)
        ranks[order] = np.arange(len(ids))
        return ids, ranks


def build_graph(blocks: Iterable[EdgeBlock], adding: bool = False) -> Graph:
    numbering = Numbering()
    # These grow in place; joining a list of blocks would hold every edge twice.
    ends, weights = (array("i"), array("i")), array("d")
    for block in blocks:
        for column, nodes in zip(ends, numbering.index(block), strict=True):
            column.frombytes(nodes.tobytes())
        weights.frombytes(block.weights.tobytes())
    ids, ranks = numbering.finish()
    sources, targets = (np.frombuffer(column, np.int32) for column in ends)
    for nodes in (sources, targets):
        for start in range(0, len(nodes), _RENUMBERED_AT_ONCE):
            part = nodes[start : start + _RENUMBERED_AT_ONCE]
            part[:] = ranks.take(part)
    return Graph.from_edges(ids, sources, targets, np.frombuffer(weights), adding)


def build_disk_graph(blocks: Iterable[EdgeBlock], folder: Path, adding: bool = False) -> DiskGraph:
    numbering = Numbering()
    with closing(Spill(folder, adding)) as spill:
        for block in blocks:
            spill.add(*numbering.index(block), block.weights)
        return spill.finish(*numbering.finish())
