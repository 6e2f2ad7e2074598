"""The first stage: the best partition, by cycles of node sweeps and merges."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from clago_stream.model.arrays import sums_by
from clago_stream.model.gamma import partition_matrix
from clago_stream.model.refine.cover import DUE, FREE, compacted, renamed
from clago_stream.model.refine.merge import merge
from clago_stream.model.refine.objective import TOY_NODES, Tally, nats, with_fitted_noise, worths
from clago_stream.model.refine.search import QUIET, Found, Merges, Search
from clago_stream.model.refine.ties import summed

SWEEPS = 3  # in a cycle; by then merges do more than another sweep would
MOST_CYCLES = 60  # a guard: each cycle of merges at least halves a chain

# Names are free at first and reach their price over these cycles. At the full price, a node with
# one edge to each of several communities joins the largest, and a noisy graph would collapse.
CHEAP_CYCLES = 2
CLEAR_NOISE = 0.5  # above it, small gains can still add up to the whole structure
SMALL_COMMUNITY = 200  # members, on average. With larger ones a cycle costs too little to skip.


def _cycle(search: Search) -> sp.csr_array:
    """Sweep, refit the sums and the noise, and return the weights between communities."""
    for _ in range(SWEEPS):
        if search.sweep():
            break
    search.cover = compacted(search.cover)
    tally = search.cover.tally
    tally.inside[:], between = summed(search.records.ties(search.cover), len(tally.sizes))
    search.prices = with_fitted_noise(search.prices, tally)
    search.cycle += 1
    search.after_pass(search)
    return between


def _shrink(search: Search, between: sp.csr_array, charge: float) -> float:
    """Raise the charge for a community until a quarter of them, or the excess, merge or go."""
    tally, most = search.cover.tally, search.most_communities
    target, alone = max(most, len(tally.sizes) * 3 // 4), np.diff(between.indptr) == 0
    while True:
        prices = search.prices._replace(founding=charge)
        names, groups, _ = merge(prices, tally, between, at_least=most)
        count, values = int(np.sum(groups.sizes > 0.5)), worths(prices, tally)
        failing = np.flatnonzero(alone & (values < 0))
        failing = failing[np.argsort(values[failing], kind="stable")][: max(0, count - most)]
        if count - len(failing) <= target:
            names[failing] = FREE
            search.cover = renamed(search.cover, names, np.ones(len(names), np.bool_))
            return charge
        charge *= 1.5


def _is_start_enough(search: Search, merges: Merges) -> bool:
    return (
        search.cycle >= CHEAP_CYCLES
        and search.prices.noise < CLEAR_NOISE
        and len(search.cover.rows) / SMALL_COMMUNITY < search.count <= search.most_communities
        and merges.gain < search.pace.least_merged * abs(search.nats())
    )


def find_partition(search: Search, split_rounds: int) -> sp.csr_array:
    """Return the weights between the communities that it ends with."""
    before = -np.inf
    while True:
        naming = min(1.0, search.cycle / CHEAP_CYCLES)
        search.prices = search.prices._replace(naming=naming * search.full_naming)
        between = _cycle(search)
        merges = search.plan_merges(between, worths(search.prices, search.cover.tally))
        gained, before = search.nats() - before, search.nats()
        if not split_rounds and _is_start_enough(search, merges):
            search.prices = search.prices._replace(naming=search.full_naming)
            return between
        stalled = search.is_few(merges.moved) and gained <= QUIET * abs(before)
        if naming < 1 or (merges.moved and not stalled and search.cycle < MOST_CYCLES):
            search.apply_merges(merges)
            search.prices = with_fitted_noise(search.prices, search.cover.tally)
            if naming < 1:
                search.cover.flags[:] = DUE
                search.cycle = max(search.cycle, CHEAP_CYCLES * search.is_few(merges.moved))
            continue
        split_rounds -= 1
        if split_rounds < 0:
            break
        census = search.records.census(search.cover, search.prices)
        if not search.split(census, np.ones(len(merges.names), np.bool_)):
            break
    charge = 1.0
    while search.count > search.most_communities:
        charge = _shrink(search, between, charge / 2)
        between = _cycle(search)
    return between


def as_found(search: Search) -> Found:
    return Found(partition_matrix(search.cover.rows[:, 0]), search.nats(), search.prices.noise)


def as_components(search: Search, between: sp.csr_array) -> Found:
    """The answer for a graph with no structure: a community for each connected part."""
    count, parts = connected_components(between, directed=False)
    tally = search.cover.tally
    volumes, sizes = (sums_by(parts, each, count) for each in (tally.volumes, tally.sizes))
    whole = Tally(volumes, sizes, volumes / 2)
    prices = with_fitted_noise(search.prices, whole)
    labels = np.append(parts, FREE).astype(np.int32)[search.cover.rows[:, 0]]
    # Any other answer must also say how many communities it has, which chance alone cannot pay.
    head_start = np.log(max(1, len(labels) / TOY_NODES))
    return Found(partition_matrix(labels), nats(prices, whole) + head_start, prices.noise)
