"""A bounded summary for each node: a sample of the neighbours in its latest record, or edges."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from clago_stream.model.arrays import arcs, weight_of, with_room
from clago_stream.model.batch import UNWEIGHTED, Batch, Indices, Weights
from clago_stream.model.intrinsics import prefetch
from clago_stream.model.jit import inlined, kernel
from clago_stream.model.sampling import Keys, Samples, priority

# When a record was sent, in milliseconds, above the partition that it came through. Never 0.
Stamps = NDArray[np.int64]

_PARTITION_BITS = 16
_PARTITION_MASK = (1 << _PARTITION_BITS) - 1
_LAST_TIME = 2**46  # in the year 4199
_RECORDS_AHEAD = 8  # at six cache lines each, enough to hide the memory's latency
_LINE = 16  # neighbours in a cache line


def stamps_of(partitions: NDArray[np.int64], times: NDArray[np.int64]) -> Stamps:
    stamps: Stamps = times.clip(1, _LAST_TIME) << _PARTITION_BITS
    return stamps | partitions & _PARTITION_MASK


@inlined
def supersedes(stamp: Any, earlier: Any) -> Any:
    """Whether a record replaces one read before it. Partitions are read in no fixed order."""
    same_partition = (stamp ^ earlier) & _PARTITION_MASK == 0
    return same_partition or stamp > earlier


class Packed(NamedTuple):
    """The summaries as they are saved: the first three by node, the rest one node after another."""

    stamps: Stamps  # 0 for a node that has had no record
    degrees: Indices
    lengths: NDArray[np.uint16]
    neighbours: NDArray[Any]  # 16 bits each, if that can number the nodes
    weights: Weights

    @classmethod
    def empty(cls, node_count: int = 0) -> Self:
        stamps, degrees = np.zeros(node_count, np.int64), np.zeros(node_count, np.int32)
        lengths = np.zeros(node_count, np.uint16)
        return cls(stamps, degrees, lengths, np.zeros(0, np.int32), UNWEIGHTED)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        """Raise ValueError for arrays that would lead a kernel astray."""
        packed = cls(**arrays)
        nodes, total = len(packed.stamps), int(packed.lengths.sum())
        if not (
            len(packed.degrees) == len(packed.lengths) == nodes
            and len(packed.neighbours) == total
            and len(packed.weights) in (0, total)
            and (not total or 0 <= packed.neighbours.min() <= packed.neighbours.max() < nodes)
        ):
            raise ValueError("its summaries do not fit together")
        return packed

    def samples(self) -> Samples:
        """A record for each node that has had one."""
        nodes = np.flatnonzero(self.stamps).astype(np.int32)
        starts = np.append(0, np.cumsum(self.lengths[nodes], dtype=np.int64))
        neighbours = self.neighbours.astype(np.int32, copy=False)
        return Samples(Batch(nodes, starts, neighbours, self.weights), self.degrees[nodes])


class Arrivals(NamedTuple):
    """Records for the summaries. One that `is_edge` adds to both its ends, and replaces nothing."""

    samples: Samples
    stamps: Stamps
    is_edge: NDArray[np.bool_]
    keys: Keys


class _Rows(NamedTuple):
    stamps: Stamps
    degrees: Indices
    lengths: NDArray[np.uint16]
    neighbours: Indices  # nodes by slots
    weights: Weights  # the same, or with no slots until a record has weights


@inlined
def _prefetch_row(rows: _Rows, node: int) -> None:
    size = rows.neighbours.shape[1]
    prefetch(rows.stamps, node)
    prefetch(rows.degrees, node)
    prefetch(rows.lengths, node)
    for slot in range(0, min(size, 4 * _LINE) + _LINE - 1, _LINE):
        prefetch(rows.neighbours, np.int64(node) * size + min(slot, size - 1))


@inlined
def _weight(rows: _Rows, node: int, slot: int) -> float:
    return float(rows.weights[node, slot]) if rows.weights.shape[1] else 1.0


@inlined
def _last_in_line(rows: _Rows, keys: Keys, node: int) -> tuple[int, float]:
    """The slot that would go first, and its priority."""
    last, highest = 0, 0.0
    for slot in range(np.int64(rows.lengths[node])):
        value = priority(keys, node, rows.neighbours[node, slot], _weight(rows, node, slot))
        if value > highest:
            last, highest = slot, value
    return last, highest


@inlined
def _estimate_degree(rows: _Rows, keys: Keys, node: int) -> None:
    """Repeats cannot be told from new edges once some are gone, so the sample has to say."""
    length, degree = np.int64(rows.lengths[node]), 0.0
    _, threshold = _last_in_line(rows, keys, node)
    for slot in range(length):
        degree += max(1.0, (length - 1) / length / (_weight(rows, node, slot) * threshold))
    rows.degrees[node] = int(min(max(degree + 0.5, float(length + 1)), 2.0**31 - 1))


@inlined
def _add_arc(rows: _Rows, keys: Keys, node: int, neighbour: int, weight: float) -> None:
    """A repeated edge keeps its largest weight, as in a file, so that order changes nothing."""
    length, slot = np.int64(rows.lengths[node]), 0
    is_cut = rows.degrees[node] > length
    while slot < length and rows.neighbours[node, slot] != neighbour:
        slot += 1
    if slot < length:
        if weight <= _weight(rows, node, slot):
            return
    elif length < rows.neighbours.shape[1]:
        rows.lengths[node] += 1
        rows.degrees[node] += not is_cut
    else:
        slot, highest = _last_in_line(rows, keys, node)
        if priority(keys, node, neighbour, weight) >= highest:
            if not is_cut:
                _estimate_degree(rows, keys, node)
            return
        is_cut = True
    rows.neighbours[node, slot] = neighbour
    if rows.weights.shape[1]:
        rows.weights[node, slot] = weight
    if is_cut:
        _estimate_degree(rows, keys, node)


@inlined
def _add_edge(rows: _Rows, arrivals: Arrivals, record: int) -> None:
    batch = arrivals.samples.batch
    for arc in arcs(batch, record):  # none for a self-loop, or for a weight of 0
        ends = (batch.nodes[record], batch.neighbours[arc])
        for end in range(2):
            rows.stamps[ends[end]] = rows.stamps[ends[end]] or arrivals.stamps[record]
            _add_arc(rows, arrivals.keys, ends[end], ends[1 - end], weight_of(batch, arc))


@inlined
def _replace(rows: _Rows, arrivals: Arrivals) -> None:
    samples, stamps, batch = arrivals.samples, arrivals.stamps, arrivals.samples.batch
    for record in range(len(batch.nodes)):
        _prefetch_row(rows, batch.nodes[min(record + _RECORDS_AHEAD, len(batch.nodes) - 1)])
        node, first = np.uint64(batch.nodes[record]), np.uint64(batch.starts[record])
        if arrivals.is_edge[record]:
            _add_edge(rows, arrivals, record)
            continue
        if not supersedes(stamps[record], rows.stamps[node]):
            continue
        length = np.uint64(batch.starts[record + 1] - batch.starts[record])
        rows.stamps[node], rows.degrees[node] = stamps[record], samples.degrees[record]
        rows.lengths[node] = length
        for slot in range(length):
            rows.neighbours[node, slot] = batch.neighbours[first + slot]
        for slot in range(length if rows.weights.shape[1] else np.uint64(0)):
            rows.weights[node, slot] = batch.weights[first + slot] if len(batch.weights) else 1.0


@kernel
def _replace_all(rows: _Rows, arrivals: Arrivals) -> None:
    _replace(rows, arrivals)


@kernel
def _pack(rows: _Rows, node_count: int, neighbours: Indices, weights: Weights) -> None:
    end = np.uint64(0)
    for node in range(np.uint64(node_count)):
        length = np.uint64(rows.lengths[node])
        for slot in range(length):
            neighbours[end + slot] = rows.neighbours[node, slot]
        for slot in range(length if len(weights) else np.uint64(0)):
            weights[end + slot] = rows.weights[node, slot]
        end += length


class Summaries:
    """Memory is 14 bytes a node and 4 a slot, or 12 a slot with weights, whatever the degrees."""

    def __init__(self, size: int, saved: Packed | None = None) -> None:
        saved = saved or Packed.empty()
        if saved.lengths.max(initial=0) > size:
            raise ValueError("its summaries are longer than their size")
        self.size, self._node_count = size, 0
        slots = (np.zeros((0, size), np.int32), np.zeros((0, 0)))
        self._rows = _Rows(*Packed.empty()[:3], *slots)
        stamps = saved.stamps[saved.stamps != 0]
        whole = Arrivals(
            saved.samples(), stamps, np.zeros(len(stamps), np.bool_), np.zeros(0, np.uint32)
        )
        self.take(whole, len(saved.stamps))

    def __reduce__(self) -> tuple[Any, ...]:
        return Summaries, (self.size, self.packed())

    def take(self, arrivals: Arrivals, node_count: int) -> None:
        """Give each record's node its new summary, unless the one that it has is later."""
        rows = _Rows(*(with_room(array, node_count) for array in self._rows))
        if len(arrivals.samples.batch.weights) and not rows.weights.shape[1]:
            rows = rows._replace(weights=np.zeros(rows.neighbours.shape))
            rows.weights[: self._node_count] = 1
        self._rows, self._node_count = rows, node_count
        _replace_all(rows, arrivals)

    def packed(self) -> Packed:
        """A copy, which later records leave unchanged."""
        rows, count = self._rows, self._node_count
        total = int(rows.lengths[:count].sum())
        neighbours = np.empty(total, np.int32)
        weights = np.empty(total if rows.weights.shape[1] else 0)
        _pack(rows, count, neighbours, weights)
        if len(weights) and weights.min() == weights.max() == 1:
            weights = UNWEIGHTED  # so that a replaced record with weights leaves no trace
        narrow = neighbours.astype(np.uint16) if count <= 2**16 else neighbours
        by_node = (
            rows.stamps[:count].copy(),
            rows.degrees[:count].copy(),
            rows.lengths[:count].copy(),
        )
        return Packed(*by_node, narrow, weights)
