"""Edges, with or without times, from a pandas or polars data frame."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clago_stream.errors import InputError
from clago_stream.graph.contacts import Contacts
from clago_stream.graph.edge_columns import Listed, from_columns, weighed
from clago_stream.graph.formats.columns import Columns, choose
from clago_stream.graph.formats.contents import SAMPLE_ROWS
from clago_stream.graph.formats.dates import one_reading
from clago_stream.graph.formats.matrix_layout import holds_ids, is_matrix
from clago_stream.graph.formats.names import named_ends, sound_two_sided
from clago_stream.graph.formats.reading import Reading
from clago_stream.graph.formats.table import TextTable, times_in
from clago_stream.graph.ids import ranks_of
from clago_stream.graph.notes import as_keywords
from clago_stream.model.batch import Weights
from clago_stream.records.field_names import named
from clago_stream.settings import ReadOptions

_NAME = "the data frame"
_ROWS_SEEN = 200
_WIDEST_EDGES = 3
_DATE_TYPE = re.compile(r"date|timestamp", re.IGNORECASE)  # of numpy, pandas, Arrow and polars
_SECOND = np.timedelta64(1, "s")


@contextmanager
def _with_keywords() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(as_keywords(str(error))) from None


def _series(frame: Any, place: int) -> tuple[Any, NDArray[np.bool_]]:
    """A column, and where it has no value."""
    if not hasattr(frame, "iloc"):
        return frame.to_series(place), frame.to_series(place).is_null().to_numpy()
    column = frame.iloc[:, place]
    if getattr(column.dtype, "tz", None) is not None:
        column = column.dt.tz_convert(None)  # in UTC; with its zone, each row would be an object
    return column, column.isna().to_numpy()


def _column(frame: Any, place: int, may_lack: bool = False) -> NDArray[Any]:
    column, missing = _series(frame, place)
    if missing.any() and not may_lack:
        raise InputError(
            f"the data frame's column {column.name!r} has no value in row {missing.argmax()}, "
            f"counted from 0: drop or fill its {missing.sum():,} missing"
        )
    values = np.asarray(column.to_numpy())
    if missing.any():
        values = values.astype(object)
        values[missing] = None
    return values


def _texts(values: NDArray[Any]) -> list[str]:
    cells = values if values.dtype.kind in "mM" else values.tolist()
    return [
        "" if cell is None else cell.isoformat() if isinstance(cell, datetime) else str(cell)
        for cell in cells
    ]


def _sample(frame: Any, rows: int) -> list[list[str]]:
    head = frame.head(rows)
    columns = (_texts(_column(head, at, may_lack=True)) for at in range(len(frame.columns)))
    return list(map(list, zip(*columns, strict=True)))


def _chosen(table: Reading, frame: Any, convention: dict[str, int]) -> Columns:
    """As in a file. The `convention` holds under the library's default labels."""
    names = list(map(str, frame.columns))
    unnamed = all(name.removeprefix("column_") == str(place) for place, name in enumerate(names))
    sample = _sample(frame, SAMPLE_ROWS) or [["text"] * len(names)]
    with _with_keywords():
        return choose(table, [] if unnamed else names, sample, convention)


def _listed(table: Reading, frame: Any, chosen: Columns) -> Listed:
    columns = [_column(frame, chosen.source), _column(frame, chosen.target)]
    if chosen.weight is not None:
        columns.append(_column(frame, chosen.weight, may_lack=True))
    return from_columns(columns, table.notes, table.options.bipartite)


