"""Edges held in memory as columns or rows of ids, checked and numbered."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clago_stream.errors import InputError
from clago_stream.graph.ids import id_array, numbered
from clago_stream.graph.notes import as_keywords
from clago_stream.graph.weights import negative_edges, refused_weight, summands
from clago_stream.model.batch import UNWEIGHTED, WEIGHT_RULE, Weights
from clago_stream.settings import ReadOptions


class Listed(NamedTuple):
    """`sources` and `targets` are places in `ids`. `ordered` ids are in the caller's own order.

    `weights` may be empty.
    """

    ids: NDArray[Any]
    sources: NDArray[Any]
    targets: NDArray[Any]
    weights: Weights
    notes: dict[str, Any]
    ordered: bool


def _is_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError, OverflowError):
        return False
    return True


def as_weights(values: NDArray[Any], notes: dict[str, Any]) -> Weights:
    """None weighs 1. The range is checked by `weighed`, which can name the edge's ends."""
    if values.dtype == object and (missing := sum(value is None for value in values)):
        notes["missing_weights"] = missing
        values = np.fromiter((1 if value is None else value for value in values), object)
    if values.dtype.kind in "biuf":
        return values.astype(np.float64, copy=False)
    if values.dtype.kind not in "OUST":
        raise InputError(f"{WEIGHT_RULE}, not of type {values.dtype}")
    try:
        return np.fromiter(map(float, values.tolist()), np.float64, len(values))
    except (TypeError, ValueError, OverflowError):
        edge, value = next(each for each in enumerate(values.tolist()) if not _is_number(each[1]))
        raise InputError(f"edge {edge}, counted from 0: {WEIGHT_RULE}, not {value!r:.60}") from None


def _bad_id(edge: int, role: str, cause: str) -> InputError:
    return InputError(f"edge {edge}, counted from 0: its {role} {cause}")


def _whole(values: NDArray[Any], role: str) -> NDArray[np.int64]:
    """Ids become floats beside a column of weights. Past the mantissa, two may have become one."""
    exact = (np.abs(values) < 2.0 ** (np.finfo(values.dtype).nmant + 1)) & (
        values == values.round()
    )
    if not exact.all():
        edge = int(exact.argmin())
        cause = f"is the float {values[edge]}, which is no exact integer: give integers or strings"
        raise _bad_id(edge, role, "is missing" if np.isnan(values[edge]) else cause)
    return values.astype(np.int64)


def _is_missing(node: Any) -> bool:
    try:
        return node is None or (isinstance(node, Hashable) and bool(node != node))
    except TypeError:  # pandas.NA is neither equal nor unequal
        return True


def _ids(values: NDArray[Any], role: str) -> NDArray[Any]:
    if values.dtype.kind in "iu" and values.max() < 2**63:
        return values.astype(np.int64, copy=False)
    if values.dtype.kind == "f":
        return _whole(values, role)
    if values.dtype.kind in "mM":
        raise InputError(f"the {role}s are times, not ids: choose another column, or give text")
    ids = values.tolist()
    kinds = set(map(type, ids))
    if all(issubclass(kind, float | np.floating) for kind in kinds):
        return _whole(np.array(ids), role)
    if not kinds <= {int, str}:
        for edge, node in enumerate(ids):
            if _is_missing(node):
                raise _bad_id(edge, role, "is missing")
    return id_array(ids)


def sided(ids: NDArray[Any], side: str) -> NDArray[Any]:
    """The ids of one side of a bipartite graph, as a file's are written."""
    return np.array([f"{side}:{node}" for node in ids.tolist()], object)


def from_columns(columns: Sequence[NDArray[Any]], notes: dict[str, Any], bipartite: bool) -> Listed:
    """From sources, targets and perhaps weights."""
    if not len(columns[0]):
        raise InputError("there are no edges to fit")
    ends = [_ids(columns[0], "source"), _ids(columns[1], "target")]
    if bipartite:
        ends = [sided(ends[0], "left"), sided(ends[1], "right")]
    ids, nodes = numbered(np.column_stack(ends).ravel())
    weights = as_weights(columns[2], notes) if len(columns) > 2 else UNWEIGHTED
    return Listed(ids, nodes[0::2], nodes[1::2], weights, notes, ordered=False)


def columns_of(edges: Iterable[Any]) -> list[NDArray[Any]]:
    """Turn pairs, or triples, into columns."""
    rows = list(edges)
    for edge, row in enumerate(rows):
        is_row = isinstance(row, tuple | list) or (isinstance(row, np.ndarray) and row.ndim)
        if not is_row or len(row) not in (2, 3):
            raise InputError(
                f"edge {edge}, counted from 0: expected (source, target) or "
                f"(source, target, weight), not {row!r:.60}"
            )
        if isinstance(row[1], list | set | np.ndarray):
            raise InputError("fit takes edges: give (node, neighbours) records to partial_fit")
    return [
        np.fromiter((row[at] if at < len(row) else None for row in rows), object, len(rows))
        for at in range(max(map(len, rows), default=2))
    ]


def weighed(listed: Listed, options: ReadOptions) -> tuple[Listed, Any]:
    """The edges as `negative` and `repeats` want them, and an index of those that are kept."""
    weights = listed.weights
    if refused := refused_weight(weights, options):
        edge, advice = refused
        source, target = listed.ids[[listed.sources[edge], listed.targets[edge]]].tolist()
        cause = f"{WEIGHT_RULE}, not {weights[edge]}: {as_keywords(advice)}"
        row = "" if listed.ordered else f"row {edge}, counted from 0, "
        raise InputError(f"{row}edge {source!r} - {target!r}: {cause}")
    negative = negative_edges(weights, listed.notes)
    kept = slice(None) if negative is None else ~negative
    sources, targets = listed.sources[kept], listed.targets[kept]
    weights = summands(weights[kept], len(sources), options)
    return listed._replace(sources=sources, targets=targets, weights=weights), kept
