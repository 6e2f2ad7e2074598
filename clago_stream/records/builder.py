"""Number the ids of parsed records, drop self-loops and repeats, and gather one batch."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clago_stream.model.batch import UNWEIGHTED, Batch, Indices, Weights
from clago_stream.model.jit import inlined, kernel
from clago_stream.records.node_table import NodeTable
from clago_stream.records.records import Integers, Records, Tokens
from clago_stream.records.token_table import TokenTable


@inlined
def _is_simple(ids: Integers, node_at: int, degree: int) -> bool:
    """Whether the neighbours rise strictly and leave out the node, so that none is dropped."""
    # Unsigned indices and no early exit let the compiler use vector instructions.
    node = ids[node_at]
    faults = int(degree > 0 and ids[node_at + 1] == node)
    for step in range(degree - 1):
        earlier, later = ids[np.uint64(node_at + step + 1)], ids[np.uint64(node_at + step + 2)]
        faults += (later <= earlier) | (later == node)
    return faults == 0


@kernel
def _append(
    degrees: Integers,
    ids: Integers,
    indices: Indices,
    weights: Weights,
    seen: NDArray[np.bool_],
    batch: Batch,
    first_record: int,
) -> int:
    """Write the records into the batch and count their self-loops. `seen` is left all false."""
    neighbours, kept_weights = batch.neighbours, batch.weights
    weighted = len(weights) > 0
    node_at = self_loops = 0
    end = batch.starts[first_record]
    for record in range(len(degrees)):
        degree, node, start = degrees[record], indices[node_at], end
        first_arc = node_at - record
        if _is_simple(ids, node_at, degree):
            for step in range(degree):
                neighbours[np.uint64(start + step)] = indices[np.uint64(node_at + 1 + step)]
            for step in range(degree if weighted else 0):
                kept_weights[np.uint64(start + step)] = weights[np.uint64(first_arc + step)]
            end += degree
        else:
            for step in range(degree):
                neighbour = indices[node_at + 1 + step]
                if neighbour == node:
                    self_loops += 1
                elif not seen[neighbour]:
                    seen[neighbour] = True
                    neighbours[end] = neighbour
                    if weighted:
                        kept_weights[end] = weights[first_arc + step]
                    end += 1
            for arc in range(start, end):
                seen[neighbours[arc]] = False
        batch.nodes[first_record + record] = node
        batch.starts[first_record + record + 1] = end
        node_at += degree + 1
    return self_loops


def _with_room(array: NDArray[Any], used: int, wanted: int) -> NDArray[Any]:
    if wanted <= len(array):
        return array
    larger = np.empty(max(wanted, 2 * len(array)), array.dtype)
    larger[:used] = array[:used]
    return larger


class BatchBuilder:
    """Takes records piece by piece, while each is still in the processor's cache."""

    def __init__(self, table: NodeTable) -> None:
        self._table = table
        self._spellings = {is_json: TokenTable(table) for is_json in (False, True)}
        self._seen = np.zeros(0, np.bool_)
        self.start(0)

    def start(self, expected_arcs: int) -> None:
        """Begin a batch in new arrays, since the model may still be reading the last one."""
        self._nodes: Indices = np.empty(0, np.int32)
        self._starts: Integers = np.zeros(1, np.int64)
        self._neighbours: Indices = np.empty(expected_arcs, np.int32)
        self._weights = UNWEIGHTED
        self._count = 0
        self._edges: list[tuple[int, Sequence[int]]] = []
        self.self_loops = self.repeats = 0

    def add(self, records: Records) -> None:
        """Append all the records, or none if the table refuses an id (InputError)."""
        if records.names is None:
            ids, indices = records.ids, self._table.index_integers(records.ids)
        else:
            # Two names can be one node (7 and "7"), so only the indices show a repeat.
            indices = self._index(records.names)
            indices = indices[records.ids] if len(records.ids) else indices
            ids = indices.astype(np.int64)
        if len(self._seen) < len(self._table):
            self._seen = np.zeros(2 * len(self._table), np.bool_)

        first, count = self._count, self._count + len(records.degrees)
        start = int(self._starts[first])
        end = start + len(ids) - len(records.degrees)
        self._nodes = _with_room(self._nodes, first, count)
        self._starts = _with_room(self._starts, first + 1, count + 1)
        self._neighbours = _with_room(self._neighbours, start, end)
        if len(self._weights):
            self._weights = _with_room(self._weights, start, end)
            self._weights[start:end] = 1
        elif len(records.weights):
            self._weights = np.ones(end)

        batch = Batch(self._nodes, self._starts, self._neighbours, self._weights)
        loops = _append(records.degrees, ids, indices, records.weights, self._seen, batch, first)
        self._count = count
        if records.edges:
            self._edges.append((first, records.edges))
        self.self_loops += loops
        self.repeats += end - int(self._starts[count]) - loops

    def _index(self, names: list[int | str] | Tokens) -> Indices:
        if isinstance(names, Tokens):
            return self._spellings[names.is_json].index(names)
        return self._table.index(names)

    def is_edge(self) -> NDArray[np.bool_]:
        """By record: whether it is one edge, and not all of its node's."""
        is_edge = np.zeros(self._count, np.bool_)
        for first, edges in self._edges:
            is_edge[first:][np.array(edges)] = True
        return is_edge

    def batch(self) -> Batch:
        count, arcs = self._count, self._starts[self._count]
        return Batch(
            self._nodes[:count],
            self._starts[: count + 1],
            self._neighbours[:arcs],
            self._weights[:arcs],
        )
