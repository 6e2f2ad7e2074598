"""Proposals for levels: groups of communities with the highest modularity at each resolution.

The objective itself has no steady way up: as its resolution falls, one community swallows the rest.
Modularity's charge grows with the square of a group's volume, so groups grow together.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from clago_stream.model.arrays import sums_by
from clago_stream.model.batch import Indices, Weights
from clago_stream.model.gamma import SparseRows
from clago_stream.model.jit import kernel
from clago_stream.model.levels.community_graph import CommunityGraph

_ROUNDS = 6  # of moves; later ones change almost nothing
LEAST_EFFECTIVE_COUNT = 1.3  # below it, one group holds seven eighths of the graph
_LEAST_PARTS = 1.02  # as an effective count: the lesser parts hold a hundredth of the graph
_MANY = 100  # with more groups, longer steps still give more proposals than there are levels


class Proposal(NamedTuple):
    """`homes` gives the group of each finest community. `price` is the resolution over volume."""

    homes: Indices
    graph: CommunityGraph
    price: float


@kernel
def _move(
    between: SparseRows,
    volumes: Weights,
    order: Indices,
    price: float,
    homes: Indices,
    scratch: tuple[Weights, Weights, Indices],
) -> None:
    """Louvain's step (Blondel et al. 2008). The scratch holds the groups' volumes, and zeros."""
    totals, links, linked = scratch
    for _ in range(_ROUNDS):
        moved = 0
        for part in order:
            count, home, charge = 0, homes[part], price * volumes[part]
            for tie in range(between.starts[part], between.starts[part + 1]):
                group = linked[count] = homes[between.columns[tie]]
                count += links[group] == 0
                links[group] += between.values[tie]
            totals[home] -= volumes[part]
            best, best_gain = home, links[home] - charge * totals[home] + 1e-9
            for place in range(count):
                group = linked[place]
                gain, links[group] = links[group] - charge * totals[group], 0
                if gain > best_gain:
                    best, best_gain = group, gain
            totals[best] += volumes[part]
            homes[part] = best
            moved += best != home
        if 50 * moved <= len(order):
            break


def _closed(homes: Indices) -> Indices:
    """Number the groups in use from 0."""
    return (np.cumsum(np.bincount(homes) > 0, dtype=np.int32) - 1)[homes]


def _moved(graph: CommunityGraph, price: float, homes: Indices) -> Indices:
    count = len(homes)
    order = np.argsort(graph.volumes, kind="stable").astype(np.int32)
    scratch = sums_by(homes, graph.volumes, count), np.zeros(count), np.empty(count + 1, np.int32)
    _move(SparseRows.of(graph.between), graph.volumes, order, price, homes, scratch)
    return _closed(homes)


def _grouping(graph: CommunityGraph, price: float) -> Indices:
    alone = np.arange(len(graph.volumes), dtype=np.int32)
    homes = _moved(graph, price, alone.copy())
    if homes.max() + 1 > 0.75 * len(homes):  # so few have met that no two groups would
        return homes
    above = _moved(graph.grouped(homes), price, alone[: homes.max() + 1].copy())
    return _moved(graph, price, above[homes])


def proposals(finest: CommunityGraph) -> Iterator[Proposal]:
    """The finest, and then nested groupings at falling resolutions, up to the connected parts."""
    homes, graph = np.arange(len(finest.volumes), dtype=np.int32), finest
    # A higher resolution than this only gathers crumbs, which it gathers too.
    price = 2.0 ** np.ceil(np.log2(finest.effective_count)) / float(finest.volumes.sum())
    yield Proposal(homes, graph, price)
    while graph.between.nnz:
        step = _grouping(graph, price)
        if step.max() + 1 < len(step):
            homes, graph = step[homes], graph.grouped(step)
            if graph.effective_count < LEAST_EFFECTIVE_COUNT:
                return
            yield Proposal(homes, graph, price)
        else:
            price /= 2 ** max(0, math.floor(math.log2(price / graph.strongest_tie)))
        price /= 2 if graph.effective_count < _MANY else 4


def lopsided(last: Proposal) -> Iterator[Proposal]:
    """The connected parts, if `proposals` stopped short of them and they are more than crumbs."""
    if last.graph.between.nnz:
        _, step = connected_components(last.graph.between, directed=False)
        graph = last.graph.grouped(step)
        if graph.effective_count >= _LEAST_PARTS:
            yield Proposal(step[last.homes], graph, last.price)


def _best_partners(graph: CommunityGraph, price: float) -> tuple[Indices, Weights]:
    """For each community, the one that it loses least by joining. One with no ties takes any."""
    volumes, between = graph
    partners = np.full(len(volumes), volumes.argmin(), np.int32)
    partners[volumes.argmin()] = np.argsort(volumes, kind="stable")[1]
    gains = np.where(np.diff(between.indptr), -np.inf, -price * volumes * volumes[partners])
    sources = np.repeat(np.arange(len(volumes)), np.diff(between.indptr))
    tied = between.data - price * volumes[sources] * volumes[between.indices]
    np.maximum.at(gains, sources, tied)
    best = tied == gains[sources]
    partners[sources[best]] = between.indices[best]
    return partners, gains


def merged_to(nested: list[Proposal], count: int, sizes: Weights, least: int) -> Indices:
    """Exactly `count` groups of the finest communities, of which there are no fewer.

    Groups whose `sizes` add up to less than `least` are the first to go.
    """

    def large(homes: Indices) -> NDArray[np.bool_]:
        return sums_by(homes, sizes, int(homes.max()) + 1) >= least

    # Crumbs do not count, or a graph with many small parts would give those and one giant.
    ample = (each for each in nested[::-1] if each.graph.effective_count >= 0.9 * count)
    homes, graph, price = next((x for x in ample if large(x.homes).sum() >= count), nested[0])
    price = min(price, count / float(graph.volumes.sum()))  # a higher one would ignore the ties
    while (excess := len(graph.volumes) - count) > 0:
        partners, gains = _best_partners(graph, price)
        step, stays = np.arange(len(gains), dtype=np.int32), np.zeros(len(gains), np.bool_)
        for part in np.lexsort((-gains, large(homes)))[: max(1, excess // 3)].tolist():
            if not stays[part] and step[partners[part]] == partners[part]:
                step[part], stays[partners[part]] = partners[part], True
        step = _closed(step)
        homes, graph = step[homes], graph.grouped(step)
    return homes
