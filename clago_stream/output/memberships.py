"""Read `memberships.csv` back."""

import csv
import io
import math
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from clago_stream.errors import InputError
from clago_stream.graph.blocks import read_blocks
from clago_stream.graph.graph import Graph
from clago_stream.graph.node_table import NodeTable
from clago_stream.model.batch import Indices

HEADER = ["node", "community", "gamma"]
# A matrix has a column for each number up to the highest. This many cost a few hundred megabytes.
MAX_COMMUNITY = 2**22


def _membership(row: list[str]) -> tuple[int, float]:
    _, community, gamma = row
    number, share = int(community), float(gamma)
    if not (0 <= number <= MAX_COMMUNITY and 0 < share < math.inf):
        raise ValueError
    return number, share


def read_memberships(path: Path) -> tuple[list[str], sp.csr_array]:
    """The ids, and their gamma with a column for each community number. `path` may be OUT."""
    path = path / "memberships.csv" if path.is_dir() else path
    try:
        text = b"".join(read_blocks(path)).decode("utf-8-sig")
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not UTF-8 text") from error
    csv.field_size_limit(2**31 - 1)  # an id may be longer than the default allows
    reader = csv.reader(io.StringIO(text, newline=""))
    nodes: dict[str, int] = {}
    rows, columns, shares = [], [], []
    try:
        if next(reader, None) != HEADER:
            raise InputError(f"{path} does not begin with the line {','.join(HEADER)}")
        for row in filter(None, reader):
            node = nodes.setdefault(row[0], len(nodes))
            if row[1:] != ["", ""]:
                number, share = _membership(row)
                rows.append(node)
                columns.append(number)
                shares.append(share)
    except InputError:
        raise
    except (ValueError, csv.Error) as error:
        raise InputError(
            f"{path}, line {reader.line_num}: expected a node, a community from 0 to "
            f"{MAX_COMMUNITY:,} and a gamma above 0"
        ) from error
    shape = (len(nodes), max(columns, default=-1) + 1)
    places = (np.array(rows, np.int32), np.array(columns, np.int32))
    return list(nodes), sp.csr_array((np.array(shares), places), shape=shape)


def places_in(graph: Graph, ids: list[str], path: Path) -> Indices:
    """The graph's index of each id read from `path`, or -1."""
    table = NodeTable()
    table.index(graph.ids)
    places = table.find(ids)
    if len(ids) and (places < 0).all():
        raise InputError(f"no node of {path} is in the graph: give the graph that it was made from")
    return places


def memberships_in(graph: Graph, path: Path) -> sp.csr_array:
    """A row for each of the graph's nodes. Nodes that only the file has are left out."""
    ids, gamma = read_memberships(path)
    entries = gamma.tocoo()
    nodes = places_in(graph, ids, path)[entries.row]
    known = nodes >= 0
    content = (entries.data[known], (nodes[known], entries.col[known]))
    return sp.csr_array(content, shape=(graph.node_count, gamma.shape[1]))
