"""A graph from whatever a Python caller has. No library is imported that the caller has not."""

import logging
import sys
from collections.abc import Iterable, Mapping
from dataclasses import replace
from io import IOBase
from itertools import islice
from numbers import Real
from os import PathLike, fsdecode
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from clago_stream.errors import InputError
from clago_stream.graph.edge_columns import (
    Listed,
    as_weights,
    columns_of,
    from_columns,
    sided,
    weighed,
)
from clago_stream.graph.formats.matrices import is_symmetric
from clago_stream.graph.formats.matrix_layout import holds_no_ids
from clago_stream.graph.formats.names import sounds_like_weight
from clago_stream.graph.frames import frame_edges, is_two_mode
from clago_stream.graph.graph import Graph
from clago_stream.graph.ids import id_array, ranks_of
from clago_stream.graph.notes import add_doubts, as_keywords, unused_weight
from clago_stream.graph.read import read_graph
from clago_stream.model.batch import UNWEIGHTED, Indices, Weights
from clago_stream.settings import DETECT, ReadOptions

logger = logging.getLogger(__name__)

_EDGE_WIDTHS = (2, 3)
_WIDEST_TABLE = 8  # an array of edges with further columns is narrower than most matrices
_EDGES_SEEN = 1000
_DIRECTED = {"direction": "ignored"}


def _is(given: object, library: str, kind: str) -> bool:
    return isinstance(given, getattr(sys.modules.get(library), kind, ()))


def _refuse_options(options: ReadOptions, what: str, *allowed: str) -> None:
    for name, value in vars(options).items():
        if value != getattr(DETECT, name) and name not in (*allowed, "repeats", "negative"):
            raise InputError(f"{name}={value!r} does not apply to {what}")


def _matrix(
    given: Any, rows: NDArray[Any], columns: NDArray[Any] | None, options: ReadOptions
) -> Listed:
    """`columns` have ids only if they are other nodes. A mirror image is no repeat."""
    if given.dtype.kind not in "biuf":
        raise InputError(f"an adjacency matrix must hold real numbers, not {given.dtype}")
    matrix = sp.csr_array(given.astype(np.float64))  # a copy, so the caller's is not sorted
    matrix.sum_duplicates()
    if options.unweighted:
        matrix.data[matrix.data != 0] = 1
    entries = matrix.tocoo()
    if columns is not None or options.bipartite:
        ids = np.append(sided(rows, "left"), sided(rows if columns is None else columns, "right"))
        return Listed(ids, entries.row, entries.col + len(rows), entries.data, {}, ordered=True)
    symmetric = is_symmetric(matrix)
    # A stored zero need not have a mirror image, and each is counted.
    kept = (entries.row <= entries.col) | (entries.data == 0) if symmetric else slice(None)
    edges = entries.row[kept], entries.col[kept], entries.data[kept]
    return Listed(rows, *edges, {} if symmetric else dict(_DIRECTED), ordered=True)


def _sparse(given: Any, options: ReadOptions) -> Listed:
    if given.ndim != 2:
        raise InputError(f"a matrix has two dimensions, not the shape {given.shape}")
    rows, columns = map(np.arange, given.shape)
    return _matrix(given, rows, None if len(rows) == len(columns) else columns, options)


def _is_two_mode(given: NDArray[Any], options: ReadOptions) -> bool:
    """For an array that is not square. It may also hold edges as columns, or with more fields."""
    if given.ndim != 2 or given.shape[1] <= max(_EDGE_WIDTHS) or given.dtype.kind not in "biuf":
        return False
    edges = given.T if len(given) in _EDGE_WIDTHS else given
    is_large = min(given.shape) > _WIDEST_TABLE
    return bool(given.size) and (
        options.bipartite or is_large or holds_no_ids(edges[:_EDGES_SEEN].astype(np.float64))
    )


def _array(given: NDArray[Any], options: ReadOptions) -> Listed:
    if given.ndim == 2 and len(given) == given.shape[1] and given.dtype.kind in "biufc":
        if len(given) in _EDGE_WIDTHS:
            raise InputError(
                f"an array of shape {given.shape} may be edges or an adjacency matrix: pass "
                "X.tolist() for edges, or scipy.sparse.csr_array(X) for a matrix"
            )
        return _sparse(given, options)
    if _is_two_mode(given, options):
        return _sparse(given, options)
    if given.ndim != 2 or given.shape[1] not in _EDGE_WIDTHS:
        hint = ": pass X.T" if given.ndim == 2 and len(given) in _EDGE_WIDTHS else ""
        raise InputError(
            f"an array of edges has a row for each and 2 or 3 columns, but this one has shape "
            f"{given.shape}{hint}. If it is a matrix, give bipartite=True"
        )
    return _rows(list(given.T), options)


def _rows(columns: list[NDArray[Any]], options: ReadOptions) -> Listed:
    if options.unweighted and len(columns) > 2:
        return from_columns(columns[:2], {"ignored_columns": [3]}, options.bipartite)
    return from_columns(columns, {}, options.bipartite)


def _attribute(options: ReadOptions) -> str | int:
    return "weight" if options.weight is None else options.weight


def _unused_weight(edges: Iterable[Mapping[Any, Any]]) -> str | None:
    """An attribute of the first edges that holds numbers, under a name that weights have."""
    fields = (field for edge in islice(edges, _EDGES_SEEN) for field in edge.items())
    numeric = (name for name, value in fields if isinstance(value, Real) and isinstance(name, str))
    return next(filter(sounds_like_weight, numeric), None)


