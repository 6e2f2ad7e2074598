"""Benchmark graphs with overlapping communities (Lancichinetti and Fortunato 2009)."""

import logging
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.sparse import csr_array

from clago_stream.errors import InputError
from clago_stream.evaluate.lfr_kernels import Lists, Random, Wiring, close_gaps, match, seat, top_up
from clago_stream.evaluate.lfr_settings import LfrSettings, paper_settings
from clago_stream.graph.graph import Graph
from clago_stream.model.batch import UNWEIGHTED, Indices, Offsets

__all__ = ["LfrSettings", "generate_lfr", "paper_settings"]

# Random seating leaves some hubs more stubs than their community can answer. Up to this part of
# all stubs may move to other nodes: a lower limit merges more, straying from the sizes asked for.
_MISFIT = 0.02
_GIVE_UP = 0.1  # the part of all edges that may fail to match: well above _MISFIT
_SHORTFALL = 0.01  # the part of all edges that may be missing in the end
_SPARE = 2  # the most edges that a node takes over from others
_MERGE_STEPS = 16  # about two merges a step on the paper's 1,000-node graph

logger = logging.getLogger(__name__)


class _Cover(NamedTuple):
    """The planted communities. `shares` is each member's number of edges in the community."""

    members: Lists
    shares: Indices


def _offsets(counts: NDArray[Any]) -> Offsets:
    starts = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=starts[1:])
    return starts


def _random_state(rng: Generator) -> Random:
    return rng.integers(2**64, size=1, dtype=np.uint64)


def _power_law(quantiles: NDArray[Any], least: float, most: float, exponent: float) -> NDArray[Any]:
    """Invert the distribution whose density is proportional to x ** -exponent."""
    power = 1 - exponent
    if abs(power) < 1e-9:
        return np.asarray(least * (most / least) ** quantiles)
    return np.asarray(least * (1 + quantiles * ((most / least) ** power - 1)) ** (1 / power))


def _rounded(values: NDArray[Any], rng: Generator) -> Indices:
    """Round up or down without bias, carrying each error on so that the sum is kept."""
    whole = np.floor(values)
    carried = np.floor(np.cumsum(values - whole) + rng.random())
    return np.asarray(whole + np.diff(carried, prepend=0), np.int32)


def _degrees(settings: LfrSettings, rng: Generator) -> Indices:
    """One degree from each of `nodes` equal strata; the least is set to give the mean."""
    quantiles = (np.arange(settings.nodes) + rng.random(settings.nodes)) / settings.nodes
    most, exponent = settings.max_degree, settings.degree_exponent
    # A million strata give the mean to four digits.
    coarse = quantiles if len(quantiles) <= 10**6 else (np.arange(10**6) + 0.5) / 10**6
    low, high = 1.0, float(most)
    if (lowest := _power_law(coarse, low, most, exponent).mean()) > settings.mean_degree * 1.01:
        raise InputError(
            f"degrees up to {most} with exponent {exponent:g} have a mean of at least "
            f"{lowest:.1f}, not {settings.mean_degree:g}: lower max-degree"
        )
    while high - low > 1e-6 * low:
        middle = (low + high) / 2
        too_low = _power_law(coarse, middle, most, exponent).mean() < settings.mean_degree
        low, high = (middle, high) if too_low else (low, middle)
    return np.minimum(_rounded(_power_law(quantiles, high, most, exponent), rng), most)


