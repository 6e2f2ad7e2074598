"""Merging CLAG's communities from their counts alone, when the edges cannot be read again."""

import numpy as np
import scipy.sparse as sp

from clago_stream.model.gamma import partition_matrix
from clago_stream.model.refine.merge import merge
from clago_stream.model.refine.objective import Prices, Tally, with_fitted_noise
from clago_stream.model.refine.ties import off_diagonal


def fused(counts: sp.csr_array, resolution: float) -> sp.csr_array:
    """Add up the columns of n[y, j] that are parts of one community.

    Two communities are tied by the steps of a walk that enters a node from one and leaves by
    the other. Names are free here, so the result does not depend on the number of passes.
    """
    if not counts.nnz:
        return counts
    weights = counts.sum(axis=1)
    steps = (counts.T @ (sp.diags_array(1 / np.where(weights > 0, weights, 1)) @ counts)).tocsr()
    total, names = float(weights.sum()), np.arange(counts.shape[1], dtype=np.int32)
    while True:
        volumes = steps.sum(axis=1)
        tally = Tally(volumes, np.sign(volumes), steps.diagonal() / 2)
        prices = Prices(total, counts.nnz / total, 0.5, resolution, naming=0.0)
        merged, *_ = merge(with_fitted_noise(prices, tally), tally, off_diagonal(steps))
        kept, compact = np.unique(merged, return_inverse=True)
        if len(kept) == len(merged):
            return counts @ partition_matrix(names)
        homes = compact.astype(np.int32)
        joining, names = partition_matrix(homes), homes[names]
        steps = (joining.T @ steps @ joining).tocsr()
