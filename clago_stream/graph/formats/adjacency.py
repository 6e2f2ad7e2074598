"""Formats that give a line to each node: adjacency lists and METIS."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from clago_stream.graph.builder import EdgeBlock
from clago_stream.graph.formats.reading import ROWS_AT_ONCE, Reading
from clago_stream.graph.formats.rows import words
from clago_stream.model.batch import UNWEIGHTED

_METIS_HEADER = re.compile(r"\s*(\d{1,18})\s+(\d{1,18})(?:\s+([01]{1,3})(?:\s+(\d{1,4}))?)?\s*")
_NOT_METIS = "if this is not METIS, give --format edges or --format adjlist"


def listed_edges(file: Reading, rows: Iterable[list[str]]) -> Iterator[EdgeBlock]:
    """Each row is a node and its neighbours."""
    nodes: list[str] = []
    ends: list[str] = []
    for row in filter(None, rows):
        node, *neighbours = file.two_sided(row[:1], row[1:]) if file.options.bipartite else row
        nodes.append(node)
        for neighbour in neighbours:
            ends += (node, neighbour)
        if len(ends) + len(nodes) > ROWS_AT_ONCE:
            yield EdgeBlock(ends, UNWEIGHTED, nodes)
            nodes, ends = [], []
    yield EdgeBlock(ends, UNWEIGHTED, nodes)


def read_adjlist(file: Reading) -> Iterator[EdgeBlock]:
    """`node neighbour ...`, where a colon may follow the node."""
    rows = (words(line.replace(file.options.delimiter or " ", " ")) for _, line in file.lines())
    return listed_edges(
        file, ([row[0].removesuffix(":") or row[0], *row[1:]] for row in rows if row)
    )


def read_metis(file: Reading) -> Iterator[EdgeBlock]:
    """`nodes edges [flags [constraints]]`, then a line for each node, which may be empty."""
    lines = ((number, line) for number, line in file.lines() if not line.startswith("%"))
    number, line = next((each for each in lines if each[1].strip()), (1, ""))
    if not (header := _METIS_HEADER.fullmatch(line)):
        raise file.error(f"{line!r:.60} is not a header, `nodes edges`: {_NOT_METIS}", number)
    node_count, edge_count = int(header[1]), int(header[2])
    has_size, has_node_weights, has_weights = map(int, (header[3] or "").zfill(3))
    skipped = has_size + has_node_weights * int(header[4] or 1)

    rows = []
    for number, line in lines:
        try:
            row = np.array(line.split()[skipped:], np.float64 if has_weights else np.int64)
        except (ValueError, OverflowError):
            raise file.error(f"expected numbers, not {line!r:.60}", number) from None
        if len(row) % (1 + has_weights):
            raise file.error("a neighbour has no weight", number)
        neighbours = row[:: 1 + has_weights]
        if len(row) and not 1 <= neighbours.min() <= neighbours.max() <= node_count:
            raise file.error(f"neighbours must be from 1 to {node_count}: {_NOT_METIS}", number)
        rows.append(row.reshape(-1, 1 + has_weights))
    while len(rows) > node_count and not len(rows[-1]):
        rows.pop()
    degrees = list(map(len, rows))
    arcs = np.concatenate(rows or [np.empty((0, 2))])
    ends = np.stack((np.repeat(np.arange(len(rows)), degrees), arcs[:, 0].astype(np.int64) - 1), 1)
    loops = int(np.sum(ends[:, 0] == ends[:, 1]))
    # Editors trim the empty lines of the last nodes, so fewer lines will do if no edge is lost.
    if len(rows) > node_count or 2 * edge_count not in (len(arcs), len(arcs) + loops):
        raise file.error(
            f"the header claims {node_count:,} nodes and {edge_count:,} edges, but {len(rows):,} "
            f"lines list {len(arcs) // 2:,}: {_NOT_METIS}"
        )
    file.check_declared(node_count, len(rows) + 2 * len(arcs))
    if skipped:
        file.remark("node weights not used")
    weights = UNWEIGHTED
    if has_weights and not file.options.unweighted:
        weights, file.notes["weights"] = arcs[:, 1].astype(np.float64), "the edge weights"
    if file.options.adds_repeats:  # each edge is listed from both ends, and that is no repeat
        once = ends[:, 0] <= ends[:, 1]
        ends, weights = ends[once], weights[once] if len(weights) else weights
    yield from file.declared_graph(np.arange(1, node_count + 1), ends, weights)
