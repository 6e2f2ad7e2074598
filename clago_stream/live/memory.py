"""What communities have been, so that one that returns gets its id back.

A community frays before it ends and returns in pieces, so neither its last members nor its first
new ones say what it is. The time that each node spent in it does.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from clago_stream.live.events import Names
from clago_stream.live.repair import Mask
from clago_stream.model.arrays import prefixed, section, sums_by
from clago_stream.model.batch import Indices, Offsets, Weights
from clago_stream.model.refine.cover import members_of, membership_matrix
from clago_stream.records.node_table import NodeTable

NO_ID = -1
JOINED, LEFT = 1, -1

# Times the span: a community that has been away for all of it is still known by as long a past.
_HORIZON = 2
LEAST_PAST = 0.25  # of all the time spent under an id: a piece with less does not get it back
_MOMENT = 1e-9  # of the past: what a stay counts for if the clock stood still
_SPARE_NODES = 1024  # so that numbering the nodes afresh stays rare


class Moves(NamedTuple):
    """Oldest first: a node joined or left a community."""

    times: Weights
    nodes: Indices
    communities: Offsets
    signs: NDArray[np.int8]


class Standing(NamedTuple):
    """The rows of a cover, and the id and size of each label."""

    rows: Indices
    ids: Offsets
    sizes: Offsets


class Memory:
    """The moves of the recent past. It numbers nodes itself, as the graph forgets absent ones."""

    def __init__(self, span: float) -> None:
        self._span, self._table = span, NodeTable()
        self._moves = Moves(*(np.zeros(0, kind) for kind in ("f8", "i4", "i8", "i1")))
        self._since, self._now = np.inf, -np.inf  # the past that the moves cover

    def advance(self, clock: float) -> None:
        """Forget what is too old. Until there is a clock, nothing is remembered."""
        if not np.isfinite(clock):
            return
        moves = self._moves
        if clock < self._now:  # a wrong clock was mended
            moves = moves._replace(times=np.minimum(moves.times, clock))
        self._now = clock
        self._since = max(min(self._since, clock), clock - _HORIZON * self._span)
        first = np.searchsorted(moves.times, self._since)
        self._moves = Moves._make(each[first:] for each in moves)
        if len(self._table) > 2 * len(self._moves.nodes) + _SPARE_NODES:
            ids, self._table = self._table.ids(self._moves.nodes), NodeTable()
            self._moves = self._moves._replace(nodes=self._table.index(ids))

    def note(self, nodes: NDArray[Any], communities: Offsets, sign: int) -> None:
        """These nodes, by id, have just joined or left the communities beside them."""
        if len(nodes) and np.isfinite(self._now):
            times, signs = np.full(len(nodes), self._now), np.full(len(nodes), sign, np.int8)
            more: list[NDArray[Any]] = [times, self._table.index(nodes), communities, signs]
            held: list[NDArray[Any]] = list(self._moves)
            self._moves = Moves._make(np.append(*pair) for pair in zip(held, more, strict=True))

    def reclaim(self, old: Standing, new: Standing, changed: Mask, names: Names) -> Offsets:
        """The new labels' ids, once each has gone to the community with most of its past."""
        if not len(self._moves.times):
            return new.ids
        claims = self._claims(old, new, changed, names)
        holders = np.isin(new.ids, [community for _, community in claims])
        if (holders & ~changed).any():  # they may have more of that past
            changed = changed | holders
            claims = self._claims(old, new, changed, names)
        ids = np.where(changed, NO_ID, new.ids)
        taken = set(new.ids[np.isin(ids, [community for _, community in claims])].tolist())
        for label, community in claims:
            if ids[label] == NO_ID and community not in taken:
                ids[label] = community
                taken.add(community)
        return ids

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Later moves leave these unchanged."""
        past = {"past": np.array([self._since, self._now])}
        return past | self._moves._asdict() | prefixed("ids/", self._table.to_arrays())

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        self._since, self._now = arrays["past"].tolist()
        self._moves = Moves(*(arrays[name].copy() for name in Moves._fields))
        self._table = NodeTable.from_arrays(section("ids/", arrays))

    def _claims(
        self, old: Standing, new: Standing, labels: Mask, names: Names
    ) -> list[tuple[int, int]]:
        """Each label with the id that it has and those that it could have, the best claim first.

        It could have an id if its members spent enough of all the time spent under that id, and
        at least half of them spent any.
        """
        nodes = members_of(new.rows, labels)
        communities, stays, totals = self._stays(old, nodes, names(nodes))
        members = membership_matrix(new.rows[nodes], len(labels)).T.tocsr()
        # One product gives both: the time spent, and how many spent any.
        stays = sp.csr_array((stays.data + 1j, stays.indices, stays.indptr), shape=stays.shape)
        pairs = (members @ stays).tocoo()
        spent, known, ids = pairs.data.real, pairs.data.imag, communities[pairs.col]
        own = ids == new.ids[pairs.row]
        alike = (spent > LEAST_PAST * totals[pairs.col]) & (2 * known >= new.sizes[pairs.row])
        order = np.lexsort((pairs.row, ids, ~own, -spent))
        order = order[(labels[pairs.row] & (own | alike))[order]]
        return list(zip(pairs.row[order].tolist(), ids[order].tolist(), strict=True))

    def _stays(
        self, old: Standing, nodes: Indices, ids: NDArray[Any]
    ) -> tuple[Offsets, sp.csr_array, Weights]:
        """The communities that these nodes have been in, and the part of the past that each spent.

        Last, by community, the total over all nodes: infinite if it has been away for too long.
        """
        moves, numbers = self._moves, self._table.find(ids)
        places = np.full(len(self._table), -1, np.int32)
        places[numbers[numbers >= 0]] = np.flatnonzero(numbers >= 0)
        theirs = np.flatnonzero(places[moves.nodes] >= 0)
        held = membership_matrix(old.rows[nodes], len(old.ids)).tocoo()
        communities, columns = np.unique(
            np.append(old.ids[held.col], moves.communities[theirs]), return_inverse=True
        )
        # A member counts for the whole past, less the time before it joined.
        parts = np.append(np.full(held.nnz, 1 + _MOMENT), self._worth(theirs))
        rows = np.append(held.row, places[moves.nodes[theirs]])
        stays = sp.csr_array((parts, (rows, columns)), shape=(len(nodes), len(communities)))

        related = np.flatnonzero(np.isin(moves.communities, communities))
        columns = np.searchsorted(communities, moves.communities[related]).astype(np.int32)
        totals = sums_by(columns, self._worth(related), len(communities))
        recent = np.zeros(len(communities), np.bool_)
        recent[columns[moves.times[related] >= self._now - self._span]] = True
        labels = np.flatnonzero(np.isin(old.ids, communities))
        alive = np.searchsorted(communities, old.ids[labels])
        totals[alive] += (1 + _MOMENT) * old.sizes[labels]
        recent[alive] = True
        return communities, stays, np.where(recent, totals, np.inf)

    def _worth(self, chosen: NDArray[np.intp]) -> Weights:
        """Leaving adds the part of the past before it, and joining takes that away."""
        signs, length = self._moves.signs[chosen], self._now - self._since
        before = (self._moves.times[chosen] - self._since) / (length or 1.0)
        return np.where(signs == LEFT, before + _MOMENT, -before)
