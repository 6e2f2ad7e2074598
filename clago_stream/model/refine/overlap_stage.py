"""The second stage: nodes take more memberships, and communities split, merge and dissolve."""

import numpy as np
import scipy.sparse as sp

from clago_stream.model.arrays import concatenated
from clago_stream.model.batch import Indices, Weights
from clago_stream.model.refine import regroup
from clago_stream.model.refine.census import Census
from clago_stream.model.refine.cover import DUE, FREE, fit_count_costs, row_lengths
from clago_stream.model.refine.objective import with_fitted_noise, worths
from clago_stream.model.refine.search import QUIET, Found, Search

SWEEPS = 6  # in a cycle; LFR graphs settle in three to five
MOST_CYCLES = 12  # a guard: the gain of a cycle ends most searches within four
NOTICEABLE = 0.2  # nats: a smaller change of price sways almost no node


def _reprice_counts(search: Search) -> bool:
    """Nodes whose number of memberships has become dearer fall due. Return whether few do."""
    cover = search.cover
    lengths, costs = row_lengths(cover.rows), cover.count_costs
    before = costs - costs[1]
    fit_count_costs(cover, lengths)
    dearer = (costs - costs[1] - before > NOTICEABLE)[lengths] & (lengths > 1)
    cover.flags[dearer] |= DUE
    return search.is_few(int(dearer.sum()))


def shares_of(search: Search, census: Census, rows: Indices, row_count: int) -> sp.csr_array:
    """The weight that each membership explains. `rows` gives each entry's row in the result."""
    kept = census.labels != FREE
    # The trace keeps a membership whose edges have all just moved away.
    shares = (census.shares[kept] + np.float64(1e-30)) / search.prices.unit
    shape = (row_count, len(search.cover.tally.sizes))
    return sp.csr_array((shares, (rows[kept], census.labels[kept])), shape=shape)


def weigh(search: Search, census: Census, lengths: Indices) -> tuple[float, Weights]:
    """Refit the sums and the noise to a whole census. Return the nats and the sharing costs."""
    cover = search.cover
    cover.tally.inside[:] = regroup.explained(cover, search.prices, census)
    search.prices = with_fitted_noise(search.prices, cover.tally)
    sharing = regroup.sharing_costs(cover, census, lengths)
    nats = search.nats() - sharing.sum() - cover.count_costs[1] * np.count_nonzero(lengths)
    return float(nats), sharing


def find_overlap(search: Search, most_cycles: int = MOST_CYCLES) -> Found:
    """Return the best cover met, starting from a widened partition."""
    best: Found | None = None
    while True:
        for _ in range(SWEEPS):
            if search.sweep() & _reprice_counts(search):
                break
        cover, noise = search.cover, search.prices.noise
        census = concatenated(search.records.census(cover, search.prices))
        lengths = row_lengths(cover.rows)
        nats, sharing = weigh(search, census, lengths)
        search.cycle += 1
        search.after_pass(search)
        gained = np.inf if best is None else nats - best.nats
        if best is None or gained > 0:
            shares = shares_of(search, census, census.nodes, len(cover.rows))
            best = Found(shares, nats, search.prices.noise)
        if gained <= QUIET * abs(nats) or search.cycle >= most_cycles:
            return best

        half = regroup.half_ties(cover, search.prices, census, lengths)
        merges = search.plan_merges(half + half.T, worths(search.prices, cover.tally) - sharing)
        moved = merges.moved + search.split(census, ~merges.touched)
        # Less noise makes an unexplained edge worth more, so those who have one think again.
        dearer = np.log(noise / search.prices.noise) > NOTICEABLE
        loose = census.nodes[(census.labels == FREE) & dearer]
        if search.is_few(moved + len(loose)):
            return best
        del census
        search.apply_merges(merges)
        search.cover.flags[loose] |= DUE
