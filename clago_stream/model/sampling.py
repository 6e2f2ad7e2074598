"""Which of a record's neighbours its summary keeps: priority sampling (Duffield et al. 2007).

An edge draws a number u from its two ids, so order and repeats change nothing. One end ranks it by
u and the other by 1 - u, so they keep different edges: two ends that each keep half lose none.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clago_stream.model.arrays import arcs, at, weight_of
from clago_stream.model.batch import MAX_WEIGHT, Batch, Indices, Weights
from clago_stream.model.intrinsics import prefetch
from clago_stream.model.jit import allocating_kernel, inlined, kernel

Keys = NDArray[np.uint32]  # by node: a seeded hash of its id

_ARCS_AHEAD = 64  # keys are 4 bytes a node, and mostly come from the last-level cache
_NEVER = np.int32(2**31 - 1)  # the rank of an edge of weight 0


class Samples(NamedTuple):
    """Records cut to their summaries. `degrees` count the edges that each record listed."""

    batch: Batch
    degrees: Indices


@inlined
def _draw(key: Any, other: Any) -> float:
    """Uniform between 0 and 1, by the finalizer of MurmurHash3. The far end gets 1 minus this."""
    bits = np.uint32(key + other)
    bits = np.uint32(np.uint32(bits ^ (bits >> np.uint32(16))) * np.uint32(0x85EBCA6B))
    bits = np.uint32(np.uint32(bits ^ (bits >> np.uint32(13))) * np.uint32(0xC2B2AE35))
    bits = bits if key < other else np.uint32(~bits)
    return float((np.int32(bits >> np.uint32(1)) + 0.5) * 2.0**-31)


@inlined
def priority(keys: Keys, node: int, neighbour: int, weight: float) -> float:
    """A summary keeps the edges for which this is lowest."""
    return _draw(keys[node], keys[neighbour]) / weight


@inlined
def _rank(value: float) -> np.int32:
    """The upper half of a positive float, which sorts as the float does, eight to a vector."""
    return np.int32(np.float64(value).view(np.int64) >> 32)


@inlined
def _rank_arcs(batch: Batch, record: int, keys: Keys, ranks: Indices) -> None:
    first, last = np.uint64(batch.starts[record]), np.uint64(len(batch.neighbours) - 1)
    places, key = range(np.uint64(len(arcs(batch, record)))), keys[batch.nodes[record]]
    for place in places:
        prefetch(keys, batch.neighbours[min(first + place + np.uint64(_ARCS_AHEAD), last)])
        ranks[place] = keys[at(batch.neighbours[first + place])]
    if len(batch.weights):
        for place in places:
            weight = batch.weights[first + place]
            rank = _rank(_draw(key, np.uint32(ranks[place])) / weight)
            ranks[place] = rank if weight > 0 else _NEVER
    else:
        for place in places:
            ranks[place] = _rank(_draw(key, np.uint32(ranks[place])))


@inlined
def _count_below(ranks: Indices, count: int, limit: Any) -> int:
    below = np.int32(0)
    for place in range(np.uint64(count)):
        below = np.int32(below + (ranks[place] < np.int32(limit)))
    return int(below)


@inlined
def _limit(ranks: Indices, count: int, size: int) -> tuple[int, int]:
    """A rank with `size` of the ranks below it, and how many equal ones must make up that number.

    Bisection counts with vector instructions, where a quickselect would mispredict at each arc.
    """
    least, most = _NEVER, np.int32(0)
    for place in range(np.uint64(count)):
        least, most = min(least, ranks[place]), max(most, ranks[place])
    low, high = np.int64(least), np.int64(most) + 1
    while high - low > 1:
        middle = (low + high) >> 1
        below = _count_below(ranks, count, middle)
        if below == size:
            return int(middle), 0
        low, high = middle if below < size else low, high if below < size else middle
    return int(low), size - _count_below(ranks, count, low)


@inlined
def _sample(batch: Batch, keys: Keys, size: int, ranks: Indices, samples: Samples) -> None:
    kept, end = samples.batch, 0
    for record in range(len(batch.nodes)):
        prefetch(keys, batch.nodes[min(record + 4, len(batch.nodes) - 1)])
        first, count = np.uint64(batch.starts[record]), len(arcs(batch, record))
        degree, limit, ties = count, int(_NEVER), 0
        if count > size or len(batch.weights):
            _rank_arcs(batch, record, keys, ranks)
            degree = _count_below(ranks, count, _NEVER)
            if degree > size:
                limit, ties = _limit(ranks, count, size)
        else:
            for place in range(np.uint64(count)):
                ranks[place] = 0
        for place in range(np.uint64(count if ties else 0)):
            if ties and ranks[place] == limit:
                ranks[place], ties = limit - 1, ties - 1
        for place in range(np.uint64(count)):
            kept.neighbours[np.uint64(end)] = batch.neighbours[first + place]
            if len(batch.weights):
                kept.weights[np.uint64(end)] = batch.weights[first + place]
            end += ranks[place] < limit
        kept.starts[record + 1], samples.degrees[record] = end, degree


@kernel
def _sample_all(batch: Batch, keys: Keys, size: int, ranks: Indices, samples: Samples) -> None:
    _sample(batch, keys, size, ranks, samples)


def sample(batch: Batch, keys: Keys, size: int) -> Samples:
    """Keep up to `size` edges of each record, heavier ones more likely, in the record's order."""
    counts = np.diff(batch.starts)
    room = int(np.minimum(counts, size).sum()) + 1  # the kernel writes before it decides
    starts, weights = np.zeros_like(batch.starts), np.empty(room if len(batch.weights) else 0)
    kept = Batch(batch.nodes, starts, np.empty(room, np.int32), weights)
    degrees = np.empty(len(counts), np.int32)
    ranks = np.empty(counts.max(initial=0), np.int32)
    _sample_all(batch, keys, size, ranks, Samples(kept, degrees))
    cut = kept._replace(neighbours=kept.neighbours[: starts[-1]], weights=weights[: starts[-1]])
    return Samples(cut, degrees)


@allocating_kernel
def unbiased_weights(samples: Samples, keys: Keys, thresholds: Weights) -> Weights:
    """Each weight over its edge's chance of being kept, so that sums are right on average.

    `thresholds` is scratch space by node, all zero.
    """
    batch = samples.batch
    for record in range(len(batch.nodes)):
        node, count, highest = batch.nodes[record], len(arcs(batch, record)), 0.0
        for arc in arcs(batch, record):
            highest = max(
                highest, priority(keys, node, batch.neighbours[arc], weight_of(batch, arc))
            )
        is_whole = samples.degrees[record] == count
        thresholds[node] = np.inf if is_whole else highest * (count + 1) / count
    weights = np.empty(len(batch.neighbours))
    for record in range(len(batch.nodes)):
        for arc in arcs(batch, record):
            least = 1 / (thresholds[batch.nodes[record]] + thresholds[batch.neighbours[arc]])
            weights[arc] = min(MAX_WEIGHT, max(weight_of(batch, arc), least))
    return weights
