"""Edges from a pandas or polars data frame."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from clago_stream.errors import InputError
from clago_stream.graph.edge_columns import Listed, from_columns
from clago_stream.settings import NO_WEIGHTS, ReadOptions

_USUAL = {
    "source": ("source", "src", "from"),
    "target": ("target", "dst", "to"),
    "weight": ("weight",),
}


def _choose(names: list[str], options: ReadOptions) -> list[int]:
    lowered, chosen = [name.lower() for name in names], {}
    for role in list(_USUAL)[: 2 if options.weight == NO_WEIGHTS else 3]:
        given = getattr(options, role)
        if given is None:
            if found := [at for at, name in enumerate(lowered) if name in _USUAL[role]]:
                chosen[role] = found[0]
        elif isinstance(given, int) and 0 < given <= len(names):
            chosen[role] = given - 1
        elif given in names:
            chosen[role] = names.index(given)
        else:
            raise InputError(f"the data frame has no column {given!r}: it has {', '.join(names)}")
    rest = [at for at in range(len(names)) if at not in chosen.values()]
    unnamed = all(name.isdigit() for name in names) and options.weight != NO_WEIGHTS
    for role in list(_USUAL)[: 3 if unnamed else 2]:
        if role not in chosen and rest:
            chosen[role] = rest.pop(0)
    if "source" not in chosen or "target" not in chosen:
        raise InputError("the data frame needs two columns of ids")
    return [chosen[role] for role in _USUAL if role in chosen]


def _column(frame: Any, place: int) -> NDArray[Any]:
    is_pandas = hasattr(frame, "iloc")
    column = frame.iloc[:, place] if is_pandas else frame.to_series(place)
    missing = (column.isna() if is_pandas else column.is_null()).to_numpy()
    if missing.any():
        raise InputError(
            f"the data frame's column {column.name!r} has no value in row {missing.argmax()}, "
            f"counted from 0: drop or fill its {missing.sum():,} missing"
        )
    return np.asarray(column.to_numpy())


def frame_edges(frame: Any, options: ReadOptions) -> Listed:
    """The columns are chosen as in a file with this header."""
    names = list(map(str, frame.columns))
    chosen = _choose(names, options)
    ignored = [name for place, name in enumerate(names) if place not in chosen]
    notes = {"ignored_columns": ignored} if ignored else {}
    return from_columns([_column(frame, place) for place in chosen], notes)
