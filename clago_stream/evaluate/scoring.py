"""Score community files, which need not name the same nodes."""

import logging
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from clago_stream.errors import InputError
from clago_stream.evaluate.measures import compare, cover_modularity
from clago_stream.graph.read import read_graph
from clago_stream.output.files import parse_communities
from clago_stream.output.memberships import holds_memberships, parse_memberships
from clago_stream.output.text import read_text
from clago_stream.settings import DETECT, ReadOptions

_VARIANTS = {
    "enmi": "overlapping NMI, mean over communities (Lancichinetti, Fortunato and Kertesz 2009)",
    "onmi": "overlapping NMI, divided by the larger entropy (McDaid, Greene and Hurley 2011)",
    "nmi": "partitions only, divided by the mean entropy (Danon et al. 2005)",
    "f1": "best match, mean of both directions (Yang and Leskovec 2013)",
    "modularity": "of FOUND, a node split equally among its communities (Shen et al. 2009)",
}

_FEWEST_LABELLED = 3  # a community cut down to a node or a pair says nothing

logger = logging.getLogger(__name__)


def _is_table_of_labels(communities: list[list[str]]) -> bool:
    """Pairs whose second ids repeat far more than their first: `node label` rows, most likely."""
    if any(len(members) != 2 for members in communities):
        return False
    nodes, labels = map(set, zip(*communities, strict=True))
    return len(nodes) > 2 * len(labels)


def _read(path: Path, encoding: str | None) -> tuple[list[list[str]], list[str]]:
    """The communities, and every id that the file names, even without a community."""
    if path.is_dir():
        path /= "memberships.csv" if (path / "memberships.csv").exists() else "communities.txt"
    text = read_text(path, encoding)
    if path.name == "memberships.csv" or (
        path.name != "communities.txt" and holds_memberships(text)
    ):
        ids, gamma = parse_memberships(text, path)
        columns = gamma.tocsc()
        members = np.array(ids, object)[columns.indices].tolist()
        communities = [members[a:b] for a, b in pairwise(np.unique(columns.indptr).tolist())]
    else:
        communities = parse_communities(text, path)
        ids = list(chain.from_iterable(communities))
        if communities and _is_table_of_labels(communities):
            logger.warning(
                f"each line of {path} is scored as a community of two. If they are nodes and "
                "their labels, give them as CSV under the header node,community"
            )
    if not communities:
        raise InputError(f"{path} has no communities" + ("" if ids else ": it is empty"))
    return communities, ids


def _cover(communities: list[list[str]], rows: dict[str, int]) -> tuple[csr_array, dict[str, int]]:
    """The matrix over the given nodes, and counts of what it holds and leaves out."""
    members = list(chain.from_iterable(communities))
    nodes = np.fromiter((rows.get(member, -1) for member in members), np.int64, len(members))
    columns = np.repeat(np.arange(len(communities)), list(map(len, communities)))
    known = nodes >= 0
    cells = nodes[known], columns[known]
    cover = csr_array((known[known], cells), shape=(len(rows), len(communities)))
    return cover, {
        "communities": len(np.unique(cover.indices)),
        "singletons": int(np.sum(np.bincount(cover.indices) == 1)),
        "unplaced_nodes": int(np.sum(np.diff(cover.indptr) == 0)),
        "ignored_ids": len({members[place] for place in np.flatnonzero(~known)}),
    }


def _among(communities: list[list[str]], nodes: set[str], fewest: int) -> list[list[str]]:
    kept = ([node for node in members if node in nodes] for members in communities)
    return [members for members in kept if len(set(members)) >= fewest]


def score_files(
    found: Path,
    truth: Path,
    graph_file: Path | None,
    reading: ReadOptions = DETECT,
    labelled: bool = False,
) -> dict[str, Any]:
    """Return what `clago score --json` prints. The nodes are the graph's, or else the union.

    If `labelled`, only those in a true community count, except for modularity.
    """
    ours, our_ids = _read(found, reading.encoding)
    theirs, their_ids = _read(truth, reading.encoding)
    graph = read_graph(graph_file, reading) if graph_file else None
    ids = map(str, graph.ids.tolist()) if graph else dict.fromkeys(chain(our_ids, their_ids))
    rows = {node: row for row, node in enumerate(ids)}
    found_cover, found_counts = _cover(ours, rows)
    truth_cover, truth_counts = _cover(theirs, rows)
    for path, cover in ((found, found_cover), (truth, truth_cover)):
        if not cover.nnz:
            raise InputError(f"no id in {path} is a node of {graph_file}")
    if graph is None and set(our_ids).isdisjoint(their_ids):
        logger.warning(f"{found} and {truth} have no id in common")
    modularity = cover_modularity(graph, found_cover) if graph else None
    if labelled:
        known = rows.keys() & chain.from_iterable(theirs)
        rows = {node: row for row, node in enumerate(filter(known.__contains__, rows))}
        fewest = min(_FEWEST_LABELLED, int(np.bincount(truth_cover.indices).max()))
        found_cover, counts = _cover(_among(ours, known, fewest), rows)
        found_counts = counts | {"ignored_ids": found_counts["ignored_ids"]}
        truth_cover, counts = _cover(_among(theirs, known, fewest), rows)
        truth_counts = counts | {"ignored_ids": truth_counts["ignored_ids"]}
        if not found_cover.nnz:
            raise InputError(
                f"no community in {found} has {fewest} of the nodes that {truth} names"
            )
    return {
        **compare(found_cover, truth_cover),
        "modularity": modularity,
        "nodes": len(rows),
        "node_set": "labelled" if labelled else "graph" if graph else "union",
        "found": found_counts,
        "truth": truth_counts,
        "variants": _VARIANTS,
    }


def describe(scores: dict[str, Any]) -> str:
    """The result of `score_files`, for people."""
    lines = []
    for name, variant in _VARIANTS.items():
        value = "n/a" if scores[name] is None else f"{scores[name]:.4f}"
        lines.append(f"{name:<10} {value:>7}  {variant}")
    origin = "those of the graph"
    if scores["node_set"] == "union":
        origin = "all that FOUND or TRUTH names (modularity needs --graph)"
    elif scores["node_set"] == "labelled":
        origin = "those in a community of TRUTH"
    lines.append(f"\nNodes: {scores['nodes']:,}, {origin}")
    for side in ("found", "truth"):
        counts = scores[side]
        line = f"Communities in {side.upper()}: {counts['communities']:,}"
        if counts["singletons"]:  # a title above a cover shows here
            line += f" ({counts['singletons']:,} of one node)"
        if counts["unplaced_nodes"]:
            line += f"; nodes scored as in none: {counts['unplaced_nodes']:,}"
        if counts["ignored_ids"]:
            line += f"; ids ignored as not in the graph: {counts['ignored_ids']:,}"
        lines.append(line)
    return "\n".join(lines)
