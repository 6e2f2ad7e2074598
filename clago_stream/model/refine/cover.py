"""The state that refinement works on: a row of communities for each node, and their sums."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from clago_stream.model.adjacency import Adjacency
from clago_stream.model.arrays import aligned_zeros, at, scramble, sums_by
from clago_stream.model.batch import Indices, Offsets, Weights
from clago_stream.model.intrinsics import LANES, prefetch
from clago_stream.model.jit import allocating_kernel, inlined, kernel
from clago_stream.model.refine.objective import Tally, add

FREE = -1
_AHEAD = 4  # changes; each misses the cache about eight times

# The bits of `Cover.flags`: the row changed since nodes were last marked; the node awaits a visit.
CHANGED, DUE = 1, 2

# A node is visited again once this part of its edges leads to changed rows. Fewer seldom sway it.
STIRRED = 1 / 12


class Cover(NamedTuple):
    """`rows[x]` lists x's communities, the main one first, and then FREE.

    Rows have one slot in a partition, and otherwise a multiple of eight.
    """

    rows: Indices
    degrees: Weights
    tally: Tally
    flags: NDArray[np.uint8]
    count_costs: Weights  # by m: the nats for saying that a node has m memberships


class Changes(NamedTuple):
    """New rows. `links` is each node's weight into its old and its new main community."""

    nodes: Indices
    rows: Indices
    links: Weights


@inlined
def row_length(rows: Indices, row: int) -> int:
    length = 0
    while length < rows.shape[1] and rows[row, length] != FREE:
        length += 1
    return length


@inlined
def holds(rows: Indices, row: int, length: int, community: int) -> bool:
    found = False
    for slot in range(length):
        found |= rows[row, slot] == community
    return found


@inlined
def _count_in(cover: Cover, node: int, sign: float, links: float) -> None:
    length = row_length(cover.rows, node)
    for slot in range(length):
        add(cover.tally, cover.rows[node, slot], sign * cover.degrees[node] / length, sign, links)


@inlined
def apply_change(cover: Cover, changes: Changes, change: int) -> None:
    node = changes.nodes[change]
    _count_in(cover, node, -1.0, -changes.links[change, 0])
    for slot in range(cover.rows.shape[1]):
        cover.rows[node, slot] = changes.rows[change, slot]
    _count_in(cover, node, 1.0, changes.links[change, 1])
    cover.flags[node] |= CHANGED


@inlined
def prefetch_sums(tally: Tally, community: Any) -> None:
    prefetch(tally.volumes, community)
    prefetch(tally.sizes, community)
    prefetch(tally.inside, community)


@kernel
def commit(cover: Cover, changes: Changes) -> None:
    last = len(changes.nodes) - 1
    for change in range(last + 1):
        later, soon = min(change + 2 * _AHEAD, last), min(change + _AHEAD, last)
        prefetch(cover.rows, np.int64(changes.nodes[later]) * cover.rows.shape[1])
        prefetch(cover.degrees, changes.nodes[later])
        prefetch(cover.flags, changes.nodes[later])
        prefetch_sums(cover.tally, cover.rows[changes.nodes[soon], 0])
        prefetch_sums(cover.tally, changes.rows[soon, 0])
        apply_change(cover, changes, change)


@kernel
def count_in(cover: Cover, nodes: Indices, sign: float) -> None:
    """Add the nodes to their communities' volumes and sizes, or with -1 take them out."""
    for node in nodes:
        _count_in(cover, node, sign, 0.0)


@allocating_kernel
def row_lengths(rows: Indices) -> Indices:
    lengths = np.empty(len(rows), np.int32)
    for row in range(len(rows)):
        lengths[row] = row_length(rows, row)
    return lengths


@allocating_kernel
def row_prints(rows: Indices) -> Offsets:
    """A hash of each row, which shows in an eighth of the room whether it has changed."""
    prints = np.zeros(len(rows), np.int64)
    for row in range(len(rows)):
        for slot in range(row_length(rows, row)):
            prints[row] = scramble(prints[row], rows[row, slot])
    return prints


@kernel
def find_due(cover: Cover, source: Adjacency, first: int, end: int, due: NDArray[np.bool_]) -> None:
    """Mark the records that are worth a visit."""
    flags = cover.flags
    for record in range(first, end):
        span = range(np.uint64(source.firsts[record]), np.uint64(source.ends[record]))
        stirred = len(span)
        if not flags[source.nodes[record]] & DUE:
            stirred = 0
            for arc in span:
                stirred += flags[at(source.neighbours[arc])] & CHANGED
        due[record] = stirred > STIRRED * len(span)


@kernel
def rename(cover: Cover, nodes: Indices, names: Indices, touched: NDArray[np.bool_]) -> None:
    """Only in these nodes' rows, and not in the sums."""
    rows = cover.rows
    for node in nodes:
        length, kept = row_length(rows, node), 0
        for slot in range(length):
            if touched[rows[node, slot]]:
                cover.flags[node] |= CHANGED | DUE
            name, rows[node, slot] = names[rows[node, slot]], FREE
            if name != FREE and not holds(rows, node, kept, name):
                rows[node, kept] = name
                kept += 1


def renamed(cover: Cover, names: Indices, touched: NDArray[np.bool_]) -> Cover:
    """Call community z `names[z]`, in place: equal names merge, and FREE dissolves.

    Members of the touched communities fall due. The gaps between the names in use are closed.
    """
    kept = (cover.tally.sizes > 0.5) & (names != FREE)
    used, compact = np.unique(names[kept], return_inverse=True)
    names = np.full(len(names), FREE, np.int32)
    names[kept] = compact
    rename(cover, np.arange(len(cover.rows), dtype=np.int32), names, touched)
    inside = sums_by(compact, cover.tally.inside[kept], len(used))
    cover = recount(cover, len(used))
    cover.tally.inside[:] = inside
    return cover


