"""Groups whose recent edges close triangles among themselves, inside a community or across several.

No node can found a community alone, and a large community is seldom looked at whole. So a dense
group that grows edge by edge has to be looked for where the change is.
"""

import math
from typing import NamedTuple

import numpy as np

from clago_stream.model.adjacency import Adjacency
from clago_stream.model.batch import Indices, Weights
from clago_stream.model.jit import inlined, kernel
from clago_stream.model.refine.cover import Cover, holds, row_length
from clago_stream.model.refine.objective import Prices, odds

# A further membership halves what a node's other edges save. That cannot pay unless about this part
# of its edges is in the group: so many must be recent, and an edge's ends must share so many.
GROUP_PART = 0.25
LEAST_GROUP = 4  # a triangle never pays for its names
_PEELINGS = 8  # a guard: members stop leaving after two or three


class Scratch(NamedTuple):
    """By node. `marks` and `groups` are all zero between calls."""

    marks: Indices
    groups: Indices
    queue: Indices


@inlined
def _degree(graph: Adjacency, node: int) -> int:
    return int(graph.ends[node] - graph.firsts[node])


@inlined
def _is_hot(cover: Cover, prices: Prices, recent: Weights, node: int) -> bool:
    return bool(recent[node] >= max(GROUP_PART * cover.degrees[node], 1.5 / prices.unit))


@inlined
def _is_close(graph: Adjacency, marks: Indices, node: int, other: int) -> bool:
    """Whether they share enough neighbours. Those of `node` are marked."""
    needed, common = GROUP_PART * math.sqrt(_degree(graph, node) * _degree(graph, other)), 0
    if min(_degree(graph, node), _degree(graph, other)) > needed:
        for arc in range(graph.firsts[other], graph.ends[other]):
            common += marks[graph.neighbours[arc]]
    return common >= max(1.0, needed)


@inlined
def _member_gain(
    graph: Adjacency, cover: Cover, prices: Prices, groups: Indices, node: int, volume: float
) -> float:
    """Its half of what the group's edges gain, less its name and what its other edges lose."""
    rows, length = cover.rows, row_length(cover.rows, node)
    gain = -prices.naming * math.log(prices.total / volume) - prices.inertia
    for arc in range(graph.firsts[node], graph.ends[node]):
        other, now = graph.neighbours[arc], 0.0
        weight = prices.unit * graph.weights[arc] if len(graph.weights) else 1.0
        others = row_length(rows, other)
        for slot in range(others):
            if holds(rows, node, length, rows[other, slot]):
                now += odds(prices, cover.tally.volumes[rows[other, slot]]) / (length * others)
        if groups[other] == groups[node]:
            gain += weight * math.log((1 + odds(prices, volume)) / (1 + now)) / 2
        else:
            gain += weight * math.log((1 + now * length / (length + 1)) / (1 + now))
    return gain


@inlined
def _peel(
    graph: Adjacency, cover: Cover, prices: Prices, groups: Indices, members: Indices
) -> bool:
    """Mark as -1 the members who would not pay. Return whether a group is left."""
    for _ in range(_PEELINGS):
        volume, size, leaving = 0.0, 0, 0
        for node in members:
            volume += cover.degrees[node] * (groups[node] > 0)
            size += groups[node] > 0
        if size < LEAST_GROUP:
            break
        for node in members:
            if groups[node] > 0 and _member_gain(graph, cover, prices, groups, node, volume) < 0:
                groups[node], leaving = -1, leaving + 1
        if not leaving:
            return True
    for node in members:
        groups[node] = -1
    return False


@kernel
def _find_groups(
    graph: Adjacency,
    cover: Cover,
    prices: Prices,
    recent: Weights,
    seeds: Indices,
    scratch: Scratch,
) -> int:
    """Grow groups along close edges between hot nodes. Return how many nodes were queued."""
    marks, groups, queue = scratch
    end = count = 0
    for seed in seeds:
        if groups[seed] or not _is_hot(cover, prices, recent, seed):
            continue
        first = head = end
        groups[seed], queue[end], end = count + 1, seed, end + 1
        while head < end:
            node, head = queue[head], head + 1
            for arc in range(graph.firsts[node], graph.ends[node]):
                marks[graph.neighbours[arc]] = 1
            for arc in range(graph.firsts[node], graph.ends[node]):
                other = graph.neighbours[arc]
                is_open = groups[other] == 0 and _is_hot(cover, prices, recent, other)
                if is_open and _is_close(graph, marks, node, other):
                    groups[other], queue[end], end = count + 1, other, end + 1
            for arc in range(graph.firsts[node], graph.ends[node]):
                marks[graph.neighbours[arc]] = 0
        count += _peel(graph, cover, prices, groups, queue[first:end])
    return end


def dense_groups(
    graph: Adjacency,
    cover: Cover,
    prices: Prices,
    recent: Weights,
    seeds: Indices,
    scratch: Scratch,
) -> tuple[Indices, Indices]:
    """The nodes, sorted, that a new community would pay for, and its number from 0 for each.

    `recent` is by node: the weight of the edges that it has gained lately.
    """
    seen = np.sort(scratch.queue[: _find_groups(graph, cover, prices, recent, seeds, scratch)])
    groups, scratch.groups[seen] = scratch.groups[seen], 0
    return seen[groups > 0], groups[groups > 0] - 1
