"""One JSON document: an array of edges, or the node-link data of networkx, D3 and Cytoscape."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from clago_stream.graph.builder import NO_IDS, EdgeBlock
from clago_stream.graph.formats.json_lines import json_edges, text_of
from clago_stream.graph.formats.matrix_layout import is_matrix
from clago_stream.graph.formats.names import named_ends
from clago_stream.graph.formats.reading import ROWS_AT_ONCE, Reading
from clago_stream.graph.formats.text_matrix import labelled_edges, sparse_rows
from clago_stream.model.batch import UNWEIGHTED
from clago_stream.records.field_names import named

_WRAPPERS = ("elements", "graph", "data")
_EDGE_LISTS = ("edges", "links", "relationships")
_NODE_IDS = ("id", "key", "name", "label")
_COMMENT = re.compile(r"^[ \t]*(#|//).*", re.MULTILINE)  # as in JSON Lines
_ROWS_SEEN = 200
_SHAPES = "expected an array of edges, or an object with 'edges' or 'links'"


def _flat(item: Any) -> Any:
    """Cytoscape keeps an edge's fields in `data`, and graphology its weight in `attributes`."""
    if not isinstance(item, dict):
        return item
    inner = [
        item[name]
        for name in ("data", "attributes", "metadata")
        if isinstance(item.get(name), dict)
    ]
    merged = {name: value for fields in (*inner, item) for name, value in fields.items()}
    for end in ("source", "target"):  # a layout by D3 puts the nodes themselves there
        if isinstance(node := merged.get(end), dict):
            merged[end] = next((node[name] for name in (*_NODE_IDS, "index") if name in node), node)
    return {
        name: value for name, value in merged.items() if not any(value is each for each in inner)
    }


def _node_ids(nodes: Any) -> list[Any]:
    """The first field that gives each node a value of its own, or else the nodes' places."""
    if not isinstance(nodes, list):
        return list(nodes) if isinstance(nodes, dict) else []
    fields = [_flat(node) if isinstance(node, dict) else {"id": node} for node in nodes]
    for name in _NODE_IDS:
        ids = [node.get(name) for node in fields]
        if all(type(each) in (int, str) and each != "" for each in ids) and (
            name == "id" or len(set(ids)) == len(ids)
        ):
            return ids
    return [] if any("id" in node for node in fields) else list(range(len(nodes)))


def _resolved(file: Reading, edges: list[Any], ids: list[Any]) -> list[Any]:
    """Older D3 and networkx give an edge's ends as places in the list of nodes."""
    if not all(isinstance(edge, dict) and edge.keys() >= {"source", "target"} for edge in edges):
        return edges
    ends = [edge[end] for edge in edges for end in ("source", "target")]
    are_places = all(type(end) is int and 0 <= end < len(ids) for end in ends)
    if not are_places or set(map(str, ends)) <= set(map(str, ids)):
        return edges
    file.remark("the ends of edges read as places in the list of nodes")
    return [edge | {end: ids[edge[end]] for end in ("source", "target")} for edge in edges]


def _node_link(file: Reading, graph: dict[str, Any]) -> tuple[list[Any], list[Any]] | None:
    ids = _node_ids(graph.get("nodes"))
    for name in _EDGE_LISTS:
        if isinstance(edges := graph.get(name), list):
            return ids, _resolved(file, list(map(_flat, edges)), ids)
    lists = graph.get("adjacency")  # networkx's adjacency_data
    if not (
        isinstance(lists, list)
        and len(lists) == len(ids)
        and all(isinstance(each, list) for each in lists)
    ):
        return None
    return ids, [
        edge | {"source": node, "target": edge.get("id")} if isinstance(edge, dict) else edge
        for node, edges in zip(ids, lists, strict=True)
        for edge in edges
    ]


def _nested_edges(document: dict[str, dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """From networkx's dict of dicts, or a pandas matrix. A mirror image is no repeat."""
    for node, ties in document.items():
        for other, tie in ties.items():
            if tie not in (0, None) and (node <= other or document[other].get(node) != tie):
                fields = tie if isinstance(tie, dict) else {} if tie is True else {"weight": tie}
                yield fields | {"source": node, "target": other}


def _contents(file: Reading, document: Any) -> tuple[list[Any], list[Any]]:
    """The nodes that are declared, and the edges or records."""
    if isinstance(document, list):
        if document[1:] and all(isinstance(item, list) for item in document):
            top = list(map(text_of, document[0]))
            if all(named(end, top, surely=True) is not None for end in ("source", "target")):
                return [], [dict(zip(top, row, strict=False)) for row in document[1:]]
        items = list(map(_flat, document))
        if not all(isinstance(item, dict) and "data" in item for item in document):
            return [], items
        # Cytoscape's elements, nodes and edges in one list
        edges = [item for item in items if "source" in item]
        return (
            (_node_ids([item for item in items if "source" not in item]), edges)
            if edges
            else ([], items)
        )
    if not isinstance(document, dict):
        raise file.error(_SHAPES)
    for graph in (document, *(document.get(name) for name in _WRAPPERS)):
        if isinstance(graph, dict) and (found := _node_link(file, graph)):
            return found
    values = list(document.values())
    if any(named_ends(list(document))):
        if not all(isinstance(value, list | dict) for value in values):
            return [], [document]
        columns = [value.values() if isinstance(value, dict) else value for value in values]
        if len(set(map(len, columns))) == 1:  # as pandas writes a frame
            return [], [dict(zip(document, row, strict=True)) for row in zip(*columns, strict=True)]
    if isinstance(rows := document.get("data", document.get("elements")), list):
        names = document.get("columns")
        if isinstance(names, list) and all(isinstance(row, list) for row in rows):
            rows = [dict(zip(map(str, names), row, strict=False)) for row in rows]
        return _contents(file, rows)
    if all(isinstance(value, list) for value in values) and any(
        text_of(each) in document for value in values for each in value
    ):
        return [], [[node, neighbours] for node, neighbours in document.items()]
    if values and all(isinstance(value, dict) for value in values):
        if any(named_ends(list(values[0]))):  # pandas' orient="index"
            return [], values
        if all(value.keys() <= document.keys() for value in values):
            return list(document), list(_nested_edges(document))
    raise file.error(f"{_SHAPES}, not one with {list(document)!r:.200}")


def _is_matrix(file: Reading, items: list[Any]) -> bool:
    if file.timed or file.options.source is not None:
        return False
    head = items[:_ROWS_SEEN]
    if not all(isinstance(item, list) for item in items) or any(
        isinstance(value, str) for item in head for value in item
    ):
        return False
    rows = [list(map(text_of, item)) for item in head]
    return is_matrix(file, rows, "give --source 1 --target 2, or save the matrix as CSV")


def read_json(file: Reading) -> Iterator[EdgeBlock]:
    text = _COMMENT.sub("", file.whole_text().decode())
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        cause = getattr(error, "msg", "too long or too deep")
        raise file.error(f"not valid JSON: {cause}", getattr(error, "lineno", None)) from error
    ids, items = _contents(file, document)
    placed = ((f"item {number}", item) for number, item in enumerate(items, 1))
    if _is_matrix(file, items):
        rows = ((place, list(map(text_of, item))) for place, item in placed)
        yield from labelled_edges(file, sparse_rows(file, rows, len(items[0])), [], [], first_id=0)
        return
    if ids:
        file.refuse_flags(["bipartite"], "the file declares one set of nodes")
        yield EdgeBlock(NO_IDS, UNWEIGHTED, list(map(str, ids)))
    yield from json_edges(file, iter(lambda: list(islice(placed, ROWS_AT_ONCE)), []))
