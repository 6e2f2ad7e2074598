"""Edges held in memory as columns or rows of ids, checked and numbered."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clago_stream.errors import InputError
from clago_stream.graph.ids import id_array, numbered
from clago_stream.model.batch import WEIGHT_RULE, Weights


class Listed(NamedTuple):
    """`sources` and `targets` are places in `ids`. `ordered` ids are in the caller's own order."""

    ids: NDArray[Any]
    sources: NDArray[Any]
    targets: NDArray[Any]
    weights: Weights | None
    notes: dict[str, Any]
    ordered: bool


def _is_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError, OverflowError):
        return False
    return True


def as_weights(values: NDArray[Any]) -> Weights:
    """Their range is checked with the graph, which can name the edge's ends."""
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


def from_columns(columns: Sequence[NDArray[Any]], notes: dict[str, Any]) -> Listed:
    """From sources, targets and perhaps weights."""
    if not len(columns[0]):
        raise InputError("there are no edges to fit")
    ends = np.column_stack([_ids(columns[0], "source"), _ids(columns[1], "target")])
    ids, nodes = numbered(ends.ravel())
    weights = as_weights(columns[2]) if len(columns) > 2 else None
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
        if len(row) != len(rows[0]):
            raise InputError(
                f"edge {edge}, counted from 0: {len(row)} items, but the first has {len(rows[0])}"
            )
        if isinstance(row[1], list | set | np.ndarray):
            raise InputError("fit takes edges: give (node, neighbours) records to partial_fit")
    width = len(rows[0]) if rows else 2
    return [np.fromiter((row[at] for row in rows), object, len(rows)) for at in range(width)]
