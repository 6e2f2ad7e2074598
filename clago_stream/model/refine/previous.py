"""Starting from an earlier result, so that communities change only where the graph has."""

import numpy as np
import scipy.sparse as sp

from clago_stream.model import gamma
from clago_stream.model.refine.objective import with_fitted_noise
from clago_stream.model.refine.overlap_stage import weigh
from clago_stream.model.refine.search import Search
from clago_stream.model.refine.ties import summed


def _members(shares: sp.csr_array) -> sp.csr_array:
    return gamma.compact(shares, 1).sign()


def is_same(previous: sp.csr_array, fresh: sp.csr_array) -> bool:
    """Whether they are the same sets of nodes."""
    old, new = _members(previous), _members(fresh)
    if old.shape != new.shape or old.nnz != new.nnz:
        return False
    common = (old.T @ new).tocoo()
    equal = (common.data == old.sum(axis=0)[common.row]) & (
        common.data == new.sum(axis=0)[common.col]
    )
    return bool(len(np.unique(common.row[equal])) == old.shape[1])


def with_newcomers(previous: sp.csr_array, fresh: sp.csr_array) -> sp.csr_array:
    """Add the fresh communities of which no earlier one holds half. No local step founds those."""
    old, new = _members(previous), _members(fresh)
    held = (new.T @ old).max(axis=1).toarray().ravel() if old.nnz else np.zeros(new.shape[1])
    born = np.flatnonzero(2 * held < new.sum(axis=0))
    return sp.hstack([gamma.compact(previous, 1), new[:, born]], format="csr")


def take_stock(search: Search) -> None:
    """Weigh a cover that was found elsewhere: a sweep needs the sums inside, and the noise."""
    cover = search.cover
    if cover.rows.shape[1] > 1:
        weigh(search, search.records.census(cover, search.prices))
    else:
        cover.tally.inside[:], _ = summed(search.records.ties(cover), len(cover.tally.sizes))
        search.prices = with_fitted_noise(search.prices, cover.tally)
