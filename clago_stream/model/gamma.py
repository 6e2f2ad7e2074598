"""From parameters to memberships: the end of Algorithm 1, and Algorithm 2 (CLAGO)."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from clago_stream.model.arrays import arcs, at, weight_of
from clago_stream.model.batch import Batch, Indices, Offsets, Weights
from clago_stream.model.jit import inlined, kernel

NO_COMMUNITY = -1
PAPER_ALPHA = 0.5


class SparseRows(NamedTuple):
    starts: Offsets
    columns: Indices
    values: Weights

    @classmethod
    def of(cls, matrix: sp.csr_array) -> "SparseRows":
        starts = matrix.indptr.astype(np.int64, copy=False)
        return cls(
            starts,
            matrix.indices.astype(np.int32, copy=False),
            matrix.data.astype(np.float64, copy=False),
        )


@inlined
def _entries(rows: SparseRows, row: int) -> range:
    return range(np.uint64(rows.starts[row]), np.uint64(rows.starts[row + 1]))


@kernel
def _assign(p: SparseRows, batch: Batch, sums: Weights, labels: Indices) -> None:
    for record in range(len(batch.nodes)):
        for arc in arcs(batch, record):
            for entry in _entries(p, batch.neighbours[arc]):
                sums[at(p.columns[entry])] += weight_of(batch, arc) * p.values[entry]
        best, best_score = NO_COMMUNITY, 0.0
        for arc in arcs(batch, record):
            for entry in _entries(p, batch.neighbours[arc]):
                community = p.columns[entry]
                if sums[at(community)] > best_score:
                    best, best_score = community, sums[at(community)]
                sums[at(community)] = 0
        labels[record] = best


def assign(p_by_node: sp.csr_array, batch: Batch) -> Indices:
    """For each record, the j with the largest <p_j, w_x>; NO_COMMUNITY if none is above 0."""
    labels = np.empty(len(batch.nodes), np.int32)
    _assign(SparseRows.of(p_by_node), batch, np.zeros(p_by_node.shape[1]), labels)
    return labels


def partition_matrix(labels: Indices) -> sp.csr_array:
    """Nodes by communities, with a 1 for each labelled node."""
    labelled, starts = labels != NO_COMMUNITY, np.zeros(len(labels) + 1, np.int32)
    np.cumsum(labelled, out=starts[1:])
    content = (np.ones(starts[-1]), labels[labelled], starts)
    return sp.csr_array(content, shape=(len(labels), int(labels.max(initial=0)) + 1))


def adjacency(batch: Batch, node_count: int) -> sp.csr_array:
    """Records by nodes."""
    weights = batch.weights if len(batch.weights) else np.ones(len(batch.neighbours), np.float32)
    small = len(batch.neighbours) < 2**31  # else scipy would widen the neighbours to match
    starts = batch.starts.astype(np.int32) if small else batch.starts
    return sp.csr_array((weights, batch.neighbours, starts), shape=(len(batch.nodes), node_count))


def links_into(graph: Batch, labels: Indices) -> sp.csr_array:
    """The weight of each node's edges into each part. Row by row, gamma is this, normalised."""
    return adjacency(graph, len(labels)) @ partition_matrix(labels)


def _per_entry(matrix: sp.csr_array, per_row: Weights) -> Weights:
    return np.repeat(per_row, np.diff(matrix.indptr))


def _row_peaks(matrix: sp.csr_array) -> Weights:
    """For each entry, the largest of its row."""
    firsts = matrix.indptr[:-1][np.diff(matrix.indptr) > 0]
    peaks = np.maximum.reduceat(matrix.data, firsts) if len(firsts) else np.zeros(0)
    return np.repeat(peaks, np.diff(firsts, append=matrix.nnz))


def gamma(counts: sp.csr_array, alpha: float) -> sp.csr_array:
    """Normalise each row, and keep the entries of at least `alpha` times its largest."""
    shares = counts.data / _per_entry(counts, counts.sum(axis=1))
    if alpha:
        shares[counts.data < alpha * _row_peaks(counts)] = 0
    kept = sp.csr_array((shares, counts.indices.copy(), counts.indptr.copy()), shape=counts.shape)
    kept.eliminate_zeros()
    return kept


@kernel
def _strongest(rows: SparseRows, labels: Indices) -> None:
    for row in range(len(labels)):
        best, most = np.int32(NO_COMMUNITY), -np.inf
        for entry in _entries(rows, row):
            column, value = rows.columns[entry], rows.values[entry]
            if value > most or (value == most and column < best):
                best, most = column, value
        labels[row] = best


def strongest(memberships: sp.csr_array) -> Indices:
    """Each node's largest membership, the first among equals; NO_COMMUNITY if it has none."""
    labels = np.empty(memberships.shape[0], np.int32)
    _strongest(SparseRows.of(memberships), labels)
    return labels


def order_by_size(memberships: sp.csr_array, min_size: int) -> Indices:
    """The communities of at least `min_size` members, largest first."""
    sizes = np.bincount(memberships.indices, minlength=memberships.shape[1])
    order = np.argsort(-sizes, kind="stable")
    return order[sizes[order] >= max(1, min_size)].astype(np.int32)


def compact(memberships: sp.csr_array, min_size: int) -> sp.csr_array:
    """Drop small communities and number the rest from 0, largest first."""
    kept = memberships[:, order_by_size(memberships, min_size)]
    kept.sort_indices()
    return kept


def without_empty(shares: sp.csr_array) -> sp.csr_array:
    """Drop the columns with no entry. The others keep their order."""
    is_used = np.bincount(shares.indices, minlength=shares.shape[1]) > 0
    if is_used.all():
        return shares
    columns = (np.cumsum(is_used, dtype=np.int32) - 1)[shares.indices]
    shape = shares.shape[0], int(is_used.sum())
    return sp.csr_array((shares.data, columns, shares.indptr), shape=shape)
