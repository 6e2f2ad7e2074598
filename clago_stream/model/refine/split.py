"""Splitting: a community falls into its connected parts, or into two halves if that pays."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clago_stream.model.arrays import at, scramble
from clago_stream.model.batch import Indices
from clago_stream.model.intrinsics import gather, lane_sum, load_ints, spread, store, where
from clago_stream.model.jit import inlined, kernel
from clago_stream.model.refine.census import DRAWS, Census
from clago_stream.model.refine.cover import Cover, row_length
from clago_stream.model.refine.neighbours import Floats
from clago_stream.model.refine.objective import Prices, odds, worth
from clago_stream.model.refine.regroup import Groups
from clago_stream.model.threads import Threads

# Each averaging shrinks noise to about a third against a real division, so eight bring one out
# of a million members. The votes then sharpen its border.
_AVERAGINGS, _VOTES = 8, 2


class Members(NamedTuple):
    """Scratch space for one community. Members are numbered from 0."""

    number_of: Indices  # by node
    draws: Indices
    shares: Floats
    volumes: Floats
    sides: Floats
    parents: Indices

    @classmethod
    def with_room(cls, size: int, number_of: Indices) -> "Members":
        shares, volumes, sides = np.empty((3, size), np.float32)
        draws = np.empty((size, DRAWS), np.int32)
        return cls(number_of, draws, shares, volumes, sides, np.empty(size, np.int32))


@inlined
def _load(cover: Cover, census: Census, entries: Indices, members: Members) -> None:
    for member in range(len(entries)):
        members.number_of[census.nodes[entries[member]]] = member
    for member in range(len(entries)):
        entry = entries[member]
        draws = gather(members.number_of, load_ints(census.draws, entry * DRAWS))
        store(members.draws, member * DRAWS, draws)
        node = census.nodes[entry]
        members.shares[member] = census.shares[entry]
        members.volumes[member] = cover.degrees[node] / row_length(cover.rows, node)


@inlined
def _root(parents: Indices, member: Any) -> Any:
    while parents[at(member)] != member:
        parents[at(member)] = parents[at(parents[at(member)])]
        member = parents[at(member)]
    return member


@inlined
def _connect(members: Members, size: int) -> int:
    """Point each member at the first of its connected part. Count the parts that have edges."""
    parts = 0
    for member in range(size):
        members.parents[member] = member
        parts += members.shares[member] > 0
    for draw in range(DRAWS):
        for member in range(size if parts > 1 else 0):
            one = _root(members.parents, np.int32(member))
            other = _root(members.parents, members.draws[member, draw])
            members.parents[max(one, other)] = min(one, other)
            parts -= one != other
    for member in range(size):
        members.parents[member] = _root(members.parents, np.int32(member))
    return parts


@inlined
def _around(members: Members, member: int) -> Any:
    return lane_sum(gather(members.sides, load_ints(members.draws, member * DRAWS))) / DRAWS


@inlined
def _bisect(members: Members, size: int, seed: int) -> None:
    """Set `sides` to -1 or 1 by the slowest mode of a random walk on the draws."""
    total = 0.0
    for member in range(size):
        members.sides[member] = scramble(seed, member) / 2.0**62 - 1
        total += members.shares[member]
    # Without this damping the slowest mode would be some thread of barely attached members.
    damping = np.float32(total / size / 4)
    for _ in range(_AVERAGINGS):
        mean = 0.0
        for member in range(size):
            share = members.shares[member]
            members.sides[member] = _around(members, member) * share / (share + damping)
            mean += members.sides[member] * share
        for member in range(size):
            members.sides[member] -= np.float32(mean / total)
    for member in range(size):
        members.sides[member] = math.copysign(1, members.sides[member])
    for _ in range(_VOTES):
        for member in range(size):
            vote = _around(members, member) + members.sides[member] / (2 * DRAWS)
            members.sides[member] = math.copysign(1, vote)


@inlined
def _crossing(members: Members, member: int) -> float:
    """The weight of its edges to members that are only in the other half."""
    sides = gather(members.sides, load_ints(members.draws, member * DRAWS))
    across = where(sides * members.sides[member] < 0.0, spread(1.0), 0.0)
    return float(lane_sum(across) * members.shares[member] / DRAWS)


@inlined
def _straddle(prices: Prices, members: Members, size: int, volume: float) -> float:
    """Put members in both halves, side 0, where that wins back enough edges. Return the cost."""
    per_edge, name = math.log(1 + odds(prices, volume)), math.log(4 * prices.total / volume)
    cost, straddlers = 0.0, 0
    for least in (0.3, 0.0):  # the worst cut first, which spares their neighbours
        for member in range(size):
            crossing, share = _crossing(members, member), members.shares[member]
            price = name + share * math.log(2)
            if crossing > least * share and crossing * per_edge > price:
                members.sides[member] = 0
                cost, straddlers = cost + price, straddlers + 1
    # Any community falls apart if half of it may straddle, and a sample shows fewer than there are.
    return cost if 3 * straddlers < size else math.inf


@inlined
def _split_gain(prices: Prices, members: Members, size: int, overlapping: bool) -> float:
    volume = inside = 0.0
    for member in range(size):
        volume += members.volumes[member]
        inside += members.shares[member] / (2 * prices.unit)
    gain = -worth(prices, volume, size, inside)
    gain -= _straddle(prices, members, size, volume) if overlapping else 0.0
    for side in (-1, 1):
        volume = count = inside = 0.0
        for member in range(size):
            part = (1 + side * members.sides[member]) / 2
            volume, count = volume + part * members.volumes[member], count + part
            inside += part * (members.shares[member] - _crossing(members, member))
        if count < 1.5:
            return 0.0
        gain += worth(prices, volume, count, inside / (2 * prices.unit))
    return gain - prices.inertia * min(count, size - count)


@kernel
def _find_splits(
    cover: Cover,
    prices: Prices,
    census: Census,
    groups: Groups,
    members: Members,
    seed: int,
    leaders: Indices,
) -> None:
    """For each entry of a community that splits, set `leaders` to the first entry of its part."""
    bounds, grouped = groups
    for group in range(len(bounds) - 1):
        entries, size = (
            grouped[bounds[group] : bounds[group + 1]],
            bounds[group + 1] - bounds[group],
        )
        if size < 2:
            continue
        _load(cover, census, entries, members)
        parts = _connect(members, size)
        if parts > 1:
            for member in range(size):
                leaders[entries[member]] = entries[members.parents[member]]
        elif parts == 1:
            _bisect(members, size, seed)
            if _split_gain(prices, members, size, cover.rows.shape[1] > 1) > 0:
                left = right = -1
                for member in range(size):
                    if members.sides[member] > 0:
                        right = leaders[entries[member]] = entries[member] if right < 0 else right
                    else:
                        left = leaders[entries[member]] = entries[member] if left < 0 else left


def find_splits(
    cover: Cover, prices: Prices, census: Census, pieces: list[Groups], threads: Threads, seed: int
) -> Indices:
    """By entry: the first entry of its part if its community splits, and otherwise -1."""
    leaders = np.full(len(census.labels), -1, np.int32)

    def split(groups: Groups) -> None:
        number_of = threads.zeros("number_of", len(cover.rows), np.int32)
        members = Members.with_room(int(np.diff(groups.bounds).max()), number_of)
        _find_splits(cover, prices, census, groups, members, seed, leaders)

    threads.map(split, pieces)
    return leaders


def leavers(census: Census, leaders: Indices, wanted: NDArray[np.bool_]) -> tuple[Indices, Indices]:
    """The entries that leave the wanted communities, and their new ones, numbered from 0.

    The largest part stays.
    """
    entries = np.flatnonzero(leaders >= 0)
    entries = entries[wanted[census.labels[entries]]]
    firsts = entries[leaders[entries] == entries]
    places = np.empty(len(leaders), np.int32)
    places[firsts] = np.arange(len(firsts))
    parts = places[leaders[entries]]
    by_size = np.argsort(-np.bincount(parts), kind="stable")
    leaves = np.ones(len(firsts), np.bool_)
    leaves[by_size[np.unique(census.labels[firsts][by_size], return_index=True)[1]]] = False
    numbers = np.cumsum(leaves, dtype=np.int32) - 1
    return entries[leaves[parts]].astype(np.int32), numbers[parts[leaves[parts]]]
