"""Put the page together from a result folder."""

import html
import json
from base64 import b64encode
from hashlib import sha256
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from clago_stream.atomic import replacing
from clago_stream.errors import InputError
from clago_stream.graph.graph import Graph
from clago_stream.output.memberships import graph_places, read_memberships
from clago_stream.output.report.contents import LONGEST_ID, Contents
from clago_stream.output.report.history import pack_history
from clago_stream.output.report.levels import Grouping, read_groupings
from clago_stream.output.report.packing import fit, pack_json, pack_numbers, packed_size
from clago_stream.output.timeline import TIMELINE_FILES

# Bytes. A page of 10 MB still passes as a mail attachment. Search gets all that the rest leaves.
MAX_BYTES = 10_000_000
_FRAME_BYTES = 150_000  # the template, style, scripts and overview
_TABLE_BYTES = 3_000_000
_OTHER_TABLES_BYTES = 1_500_000  # for the other levels together
_OTHER_SEARCH_BYTES = 1_000_000  # likewise, and at the least
_TIMELINE_BYTES = 500_000

_LONGEST_SUMMARY = 20_000  # characters
_LISTED = 100_000  # communities; a browser still sorts this many without a long pause
# Beyond these a drawing is a blur, and its layout, which takes every pair of nodes, is slow.
_DRAWN_NODES = 1_200
_DRAWN_EDGES = 30_000
_SCRIPTS = (
    "common.js",
    "tables.js",
    "drawings.js",
    "search.js",
    "timeline.js",
    "levels.js",
    "main.js",
)


class _View(NamedTuple):
    """The packed parts that change with the level, and what they leave out."""

    contents: Contents
    parts: dict[str, str]
    listed: int
    omitted: list[str]


def _read_summary(path: Path) -> dict[str, Any]:
    try:
        summary = json.loads(path.read_bytes()) if path.exists() else {}
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not JSON: {error}") from error
    if not isinstance(summary, dict):
        raise InputError(f"{path} is not a JSON object")
    return summary


def _read_levels(
    folder: Path, summary: dict[str, Any], ids: list[str], gamma: csr_array, encoding: str | None
) -> tuple[list[Grouping], list[str]]:
    """The result itself needs no file of the levels, so it is shown whatever befell them."""
    try:
        return read_groupings(folder, summary, ids, gamma, encoding), []
    except InputError as error:
        return [Grouping(None, gamma)], [f"The levels are not shown: {error}."]


def _drawn_graph(graph: Graph | None) -> tuple[Graph | None, list[str]]:
    if graph is None:
        return None, ["Conductance and the drawing of the graph need --graph."]
    if graph.node_count > _DRAWN_NODES or graph.edge_count > _DRAWN_EDGES:
        limits = f"{_DRAWN_NODES:,} nodes and {_DRAWN_EDGES:,} edges"
        return None, [f"The graph is drawn only up to {limits}."]
    return graph, []


def _pack_timeline(folder: Path, summary: dict[str, Any]) -> tuple[str, list[str]]:
    if not (folder / TIMELINE_FILES[0]).exists():
        return pack_json(None), []
    if "settings" in summary and "steps" not in summary:
        return pack_json(None), [f"{TIMELINE_FILES[0]} is from an earlier run, and is not shown."]
    return pack_history(folder, summary, _TIMELINE_BYTES)


def _pack_view(contents: Contents, drawn: Graph | None, table_bytes: int) -> _View:
    total = len(contents.names)
    table, listed = fit(
        lambda count: pack_json(contents.communities(count)), min(total, _LISTED), table_bytes
    )
    overlaps = contents.map(listed)
    parts = {
        "communities": table,
        "map": pack_json(overlaps),
        "bridges": pack_json(contents.bridges()),
        "graphShares": pack_json(contents.drawn_shares(drawn) if drawn else None),
    }
    bridging = int(np.count_nonzero(contents.held > 1))
    links, pairs = overlaps["linked"]
    counts = [
        ("The table has the {:,} largest of {:,} communities.", listed, total),
        ("The map has the {:,} largest of {:,} communities.", overlaps["drawn"], total),
        ("The map has the {:,} strongest of their {:,} overlaps.", links, pairs),
        ("The list of bridges has the first {:,} of {:,} nodes.", contents.bridge_count, bridging),
    ]
    omitted = [text.format(shown, whole) for text, shown, whole in counts if shown < whole]
    return _View(contents, parts, listed, omitted)


