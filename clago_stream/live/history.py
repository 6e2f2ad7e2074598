"""What each node's edges were at the last settling, and how many of them are recent."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clago_stream.model.adjacency import Adjacency
from clago_stream.model.arrays import scramble, with_room
from clago_stream.model.batch import Indices, Offsets, Weights
from clago_stream.model.jit import allocating_kernel


@allocating_kernel
def _fingerprints(graph: Adjacency, keys: Offsets, nodes: Indices) -> Offsets:
    """Sums that wrap around, so that the order of the edges does not show."""
    prints = np.zeros(len(nodes), np.int64)
    for place, node in enumerate(nodes):
        for arc in range(graph.firsts[node], graph.ends[node]):
            weight = np.float64(graph.weights[arc] if len(graph.weights) else 1.0)
            prints[place] += scramble(keys[graph.neighbours[arc]], int(weight.view(np.int64)))
    return prints


class Marks(NamedTuple):
    """By node. Its key stands for it in fingerprints, since its number can change."""

    keys: Offsets
    prints: Offsets
    earlier_prints: Offsets  # before its last change, or 0 once a search has acted on that
    last_stir: Weights
    recent: Weights


class History:
    def __init__(self) -> None:
        self._size = 0
        none = np.zeros(0, np.int64)
        self._marks = Marks(none, none, none, np.zeros(0), np.zeros(0))

    @property
    def recent(self) -> Weights:
        """By node: the weight of the edges that it has gained lately."""
        return self._marks.recent

    def grow(self, size: int) -> None:
        if size > self._size:
            first = int(self._marks.keys[self._size - 1]) + 1 if self._size else 0
            self._marks = Marks._make(with_room(each, size) for each in self._marks)
            self._marks.keys[self._size : size] = first + np.arange(size - self._size)
            self._size = size

    def changes(self, graph: Adjacency, touched: Indices, stir: Weights) -> tuple[Indices, Weights]:
        """Those whose edges are not as they were at the last call, and their stir.

        A change that undoes a node's last one takes its stir back: a flapping edge wears nothing.
        """
        marks, prints = self._marks, _fingerprints(graph, self._marks.keys, touched)
        differs = (prints != marks.prints[touched]) | (prints == 0)
        nodes, prints = touched[differs], prints[differs]
        undone = (prints == marks.earlier_prints[nodes]) & (prints != 0)
        marks.last_stir[nodes] = net = np.where(undone, -marks.last_stir[nodes], stir[nodes])
        marks.earlier_prints[nodes], marks.prints[nodes] = marks.prints[nodes], prints
        return nodes, net

    def acted_on(self, nodes: Indices) -> None:
        """Undoing these nodes' last changes will be a change like any other."""
        self._marks.earlier_prints[nodes] = 0

    def keep(self, nodes: Indices) -> None:
        self._marks, self._size = Marks._make(each[nodes] for each in self._marks), len(nodes)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        return {name: array[: self._size].copy() for name, array in self._marks._asdict().items()}

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Format 1 has none, and then each node counts as changed when it is first touched."""
        if arrays:
            self._marks = Marks._make(arrays[name].copy() for name in Marks._fields)
            self._size = len(self._marks.keys)
