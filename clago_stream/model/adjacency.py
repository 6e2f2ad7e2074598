"""Records that can be read in any order, and the copy that lines some of them up as a batch."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clago_stream.model.arrays import at
from clago_stream.model.batch import Batch, Indices, Offsets, Weights
from clago_stream.model.intrinsics import LANES, load_ints, prefetch, store
from clago_stream.model.jit import allocating_kernel, inlined

_RECORDS_AHEAD = 8  # at a few cache lines each, about as many misses as a core keeps in flight
_LINE = 16  # neighbours in a 64-byte cache line
_PREFETCHED = 16 * _LINE  # further into a record, the processor's own prefetcher has taken over


class Adjacency(NamedTuple):
    """As a batch, but record i is `neighbours[firsts[i]:ends[i]]`, so there may be gaps."""

    nodes: Indices
    firsts: Offsets
    ends: Offsets
    neighbours: Indices
    weights: Weights

    @classmethod
    def of(cls, batch: Batch) -> "Adjacency":
        starts = batch.starts
        return cls(batch.nodes, starts[:-1], starts[1:], batch.neighbours, batch.weights)

    @property
    def arcs(self) -> int:
        return int(self.ends.sum() - self.firsts.sum())

    def part(self, records: Indices) -> "Adjacency":
        """Some of the records, sharing the arcs."""
        spans = (self.nodes[records], self.firsts[records], self.ends[records])
        return Adjacency(*spans, self.neighbours, self.weights)


@inlined
def _copy(source: NDArray[Any], first: Any, target: NDArray[Any], start: Any, end: Any) -> None:
    # Unsigned indices spare the test for negative ones, which would prevent vector moves.
    for step in range(end - start):
        target[np.uint64(start + step)] = source[np.uint64(first + step)]


@inlined
def _fill(source: Adjacency, records: Indices, taken: Batch) -> None:
    # Most records of a real graph fit two vectors. Those are moved whole, past the record's end,
    # which spares the branches of a loop. The next record overwrites the excess.
    last_first, last_start = len(source.neighbours) - _LINE, len(taken.neighbours) - _LINE
    for place in range(len(records)):
        coming = at(records[min(place + _RECORDS_AHEAD, len(records) - 1)])
        first = source.firsts[coming]
        prefetch(source.neighbours, first)
        prefetch(source.neighbours, first + _LINE - 1)
        for step in range(
            2 * _LINE - 1, min(source.ends[coming] - first, _PREFETCHED) + _LINE, _LINE
        ):
            prefetch(source.neighbours, first + step)
        if len(source.weights):
            for step in range(0, min(source.ends[coming] - first, _PREFETCHED) + LANES, LANES):
                prefetch(source.weights, first + step)
        first = source.firsts[at(records[place])]
        start, end = taken.starts[place], taken.starts[place + 1]
        if end - start <= _LINE and first <= last_first and start <= last_start:
            store(taken.neighbours, start, load_ints(source.neighbours, first))
            store(taken.neighbours, start + LANES, load_ints(source.neighbours, first + LANES))
        else:
            _copy(source.neighbours, first, taken.neighbours, start, end)
        if len(source.weights):
            _copy(source.weights, first, taken.weights, start, end)


@allocating_kernel
def take(source: Adjacency, records: Indices) -> Batch:
    """Copy records together, so that a kernel reads them in sequence and can look ahead."""
    nodes, starts = np.empty(len(records), np.int32), np.empty(len(records) + 1, np.int64)
    starts[0] = total = 0
    for place in range(len(records)):
        record = at(records[place])
        nodes[place] = source.nodes[record]
        total += source.ends[record] - source.firsts[record]
        starts[place + 1] = total
    weights = np.empty(total if len(source.weights) else 0, np.float64)
    taken = Batch(nodes, starts, np.empty(total, np.int32), weights)
    _fill(source, records, taken)
    return taken


@allocating_kernel
def degrees(source: Adjacency) -> Weights:
    """Each record's total weight."""
    totals = np.empty(len(source.nodes), np.float64)
    for record in range(len(totals)):
        first, end = source.firsts[record], source.ends[record]
        totals[record] = 0 if len(source.weights) else end - first
        for arc in range(first, end if len(source.weights) else first):
            totals[record] += source.weights[arc]
    return totals
