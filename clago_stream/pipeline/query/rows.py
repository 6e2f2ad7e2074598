"""A list for each node, which can be replaced at the cost of its own length."""

import numpy as np

from clago_stream.model.adjacency import Adjacency, take
from clago_stream.model.arrays import with_room
from clago_stream.model.batch import UNWEIGHTED, Batch, Indices, Weights

_SPARE = 1024  # entries, so that a small pool is not packed at every change


class Rows:
    """New rows go at the end of a pool. It is packed when full, into twice what it then holds."""

    def __init__(self) -> None:
        self._firsts, self._ends = np.zeros(0, np.int64), np.zeros(0, np.int64)
        self._values, self._weights = np.zeros(0, np.int32), UNWEIGHTED
        self._used = 0

    def grow(self, node_count: int) -> None:
        self._firsts = with_room(self._firsts, node_count)
        self._ends = with_room(self._ends, node_count)

    def replace(self, rows: Batch) -> None:
        self._ends[rows.nodes] = self._firsts[rows.nodes]
        newly_weighted = len(rows.weights) > 0 and not len(self._weights)
        if newly_weighted or self._used + len(rows.neighbours) > len(self._values):
            kept = self.of(np.flatnonzero(self._ends > self._firsts).astype(np.int32))
            # Packing reads every node, so the room pays for that too.
            room = 2 * len(kept.neighbours) + len(rows.neighbours) + len(self._ends) + _SPARE
            self._weights = np.empty(room if newly_weighted or len(self._weights) else 0)
            self._values, self._used = np.empty(room, np.int32), 0
            self._append(kept)
        self._append(rows)

    def of(self, nodes: Indices) -> Batch:
        """A copy of these nodes' rows."""
        spans = Adjacency(
            nodes, self._firsts[nodes], self._ends[nodes], self._values, self._weights
        )
        return take(spans, np.arange(len(nodes), dtype=np.int32))

    def row(self, node: int) -> tuple[Indices, Weights]:
        _, _, values, weights = self.of(np.array([node], np.int32))
        return values, weights if len(weights) else np.ones(len(values))

    def lengths(self, nodes: Indices) -> Indices:
        return (self._ends[nodes] - self._firsts[nodes]).astype(np.int32)

    def holding(self, value: int) -> Indices:
        """The nodes whose rows have the value, in order. It reads the whole pool."""
        before = np.zeros(self._used + 1, np.int32)
        np.cumsum(self._values[: self._used] == value, out=before[1:])
        firsts, ends = (before.take(each, mode="clip") for each in (self._firsts, self._ends))
        return np.flatnonzero(ends > firsts).astype(np.int32)

    def _append(self, rows: Batch) -> None:
        first, self._used = self._used, self._used + len(rows.neighbours)
        self._firsts[rows.nodes] = first + rows.starts[:-1]
        self._ends[rows.nodes] = first + rows.starts[1:]
        self._values[first : self._used] = rows.neighbours
        if len(self._weights):
            self._weights[first : self._used] = rows.weights if len(rows.weights) else 1.0
