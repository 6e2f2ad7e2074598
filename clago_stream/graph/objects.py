"""A graph from whatever a Python caller has. No library is imported that the caller has not."""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import replace
from io import IOBase
from os import PathLike, fsdecode
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from clago_stream.errors import InputError
from clago_stream.graph.edge_columns import Listed, as_weights, columns_of, from_columns
from clago_stream.graph.frames import frame_edges
from clago_stream.graph.graph import Graph
from clago_stream.graph.ids import id_array, ranks_of
from clago_stream.graph.read import read_graph
from clago_stream.model.batch import Indices, Weights
from clago_stream.settings import DETECT, ReadOptions

_EDGE_WIDTHS = (2, 3)
_DIRECTED = {"direction": "ignored"}


def _is(given: object, library: str, kind: str) -> bool:
    return isinstance(given, getattr(sys.modules.get(library), kind, ()))


def _refuse_options(options: ReadOptions, what: str, *allowed: str) -> None:
    for name, value in vars(options).items():
        if value is not None and name not in allowed:
            raise InputError(f"{name}={value!r} does not apply to {what}")


def _matrix(given: Any, ids: NDArray[Any], options: ReadOptions) -> Listed:
    """A symmetric matrix lists each edge twice, which is no repeat."""
    if given.dtype.kind not in "biuf":
        raise InputError(f"an adjacency matrix must hold real numbers, not {given.dtype}")
    matrix = sp.csr_array(given.astype(np.float64))  # a copy, so the caller's is not sorted
    matrix.sum_duplicates()
    if options.unweighted:
        matrix.data[matrix.data != 0] = 1
    symmetric = not (matrix != matrix.T).nnz
    entries = matrix.tocoo()
    # A stored zero need not have a mirror image, and each is counted.
    kept = (entries.row <= entries.col) | (entries.data == 0) if symmetric else slice(None)
    edges = entries.row[kept], entries.col[kept], entries.data[kept]
    return Listed(ids, *edges, {} if symmetric else _DIRECTED, ordered=True)


def _sparse(given: Any, options: ReadOptions) -> Listed:
    if given.ndim != 2 or given.shape[0] != given.shape[1]:
        raise InputError(f"an adjacency matrix must be square, not of shape {given.shape}")
    return _matrix(given, np.arange(given.shape[0]), options)


def _array(given: NDArray[Any], options: ReadOptions) -> Listed:
    if given.ndim == 2 and len(given) == given.shape[1] and given.dtype.kind in "biufc":
        if len(given) in _EDGE_WIDTHS:
            raise InputError(
                f"an array of shape {given.shape} may be edges or an adjacency matrix: pass "
                "X.tolist() for edges, or scipy.sparse.csr_array(X) for a matrix"
            )
        return _sparse(given, options)
    if given.ndim != 2 or given.shape[1] not in _EDGE_WIDTHS:
        hint = ": pass X.T" if given.ndim == 2 and len(given) in _EDGE_WIDTHS else ""
        raise InputError(
            f"an array must be square, or have a row for each edge and 2 or 3 columns; "
            f"this one has shape {given.shape}{hint}"
        )
    return _rows(list(given.T), options)


def _rows(columns: list[NDArray[Any]], options: ReadOptions) -> Listed:
    if options.unweighted and len(columns) > 2:
        return from_columns(columns[:2], {"ignored_columns": [3]})
    return from_columns(columns, {})


def _attribute(options: ReadOptions) -> str | int:
    return "weight" if options.weight is None else options.weight


def _attribute_weights(
    values: list[Any], options: ReadOptions, notes: dict[str, Any]
) -> Weights | None:
    """`values` has None for an edge without the attribute, which weighs 1 as in networkx."""
    if options.unweighted:
        return None
    missing = sum(value is None for value in values)
    if missing == len(values):
        if options.weight is not None and values:
            raise InputError(f"no edge has the attribute {options.weight!r}")
        return None
    if missing:
        notes["missing_weights"] = missing
    return as_weights(np.fromiter((1 if each is None else each for each in values), object))


def _networkx(given: Any, options: ReadOptions) -> Listed:
    places = {node: place for place, node in enumerate(given)}
    ends: list[int] = []
    values = []
    for source, target, value in given.edges(data=_attribute(options)):
        ends += places[source], places[target]
        values.append(value)
    nodes, notes = np.array(ends, np.int32), dict(_DIRECTED) if given.is_directed() else {}
    weights = _attribute_weights(values, options, notes)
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
    weights = _attribute_weights(values, options, notes)
    return Listed(ids, ends[:, 0], ends[:, 1], weights, notes, ordered=True)


def _is_labelled_matrix(frame: Any) -> bool:
    """Two or three edges in a frame with default labels also have equal rows and columns."""
    unlabelled = _is(frame.index, "pandas", "RangeIndex") and len(frame) in _EDGE_WIDTHS
    return bool(len(frame) and frame.index.equals(frame.columns) and not unlabelled)


def _listed(given: Any, options: ReadOptions) -> Listed:
    for library, reader in (("networkx", _networkx), ("igraph", _igraph)):
        if _is(given, library, "Graph"):
            _refuse_options(options, f"a graph from {library}", "weight")
            return reader(given, options)
    is_pandas = _is(given, "pandas", "DataFrame")
    if _is(given, "polars", "DataFrame") or (is_pandas and not _is_labelled_matrix(given)):
        _refuse_options(options, "a data frame", "source", "target", "weight")
        return frame_edges(given, options)
    rest = replace(options, weight=None) if options.unweighted else options
    _refuse_options(rest, "a matrix, an array or a list")
    if is_pandas:
        return _matrix(given.to_numpy(), _distinct(given.index.tolist(), "row"), options)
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
    listed = _listed(given, options)
    if not len(listed.ids):
        raise InputError("the graph has no nodes")
    ranks, ids = ranks_of(listed.ids), np.empty_like(listed.ids)
    ids[ranks] = listed.ids
    weights = None if listed.weights is None or (listed.weights == 1).all() else listed.weights
    graph = Graph.from_edges(ids, ranks[listed.sources], ranks[listed.targets], weights)
    graph.notes.update(listed.notes)
    return graph, ranks if listed.ordered else None
