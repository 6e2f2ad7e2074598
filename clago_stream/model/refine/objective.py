"""The one objective: the nats that communities save in a description of the graph.

A node splits its degree equally among its m memberships. With p_z the part of all degree that
community z holds, and eps the part of the edges that no community explains, an edge (x, y) is

    eps + (1 - eps) * sum over shared z of 1 / (m_x * m_y * p_z)

times as likely as the degrees alone make it. Naming a member of z costs log(1 / p_z).
docs/method.md derives the rest.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from clago_stream.model.batch import Weights
from clago_stream.model.intrinsics import split_exponent
from clago_stream.model.jit import allocating_kernel, inlined

MOST_NOISE = 0.95  # at 1 an edge would count for nothing, and no move would be better than another
TOY_NODES = 16
_FEW_EDGES = 4
_MOST_ODDS = 1e30  # sums of odds must fit a float32


class Prices(NamedTuple):
    """The objective's terms. Volumes and weights stay in the graph's own unit."""

    total: float  # the sum of all degrees
    unit: float  # 1 over the mean weight, so that scaling every weight changes nothing
    noise: float  # eps
    resolution: float
    naming: float = 1.0  # the part of its cost that a name is charged
    founding: float = 0.0  # a charge for each community, raised until there are at most k
    inertia: float = 0.0  # what a merge, split or dissolution must save for each node moved
    node_inertia: float = 0.0  # what a node's own change must save


class Tally(NamedTuple):
    """For each community: its members' degree, their number, and the weight of its edges."""

    volumes: Weights
    sizes: Weights
    inside: Weights


@inlined
def odds(prices: Prices, volume: float) -> float:
    """How much more the community than the background explains an edge between sole members."""
    return min(_MOST_ODDS, (1 - prices.noise) * prices.total / (prices.noise * volume))


@inlined
def tilt(prices: Prices) -> float:
    """A reward for each unit of degree in a small community. It is 0 at resolution 1."""
    return (math.sqrt(prices.resolution) - 1) * (1 - prices.noise) * prices.unit / 2


@inlined
def worth(prices: Prices, volume: float, size: float, inside: float) -> float:
    """The nats that one community saves. Its first member is free: communities have no order."""
    if size < 0.5 or volume <= 0:
        return 0.0
    names = prices.naming * (size - 1) - tilt(prices) * volume
    # In the first sweeps, which are the longest, one term or both are 0.
    edges = prices.unit * inside * math.log(1 + odds(prices, volume)) if inside else 0.0
    return edges - (names * math.log(prices.total / volume) if names else 0.0) - prices.founding


@inlined
def joined_worth(
    prices: Prices, tally: Tally, community: int, volume: float, size: float, inside: float
) -> float:
    """The worth of a community with these amounts added."""
    volume, size = volume + tally.volumes[community], size + tally.sizes[community]
    return worth(prices, volume, size, inside + tally.inside[community])


@inlined
def add(tally: Tally, community: int, volume: float, size: float, inside: float) -> None:
    tally.volumes[community] += volume
    tally.sizes[community] += size
    tally.inside[community] += inside


@inlined
def log(vector: Any) -> Any:
    """Eight logarithms at once, to five digits, from the series of atanh."""
    mantissa, exponent = split_exponent(vector)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = ratio * ratio
    return ratio * (square * (square * 0.4 + 2 / 3) + 2.0) + exponent * math.log(2)


@allocating_kernel
def worths(prices: Prices, tally: Tally) -> Weights:
    values = np.empty(len(tally.volumes), np.float64)
    for community in range(len(values)):
        values[community] = joined_worth(prices, tally, community, 0.0, 0.0, 0.0)
    return values


def full_naming(node_count: int) -> float:
    """A toy graph has too few edges to pay for names, yet two linked triangles are two groups."""
    return min(1.0, node_count / TOY_NODES)


@inlined
def inertia_of_node(prices: Prices, edges: int) -> float:
    """The chance differences between a node's choices grow with the root of its edges."""
    return prices.node_inertia * math.sqrt(max(1.0, edges / _FEW_EDGES))


def with_fitted_noise(prices: Prices, tally: Tally) -> Prices:
    """Set eps to the weight between communities, over what chance would put there.

    One made-up edge of each kind keeps it from 0, and gives 1/2 when there is no evidence.
    """
    edges = prices.unit * prices.total / 2
    between = max(0.0, edges - prices.unit * float(tally.inside.sum()))
    by_chance = edges * (1 - float(np.square(tally.volumes / prices.total).sum()))
    return prices._replace(noise=min(MOST_NOISE, (between + 1) / (by_chance + 2)))


def nats(prices: Prices, tally: Tally) -> float:
    """What a partition saves in all, against a description by the degrees alone."""
    background = prices.unit * prices.total / 2 * math.log(prices.noise)
    return float(worths(prices, tally).sum()) + background
