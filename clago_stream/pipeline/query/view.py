"""A copy of the graph and its memberships as of one settling, and the answers that it gives."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clago_stream.errors import InputError
from clago_stream.model.adjacency import Adjacency, degrees
from clago_stream.model.arrays import with_room
from clago_stream.model.batch import UNWEIGHTED, Batch, Indices, Weights
from clago_stream.pipeline.query.rows import Rows
from clago_stream.records.node_table import NodeTable

Answer = dict[str, Any]


class Change(NamedTuple):
    """What one settling did, in the tracker's numbering. A `whole` one replaces all before it."""

    whole: bool
    new_ids: NDArray[Any]
    edges: Batch
    memberships: Batch  # its "neighbours" are community ids
    removed: Indices
    time: float | None


class View:
    """For one thread at a time."""

    def __init__(self) -> None:
        self._table, self._edges, self._memberships = NodeTable(), Rows(), Rows()
        self._present, self._degrees = np.zeros(0, np.bool_), np.zeros(0)

    def apply(self, change: Change) -> None:
        self._table.index(change.new_ids)
        count = len(self._table)
        self._present = with_room(self._present, count)
        self._degrees = with_room(self._degrees, count)
        for rows, new in ((self._edges, change.edges), (self._memberships, change.memberships)):
            rows.grow(count)
            rows.replace(new)
        empty = np.zeros(len(change.removed) + 1, np.int64), np.zeros(0, np.int32), UNWEIGHTED
        self._memberships.replace(Batch(change.removed, *empty))
        self._degrees[change.edges.nodes] = degrees(Adjacency.of(change.edges))
        self._present[change.memberships.nodes], self._present[change.removed] = True, False

    def node(self, node_id: str, limit: int) -> Answer | None:
        """Its communities, and for each the `limit` neighbours that give most of its gamma."""
        try:
            found = self._table.find([node_id])
        except InputError:
            return None
        if found[0] < 0 or not self._present[found[0]]:
            return None
        communities, _ = self._memberships.row(found[0])
        neighbours, weights = self._edges.row(found[0])
        parts = self._parts(communities, neighbours) * weights
        total = float(parts.sum())
        parts /= total or 1.0
        gamma = parts.sum(axis=1) if total else np.ones(len(parts)) / max(1, len(parts))
        return {
            "node": self._table.ids(found).tolist()[0],
            "communities": communities.tolist(),
            "gamma": _rounded(gamma),
            "degree": len(neighbours),
            "because": [
                {"community": community} | self._strongest(neighbours, shares, limit)
                for community, shares in zip(communities.tolist(), parts, strict=True)
            ],
        }

    def community(self, community: int, offset: int, limit: int) -> Answer | None:
        members = self._memberships.holding(community)
        if not len(members):
            return None
        end = offset + limit
        return {
            "community": community,
            "size": len(members),
            "members": self._table.ids(members[offset:end]).tolist(),
            "next": f"/communities/{community}?offset={end}&limit={limit}"
            if end < len(members)
            else None,
        }

    def _parts(self, communities: Indices, neighbours: Indices) -> Weights:
        """Communities by neighbours: the part of each edge that each community explains.

        As in the census, those that both ends belong to share it inversely to their volumes.
        """
        theirs = self._memberships.of(neighbours)
        owners = np.repeat(np.arange(len(neighbours)), np.diff(theirs.starts))
        parts = np.zeros((len(communities), len(neighbours)))
        for row, community in zip(parts, communities.tolist(), strict=True):
            row[owners[theirs.neighbours == community]] = 1
        contested = parts[:, parts.sum(axis=0) > 1].any(axis=1)
        for place in np.flatnonzero(contested):
            members = self._memberships.holding(communities[place])
            parts[place] /= (self._degrees[members] / self._memberships.lengths(members)).sum()
        sums = parts.sum(axis=0)
        return parts / np.where(sums > 0, sums, 1.0)

    def _strongest(self, neighbours: Indices, shares: Weights, limit: int) -> Answer:
        neighbours, shares = neighbours[shares > 0], shares[shares > 0]
        order = np.lexsort((neighbours, -shares))[:limit]
        return {
            "count": len(neighbours),
            "neighbours": self._table.ids(neighbours[order]).tolist(),
            "shares": _rounded(shares[order]),
        }


def _rounded(shares: Weights) -> list[float]:
    return [float(f"{share:.6g}") for share in shares.tolist()]
