"""The second stage: nodes take more memberships, and communities split, merge and dissolve."""

import numpy as np
import scipy.sparse as sp

from clago_stream.model.batch import Weights
from clago_stream.model.refine import regroup
from clago_stream.model.refine.census import Census
from clago_stream.model.refine.cover import DUE, FREE, fit_count_costs, row_lengths
from clago_stream.model.refine.objective import with_fitted_noise, worths
from clago_stream.model.refine.search import Found, Merges, Search

SWEEPS = 6  # in a cycle; LFR graphs settle in three to five
MOST_CYCLES = 12  # a guard: the gain of a cycle ends most searches within four
NOTICEABLE = 0.2  # nats: a smaller change of price sways almost no node


def _reprice_counts(search: Search) -> bool:
    """Nodes whose number of memberships has become dearer fall due. Return whether few do."""
    cover = search.cover
    lengths, costs = row_lengths(cover.rows), cover.count_costs
    before = costs - costs[1]
    fit_count_costs(cover, lengths)
    is_dearer = (costs - costs[1] - before > NOTICEABLE) & (np.arange(len(costs)) > 1)
    if not is_dearer.any():
        return True
    dearer = np.flatnonzero(is_dearer[lengths])
    cover.flags[dearer] |= DUE
    return search.is_few(len(dearer))


def shares_of(search: Search, census: Census) -> sp.csr_array:
    """The weight that each membership explains, with a row for each node of the census."""
    kept = census.labels != FREE
    starts = np.zeros(len(kept) - np.count_nonzero(kept) + 1, np.int32)
    starts[1:] = np.flatnonzero(~kept)
    starts[1:] -= np.arange(len(starts) - 1, dtype=np.int32)
    labels = census.labels.compress(kept)
    # The trace keeps a membership whose edges have all just moved away.
    shares = census.shares.compress(kept) + np.float64(1e-30)
    shares /= search.prices.unit
    shape = (len(starts) - 1, len(search.cover.tally.sizes))
    return sp.csr_array((shares, labels, starts), shape=shape)


def weigh(search: Search, census: Census) -> tuple[float, Weights]:
    """Refit the sums and the noise to a whole census. Return the nats and the sharing costs."""
    cover = search.cover
    cover.tally.inside[:], sharing, placed = regroup.sums(cover, search.prices, census)
    search.prices = with_fitted_noise(search.prices, cover.tally)
    return float(search.nats() - sharing.sum() - cover.count_costs[1] * placed), sharing


def _regroup(search: Search, census: Census, sharing: Weights) -> tuple[Merges, int]:
    """Plan the merges, and split what does not merge. Return the plan and the members that move."""
    cover, prices, threads = search.cover, search.prices, search.threads
    pieces = regroup.Groups.pieces(census, cover.tally.sizes > 0.5)
    half = regroup.half_ties(cover, prices, census, pieces, threads)
    values = worths(prices, cover.tally) - sharing
    planned = threads.beside(lambda: search.plan_merges(half + half.T, values))
    splits, merges = search.find_splits(census, pieces), planned()
    return merges, round(merges.moved) + search.apply_splits(census, splits, ~merges.touched)


def find_overlap(search: Search, most_cycles: int = MOST_CYCLES) -> Found:
    """Return the best cover met, starting from a widened partition."""
    best: Found | None = None
    while True:
        for _ in range(SWEEPS):
            if search.sweep() & _reprice_counts(search):
                break
        noise, census = search.prices.noise, search.records.census(search.cover, search.prices)
        nats, sharing = weigh(search, census)
        search.cycle += 1
        search.after_pass(search)
        gained = np.inf if best is None else nats - best.nats
        if best is None or gained > 0:
            best = None  # not held while its successor is made
            best = Found(shares_of(search, census), nats, search.prices.noise)
        least = search.pace.least_first_gain if search.cycle == 2 else search.pace.least_gain
        if gained <= least * abs(nats) or search.cycle >= most_cycles:
            return best

        merges, moved = _regroup(search, census, sharing)
        # Less noise makes an unexplained edge worth more, so those who have one think again.
        loose = census.nodes[:0]
        if np.log(noise / search.prices.noise) > NOTICEABLE:
            loose = census.nodes[(census.labels == FREE) & (census.shares > 0)]
        if search.is_few(moved + len(loose)):
            return best
        del census
        search.apply_merges(merges)
        search.cover.flags[loose] |= DUE