def is_two_mode(frame: Any, options: ReadOptions) -> bool:
    """Whether a pandas frame is a matrix whose rows and columns differ, as `crosstab` gives."""
    is_chosen = options.source is not None or options.target is not None
    if is_chosen or not all(kind.kind in "biuf" for kind in frame.dtypes):
        return False
    names = list(map(str, frame.columns))
    values = frame.head(_ROWS_SEEN).to_numpy(float, na_value=0)
    is_narrow = len(names) <= _WIDEST_EDGES
    has_ends = any(named_ends(names)) or sound_two_sided(*names[:2])
    if not len(frame) or (is_narrow and has_ends):
        return False
    if frame.index.name is not None and frame.columns.name is not None:
        return len(names) < 2 or not (has_ends or holds_ids(values))
    has_names = frame.index.dtype.kind not in "iuM"
    if is_narrow:
        return has_names and bool(values.size and np.isin(values, (0, 1)).all())
    labelled = zip(frame.index, values.tolist(), strict=False)
    rows = ([str(label), *map(str, row)] for label, row in labelled)
    table = Reading(_NAME, options, {}, timed=False, stream=None)
    advice = "give source and target for edges, or pass scipy.sparse.csr_array(X) for a matrix"
    try:
        return is_matrix(table, [["", *names], *rows], advice)
    except InputError:
        if has_names:
            raise
        return False  # numbered rows are the usual frame of edges


def frame_edges(frame: Any, options: ReadOptions) -> Listed:
    """Columns are chosen as in a file. Under the library's default labels, a third is weights."""
    table = Reading(_NAME, options, {}, timed=False, stream=None)
    return _listed(table, frame, _chosen(table, frame, {"weight": 2}))


def _with_time_column(frame: Any, options: ReadOptions) -> ReadOptions:
    """If no name tells which column has the times, a sole column of dates does."""
    names = list(map(str, frame.columns))
    dated = [
        name for name, kind in zip(names, frame.dtypes, strict=True) if _DATE_TYPE.match(str(kind))
    ]
    if options.time is None and named("time", names) is None and len(dated) == 1:
        return replace(options, time=names.index(dated[0]) + 1)
    return options


class _TimeColumn(TextTable):
    def place(self, row: int) -> str:
        return f"row {row}, counted from 0"


def _times(table: Reading, values: NDArray[Any]) -> Weights:
    """Dates become Unix seconds, and durations seconds. Text is read as in a file."""
    kind = values.dtype.kind
    if kind in "Mm":
        table.notes["times"] = "dates" if kind == "M" else "durations"
        lengths = values - np.datetime64(0, "s") if kind == "M" else values
        # Apart, since nanoseconds since 1970 are too many for a float to hold exactly.
        whole, rest = np.divmod(lengths, _SECOND)
        return np.asarray(whole + rest / _SECOND)
    if kind in "iuf" and table.options.time_format is None and np.isfinite(values).all():
        table.notes["times"] = "numbers"
        return values.astype(np.float64)
    with _with_keywords():
        times = times_in(table, _TimeColumn([], [[cell] for cell in _texts(values)]), 0, None)
        return one_reading(_NAME, times) if table.notes["times"] == "dates" else times


def frame_contacts(frame: Any, options: ReadOptions) -> Contacts:
    """What `read_contacts` would make of the frame in a file."""
    table = Reading(_NAME, _with_time_column(frame, options), {}, timed=True, stream=None)
    if not len(frame):
        raise InputError("there is nothing to track: the data frame has no rows")
    with _with_keywords():
        table.refuse_flags(["sheet"], "this is no workbook")
    chosen = _chosen(
        table, frame, {"weight": 2} if options.negative == "drop" and len(frame.columns) > 3 else {}
    )
    assert chosen.time is not None
    listed, kept = weighed(_listed(table, frame, chosen), options)
    written = _column(frame, chosen.time)
    if chosen.clock is not None:
        days = (cell.partition("T")[0] for cell in _texts(written))
        clocks = _texts(_column(frame, chosen.clock))
        written = np.array(list(map(" ".join, zip(days, clocks, strict=True))), object)
    times = _times(table, written)[kept]
    ranks, ids = ranks_of(listed.ids), np.empty_like(listed.ids)
    ids[ranks] = listed.ids
    sources, targets = ranks[listed.sources], ranks[listed.targets]
    return Contacts(ids, sources, targets, times, listed.weights, table.notes)