def _pack_views(own: Contents, others: list[Contents], drawn: Graph | None) -> list[_View]:
    """The coarsest is packed first, and leaves what it does not need to the finer ones."""
    views: list[_View] = []
    room = _OTHER_TABLES_BYTES
    for contents in reversed(others):
        views.insert(0, _pack_view(contents, drawn, room // (len(others) - len(views))))
        room -= packed_size(views[0].parts["communities"])
    return [_pack_view(own, drawn, _TABLE_BYTES), *views]


def _pack_search(
    own: Contents, others: list[Contents], order: NDArray[np.intp], room: int
) -> tuple[dict[str, Any], int, int]:
    """The index, how many nodes it has, and for how many of them it has the other levels."""
    own_room = room - _OTHER_SEARCH_BYTES if others else room
    index, found = fit(lambda count: own.search_index(order[:count]), len(order), own_room)
    if not others:
        return index, found, found
    indexed = own.by_id(order[:found])

    def pack_others(count: int) -> dict[str, Any]:
        known = np.isin(indexed, order[:count], kind="table")
        shares = [level.pack_shares(indexed[known]) for level in others]
        return {"known": pack_numbers(known), "levels": shares}

    rest, everywhere = fit(pack_others, found, room - packed_size(index))
    return index | rest, found, everywhere


def _with_facts(view: _View, omitted_everywhere: list[str]) -> dict[str, str]:
    contents = view.contents
    facts = {
        "level": contents.level,
        "hasGamma": contents.has_gamma,
        "total": len(contents.names),
        "overlapping": int(np.count_nonzero(contents.held > 1)),
        "unplaced": int(np.count_nonzero(contents.held == 0)),
        "omitted": view.omitted + omitted_everywhere,
    }
    return view.parts | {"facts": pack_json(facts)}


def _pack(
    folder: Path, graph: Graph | None, encoding: str | None
) -> tuple[dict[str, Any], list[str]]:
    summary = _read_summary(folder / "summary.json")
    ids, gamma = read_memberships(folder, encoding)
    places = graph_places(graph, ids, folder) if graph else np.full(len(ids), -1, np.int32)
    groupings, level_cuts = _read_levels(folder, summary, ids, gamma, encoding)
    own, *others = [Contents(ids, grouping, graph, places) for grouping in groupings]

    drawn, graph_cuts = _drawn_graph(graph)
    parts: dict[str, Any] = {"graph": pack_json(own.drawing(drawn) if drawn else None)}
    parts["timeline"], timeline_cuts = _pack_timeline(folder, summary)
    views = _pack_views(own, others, drawn)
    order = own.search_order([view.contents.named_nodes(view.listed) for view in views])
    room = MAX_BYTES - _FRAME_BYTES - packed_size([parts, *(view.parts for view in views)])
    parts["nodes"], found, everywhere = _pack_search(own, others, order, room)

    omitted = []
    if found < len(ids):
        omitted.append(
            f"Search has {found:,} of {len(ids):,} nodes: core members, then the most spread."
        )
    if everywhere < found:
        omitted.append(f"Search has the other levels' communities for {everywhere:,} of its nodes.")
    if cut := sum(len(node) > LONGEST_ID for node in ids):
        omitted.append(f"Ids cut to their first {LONGEST_ID} characters: {cut:,}.")
    if graph and (absent := np.count_nonzero(places < 0)):
        omitted.append(f"Nodes that the graph lacks, counted as having no edges: {absent:,}.")
    omitted += graph_cuts + timeline_cuts + level_cuts

    edges = summary.get("edges")
    overview = {
        "nodes": len(ids),
        "edges": edges if isinstance(edges, int) else graph and graph.edge_count,
        "hasGraph": graph is not None,
        "searchable": found,
        "longestId": LONGEST_ID,
        "summary": json.dumps(summary, indent=2)[:_LONGEST_SUMMARY],
    }
    own_parts, *other_parts = (_with_facts(view, omitted) for view in views)
    parts |= own_parts | {"levels": other_parts, "overview": pack_json(overview)}
    return parts, views[0].omitted + omitted


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def write_report(
    folder: Path, target: Path, graph: Graph | None = None, encoding: str | None = None
) -> list[str]:
    """Write the page, and return what it says it left out of the level that it opens on."""
    parts, omitted = _pack(folder, graph, encoding)
    script = "\n".join(map(_asset, _SCRIPTS))
    page = Template(_asset("page.html")).substitute(
        title=html.escape(folder.resolve().name),
        style=_asset("page.css"),
        script=script,
        script_hash=b64encode(sha256(script.encode()).digest()).decode(),
        data=json.dumps(parts),  # only base64, so no id can end the element
    )
    with replacing([target]) as (draft,):
        draft.write_bytes(page.encode(errors="replace"))
    return omitted
