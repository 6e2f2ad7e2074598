"""Merging: whole communities join groups, as nodes join communities."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from clago_stream.model.arrays import at
from clago_stream.model.batch import Indices, Weights
from clago_stream.model.gamma import SparseRows
from clago_stream.model.intrinsics import prefetch
from clago_stream.model.jit import inlined, kernel
from clago_stream.model.refine.cover import prefetch_sums
from clago_stream.model.refine.move import Votes
from clago_stream.model.refine.objective import Prices, Tally, add, joined_worth, worths

_ROUNDS = 4  # nearly all moves come in the first two, and node sweeps follow
_AHEAD = 2  # parts
_TIES_PREFETCHED = 8


class _Groups(NamedTuple):
    """By group: its sums and worth. By part: its group, and whether a neighbour has moved."""

    tally: Tally
    worths: Weights
    homes: Indices
    is_due: NDArray[np.bool_]


@inlined
def _worth_with(
    prices: Prices, parts: Tally, part: int, groups: _Groups, group: int, links: float, sign: float
) -> float:
    amounts = (
        sign * parts.volumes[part],
        sign * parts.sizes[part],
        sign * (parts.inside[part] + links),
    )
    return joined_worth(prices, groups.tally, group, *amounts)


@inlined
def _shift(parts: Tally, part: int, groups: Tally, group: int, links: float, sign: float) -> None:
    inside = parts.inside[part] + links
    add(groups, group, sign * parts.volumes[part], sign * parts.sizes[part], sign * inside)


@inlined
def _first_ties(between: SparseRows, part: Any) -> range:
    first = between.starts[part]
    end = min(first + _TIES_PREFETCHED, between.starts[part + np.uint64(1)])
    return range(np.uint64(first), np.uint64(end))


@inlined
def _prefetch_group(groups: _Groups, group: int, votes: Votes) -> None:
    prefetch_sums(groups.tally, group)
    prefetch(groups.worths, group)
    prefetch(votes.weights, group)


@inlined
def _prefetch_ahead(
    parts: Tally, between: SparseRows, order: Indices, place: int, groups: _Groups, votes: Votes
) -> None:
    """A stage for each link from a part to the sums of the groups that it is tied to."""
    last = len(order) - 1
    part = at(order[min(place + 4 * _AHEAD, last)])
    prefetch(between.starts, part)
    prefetch(groups.is_due, part)
    part = at(order[min(place + 3 * _AHEAD, last)])
    if groups.is_due[part]:
        prefetch(between.columns, between.starts[part])
        prefetch(between.values, between.starts[part])
        prefetch(groups.homes, part)
        prefetch_sums(parts, part)
    part = at(order[min(place + 2 * _AHEAD, last)])
    if groups.is_due[part]:
        _prefetch_group(groups, groups.homes[part], votes)
        for tie in _first_ties(between, part):
            prefetch(groups.homes, between.columns[tie])
    part = at(order[min(place + _AHEAD, last)])
    if groups.is_due[part]:
        for tie in _first_ties(between, part):
            _prefetch_group(groups, groups.homes[at(between.columns[tie])], votes)


@kernel
def _regroup(
    prices: Prices,
    parts: Tally,
    between: SparseRows,
    order: Indices,
    groups: _Groups,
    votes: Votes,
    spare: int,
) -> None:
    homes, values = groups.homes, groups.worths
    for _ in range(_ROUNDS):
        for place, part in enumerate(order):
            _prefetch_ahead(parts, between, order, place, groups, votes)
            if spare <= 0 or not groups.is_due[part]:
                continue
            groups.is_due[part], count = False, 0
            ties = range(np.uint64(between.starts[part]), np.uint64(between.starts[part + 1]))
            for tie in ties:
                group = votes.voted[count] = homes[at(between.columns[tie])]
                count += votes.weights[at(group)] == 0
                votes.weights[at(group)] += between.values[tie]
            best = home = homes[part]
            best_links = own_links = votes.weights[home]
            best_worth = left = _worth_with(prices, parts, part, groups, home, own_links, -1.0)
            best_gain = values[home] - left + 1e-6 + prices.inertia * parts.sizes[part]
            for group in votes.voted[:count]:
                links, votes.weights[group] = votes.weights[group], 0
                if group == home:
                    continue
                joined = _worth_with(prices, parts, part, groups, group, links, 1.0)
                if joined - values[group] > best_gain:
                    best, best_links, best_worth = group, links, joined
                    best_gain = joined - values[group]
            if best != home:
                _shift(parts, part, groups.tally, home, own_links, -1.0)
                _shift(parts, part, groups.tally, best, best_links, 1.0)
                homes[part], values[home], values[best] = best, left, best_worth
                spare -= groups.tally.sizes[home] < 0.5
                for tie in ties:
                    groups.is_due[at(between.columns[tie])] = True


def merge(
    prices: Prices, tally: Tally, between: sp.csr_array, at_least: int = 1
) -> tuple[Indices, Tally, float]:
    """Return the community that each one becomes part of, the sums that result, and the gain."""
    count = len(tally.volumes)
    # Small ones first: they join large ones, which then keep their numbers.
    order = np.argsort(tally.volumes, kind="stable").astype(np.int32)
    alone = np.arange(count, dtype=np.int32)
    groups = _Groups(
        Tally(*np.array(tally)), worths(prices, tally), alone, np.ones(count, np.bool_)
    )
    votes = Votes(np.zeros(count), np.empty(count + 1, np.int32))
    spare = int(np.sum(tally.sizes > 0.5)) - at_least
    before = groups.worths.sum()
    _regroup(prices, tally, SparseRows.of(between), order, groups, votes, spare)
    return groups.homes, groups.tally, float(groups.worths.sum() - before)
