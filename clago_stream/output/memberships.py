"""Read `memberships.csv` back."""

import csv
import io
import math
import re
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from clago_stream.errors import InputError
from clago_stream.graph.graph import Graph
from clago_stream.graph.node_table import NodeTable
from clago_stream.model.batch import Indices
from clago_stream.output.escape import unguarded
from clago_stream.output.text import read_text

HEADER = "node,community,gamma\n"
# The same names to any CSV reader. To ours it says that no apostrophe in the file is a guard.
EXACT_HEADER = '"node",community,gamma\n'
# As a spreadsheet may save it: under a title, in any case, quoted, and with its own delimiter.
_ANY_HEADER = re.compile(
    r'(?P<title>(?:[^\r\n]*+[\r\n]++){0,10}?)[ "]*node[ "]*(?P<mark>[,;|\t])[ "]*community[ "]*'
    r'(?P=mark)[ "]*gamma[ ",;|\t]*(?:\r*\n|\r|\Z)',
    re.IGNORECASE,
)
# A matrix has a column for each number up to the highest. This many cost a few hundred megabytes.
MAX_COMMUNITY = 2**22


def _membership(row: list[str]) -> tuple[int, float]:
    _, community, gamma, *more = row
    number, share = int(community), float(gamma.replace(",", "."))
    if any(more) or not (0 <= number <= MAX_COMMUNITY and 0 < share < math.inf):
        raise ValueError
    return number, share


def read_memberships(path: Path) -> tuple[list[str], sp.csr_array]:
    """The ids, and their gamma with a column for each community number. `path` may be OUT."""
    path = path / "memberships.csv" if path.is_dir() else path
    return parse_memberships(read_text(path), path)


def holds_memberships(text: str) -> bool:
    return bool(_ANY_HEADER.match(text))


def parse_memberships(text: str, path: Path) -> tuple[list[str], sp.csr_array]:
    if not (header := _ANY_HEADER.match(text)):
        raise InputError(f"{path} does not begin with the line {HEADER.strip()}")
    csv.field_size_limit(2**31 - 1)  # an id may be longer than the default allows
    reader = csv.reader(io.StringIO(text[header.end() :], newline=""), delimiter=header["mark"])
    nodes: dict[str, int] = {}
    rows, columns, shares = [], [], []
    has_empty_id = '\n"",,' in text  # else such a row is a spreadsheet's empty one
    try:
        for row in reader:
            if not row or not (has_empty_id or any(row)):
                continue
            node = nodes.setdefault(row[0], len(nodes))
            if len(row) < 3 or row[1].strip() or row[2].strip():
                number, share = _membership(row)
                rows.append(node)
                columns.append(number)
                shares.append(share)
    except (ValueError, csv.Error) as error:
        line = len(header[0].splitlines()) + reader.line_num
        raise InputError(
            f"{path}, line {line}: expected a node, a community from 0 to "
            f"{MAX_COMMUNITY:,} and a gamma above 0"
        ) from error
    shape = (len(nodes), max(columns, default=-1) + 1)
    places = (np.array(rows, np.int32), np.array(columns, np.int32))
    ids = list(nodes if text.startswith(EXACT_HEADER.strip()) else map(unguarded, nodes))
    return ids, sp.csr_array((np.array(shares), places), shape=shape)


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
