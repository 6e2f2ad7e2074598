"""Put the page together from a result folder."""

import html
import json
from base64 import b64encode
from hashlib import sha256
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from clago_stream.atomic import replacing
from clago_stream.errors import InputError
from clago_stream.graph.graph import Graph
from clago_stream.output.memberships import graph_places, read_memberships
from clago_stream.output.report.contents import LONGEST_ID, Contents
from clago_stream.output.report.history import pack_history
from clago_stream.output.report.packing import fit, pack_json, packed_size
from clago_stream.output.timeline import TIMELINE_FILES

# Bytes. A page of 10 MB still passes as a mail attachment. Search gets all that the rest leaves.
MAX_BYTES = 10_000_000
_FRAME_BYTES = 150_000  # the template, style, scripts and overview
_TABLE_BYTES = 3_000_000
_TIMELINE_BYTES = 500_000

_LONGEST_SUMMARY = 20_000  # characters
_LISTED = 100_000  # communities; a browser still sorts this many without a long pause
# Beyond these a drawing is a blur, and its layout, which takes every pair of nodes, is slow.
_DRAWN_NODES = 1_200
_DRAWN_EDGES = 30_000
_SCRIPTS = ("common.js", "tables.js", "drawings.js", "search.js", "timeline.js", "main.js")


def _read_summary(path: Path) -> dict[str, Any]:
    try:
        summary = json.loads(path.read_bytes()) if path.exists() else {}
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not JSON: {error}") from error
    if not isinstance(summary, dict):
        raise InputError(f"{path} is not a JSON object")
    return summary


def _pack_graph(contents: Contents, graph: Graph | None) -> tuple[str, list[str]]:
    if graph is None:
        return pack_json(None), ["Conductance and the drawing of the graph need --graph."]
    if graph.node_count > _DRAWN_NODES or graph.edge_count > _DRAWN_EDGES:
        limits = f"{_DRAWN_NODES:,} nodes and {_DRAWN_EDGES:,} edges"
        return pack_json(None), [f"The graph is drawn only up to {limits}."]
    return pack_json(contents.drawing(graph)), []


def _pack_timeline(folder: Path, summary: dict[str, Any]) -> tuple[str, list[str]]:
    if not (folder / TIMELINE_FILES[0]).exists():
        return pack_json(None), []
    if "settings" in summary and "steps" not in summary:
        return pack_json(None), [f"{TIMELINE_FILES[0]} is from an earlier run, and is not shown."]
    return pack_history(folder, summary, _TIMELINE_BYTES)


def _pack(
    folder: Path, graph: Graph | None, encoding: str | None
) -> tuple[dict[str, Any], list[str]]:
    summary = _read_summary(folder / "summary.json")
    ids, gamma = read_memberships(folder, encoding)
    places = graph_places(graph, ids, folder) if graph else np.full(len(ids), -1, np.int32)
    contents = Contents(ids, gamma, graph, places)
    total = len(contents.names)

    parts: dict[str, Any] = {"bridges": pack_json(contents.bridges())}
    parts["graph"], graph_cuts = _pack_graph(contents, graph)
    parts["timeline"], timeline_cuts = _pack_timeline(folder, summary)
    parts["communities"], listed = fit(
        lambda count: pack_json(contents.communities(count)), min(total, _LISTED), _TABLE_BYTES
    )
    overlaps = contents.map(listed)
    parts["map"] = pack_json(overlaps)
    order, room = contents.search_order(listed), MAX_BYTES - _FRAME_BYTES - packed_size(parts)
    parts["nodes"], found = fit(lambda count: contents.search_index(order[:count]), len(ids), room)

    bridging = int(np.count_nonzero(contents.held > 1))
    links, pairs = overlaps["linked"]
    counts = [
        ("The table has the {:,} largest of {:,} communities.", listed, total),
        ("The map has the {:,} largest of {:,} communities.", overlaps["drawn"], total),
        ("The map has the {:,} strongest of their {:,} overlaps.", links, pairs),
        ("The list of bridges has the first {:,} of {:,} nodes.", contents.bridge_count, bridging),
        ("Search has {:,} of {:,} nodes: core members, then the most spread.", found, len(ids)),
    ]
    omitted = [text.format(shown, whole) for text, shown, whole in counts if shown < whole]
    if cut := sum(len(node) > LONGEST_ID for node in ids):
        omitted.append(f"Ids cut to their first {LONGEST_ID} characters: {cut:,}.")
    if graph and (absent := np.count_nonzero(places < 0)):
        omitted.append(f"Nodes that the graph lacks, counted as having no edges: {absent:,}.")
    omitted += graph_cuts + timeline_cuts

    edges = summary.get("edges")
    overview = {
        "nodes": len(ids),
        "edges": edges if isinstance(edges, int) else graph and graph.edge_count,
        "total": total,
        "overlapping": bridging,
        "unplaced": int(np.count_nonzero(contents.held == 0)),
        "hasGraph": graph is not None,
        "searchable": found,
        "longestId": LONGEST_ID,
        "omitted": omitted,
        "summary": json.dumps(summary, indent=2)[:_LONGEST_SUMMARY],
    }
    return parts | {"overview": pack_json(overview)}, omitted


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def write_report(
    folder: Path, target: Path, graph: Graph | None = None, encoding: str | None = None
) -> list[str]:
    """Write the page, and return what it says it left out."""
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
