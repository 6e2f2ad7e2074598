"""CLAG on bounded rows: each node keeps its eight heaviest communities in one cache line.

A row is eight 32-bit labels, then their eight float32 counts. A label is its community plus
eight; a free slot has a count of 0 and its own slot number as label. So scoring needs no test
for free slots, and they do not all queue to add to the same sum.

A new row holds a mere trace of the node's starting set. Divided by the set's total of traces it
is the paper's uniform start, and the community's first record swamps it.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from clago_stream.model.arrays import (
    CACHE_LINE,
    aligned_zeros,
    arcs,
    at,
    degree_of,
    scramble,
    with_room,
)
from clago_stream.model.batch import Batch, Indices
from clago_stream.model.intrinsics import (
    LANES,
    add_at,
    first_lane,
    gather,
    lane_max,
    lane_numbers,
    lane_value,
    least_lane,
    load_floats,
    load_ints,
    prefetch,
    scatter,
    spread,
    store,
    where,
)
from clago_stream.model.jit import inlined, kernel
from clago_stream.model.totals import (
    ARCS,
    CROWDED,
    GROWING,
    NODES,
    OPEN,
    RECORDS,
    UNUSED,
    Totals,
    admit,
    credit,
    wants_more,
)

ROW = 2 * LANES

# A newcomer takes over this part of the count that it evicts. With none, a late community is
# evicted before it can grow; with all (Space-Saving), noise piles up until it looks real. From
# 0.5 to 0.8, eight slots score as well as exact rows on overlapping LFR graphs.
INHERITED = np.float32(0.8)

# Beyond this many times the weight being added, float32 rounding would bias a count.
ROUNDING_MATTERS = np.float32(2**12)

TRACE = 2.0**-100  # far below any weight in use, and its inverse still fits a float32
MERE_TRACES = 2.0**-60  # no score from a real count is as low

# Far enough for most records to be loaded before they start, and well within the L2 cache.
ARCS_AHEAD = 192

# A vector sweep passes about this many communities in the time it takes to revisit one row.
SWEEP_PER_ARC = 64


class Table(NamedTuple):
    rows: Indices
    sums: NDArray[np.float32]  # by label: scratch space, all zero between records
    scales: NDArray[np.float32]  # by label: 1 / m_j


@inlined
def _row(batch: Batch, arc: Any) -> Any:
    return np.uint64(at(batch.neighbours[arc])) * np.uint64(ROW)


@inlined
def _read(table: Table, row: Any) -> tuple[Any, Any]:
    return load_ints(table.rows, row), load_floats(table.rows, row + np.uint64(LANES))


@inlined
def _rescale(table: Table, totals: Totals, community: int) -> None:
    mass = totals.m[community] + TRACE * totals.start_sizes[community]
    table.scales[community + LANES] = 1 / max(mass, TRACE)


@kernel
def _start_rows(table: Table, totals: Totals, first: int) -> None:
    first_slot = lane_numbers() == (LANES if totals.tally[GROWING] else 0)
    for node in range(first, totals.tally[NODES]):
        community = totals.start_sets[node]
        store(table.rows, node * ROW, where(first_slot, community + LANES, lane_numbers()))
        store(table.rows, node * ROW + LANES, where(first_slot, spread(TRACE), 0.0))
        if not totals.tally[GROWING]:
            _rescale(table, totals, community)


@inlined
def _score(table: Table, batch: Batch, record: int, degree: float) -> None:
    """Sum the neighbours' rows into `sums`."""
    last = np.uint64(len(batch.neighbours) - 1)
    for arc in arcs(batch, record):
        prefetch(table.rows, _row(batch, min(arc + np.uint64(ARCS_AHEAD), last)))
        labels, counts = _read(table, _row(batch, arc))
        if len(batch.weights):
            counts = counts * np.float32(batch.weights[arc] / degree)
        add_at(table.sums, labels, counts)


@inlined
def _best_by_sweep(table: Table, labels: int) -> tuple[int, float]:
    """The best label and its score, from a pass over all the sums. It clears them."""
    zeros = spread(np.float32(0))
    scores, blocks = zeros, spread(0)
    for block in range(0, labels, LANES):
        score = load_floats(table.sums, block) * load_floats(table.scales, block)
        store(table.sums, block, zeros)
        better = score > scores
        scores, blocks = where(better, score, scores), where(better, block, blocks)
    best_score = lane_max(scores)
    lane = first_lane(scores == best_score)
    return lane_value(blocks, lane) + lane, best_score


@inlined
def _best_by_revisit(table: Table, batch: Batch, record: int) -> tuple[int, float]:
    """As `_best_by_sweep`, at a cost that does not depend on k."""
    zeros = spread(np.float32(0))
    scores, best = zeros, spread(0)
    for arc in arcs(batch, record):
        labels = load_ints(table.rows, _row(batch, arc))
        score = gather(table.sums, labels) * gather(table.scales, labels)
        scatter(table.sums, labels, zeros)
        better = score > scores
        scores, best = where(better, score, scores), where(better, labels, best)
    best_score = lane_max(scores)
    return lane_value(best, first_lane(scores == best_score)), best_score


