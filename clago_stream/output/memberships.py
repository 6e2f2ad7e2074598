"""Read `memberships.csv` back."""

import csv
import io
import json
import math
import re
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from clago_stream.errors import InputError
from clago_stream.graph.graph import Graph
from clago_stream.model.batch import Indices
from clago_stream.output.escape import unguarded
from clago_stream.output.text import read_text
from clago_stream.records.node_table import NodeTable

HEADER = "node,community,gamma\n"
# The same names to any CSV reader. To ours it says that no apostrophe in the file is a guard.
EXACT_HEADER = '"node",community,gamma\n'
_LINE = re.compile(r"([^\r\n]*)(?:\r*\n|\r|\Z)")
_IN_NONE = (("-1", "0.0"), ("-1", "0"))  # the community and gamma of such a node in `to_frame`
_MOST_TITLE_ROWS = 10
_MOST_COLUMNS = 10  # a longer row is a community, even if one member is called "community"
# A matrix has a column for each number up to the highest. This many cost a few hundred megabytes.
MAX_COMMUNITY = 2**22


class _Header(NamedTuple):
    names: list[str]
    delimiter: str
    line: int
    end: int


def _header(text: str) -> _Header | None:
    """As a spreadsheet may save it: under a title, in any case and order, with any delimiter."""
    for number, line in enumerate(islice(_LINE.finditer(text), _MOST_TITLE_ROWS + 1), 1):
        for mark in ",;\t|":
            names = [name.strip(' "').lower() for name in line[1].split(mark, _MOST_COLUMNS)]
            named = "community" in names and ("node" in names or "gamma" in names)
            if named and len(names) <= _MOST_COLUMNS:
                return _Header(names, mark, number, line.end())
    return None


def _membership(community: str, gamma: str) -> tuple[int, float]:
    number, share = float(community), float(gamma.replace(",", "."))  # pandas writes 3 as 3.0
    if not (0 <= number <= MAX_COMMUNITY and number.is_integer() and 0 < share < math.inf):
        raise ValueError
    return int(number), share


def read_memberships(path: Path, encoding: str | None = None) -> tuple[list[str], sp.csr_array]:
    """The ids, and their gamma with a column for each community number. `path` may be OUT."""
    path = path / "memberships.csv" if path.is_dir() else path
    return parse_memberships(read_text(path, encoding), path)


def read_next_id(path: Path) -> int:
    """Ids below this have been used, if not all by this result. One whose ids do not last has 0."""
    summary = (path if path.is_dir() else path.parent) / "summary.json"
    try:
        return int(json.loads(summary.read_bytes())["next_id"])
    except (OSError, ValueError, LookupError, TypeError):
        return 0


def holds_memberships(text: str) -> bool:
    return _header(text) is not None


def parse_memberships(text: str, path: Path) -> tuple[list[str], sp.csr_array]:
    """Without a column of gamma, each is 1."""
    header = _header(text)
    if header is None or "node" not in header.names:
        raise InputError(f"{path} does not begin with the line {HEADER.strip()}")
    csv.field_size_limit(2**31 - 1)  # an id may be longer than the default allows
    reader = csv.reader(io.StringIO(text[header.end :], newline=""), delimiter=header.delimiter)
    node_at, community_at = map(header.names.index, ("node", "community"))
    gamma_at = header.names.index("gamma") if "gamma" in header.names else None
    nodes: dict[str, int] = {}
    rows, columns, shares = [], [], []
    has_empty_id = '\n"",,' in text  # else such a row is a spreadsheet's empty one
    try:
        for row in reader:
            if not (any(row) or has_empty_id) or (len(row) < 2 and not "".join(row).strip()):
                continue
            if any(row[len(header.names) :]):
                raise ValueError
            node = nodes.setdefault(row[node_at], len(nodes))
            community, gamma = row[community_at], "" if gamma_at is None else row[gamma_at]
            if (community.strip() or gamma.strip()) and (community, gamma) not in _IN_NONE:
                number, share = _membership(community, "1" if gamma_at is None else gamma)
                rows.append(node)
                columns.append(number)
                shares.append(share)
    except (ValueError, IndexError, csv.Error) as error:
        raise InputError(
            f"{path}, line {header.line + reader.line_num}: expected a node, a community from 0 to "
            f"{MAX_COMMUNITY:,} and a gamma above 0"
        ) from error
    shape = (len(nodes), max(columns, default=-1) + 1)
    places = (np.array(rows, np.int32), np.array(columns, np.int32))
    ids = list(nodes if text.startswith(EXACT_HEADER.strip()) else map(unguarded, nodes))
    return ids, sp.csr_array((np.array(shares), places), shape=shape)


def graph_places(graph: Graph, ids: list[str], path: Path) -> Indices:
    """The graph's index of each id read from `path`, or -1."""
    table = NodeTable()
    table.index(graph.ids)
    places = table.find(ids)
    if len(ids) and (places < 0).all():
        raise InputError(f"no node of {path} is in the graph: give the graph that it was made from")
    return places


def memberships_in(graph: Graph, path: Path, encoding: str | None = None) -> sp.csr_array:
    """A row for each of the graph's nodes. Nodes that only the file has are left out."""
    ids, gamma = read_memberships(path, encoding)
    entries = gamma.tocoo()
    nodes = graph_places(graph, ids, path)[entries.row]
    known = nodes >= 0
    content = (entries.data[known], (nodes[known], entries.col[known]))
    return sp.csr_array(content, shape=(graph.node_count, gamma.shape[1]))
