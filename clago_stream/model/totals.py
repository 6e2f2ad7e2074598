"""The per-community side of CLAG, which exact and bounded rows share.

With n[y, j] the weight of y in the records that community j has absorbed, p_j(y) is
n[y, j] / m_j. Until its first record, p_j is uniform on the starting set S_j.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from clago_stream.model.arrays import arcs, scramble
from clago_stream.model.batch import Batch, Indices, Weights
from clago_stream.model.jit import inlined

# The places in `Totals.tally`. UNUSED counts the communities whose m_j is 0.
RECORDS, NODES, UNUSED, SEED = range(4)


class Totals(NamedTuple):
    m: Weights
    start_sizes: NDArray[np.int64]  # |S_j|
    start_sets: Indices  # for each node, the j of its S_j
    tally: NDArray[np.int64]


@inlined
def admit(totals: Totals, batch: Batch, record: int) -> None:
    """Deal the nodes that this record is the first to name into starting sets.

    This happens record by record, so that where a batch ends never shows in the result.
    """
    newest = batch.nodes[record]
    for arc in arcs(batch, record):
        newest = max(newest, batch.neighbours[arc])
    for node in range(totals.tally[NODES], newest + 1):
        community = scramble(totals.tally[SEED], node) % len(totals.m)
        totals.start_sets[node] = community
        totals.start_sizes[community] += 1
        totals.tally[NODES] = node + 1


@inlined
def credit(totals: Totals, community: int, degree: float) -> None:
    """m_t += d."""
    if totals.m[community] == 0:
        totals.tally[UNUSED] -= 1
    totals.m[community] += degree
