"""The LFR generator's loops: seat nodes in communities, and match stubs into a simple graph."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clago_stream.model.batch import Indices, Offsets
from clago_stream.model.jit import allocating_kernel, inlined, kernel

Random = NDArray[np.uint64]  # one word of SplitMix64 state

_TRIES = 1000  # enough to find the last free partner in a nearly complete community of hundreds


class Lists(NamedTuple):
    """List i is `items[starts[i]:starts[i + 1]]`."""

    starts: Offsets
    items: Indices


class Wiring(NamedTuple):
    """A graph under construction. A node's row is filled as far as its degree."""

    rows: Lists
    degrees: Indices
    communities: Lists  # of each node
    random: Random


@inlined
def _below(random: Random, bound: Any) -> Any:
    """A random integer from 0 to bound - 1 (SplitMix64; Steele, Lea and Flood 2014)."""
    random[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = random[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((bits ^ (bits >> np.uint64(31))) % np.uint64(bound))


@inlined
def _count(items: Indices, start: Any, end: Any, wanted: Any) -> Any:
    found = 0
    for place in range(start, end):
        found += items[np.uint64(place)] == wanted  # unsigned, so that the loop is vectorised
    return found


@inlined
def _times_in(lists: Lists, owner: Any, wanted: Any) -> Any:
    return _count(lists.items, lists.starts[owner], lists.starts[owner + 1], wanted)


@kernel
def seat(seats: Lists, owners: Indices, shares: Indices, sizes: Offsets, random: Random) -> bool:
    """Deal out `seats.items`, which holds each community once for each of its members.

    Communities come largest first and memberships by falling share of degree, so the seats that
    fit a membership are a growing prefix. Return whether no node is in one community twice.
    """
    items, fitting = seats.items, 0
    for place in range(len(items)):
        while fitting < len(items) and (fitting <= place or sizes[items[fitting]] > shares[place]):
            fitting += sizes[items[fitting]]
        drawn = place + _below(random, fitting - place)
        items[place], items[drawn] = items[drawn], items[place]
    for place in range(len(items)):
        node, mine, tries = owners[place], items[place], 0
        while _times_in(seats, node, items[place]) > 1:
            tries += 1
            if tries > 2 * _TRIES:
                return False
            other = _below(random, len(items))
            theirs = items[other]
            fits = sizes[theirs] > shares[place] and sizes[mine] > shares[other]
            clashes = _times_in(seats, node, theirs) + _times_in(seats, owners[other], mine)
            if not clashes and (fits or tries > _TRIES):
                items[place], items[other] = theirs, mine
    return True


@inlined
def _may_link(wiring: Wiring, one: Any, other: Any, external: bool) -> bool:
    if one == other:
        return False
    if external:
        communities = wiring.communities
        for place in range(communities.starts[one], communities.starts[one + 1]):
            if _times_in(communities, other, communities.items[place]):
                return False
    start = wiring.rows.starts[one]
    return not _count(wiring.rows.items, start, start + wiring.degrees[one], other)


@inlined
def _append(wiring: Wiring, node: Any, neighbour: Any) -> None:
    wiring.rows.items[wiring.rows.starts[node] + wiring.degrees[node]] = neighbour
    wiring.degrees[node] += 1


@inlined
def _remove(wiring: Wiring, node: Any, neighbour: Any) -> None:
    items, place = wiring.rows.items, wiring.rows.starts[node]
    wiring.degrees[node] -= 1
    last = items[place + wiring.degrees[node]]
    while items[place] != neighbour:
        place += 1
    items[place] = last


@inlined
def _link(wiring: Wiring, one: Any, other: Any) -> None:
    _append(wiring, one, other)
    _append(wiring, other, one)


@inlined
def _join(
    wiring: Wiring, stubs: Indices, matched: Any, one: Any, other: Any, external: bool
) -> Any:
    """Add one edge to the pairs in `stubs[:matched]`, giving `one` and `other` a neighbour each.

    Where they may not be linked, `one` takes the place of an end of some earlier edge, and the
    end that it displaces looks for a partner in turn. No other degree changes.
    """
    for _ in range(_TRIES):
        if _may_link(wiring, one, other, external):
            _link(wiring, one, other)
            stubs[matched], stubs[matched + 1] = one, other
            return True
        if matched == 0:
            break
        place = _below(wiring.random, matched)
        kept, displaced = stubs[place], stubs[place ^ 1]
        if _may_link(wiring, one, kept, external):
            _remove(wiring, kept, displaced)
            _remove(wiring, displaced, kept)
            _link(wiring, one, kept)
            stubs[place ^ 1], one = one, displaced
        one, other = other, one
    return False


@allocating_kernel
def match(wiring: Wiring, groups: Lists, shares: Indices, external: bool, patience: int) -> int:
    """Pair stubs at random within each group, and return the number of edges made.

    A member has as many stubs as its share. Stop once more than `patience` pairs have failed.
    """
    edges = 0
    for group in range(len(groups.starts) - 1):
        first, end = groups.starts[group], groups.starts[group + 1]
        stubs = np.empty(shares[first:end].sum(), np.int32)
        count = 0
        for member in range(end - 1, first - 1, -1):
            for _ in range(shares[member]):
                stubs[count] = groups.items[member]
                count += 1
        count -= count % 2  # the odd stub is the first member's, which has the most
        for place in range(count - 1, 0, -1):
            drawn = _below(wiring.random, place + 1)
            stubs[place], stubs[drawn] = stubs[drawn], stubs[place]
        matched = 0
        for place in range(0, count, 2):
            if _join(wiring, stubs, matched, stubs[place], stubs[place + 1], external):
                matched += 2
            elif (patience := patience - 1) < 0:
                return edges
        edges += matched // 2
    return edges


@inlined
def _has_room(wiring: Wiring, node: Any) -> Any:
    return wiring.degrees[node] < wiring.rows.starts[node + 1] - wiring.rows.starts[node]


@kernel
def top_up(wiring: Wiring, groups: Lists, external: bool, missing: int) -> int:
    """Link random nodes with room in their rows, within groups. Return the edges still missing."""
    for _ in range(missing * _TRIES):
        group = _below(wiring.random, len(groups.starts) - 1)
        first, size = groups.starts[group], groups.starts[group + 1] - groups.starts[group]
        one = groups.items[first + _below(wiring.random, size)]
        other = groups.items[first + _below(wiring.random, size)]
        room = _has_room(wiring, one) and _has_room(wiring, other)
        if room and _may_link(wiring, one, other, external):
            _link(wiring, one, other)
            missing -= 1
            if missing == 0:
                break
    return missing


@kernel
def close_gaps(rows: Lists, degrees: Indices) -> None:
    """Move the filled parts of the rows together."""
    kept = 0
    for node in range(len(degrees)):
        start, rows.starts[node] = rows.starts[node], kept
        for step in range(degrees[node]):
            rows.items[kept + step] = rows.items[start + step]
        kept += degrees[node]
    rows.starts[len(degrees)] = kept
