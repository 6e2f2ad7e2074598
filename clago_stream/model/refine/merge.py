"""Merging: whole communities join groups, as nodes join communities."""

import numpy as np
import scipy.sparse as sp

from clago_stream.model.batch import Indices
from clago_stream.model.gamma import SparseRows
from clago_stream.model.jit import inlined, kernel
from clago_stream.model.refine.move import Votes
from clago_stream.model.refine.objective import Prices, Tally, add, joined_worth

_ROUNDS = 4  # nearly all moves come in the first two, and node sweeps follow


@inlined
def _gain(
    prices: Prices, parts: Tally, part: int, groups: Tally, group: int, links: float
) -> float:
    amounts = (parts.volumes[part], parts.sizes[part], parts.inside[part] + links)
    after = joined_worth(prices, groups, group, *amounts)
    return after - joined_worth(prices, groups, group, 0.0, 0.0, 0.0)


@inlined
def _shift(parts: Tally, part: int, groups: Tally, group: int, links: float, sign: float) -> None:
    inside = parts.inside[part] + links
    add(groups, group, sign * parts.volumes[part], sign * parts.sizes[part], sign * inside)


@kernel
def _regroup(
    prices: Prices,
    parts: Tally,
    between: SparseRows,
    order: Indices,
    groups: Tally,
    homes: Indices,
    votes: Votes,
    spare: int,
) -> None:
    for _ in range(_ROUNDS):
        moved = 0
        for part in order:
            count = 0
            for tie in range(between.starts[part], between.starts[part + 1]):
                group = homes[between.columns[tie]]
                votes.voted[count] = group
                count += votes.weights[group] == 0
                votes.weights[group] += between.values[tie]
            best = home = homes[part]
            best_links = votes.weights[home]
            _shift(parts, part, groups, home, best_links, -1.0)
            best_gain = _gain(prices, parts, part, groups, home, best_links) + 1e-6
            best_gain += prices.inertia * parts.sizes[part]
            for place in range(count):
                group = votes.voted[place]
                links, votes.weights[group] = votes.weights[group], 0
                gain = _gain(prices, parts, part, groups, group, links)
                if gain > best_gain and spare > 0:
                    best, best_links, best_gain = group, links, gain
            _shift(parts, part, groups, best, best_links, 1.0)
            homes[part] = best
            moved += best != home
            spare -= groups.sizes[home] < 0.5
        if not moved:
            break


def merge(
    prices: Prices, tally: Tally, between: sp.csr_array, at_least: int = 1
) -> tuple[Indices, Tally]:
    """Return the community that each one becomes part of, and the sums that result."""
    count = len(tally.volumes)
    # Small ones first: they join large ones, which then keep their numbers.
    order = np.argsort(tally.volumes, kind="stable").astype(np.int32)
    groups, homes = Tally(*np.array(tally)), np.arange(count, dtype=np.int32)
    votes = Votes(np.zeros(count), np.empty(count + 1, np.int32))
    spare = int(np.sum(tally.sizes > 0.5)) - at_least
    _regroup(prices, tally, SparseRows.of(between), order, groups, homes, votes, spare)
    return homes, groups