@allocating_kernel
def members_of(rows: Indices, wanted: NDArray[np.bool_]) -> Indices:
    """The nodes that belong to any of the wanted communities."""
    members, count = np.empty(len(rows), np.int32), 0
    for node in range(len(rows)):
        found = False
        for slot in range(row_length(rows, node)):
            found |= wanted[rows[node, slot]]
        members[count] = node
        count += found
    return members[:count]


def relabelled(cover: Cover, names: Indices, touched: NDArray[np.bool_]) -> Cover:
    """As `renamed`, but gaps stay, and only the touched communities' members are counted again."""
    if touched.any():
        nodes, kept = members_of(cover.rows, touched), names != FREE
        count_in(cover, nodes, -1.0)
        rename(cover, nodes, names, touched)
        count_in(cover, nodes, 1.0)
        cover.tally.volumes[cover.tally.sizes < 0.5] = 0  # not what rounding leaves
        cover.tally.inside[:] = sums_by(names[kept], cover.tally.inside[kept], len(names))
    return cover


def with_labels(cover: Cover, more: int) -> Cover:
    """Add that many empty communities."""
    return cover._replace(tally=Tally(*(np.append(each, np.zeros(more)) for each in cover.tally)))


def compacted(cover: Cover) -> Cover:
    """Drop the empty communities. The others keep their order."""
    count = len(cover.tally.sizes)
    return renamed(cover, np.arange(count, dtype=np.int32), np.zeros(count, np.bool_))


def no_changes(room: int, width: int) -> Changes:
    return Changes(np.empty(room, np.int32), np.empty((room, width), np.int32), np.empty((room, 2)))


def recount(cover: Cover, community_count: int) -> Cover:
    """Sum volumes and sizes afresh, with nothing inside."""
    cover = cover._replace(tally=Tally(*np.zeros((3, community_count))))
    count_in(cover, np.arange(len(cover.rows), dtype=np.int32), 1.0)
    return cover


def partition(labels: Indices, degrees: Weights) -> Cover:
    """One community for each node that has a label and an edge. Every node is due."""
    rows = np.where(degrees > 0, labels, FREE).astype(np.int32).reshape(-1, 1)
    flags = np.full(len(labels), DUE, np.uint8)
    cover = Cover(rows, degrees, Tally(*np.zeros((3, 0))), flags, np.zeros(2))
    return recount(cover, int(labels.max(initial=0)) + 1)


def trimmed(rows: Indices) -> Indices:
    """A copy without the slots that no row uses, to save or to send."""
    return rows[:, : row_lengths(rows).max(initial=0)].copy()


def padded_rows(rows: Indices, width: int) -> Indices:
    """Undo `trimmed`, starting on a cache line."""
    wide = aligned_zeros((len(rows), width), np.int32)
    wide[:] = FREE
    wide[:, : rows.shape[1]] = rows
    return wide


def widened(cover: Cover, most_memberships: int) -> Cover:
    """Make room for overlap. Every node is due."""
    rows = padded_rows(cover.rows, -(-most_memberships // LANES) * LANES)
    cover.flags[:] = DUE
    cover = cover._replace(rows=rows, count_costs=np.zeros(most_memberships + 1))
    fit_count_costs(cover, np.zeros(0, np.int32))
    return cover


def rows_of(shares: sp.csr_array, degrees: Weights, most_memberships: int, width: int) -> Indices:
    """Each node's largest shares as a row. A node with no edge gets none."""
    nodes = np.repeat(np.arange(shares.shape[0]), np.diff(shares.indptr))
    slots = np.arange(len(nodes)) - shares.indptr[nodes]
    labels = shares.indices[np.lexsort((-shares.data, nodes))]
    kept = (slots < most_memberships) & (degrees[nodes] > 0)
    rows = padded_rows(np.zeros((shares.shape[0], 0), np.int32), width)
    rows[nodes[kept], slots[kept]] = labels[kept]
    return rows


def membership_matrix(rows: Indices, count: int) -> sp.csr_array:
    """Nodes by communities, with a 1 for each membership."""
    labels, starts = rows[rows != FREE], np.append(0, np.cumsum(row_lengths(rows)))
    return sp.csr_array((np.ones(len(labels)), labels, starts), shape=(len(rows), count))


def cover_of(shares: sp.csr_array, degrees: Weights, most_memberships: int) -> Cover:
    """A cover with room for overlap, and nothing inside. Every node is due."""
    cover = widened(partition(np.full(len(degrees), FREE), degrees), most_memberships)
    rows = rows_of(shares.tocsr(), degrees, most_memberships, cover.rows.shape[1])
    cover = recount(cover._replace(rows=rows), shares.shape[1])
    fit_count_costs(cover, row_lengths(rows))
    return cover


def fit_count_costs(cover: Cover, lengths: Indices) -> None:
    """Price each number of memberships by how common it is, less the orders of listing them."""
    counts = np.arange(len(cover.count_costs))
    made_up = 4 * 0.5**counts  # a few imagined nodes, so that no number is ruled out
    seen = np.bincount(lengths, minlength=len(counts))[: len(counts)] + made_up
    orders = np.cumsum(np.log(np.maximum(counts, 1)))
    cover.count_costs[1:] = (np.log(seen[1:].sum()) - np.log(seen) - orders)[1:]
