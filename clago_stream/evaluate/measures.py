"""How well communities match the true ones, and how well they fit a graph.

A cover is a sparse matrix of nodes by communities, in which any non-zero is a membership.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple, TypedDict

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from clago_stream.errors import InputError
from clago_stream.graph.graph import Graph

_CELLS_AT_ONCE = 1 << 20  # of a sparse product: about 100 MB with the arrays made from it


class Scores(TypedDict):
    enmi: float
    onmi: float
    nmi: float | None
    f1: float


class _Matches(NamedTuple):
    """For each community of one cover, what the other cover makes of it."""

    entropy: NDArray[np.float64]
    information: NDArray[np.float64]
    f1: NDArray[np.float64]

    @property
    def explained(self) -> float:
        """A community of all the nodes has no entropy, and counts as not explained."""
        return float(np.mean(self.information / np.where(self.entropy > 0, self.entropy, np.inf)))


def _zero_one(cover: csr_array) -> csr_array:
    """A 0/1 copy without the empty communities."""
    members = csr_array(cover, copy=True).astype(bool).astype(np.int32)
    members.eliminate_zeros()
    return members[:, np.flatnonzero(members.sum(axis=0))]


def _blocks(cells: NDArray[Any]) -> Iterator[slice]:
    """Runs of rows whose `cells` add up to about _CELLS_AT_ONCE."""
    firsts = np.flatnonzero(np.diff(np.cumsum(cells) // _CELLS_AT_ONCE, prepend=-1))
    return (slice(*ends) for ends in pairwise([*firsts.tolist(), len(cells)]))


def _bits(counts: NDArray[Any], nodes: int) -> NDArray[np.float64]:
    """Each count's term in an entropy."""
    return np.asarray(-counts / nodes * np.log2(np.maximum(counts, 1) / nodes))


def _best_matches(cover: csr_array, other: csr_array) -> _Matches:
    nodes = cover.shape[0]
    sizes, other_sizes = cover.sum(axis=0), other.sum(axis=0)
    entropy, other_entropy = (
        _bits(each, nodes) + _bits(nodes - each, nodes) for each in (sizes, other_sizes)
    )
    # Communities with no node in common can match only if together they hold over half the
    # nodes, so one of them holds over a quarter. Two imaginary nodes join each such large
    # community to all on the other side, which brings those pairs into the sparse product.
    large, other_large = 4 * sizes > nodes, 4 * other_sizes > nodes
    members = vstack([cover, csr_array(np.array([large, np.ones_like(large)]))]).T.tocsr()
    joined = vstack([other, csr_array(np.array([np.ones_like(other_large), other_large]))]).tocsr()

    information, f1 = np.zeros(len(sizes)), np.zeros(len(sizes))
    for block in _blocks(members @ np.diff(joined.indptr).astype(np.int64)):
        pairs = (members[block] @ joined).tocoo()
        mine, theirs = pairs.row + block.start, pairs.col
        both = pairs.data - large[mine] - other_large[theirs]
        only_mine, only_theirs = sizes[mine] - both, other_sizes[theirs] - both
        alike = _bits(both, nodes) + _bits(nodes - both - only_mine - only_theirs, nodes)
        unlike = _bits(only_mine, nodes) + _bits(only_theirs, nodes)
        mutual = entropy[mine] + other_entropy[theirs] - alike - unlike
        # A community's complement tells as much as the community itself, but is no match.
        np.maximum.at(information, mine, np.where(alike >= unlike, mutual, 0))
        np.maximum.at(f1, mine, 2 * both / (2 * both + only_mine + only_theirs))
    return _Matches(entropy, np.minimum(information, entropy), f1)


def _labels(partition: csr_array) -> NDArray[np.int64]:
    """Communities count from 1. The nodes that have none share the label 0."""
    return np.asarray(partition @ np.arange(1, partition.shape[1] + 1))


def _label_entropy(labels: NDArray[np.int64]) -> float:
    return float(_bits(np.unique(labels, return_counts=True)[1], len(labels)).sum())


def _nmi(found: csr_array, truth: csr_array) -> float | None:
    if any(np.diff(cover.indptr).max() > 1 for cover in (found, truth)):
        return None
    ours, theirs = _labels(found), _labels(truth)
    apart = _label_entropy(ours) + _label_entropy(theirs)
    together = _label_entropy(ours * (truth.shape[1] + 1) + theirs)
    return min(1.0, max(0.0, 2 * (apart - together) / apart)) if apart else 1.0


def compare(found: csr_array, truth: csr_array) -> Scores:
    """Score two covers of the same nodes, from 0 to 1. Their order makes no difference.

    `enmi` is the overlapping NMI of Lancichinetti, Fortunato and Kertész (2009), and `onmi` that
    of McDaid, Greene and Hurley (2011), divided by the larger entropy. `nmi` is for partitions,
    and None if either cover overlaps. `f1` is the mean best-match F1, in both directions.

    >>> halves = csr_array([[1, 0], [1, 0], [0, 1], [0, 1]])
    >>> compare(halves[:, [1, 0]], halves)
    {'enmi': 1.0, 'onmi': 1.0, 'nmi': 1.0, 'f1': 1.0}
    """
    if found.shape[0] != truth.shape[0]:
        raise InputError(f"the covers have {found.shape[0]} and {truth.shape[0]} nodes")
    found, truth = _zero_one(found), _zero_one(truth)
    if not (found.nnz and truth.nnz):
        return Scores(enmi=0.0, onmi=0.0, nmi=0.0, f1=0.0)
    ours, theirs = _best_matches(found, truth), _best_matches(truth, found)
    information = (ours.information.sum() + theirs.information.sum()) / 2
    entropy = max(ours.entropy.sum(), theirs.entropy.sum())
    return Scores(
        enmi=(ours.explained + theirs.explained) / 2,
        onmi=float(information / entropy) if entropy else 0.0,
        nmi=_nmi(found, truth),
        f1=float(ours.f1.mean() + theirs.f1.mean()) / 2,
    )


def cover_modularity(graph: Graph, cover: csr_array) -> float:
    """Modularity with each node split equally among its communities (Shen et al. 2009).

    On a partition this is Newman's. A node with no community adds only to the total weight.
    """
    if cover.shape[0] != graph.node_count:
        raise InputError(f"the cover has {cover.shape[0]} nodes and the graph {graph.node_count}")
    shares = _zero_one(cover).astype(np.float64)
    counts = np.diff(shares.indptr)
    shares.data /= np.repeat(counts, counts)
    inside, strengths = 0.0, np.zeros(graph.node_count)
    for block in _blocks(np.diff(graph.starts)):
        starts = graph.starts[block.start : block.stop + 1]
        arcs = slice(starts[0], starts[-1])
        weights = graph.weights[arcs] if len(graph.weights) else np.ones(arcs.stop - arcs.start)
        rows = csr_array(
            (weights, graph.neighbours[arcs], starts - starts[0]),
            shape=(len(starts) - 1, graph.node_count),
        )
        strengths[block] = rows.sum(axis=1)
        inside += (rows @ shares).multiply(shares[block]).sum()
    total = strengths.sum()
    return float(inside / total - np.sum((strengths @ shares / total) ** 2)) if total else 0.0
