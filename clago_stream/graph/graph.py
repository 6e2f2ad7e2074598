"""A simple undirected graph, held as sorted adjacency arrays."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from clago_stream.errors import InputError
from clago_stream.model.adjacency import Adjacency, degrees, take
from clago_stream.model.batch import (
    MAX_WEIGHT,
    UNWEIGHTED,
    WEIGHT_RULE,
    Batch,
    Indices,
    Offsets,
    Weights,
    first_bad_weight,
)
from clago_stream.model.intrinsics import prefetch
from clago_stream.model.jit import inlined, kernel
from clago_stream.model.refine.passes import Passes, Records
from clago_stream.model.threads import Threads
from clago_stream.model.weight_scale import RAW, WeightScale

_EDGES_AHEAD = 16  # about as many cache misses as a core keeps in flight


class _Edges(NamedTuple):
    sources: Indices
    targets: Indices
    weights: Weights


@inlined
def _ends(edges: _Edges, edge: int) -> tuple[Any, Any]:
    source, target = edges.sources[edge], edges.targets[edge]
    return min(source, target), max(source, target)


@inlined
def _weighs_nothing(edges: _Edges, edge: int) -> Any:
    return len(edges.weights) > 0 and edges.weights[edge] == 0


@kernel
def _count_arcs(edges: _Edges, to_lower: Offsets, to_higher: Offsets) -> tuple[int, int]:
    """Count each node's lower and higher neighbours. Return the self-loops and zero weights."""
    self_loops = zero_weights = 0
    for edge in range(len(edges.sources)):
        low, high = _ends(edges, min(edge + _EDGES_AHEAD, len(edges.sources) - 1))
        prefetch(to_higher, low)
        prefetch(to_lower, high)
        low, high = _ends(edges, edge)
        if low == high:
            self_loops += 1
        elif _weighs_nothing(edges, edge):
            zero_weights += 1
        else:
            to_higher[low] += 1
            to_lower[high] += 1
    return self_loops, zero_weights


@kernel
def _scatter(edges: _Edges, cursors: Offsets, neighbours: Indices, weights: Weights) -> None:
    """File each edge under its lower end."""
    last = len(edges.sources) - 1
    for edge in range(last + 1):
        prefetch(cursors, _ends(edges, min(edge + 2 * _EDGES_AHEAD, last))[0])
        prefetch(neighbours, cursors[_ends(edges, min(edge + _EDGES_AHEAD, last))[0]])
        low, high = _ends(edges, edge)
        if low != high and not _weighs_nothing(edges, edge):
            place = cursors[low]
            cursors[low] = place + 1
            neighbours[place] = high
            if len(weights):
                weights[place] = edges.weights[edge]


@kernel
def _mirror(
    firsts: Offsets, ends: Offsets, cursors: Offsets, neighbours: Indices, weights: Weights
) -> None:
    """Write the reverse of each arc in the given ranges. Nodes go in order, so these are sorted."""
    last = len(firsts) - 1
    for node in range(last + 1):
        following, later = min(node + 1, last), min(node + 2, last)
        for arc in range(firsts[later], ends[later]):
            prefetch(cursors, neighbours[arc])
        for arc in range(firsts[following], ends[following]):
            prefetch(neighbours, cursors[neighbours[arc]])
        for arc in range(firsts[node], ends[node]):
            neighbour = neighbours[arc]
            place = cursors[neighbour]
            cursors[neighbour] = place + 1
            neighbours[place] = node
            if len(weights):
                weights[place] = weights[arc]


@kernel
def _merge_repeats(starts: Offsets, neighbours: Indices, weights: Weights, adding: bool) -> None:
    kept = first = 0
    for node in range(len(starts) - 1):
        previous = -1
        for arc in range(first, starts[node + 1]):
            if neighbours[arc] != previous:
                previous = neighbours[arc]
                neighbours[kept] = previous
                if len(weights):
                    weights[kept] = weights[arc]
                kept += 1
            elif len(weights) and adding:
                weights[kept - 1] = min(weights[kept - 1] + weights[arc], MAX_WEIGHT)
            elif len(weights):
                weights[kept - 1] = max(weights[kept - 1], weights[arc])
        first = starts[node + 1]
        starts[node + 1] = kept


def _endpoints(given: ArrayLike, node_count: int) -> Indices:
    nodes = np.asarray(given)
    if nodes.size and not 0 <= nodes.min() <= nodes.max() < node_count:
        raise InputError(f"an edge ends outside the graph's {node_count} nodes")
    return np.require(nodes, np.int32, ["C", "W"])