@inlined
def _unbiased(count: np.float32, weight: np.float32, noise: int) -> np.float32:
    """Round a weight up or down to what `count` can register, so that it is right on average."""
    step = np.float64(np.spacing(count))
    return np.float32(np.floor(weight / step + noise / 2.0**63) * step)


@inlined
def _add(table: Table, row: Any, label: int, weight: np.float32, clock: int) -> None:
    """n[y, t] += w, in t's slot or else the lightest. Branch-free: a hit is not predictable."""
    labels, counts = _read(table, row)
    hit = labels == label
    chosen = least_lane(counts, hit)
    if first_lane(counts > weight * ROUNDING_MATTERS) < LANES and first_lane(hit) < LANES:
        count = lane_max(where(hit, counts, np.float32(0)))
        weight = _unbiased(count, weight, scramble(clock, row))
    grown = where(hit, counts, counts * INHERITED) + weight
    store(table.rows, row, where(chosen, label, labels))
    store(table.rows, row + np.uint64(LANES), where(chosen, grown, counts))


@inlined
def _choose(table: Table, totals: Totals, batch: Batch, record: int) -> int:
    tally, count = totals.tally, len(arcs(batch, record))
    if tally[OPEN] + LANES <= SWEEP_PER_ARC * count:
        label, score = _best_by_sweep(table, tally[OPEN] + LANES)
    else:
        label, score = _best_by_revisit(table, batch, record)
    if tally[GROWING] and (score == 0 or wants_more(totals)):
        tally[OPEN] += 1
        tally[UNUSED] += 1
        return int(tally[OPEN] - 1)
    tally[CROWDED] += score < MERE_TRACES
    return int(label - LANES if score > 0 else totals.start_sets[batch.nodes[record]])


@kernel
def _absorb(table: Table, totals: Totals, batch: Batch, node_count: int) -> None:
    for record in range(len(batch.nodes)):
        known = totals.tally[NODES]
        if known < node_count:
            admit(totals, batch, record)
            if known < totals.tally[NODES]:
                _start_rows(table, totals, known)
        totals.tally[RECORDS] += 1
        totals.tally[ARCS] += len(arcs(batch, record))
        degree = degree_of(batch, record)
        if degree == 0:
            continue

        _score(table, batch, record, degree)
        community = _choose(table, totals, batch, record)
        credit(totals, community, degree)
        _rescale(table, totals, community)
        label, clock = community + LANES, totals.tally[RECORDS]
        if len(batch.weights):
            for arc in arcs(batch, record):
                _add(table, _row(batch, arc), label, np.float32(batch.weights[arc]), clock)
        else:  # so that what follows from the weight is computed once
            for arc in arcs(batch, record):
                _add(table, _row(batch, arc), label, np.float32(1), clock)


def _scratch(totals: Totals) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    k = len(totals.m)
    sums, scales = aligned_zeros((2, LANES * (2 + k // LANES)), np.float32)
    scales[LANES : LANES + k] = 1 / np.maximum(totals.m + TRACE * totals.start_sizes, TRACE)
    return sums, scales


class BoundedRows:
    """Memory is 64 bytes a node, whatever the edges, k or the length of the stream."""

    def __init__(self, totals: Totals, arrays: dict[str, NDArray[Any]] | None) -> None:
        rows = arrays["rows"] if arrays else aligned_zeros((totals.tally[NODES], ROW), np.int32)
        if rows.ctypes.data % CACHE_LINE:
            rows, unaligned = aligned_zeros(rows.shape, np.int32), rows
            rows[:] = unaligned
        self._table = Table(rows, *_scratch(totals))
        if not arrays:
            _start_rows(self._table, totals, 0)

    def absorb(self, totals: Totals, batch: Batch, node_count: int) -> None:
        self._table = self._table._replace(rows=with_room(self._table.rows, node_count))
        if len(self._table.sums) <= len(totals.m) + LANES:
            self._table = Table(self._table.rows, *_scratch(totals))
        _absorb(self._table, totals, batch, node_count)

    def to_arrays(self, node_count: int) -> dict[str, NDArray[Any]]:
        return {"rows": self._table.rows[:node_count]}

    def counts(self, node_count: int, k: int) -> sp.csr_array:
        rows = self._table.rows[:node_count]
        counts = rows[:, LANES:].view(np.float32)
        taken = counts > TRACE
        starts = np.append(0, np.cumsum(taken.sum(axis=1)))
        content = (counts[taken].astype(np.float64), rows[:, :LANES][taken] - LANES, starts)
        return sp.csr_array(content, shape=(node_count, k))
