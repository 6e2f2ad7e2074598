"""Edges, with or without times, from a pandas or polars data frame."""

import math
import re
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clago_stream.errors import InputError
from clago_stream.graph.contacts import Contacts
from clago_stream.graph.edge_columns import Listed, from_columns
from clago_stream.graph.formats.columns import Columns, choose
from clago_stream.graph.formats.reading import Reading
from clago_stream.graph.formats.values import number
from clago_stream.graph.ids import ranks_of
from clago_stream.model.batch import UNWEIGHTED, WEIGHT_RULE, Weights, first_bad_weight
from clago_stream.records.field_names import named
from clago_stream.settings import ReadOptions
from clago_stream.times import DATE, iso_seconds

_DATE_TYPE = re.compile(r"date|timestamp", re.IGNORECASE)  # of numpy, pandas, Arrow and polars
_SECOND = np.timedelta64(1, "s")


def _column(frame: Any, place: int) -> NDArray[Any]:
    is_pandas = hasattr(frame, "iloc")
    column = frame.iloc[:, place] if is_pandas else frame.to_series(place)
    missing = (column.isna() if is_pandas else column.is_null()).to_numpy()
    if missing.any():
        raise InputError(
            f"the data frame's column {column.name!r} has no value in row {missing.argmax()}, "
            f"counted from 0: drop or fill its {missing.sum():,} missing"
        )
    if is_pandas and getattr(column.dtype, "tz", None) is not None:
        column = column.dt.tz_convert(None)  # in UTC; with its zone, each row would be an object
    return np.asarray(column.to_numpy())


def _chosen(table: Reading, frame: Any, convention: dict[str, int]) -> Columns:
    """As in a file. The `convention` holds under the library's default labels."""
    names = list(map(str, frame.columns))
    unnamed = all(name.removeprefix("column_") == str(place) for place, name in enumerate(names))
    try:
        return choose(table, [] if unnamed else names, [["text"] * len(names)], convention)
    except InputError as error:  # here the flags are keywords
        raise InputError(re.sub(r"--(?=source|target|weight|time)", "", str(error))) from None


def frame_edges(frame: Any, options: ReadOptions) -> Listed:
    """Columns are chosen as in a file. Under the library's default labels, a third is weights."""
    table = Reading("the data frame", options, {}, timed=False, stream=None)
    chosen = _chosen(table, frame, {"weight": 2})
    return from_columns([_column(frame, at) for at in chosen if at is not None], table.notes)


def _with_time_column(frame: Any, options: ReadOptions) -> ReadOptions:
    """If no name tells which column has the times, a sole column of dates does."""
    names = list(map(str, frame.columns))
    dated = [
        name for name, kind in zip(names, frame.dtypes, strict=True) if _DATE_TYPE.match(str(kind))
    ]
    if options.time is None and named("time", names) is None and len(dated) == 1:
        return replace(options, time=names.index(dated[0]) + 1)
    return options


def _seconds(value: Any, dated: bool) -> float:
    if isinstance(value, datetime):
        return value.replace(tzinfo=value.tzinfo or UTC).timestamp() if dated else math.nan
    return iso_seconds(str(value)) if dated else number(str(value))


def _times(table: Reading, values: NDArray[Any]) -> Weights:
    """Dates become Unix seconds, and durations seconds. The first value says which all are."""
    kind = values.dtype.kind
    dated = kind == "M" or (kind not in "iufm" and bool(DATE.match(str(values[0]))))
    table.notes["times"] = "dates" if dated else "durations" if kind == "m" else "numbers"
    if kind in "Mm":
        lengths = values - np.datetime64(0, "s") if dated else values
        # Apart, since nanoseconds since 1970 are too many for a float to hold exactly.
        whole, rest = np.divmod(lengths, _SECOND)
        return np.asarray(whole + rest / _SECOND)
    if kind in "iuf":
        times = values.astype(np.float64)
    else:
        times = np.fromiter((_seconds(value, dated) for value in values), np.float64, len(values))
    if not (valid := np.isfinite(times)).all():
        row = int(valid.argmin())
        cause = f"times must be all numbers or all dates, not {str(values[row])!r:.60}"
        raise table.error(cause, f"row {row}, counted from 0")
    return times


def frame_contacts(frame: Any, options: ReadOptions) -> Contacts:
    """What `read_contacts` would make of the frame in a file."""
    table = Reading("the data frame", _with_time_column(frame, options), {}, True, stream=None)
    if not len(frame):
        raise InputError("there is nothing to track: the data frame has no rows")
    *others, time = _chosen(table, frame, {})
    assert time is not None
    listed = from_columns([_column(frame, at) for at in others if at is not None], table.notes)
    weights = UNWEIGHTED if listed.weights is None else listed.weights
    if (row := first_bad_weight(weights)) is not None:
        raise table.error(f"{WEIGHT_RULE}, not {weights[row]}", f"row {row}, counted from 0")
    times = _times(table, _column(frame, time))
    ranks, ids = ranks_of(listed.ids), np.empty_like(listed.ids)
    ids[ranks] = listed.ids
    return Contacts(ids, ranks[listed.sources], ranks[listed.targets], times, weights, table.notes)
