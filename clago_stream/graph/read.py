"""Read a graph from an edge list."""

import math
from collections.abc import Generator
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clago_stream.errors import InputError
from clago_stream.graph.blocks import read_blocks
from clago_stream.graph.builder import EdgeBlock, build_disk_graph, build_graph
from clago_stream.graph.disk import DiskGraph
from clago_stream.graph.fields import NOT_INTEGER, Rows, split_rows
from clago_stream.graph.graph import WEIGHT_RULE, Graph, first_bad_weight
from clago_stream.model.batch import UNWEIGHTED, Weights
from clago_stream.settings import DETECT, ReadOptions

_WEIGHT_COLUMN = 2


def _bad_row(path: Path, rows: Rows, row: int, cause: str) -> InputError:
    return InputError(f"{path}, line {rows.line(row)}: {cause}")


def _quoted(field: bytes) -> str:
    return f"{field.decode(errors='replace')!r:.60}"


def _check_widths(path: Path, rows: Rows, width: int) -> None:
    wrong = (rows.widths != width) | (rows.widths < 2)
    if not wrong.any():
        return
    row = int(wrong.argmax())
    cause = f"{rows.widths[row]} fields, but the first edge has {width}"
    if rows.widths[row] < 2:
        field = _quoted(rows.joined(rows.offsets[[row * width]]))
        cause = f"an edge needs two ids separated by spaces or tabs, not {field}"
    raise _bad_row(path, rows, row, cause)


def _ends(path: Path, rows: Rows, width: int) -> NDArray[np.int64] | list[str]:
    integers = rows.integers.reshape(-1, width)[:, :2].ravel()
    if integers.min() != NOT_INTEGER:
        return integers
    joined = rows.joined(rows.offsets.reshape(-1, width)[:, :2])
    try:
        return joined.decode().split("\n")
    except UnicodeDecodeError as error:
        row = joined.count(b"\n", 0, error.start) // 2
        raise _bad_row(path, rows, row, "an id is not UTF-8 text") from error


def _number(field: bytes) -> float:
    try:
        return float(field)
    except ValueError:
        return math.nan


def _weights(path: Path, rows: Rows, width: int) -> Weights:
    if width <= _WEIGHT_COLUMN:
        return UNWEIGHTED
    integers, offsets = rows.integers[_WEIGHT_COLUMN::width], rows.offsets[_WEIGHT_COLUMN::width]
    if integers.min() != NOT_INTEGER:
        weights = integers.astype(np.float64)
    else:
        weights = np.fromiter(map(_number, rows.joined(offsets).split(b"\n")), np.float64)
    if (row := first_bad_weight(weights)) is not None:
        field = _quoted(rows.joined(offsets[[row]]))
        raise _bad_row(path, rows, row, f"{WEIGHT_RULE}, not {field}")
    return weights


def edge_files(path: str | PathLike[str]) -> list[Path]:
    """A folder's parts, in order, without markers such as _SUCCESS. A file is its own only part."""
    path = Path(path)
    if str(path) == "-" or not path.is_dir():
        return [path]
    parts = [
        part
        for part in sorted(path.rglob("*"))
        if part.is_file()
        and part.suffix != ".crc"
        and not any(name.startswith(("_", ".")) for name in part.relative_to(path).parts)
    ]
    if not parts:
        raise InputError(f"cannot read {path}: the folder has no Parquet or CSV parts")
    return parts


def read_edges(
    path: str | PathLike[str], notes: dict[str, Any] | None = None, options: ReadOptions = DETECT
) -> Generator[EdgeBlock, None, None]:
    """Read `source target [weight]` rows, plain or gzip, about a megabyte at a time.

    Further columns are ignored, and at the end listed in `notes`. A part may be empty, so
    it is for the caller to refuse a graph with no edges.
    """
    path = Path(path)
    width = 0
    with closing(read_blocks(path)) as blocks:
        for rows in split_rows(blocks):
            width = width or int(rows.widths[0])
            _check_widths(path, rows, width)
            yield EdgeBlock(_ends(path, rows, width), _weights(path, rows, width))
    if not width:
        raise InputError(f"{path} has no edges: it is empty, or holds only comments")
    if notes is not None and (ignored := list(range(_WEIGHT_COLUMN + 2, width + 1))):
        notes["ignored_columns"] = ignored


def read_graph(path: str | PathLike[str], options: ReadOptions = DETECT) -> Graph:
    """Ids come out sorted: as int64 if all are canonical integers, and otherwise as text."""
    notes: dict[str, Any] = {}
    with closing(read_edges(path, notes, options)) as blocks:
        graph = build_graph(blocks)
    graph.notes.update(notes)
    return graph


def read_disk_graph(
    path: str | PathLike[str], folder: Path, options: ReadOptions = DETECT
) -> DiskGraph:
    """As `read_graph`, with the edges in temporary files in `folder`. The caller closes it."""
    notes: dict[str, Any] = {}
    with closing(read_edges(path, notes, options)) as blocks:
        graph = build_disk_graph(blocks, folder)
    graph.notes.update(notes)
    return graph
