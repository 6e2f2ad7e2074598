"""Edges from a pandas or polars data frame."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clago_stream.errors import InputError
from clago_stream.graph.edge_columns import Listed, from_columns
from clago_stream.graph.formats.columns import choose
from clago_stream.graph.formats.reading import Reading
from clago_stream.settings import ReadOptions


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
    """Columns are chosen as in a file. Under the library's default labels, a third is weights."""
    table = Reading("the data frame", options, {}, timed=False, stream=None)
    names = list(map(str, frame.columns))
    unnamed = all(name.removeprefix("column_") == str(place) for place, name in enumerate(names))
    try:
        chosen = choose(table, [] if unnamed else names, [["text"] * len(names)], {"weight": 2})
    except InputError as error:  # here the flags are keywords
        raise InputError(re.sub(r"--(?=source|target|weight|time)", "", str(error))) from None
    return from_columns([_column(frame, at) for at in chosen if at is not None], table.notes)