def _sizes(settings: LfrSettings, rng: Generator) -> Offsets:
    """Community sizes in rising order that add up to the number of memberships."""
    least, most = settings.min_community, settings.max_community
    seats = settings.nodes + settings.overlapping_nodes * (settings.memberships - 1)
    fewest = max(-(-seats // most), settings.memberships if settings.overlapping_nodes else 1)
    if fewest > seats // least:
        raise InputError(
            f"{seats} memberships cannot fill {fewest} or more communities of {least} to {most} "
            "nodes: lower min-community or memberships, or add nodes"
        )
    drawn = _power_law(rng.random(seats // least), least, most, settings.size_exponent)
    sizes = np.rint(drawn).astype(np.int64)
    sizes = sizes[: max(fewest, int(np.abs(np.cumsum(sizes) - seats).argmin()) + 1)]
    while gap := seats - int(sizes.sum()):
        movable = np.flatnonzero(sizes < most if gap > 0 else sizes > least)
        sizes[rng.permutation(movable)[: abs(gap)]] += np.sign(gap)
    return np.sort(sizes)


def _membership_counts(settings: LfrSettings, internal: Indices, rng: Generator) -> Indices:
    """Pick the overlapping nodes at random, but first those too large for any one community."""
    urgency = rng.random(settings.nodes) + np.where(internal >= settings.max_community, internal, 0)
    counts = np.ones(settings.nodes, np.int32)
    if overlapping := settings.overlapping_nodes:
        counts[np.argsort(-urgency)[:overlapping]] = settings.memberships
    return counts


def _seated(internal: Indices, counts: Indices, sizes: Offsets, rng: Generator) -> _Cover | None:
    """Give each node distinct communities, large enough for it wherever there is a free seat."""
    nodes = rng.permutation(len(counts)).astype(np.int32)
    nodes = nodes[np.argsort(-(internal / counts)[nodes], kind="stable")]
    internal, counts = internal[nodes], counts[nodes]
    starts = _offsets(counts)
    owners = np.repeat(np.arange(len(nodes), dtype=np.int32), counts)
    # Equal shares of the internal degree; the first memberships take the remainder.
    shares = (internal // counts)[owners]
    shares += np.arange(len(owners)) < (starts[:-1] + internal % counts)[owners]
    sizes = np.sort(sizes)[::-1].copy()
    seats = Lists(starts, np.repeat(np.arange(len(sizes), dtype=np.int32), sizes))
    if not seat(seats, owners, shares, sizes, _random_state(rng)):
        return None
    table = csr_array((shares, seats.items, starts), shape=(len(nodes), len(sizes))).tocsc()
    return _Cover(Lists(_offsets(sizes), nodes[table.indices]), table.data)


def _misfits(cover: _Cover) -> int:
    """The stubs that no simple graph can match: the excess in the Erdős-Gallai inequalities."""
    total = 0
    for start, end in pairwise(cover.members.starts.tolist()):
        rising = np.sort(cover.shares[start:end])
        ranks = np.arange(1, min(len(rising), rising[-1]) + 1)
        largest = rising[::-1][: len(ranks)]
        reaching = len(rising) - np.searchsorted(rising, ranks)
        total += int(np.cumsum(largest - reaching + 1)[largest >= ranks].max(initial=0))
    return total


def _plant(settings: LfrSettings, internal: Indices, rng: Generator) -> _Cover:
    """Like the authors' program, merge the smallest communities in pairs until the nodes fit.

    The paper's first row needs this: it asks for degrees from 39 in communities of 20 to 50.
    """
    drawn = _sizes(settings, rng)
    counts = _membership_counts(settings, internal, rng)
    for pairs in np.unique(np.linspace(0, len(drawn) // 2, _MERGE_STEPS + 1).astype(int)):
        sizes = np.concatenate([drawn[: 2 * pairs].reshape(-1, 2).sum(axis=1), drawn[2 * pairs :]])
        if sizes.max() > settings.nodes or len(sizes) < counts.max():
            break
        if np.maximum(internal - counts * (sizes.max() - 1), 0).sum() > _MISFIT * internal.sum():
            continue
        cover = _seated(internal, counts, sizes, rng)
        if cover is not None and _misfits(cover) <= _MISFIT * internal.sum():
            if pairs:
                logger.info(
                    f"Merged the {2 * pairs} smallest communities in pairs so that the degrees "
                    f"fit: sizes are {sizes.min()} to {sizes.max()}."
                )
            return cover
    raise InputError(
        f"nodes with up to {internal.max()} internal edges do not fit in communities of "
        f"{settings.min_community} to {settings.max_community}: "
        "raise the community sizes, or lower the degrees or memberships"
    )


def _wire(wiring: Wiring, cover: _Cover, external: Indices) -> None:
    """Match the internal stubs, then the external; other nodes make up for those left over."""
    nodes = np.argsort(-external, kind="stable").astype(np.int32)
    everyone = _Cover(Lists(np.array([0, len(nodes)]), nodes), external[nodes])
    patience = int(_GIVE_UP * (cover.shares.sum() + external.sum()) / 2) + 1
    remedies = {
        False: "inside the communities: raise their sizes or lower the degrees",
        True: "between nodes that share no community: lower mixing, overlap or the community sizes",
    }
    missing = {}
    for outside, (groups, shares) in ((False, cover), (True, everyone)):
        missing[outside] = int(shares.sum()) // 2 - match(wiring, groups, shares, outside, patience)
    for outside, (groups, shares) in ((False, cover), (True, everyone)):
        odd_stubs = len(groups.starts) // 2
        if missing[outside] <= patience + odd_stubs:
            missing[outside] = top_up(wiring, groups, outside, missing[outside])
        if missing[outside] > _SHORTFALL * shares.sum() / 2 + odd_stubs:
            raise InputError(f"no room for {shares.sum() // 2} edges {remedies[outside]}")


def generate_lfr(settings: LfrSettings) -> tuple[Graph, csr_array]:
    """Return a graph on the ids 0 to nodes - 1, and its 0/1 matrix of nodes by communities.

    >>> graph, truth = generate_lfr(paper_settings(10_000))
    >>> graph.edge_count, truth.nnz
    (300000, 25000)
    """
    rng = np.random.default_rng(settings.seed)
    degrees = rng.permutation(_degrees(settings, rng))
    external = _rounded(degrees * settings.mixing, rng)
    cover = _plant(settings, degrees - external, rng)
    starts, members = cover.members
    shape = (len(starts) - 1, settings.nodes)
    truth = csr_array((np.ones(len(members), np.int32), members, starts), shape=shape).T.tocsr()

    room = _offsets(np.minimum(degrees + _SPARE, settings.max_degree))
    rows = Lists(room, np.empty(room[-1], np.int32))
    communities = Lists(truth.indptr.astype(np.int64), truth.indices.astype(np.int32))
    wiring = Wiring(rows, np.zeros(settings.nodes, np.int32), communities, _random_state(rng))
    _wire(wiring, cover, external)
    close_gaps(rows, wiring.degrees)
    rows.items.resize(rows.starts[-1], refcheck=False)
    for start, end in pairwise(rows.starts.tolist()):
        rows.items[start:end].sort()
    return Graph(np.arange(settings.nodes), rows.starts, rows.items, UNWEIGHTED), truth
