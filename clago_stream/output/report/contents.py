"""The parts of the page that describe one level of a result, as JSON values."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, triu

from clago_stream.graph.graph import Graph
from clago_stream.model.batch import Indices
from clago_stream.output.report.levels import Grouping
from clago_stream.output.report.measures import best_in_groups, spread, ties
from clago_stream.output.report.packing import pack_ids, pack_json, pack_numbers

LONGEST_ID = 300  # characters: room for most addresses and titles

# As much as a reader takes in, in a row or a drawing.
_CORE = 5
_OVERLAPS = 5
_BRIDGES = 100
_SHARES = 16  # of one node, outside the search index
_MAPPED = 120
_LINKS_EACH = 3

Part = dict[str, Any]


def _percents(gamma: NDArray[Any]) -> NDArray[np.int64]:
    return np.asarray(np.rint(100 * np.clip(gamma, 0, 1)), np.int64)


class Contents:
    """Columns are renumbered by size, largest first. `names` has their ids, as text."""

    def __init__(
        self, ids: list[str], grouping: Grouping, graph: Graph | None, places: Indices
    ) -> None:
        """`places` has each node's index in the graph, or -1."""
        self.level, gamma, self.has_gamma, self._parents = grouping
        sizes = np.bincount(gamma.indices, minlength=gamma.shape[1])
        by_size = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
        self.ids = [node if len(node) <= LONGEST_ID else node[:LONGEST_ID] + "…" for node in ids]
        self.names = list(map(str, by_size.tolist()))
        self.held = np.diff(gamma.indptr)
        self._gamma = gamma[:, by_size].sorted_indices()
        self._sizes = sizes[by_size]
        self._graph, self._places = graph, places
        self._ties = ties(graph, self._gamma, places) if graph else None
        self._spread = spread(self._gamma)
        self._degrees = np.append(np.diff(graph.starts) if graph else [], 0)[places]
        self._by_spread = np.lexsort((-self._degrees, -self._spread))
        self._bridges = self._by_spread[self.held[self._by_spread] > 1][:_BRIDGES]
        self.bridge_count = len(self._bridges)
        self._members = np.repeat(np.arange(len(ids)), self.held)  # by membership
        shares = self._gamma.data if self.has_gamma else 1 / self.held[self._members]
        scores = self._ties.inside if self._ties else shares
        self._core = best_in_groups(self._gamma.indices, scores, _CORE)
        self._strengths = shares if self.has_gamma else scores  # order a node's communities

    @cached_property
    def _common(self) -> csr_array:
        """The members that each two communities share."""
        member = (self._gamma != 0).astype(np.int32)
        above = triu(member.T @ member, 1)
        return csr_array(above + above.T)

    def communities(self, count: int) -> list[Part]:
        """The `count` largest."""
        labels = self._gamma.indices
        shared = np.bincount(labels[self.held[self._members] > 1], minlength=count)
        conductance = self._ties.conductance if self._ties else np.full(count, np.nan)
        rows: list[Part] = [
            {
                "id": self.names[label],
                "size": int(self._sizes[label]),
                "shared": int(shared[label]),
                "conductance": None if np.isnan(value) else round(value, 4),
                "core": [],
                "overlaps": [],
            }
            for label, value in enumerate(conductance[:count].tolist())
        ]
        for row in rows:
            if (parent := self._parents.get(int(row["id"]))) is not None:
                row["parent"] = str(parent)
        for membership in self._core[labels[self._core] < count].tolist():
            rows[labels[membership]]["core"].append(self.ids[self._members[membership]])
        for label, other, common in _strongest(self._common[:count], _OVERLAPS):
            rows[label]["overlaps"].append([self.names[other], common])
        return rows

    def map(self, listed: int) -> Part:
        """The largest of the listed communities, and the strongest overlaps of each."""
        drawn = min(listed, _MAPPED)
        among = self._common[:drawn, :drawn]
        links = {(min(a, b), max(a, b), common) for a, b, common in _strongest(among, _LINKS_EACH)}
        return {"drawn": drawn, "links": sorted(links), "linked": (len(links), among.nnz // 2)}

    def _shares(self, node: int) -> list[tuple[str, int | None]]:
        own = slice(*self._gamma.indptr[node : node + 2])
        order = np.argsort(-self._strengths[own], kind="stable")[:_SHARES]
        names = [self.names[label] for label in self._gamma.indices[own][order]]
        if not self.has_gamma:
            return [(name, None) for name in names]
        return list(zip(names, _percents(self._gamma.data[own][order]).tolist(), strict=True))

    def bridges(self) -> list[Part]:
        return [
            {
                "id": self.ids[node],
                "spread": round(float(self._spread[node]), 2) if self.has_gamma else None,
                "degree": int(self._degrees[node]) if self._graph else None,
                "held": int(self.held[node]),
                "shares": self._shares(node),
            }
            for node in self._bridges.tolist()
        ]

    def drawing(self, graph: Graph) -> Part:
        nodes = [str(node)[:LONGEST_ID] for node in graph.ids.tolist()]
        for node in np.flatnonzero(self._places >= 0).tolist():
            nodes[self._places[node]] = self.ids[node]
        sources = np.repeat(np.arange(graph.node_count), np.diff(graph.starts))
        edges = np.column_stack([sources, graph.neighbours])[sources < graph.neighbours]
        return {"nodes": nodes, "edges": edges.tolist()}

    def drawn_shares(self, graph: Graph) -> list[list[tuple[str, int | None]]]:
        """For each node of the drawing."""
        nodes = {place: node for node, place in enumerate(self._places.tolist())}
        return [self._shares(nodes[at]) if at in nodes else [] for at in range(graph.node_count)]

    def named_nodes(self, listed: int) -> NDArray[np.intp]:
        """Those that the tables name."""
        core = self._members[self._core[self._gamma.indices[self._core] < listed]]
        return np.concatenate([self._bridges, core])

    def search_order(self, named: list[NDArray[np.intp]]) -> NDArray[np.intp]:
        """The named nodes come first, then those in the most communities."""
        wanted = np.concatenate([*named, self._by_spread])
        return wanted[np.sort(np.unique(wanted, return_index=True)[1])]

    @cached_property
    def _by_id(self) -> NDArray[np.intp]:
        """Sorted once, since the index is packed again until it fits."""
        return np.array(sorted(range(len(self.ids)), key=self.ids.__getitem__), np.intp)

    def by_id(self, nodes: NDArray[np.intp]) -> NDArray[np.intp]:
        return self._by_id[np.isin(self._by_id, nodes, kind="table")]

    def search_index(self, nodes: NDArray[np.intp]) -> Part:
        """These nodes and their memberships, already packed."""
        ordered = self.by_id(nodes)
        ids = pack_ids([self.ids[node] for node in ordered.tolist()])
        return {"ids": ids} | self.pack_shares(ordered)

    def pack_shares(self, nodes: NDArray[np.intp]) -> Part:
        rows = self._gamma[nodes]
        labels, columns = np.unique(rows.indices, return_inverse=True)
        return {
            "names": pack_json([self.names[label] for label in labels.tolist()]),
            "held": pack_numbers(np.diff(rows.indptr)),
            "columns": pack_numbers(columns),
            "percents": pack_numbers(_percents(rows.data)) if self.has_gamma else None,
        }


def _strongest(matrix: csr_array, most: int) -> list[list[int]]:
    """The row, column and value of each row's `most` largest cells."""
    cells = matrix.sorted_indices().tocoo()
    best = best_in_groups(cells.row, cells.data, most)
    triples: list[list[int]] = np.column_stack([cells.row, cells.col, cells.data])[best].tolist()
    return triples