def _attribute_weights(
    values: list[Any],
    edges: Iterable[Mapping[Any, Any]],
    options: ReadOptions,
    notes: dict[str, Any],
) -> Weights:
    """`values` has None for an edge without the attribute, which weighs 1 as in networkx."""
    if options.unweighted:
        return UNWEIGHTED
    if any(value is not None for value in values):
        return as_weights(np.fromiter(values, object), notes)
    if options.weight is not None and values:
        raise InputError(f"no edge has the attribute {options.weight!r}")
    if unused := _unused_weight(edges):
        notes["warnings"] = [unused_weight("attribute", unused, is_signed=False)]
    return UNWEIGHTED


def _networkx(given: Any, options: ReadOptions) -> Listed:
    places = {node: place for place, node in enumerate(given)}
    ends: list[int] = []
    values = []
    for source, target, value in given.edges(data=_attribute(options)):
        ends += places[source], places[target]
        values.append(value)
    nodes, notes = np.array(ends, np.int32), dict(_DIRECTED) if given.is_directed() else {}
    attributes = (edge[2] for edge in given.edges(data=True))
    weights = _attribute_weights(values, attributes, options, notes)
    return Listed(id_array(places), nodes[0::2], nodes[1::2], weights, notes, ordered=True)


def _distinct(names: list[Any], what: str) -> NDArray[Any]:
    seen = set()
    for place, name in enumerate(names):
        if name is None or name in seen:
            cause = "has no name" if name is None else f"repeats the name {name!r:.60}"
            raise InputError(f"{what} {place} {cause}")
        seen.add(name)
    return id_array(names)


def _igraph(given: Any, options: ReadOptions) -> Listed:
    named = "name" in given.vertex_attributes()
    ids = _distinct(given.vs["name"], "vertex") if named else np.arange(given.vcount())
    ends = np.array(given.get_edgelist(), np.int32).reshape(-1, 2)
    name, notes = _attribute(options), dict(_DIRECTED) if given.is_directed() else {}
    values = given.es[name] if name in given.edge_attributes() else [None] * len(ends)
    weights = _attribute_weights(values, (edge.attributes() for edge in given.es), options, notes)
    return Listed(ids, ends[:, 0], ends[:, 1], weights, notes, ordered=True)


def _is_labelled_matrix(frame: Any) -> bool:
    """Two or three edges in a frame with default labels also have equal rows and columns."""
    unlabelled = _is(frame.index, "pandas", "RangeIndex") and len(frame) in _EDGE_WIDTHS
    return bool(len(frame) and frame.index.equals(frame.columns) and not unlabelled)


def _frame_matrix(frame: Any, options: ReadOptions) -> Listed:
    """Labels that rows and columns share are one node, unless they are only numbers of places."""
    rows, columns = (
        _distinct(frame.index.tolist(), "row"),
        _distinct(frame.columns.tolist(), "column"),
    )
    shared = len(frame.index.intersection(frame.columns))
    is_one_mode = shared == max(frame.shape) or (
        2 * shared > min(frame.shape) and rows.dtype == object
    )
    if options.bipartite or not is_one_mode:
        return _matrix(frame.fillna(0).to_numpy(), rows, columns, options)
    if not frame.index.equals(frame.columns):
        labels = frame.index.union(frame.columns, sort=False)
        frame = frame.reindex(index=labels, columns=labels, fill_value=0)
    return _matrix(frame.to_numpy(), id_array(frame.index.tolist()), None, options)


def _listed(given: Any, options: ReadOptions) -> Listed:
    for library, reader in (("networkx", _networkx), ("igraph", _igraph)):
        if _is(given, library, "Graph"):
            _refuse_options(options, f"a graph from {library}", "weight")
            return reader(given, options)
    is_pandas = _is(given, "pandas", "DataFrame")
    is_matrix = is_pandas and (_is_labelled_matrix(given) or is_two_mode(given, options))
    if _is(given, "polars", "DataFrame") or (is_pandas and not is_matrix):
        _refuse_options(options, "a data frame", "source", "target", "weight", "bipartite")
        return frame_edges(given, options)
    rest = replace(options, weight=None) if options.unweighted else options
    _refuse_options(rest, "a matrix, an array or a list", "bipartite")
    if is_pandas:
        return _frame_matrix(given, options)
    if sp.issparse(given):
        return _sparse(given, options)
    if isinstance(given, np.ndarray):
        return _array(np.asarray(given), options)
    if _is(given, "networkx.classes.reportviews", "OutEdgeView"):
        given = list(given())  # or a multigraph's keys would pass for weights
    if isinstance(given, Iterable) and not isinstance(given, Mapping | IOBase):
        return _rows(columns_of(given), options)
    raise InputError(
        "fit takes a path, a matrix, a networkx or igraph graph, a list of edges or a data frame, "
        f"not {type(given).__name__}"
    )


def as_graph(given: Any, options: ReadOptions = DETECT) -> tuple[Graph, Indices | None]:
    """The graph, with its nodes sorted as a file's are, so that its form changes no result.

    If the object has an order of its own, the second value lists the graph's nodes in that order.
    """
    if isinstance(given, str | bytes | PathLike):
        return read_graph(fsdecode(given), options), None
    listed, _ = weighed(_listed(given, options), options)
    if not len(listed.ids):
        raise InputError("the graph has no nodes")
    ranks, ids = ranks_of(listed.ids), np.empty_like(listed.ids)
    ids[ranks] = listed.ids
    adding = options.adds_repeats
    weights = listed.weights if adding or (listed.weights != 1).any() else None
    graph = Graph.from_edges(ids, ranks[listed.sources], ranks[listed.targets], weights, adding)
    graph.notes.update(listed.notes)
    for warning in add_doubts(graph.notes, ids, graph.edge_count, options):
        logger.warning(as_keywords(warning))
    return graph, ranks if listed.ordered else None