def _checked_edges(
    ids: NDArray[Any], sources: ArrayLike, targets: ArrayLike, weights: ArrayLike | None
) -> _Edges:
    edges = _Edges(
        _endpoints(sources, len(ids)),
        _endpoints(targets, len(ids)),
        UNWEIGHTED if weights is None else np.require(weights, np.float64, ["C", "W"]),
    )
    count = len(edges.sources)
    if len(edges.targets) != count or len(edges.weights) not in (0, count):
        raise InputError("the edges' sources, targets and weights differ in length")
    if (bad := first_bad_weight(edges.weights)) is not None:
        source, target = ids[[edges.sources[bad], edges.targets[bad]]].tolist()
        raise InputError(f"edge {source!r} - {target!r}: {WEIGHT_RULE}, not {edges.weights[bad]}")
    return edges


@dataclass(frozen=True, eq=False)
class Graph:
    """Node i is `ids[i]`, with the sorted `neighbours[starts[i]:starts[i + 1]]`.

    Each edge is held in both directions. `weights` runs beside `neighbours`, or is empty.
    `notes` says, in JSON values, what was dropped or ignored on the way in.
    """

    ids: NDArray[Any]
    starts: Offsets
    neighbours: Indices
    weights: Weights
    notes: dict[str, Any] = field(default_factory=dict)

    @property
    def node_count(self) -> int:
        return len(self.ids)

    @property
    def edge_count(self) -> int:
        return len(self.neighbours) // 2

    @property
    def weighted(self) -> bool:
        return len(self.weights) > 0

    @cached_property
    def _nodes(self) -> Indices:
        return np.arange(self.node_count, dtype=np.int32)

    def batch(self) -> Batch:
        """Every node's record, in index order, sharing the graph's arrays."""
        return Batch(self._nodes, self.starts, self.neighbours, self.weights)

    def take(self, nodes: Indices) -> Batch:
        """The given nodes' records, copied together so that they are read in sequence."""
        return take(Adjacency.of(self.batch()), np.require(nodes, np.int32, ["C", "W"]))

    def records(self, threads: Threads, scale: WeightScale = RAW) -> tuple[Records, Weights]:
        """The graph as refinement passes over it, and each node's total weight."""
        adjacency = Adjacency.of(scale.of_batch(self.batch()))
        return Passes(adjacency, threads), degrees(adjacency)

    @classmethod
    def from_edges(
        cls,
        ids: NDArray[Any],
        sources: ArrayLike,
        targets: ArrayLike,
        weights: ArrayLike | None = None,
        adding: bool = False,
    ) -> Self:
        """Build the graph from edges whose ends are indices into `ids`. Direction is ignored.

        Self-loops, edges of weight 0 and repeats are dropped and counted; their nodes stay.
        A repeated edge keeps its largest weight, so neither the order of the edges nor listing
        both directions changes the graph. With `adding`, it gets the sum of its weights.

        >>> graph = Graph.from_edges(np.array([10, 20, 30]), [0, 1, 2], [1, 0, 2])
        >>> graph.edge_count, graph.notes
        (1, {'self_loops': 1, 'repeats': 1})
        """
        edges = _checked_edges(ids, sources, targets, weights)
        to_lower, to_higher = np.zeros(len(ids), np.int64), np.zeros(len(ids), np.int64)
        self_loops, zero_weights = _count_arcs(edges, to_lower, to_higher)
        starts = np.zeros(len(ids) + 1, np.int64)
        np.cumsum(to_lower + to_higher, out=starts[1:])
        middles = starts[:-1] + to_lower
        del to_lower, to_higher

        # A counting sort in place. A row holds its lower neighbours, then its higher ones from
        # its middle. The higher are filed unsorted; each half is then written from the other.
        arcs = int(starts[-1])
        neighbours = np.empty(arcs, np.int32)
        arc_weights = np.empty(arcs if len(edges.weights) else 0)
        _scatter(edges, middles.copy(), neighbours, arc_weights)
        _mirror(middles, starts[1:], starts[:-1].copy(), neighbours, arc_weights)
        _mirror(starts[:-1], middles, middles.copy(), neighbours, arc_weights)
        _merge_repeats(starts, neighbours, arc_weights, adding)

        kept = int(starts[-1])
        neighbours.resize(kept, refcheck=False)
        arc_weights.resize(min(kept, len(arc_weights)), refcheck=False)
        notes = {"self_loops": self_loops, "repeats": (arcs - kept) // 2}
        if zero_weights:
            notes["zero_weights"] = zero_weights
        return cls(ids, starts, neighbours, arc_weights, notes)
