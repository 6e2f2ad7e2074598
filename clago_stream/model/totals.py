"""The per-community side of CLAG, which exact and bounded rows share.

With n[y, j] the weight of y in the records that community j has absorbed, p_j(y) is
n[y, j] / m_j. Until its first record, p_j is uniform on the starting set S_j. Without k there are
no starting sets: communities are founded as records call for them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from clago_stream.model.arrays import arcs, scramble
from clago_stream.model.batch import Batch, Indices, Weights
from clago_stream.model.jit import inlined

# The places in `Totals.tally`. OPEN counts the communities, and UNUSED those whose m_j is 0.
# CROWDED counts the records that had to join a community with which they share nothing.
RECORDS, ARCS, NODES, OPEN, UNUSED, CROWDED, GROWING, SEED = range(8)

_SPARE = 64  # small, dense graphs have more communities than neighbourhoods


class Totals(NamedTuple):
    m: Weights  # without k it has room to spare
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
    if totals.tally[GROWING]:
        totals.tally[NODES] = max(totals.tally[NODES], newest + 1)
    for node in range(totals.tally[NODES], newest + 1):
        community = scramble(totals.tally[SEED], node) % len(totals.m)
        totals.start_sets[node] = community
        totals.start_sizes[community] += 1
        totals.tally[NODES] = node + 1


@inlined
def wants_more(totals: Totals) -> bool:
    """Without k: whether there are fewer communities than neighbourhoods to cover the nodes."""
    tally = totals.tally
    neighbourhoods = tally[NODES] / (1 + tally[ARCS] / tally[RECORDS])
    return bool(tally[OPEN] < neighbourhoods + min(_SPARE, tally[NODES] / 8))


@inlined
def credit(totals: Totals, community: int, degree: float) -> None:
    """m_t += d."""
    if totals.m[community] == 0:
        totals.tally[UNUSED] -= 1
    totals.m[community] += degree
