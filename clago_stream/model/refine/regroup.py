"""Moves of whole communities, read off a census: merge, dissolve and split."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from clago_stream.model.arrays import sums_by
from clago_stream.model.batch import Indices, Weights
from clago_stream.model.refine.census import DRAWS, Census
from clago_stream.model.refine.cover import CHANGED, DUE, FREE, Cover, count_in
from clago_stream.model.refine.objective import Prices, Tally
from clago_stream.model.refine.ties import off_diagonal


def explained(cover: Cover, prices: Prices, census: Census) -> Weights:
    """The weight of the edges inside each community whose members are all in the census."""
    shares = sums_by(census.labels + 1, census.shares, len(cover.tally.sizes) + 1)
    return shares[1:] / (2 * prices.unit)


def sharing_costs(cover: Cover, census: Census, lengths: Indices) -> Weights:
    """For each community, the nats that it loses because its members are in others too."""
    counts = np.arange(len(cover.count_costs))
    shared = np.flatnonzero((census.labels != FREE) & (lengths[census.nodes] > 1))
    length = lengths[census.nodes[shared]]
    extra = (cover.count_costs - cover.count_costs[1]) / np.maximum(counts, 1)
    costs = census.shares[shared] * np.log(length) + extra[length]
    return sums_by(census.labels[shared], costs, len(cover.tally.volumes))


def _unexplained(cover: Cover, prices: Prices, census: Census) -> sp.csr_array:
    """Estimate the unexplained weight between main communities from the draws."""
    loose = census.labels == FREE
    sources = np.repeat(cover.rows[census.nodes[loose], 0], DRAWS)
    drawn = census.draws[loose].ravel()
    targets = cover.rows[:, 0][drawn]
    weights = np.repeat(census.shares[loose].astype(np.float64) / (2 * DRAWS * prices.unit), DRAWS)
    if prices.inertia:  # a hub's few draws would stand for thousands of edges, and merge at random
        weights = np.minimum(weights, cover.degrees[drawn] / 2)
    placed = (sources != FREE) & (targets != FREE)
    count = len(cover.tally.volumes)
    return sp.csr_array((weights[placed], (sources[placed], targets[placed])), shape=(count, count))


def _shared(cover: Cover, prices: Prices, census: Census, lengths: Indices) -> sp.csr_array:
    """What a merge would save on common members, as the weight of edges that save as much."""
    shared = (census.labels != FREE) & (lengths[census.nodes] > 1)
    nodes, labels = census.nodes[shared], census.labels[shared]
    firsts = np.flatnonzero(np.diff(nodes, prepend=-1))
    length = lengths[nodes[firsts]]
    explained = np.add.reduceat(census.shares[shared], firsts) if len(firsts) else np.zeros(0)
    rarity = np.log(prices.total / np.maximum(cover.tally.volumes[labels], 1e-300))
    undiluted = explained * np.log(length / (length - 1))
    saved = np.repeat(undiluted, length) + rarity
    per_edge = np.log1p((1 - prices.noise) / prices.noise * np.exp(rarity) / 2)
    shape, starts = (len(firsts), len(cover.tally.volumes)), np.append(firsts, len(nodes))
    weights = sp.csr_array((saved / per_edge / (2 * prices.unit), labels, starts), shape=shape)
    return weights.T @ sp.csr_array((np.ones(len(nodes)), labels, starts), shape=shape)


def half_ties(cover: Cover, prices: Prices, census: Census, lengths: Indices) -> sp.csr_array:
    """Half of what draws two communities together, as a weight of edges between them.

    Row z is what z's members in the census see. Its transpose is the other half.
    """
    return off_diagonal(
        _unexplained(cover, prices, census) + _shared(cover, prices, census, lengths)
    )


def dissolving(
    values: Weights, between: sp.csr_array, spared: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """The communities that cost more than they save, and whose members have somewhere to go."""
    failing = (values < 0) & ~spared
    has_refuge: NDArray[np.bool_] = between @ (~failing).astype(np.float64) > 0
    return failing & has_refuge


def apply_splits(cover: Cover, census: Census, entries: Indices, parts: Indices) -> Cover:
    """Move the entries into new communities, which follow the present ones in number."""
    count, old = len(cover.tally.volumes), cover.tally
    nodes, labels = census.nodes[entries], census.labels[entries]
    moving, more = np.unique(nodes), np.zeros(int(parts.max(initial=-1)) + 1)
    cover = cover._replace(tally=Tally(*(np.append(sums, more) for sums in old)))
    count_in(cover, moving, -1.0)
    cover.rows[nodes, (cover.rows[nodes] == labels[:, None]).argmax(axis=1)] = count + parts
    cover.flags[nodes] |= CHANGED | DUE
    parents = np.arange(count + len(more))
    parents[count + parts] = labels
    count_in(cover, moving, 1.0)
    density = old.inside / np.maximum(old.volumes, 1e-300)
    cover.tally.inside[:] = cover.tally.volumes * density[parents]  # until it is next weighed
    return cover
