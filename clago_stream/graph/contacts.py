"""Read timestamped edges: `source target time` rows."""

import math
import re
from contextlib import closing
from datetime import UTC, datetime
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clago_stream.errors import InputError
from clago_stream.graph.blocks import read_blocks
from clago_stream.graph.builder import EdgeBlock, Numbering
from clago_stream.graph.fields import NOT_INTEGER, Rows, split_rows
from clago_stream.graph.read import _bad_row, _ends, _number, _quoted
from clago_stream.model.batch import UNWEIGHTED, Indices, Offsets, Weights

_TIME_COLUMN = 2
_DATE = re.compile(rb"\d{4}-\d\d-\d\d|\d{8}T")
# A space may stand before a date's time of day, and another before its zone.
_DATE_PARTS = (re.compile(rb"\d\d?:\d\d"), re.compile(rb"(Z|UTC|[+-]\d\d:?\d\d)$"))


class Contacts(NamedTuple):
    """`sources` and `targets` are places in `ids`. `weights` may be empty.

    `notes["times"]` is "numbers", or "dates" if the times were converted to Unix seconds.
    """

    ids: NDArray[Any]
    sources: Indices
    targets: Indices
    times: Weights
    weights: Weights
    notes: dict[str, Any]


def _seconds(date: bytes) -> float:
    try:
        moment = datetime.fromisoformat(date.decode().replace("UTC", "Z"))
    except ValueError:
        return math.nan
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _column(rows: Rows, fields: Offsets) -> list[bytes]:
    return rows.joined(rows.offsets[fields]).split(b"\n") if len(fields) else []


def _dates(rows: Rows, fields: Offsets) -> tuple[list[bytes], Offsets]:
    """Each row's whole date, and how many fields it spans."""
    dates, spans = _column(rows, fields), np.ones(len(fields), np.int64)
    for span, part in enumerate(_DATE_PARTS, 1):
        longer = np.flatnonzero(rows.widths > _TIME_COLUMN + spans)
        following = _column(rows, (fields + spans)[longer])
        for row, text in zip(longer.tolist(), following, strict=True):
            if part.match(text) and (span == 1 or b":" in dates[row]):
                dates[row] += b" " + text if span == 1 else text
                spans[row] += 1
    return dates, spans


def _times(path: Path, rows: Rows, fields: Offsets, notes: dict[str, Any]) -> Weights:
    """The file's first time decides whether all are numbers or dates."""
    dated = _DATE.match(_column(rows, fields[:1])[0])
    spans: Offsets | int = 1
    if notes.setdefault("times", "dates" if dated else "numbers") == "dates":
        texts, spans = _dates(rows, fields)
        seconds = {text: _seconds(text) if _DATE.match(text) else math.nan for text in set(texts)}
        times = np.fromiter(map(seconds.__getitem__, texts), np.float64)
    elif rows.integers[fields].min() != NOT_INTEGER:
        times = rows.integers[fields].astype(np.float64)
    else:
        texts = _column(rows, fields)
        times = np.fromiter(map(_number, texts), np.float64)
    if not (valid := np.isfinite(times)).all():
        row = int(valid.argmin())
        rule = "times must be all numbers or all ISO dates"
        raise _bad_row(path, rows, row, f"{rule}, not {_quoted(texts[row])}")
    if extra := int(np.sum(rows.widths - spans - _TIME_COLUMN)):
        notes["ignored_fields"] = notes.get("ignored_fields", 0) + extra
    return times


def read_contacts(path: str | PathLike[str]) -> Contacts:
    """Read a file, plain or gzip. A date with no zone is in UTC. Further fields are ignored."""
    path, numbering = Path(path), Numbering()
    notes: dict[str, Any] = {}
    parts = []
    with closing(read_blocks(path)) as blocks:
        for rows in split_rows(blocks):
            if (short := rows.widths <= _TIME_COLUMN).any():
                cause = "a row needs two ids and a time, separated by spaces or tabs"
                raise _bad_row(path, rows, int(short.argmax()), cause)
            firsts = np.cumsum(rows.widths) - rows.widths
            ends = (firsts[:, None] + [0, 1]).ravel()
            pairs = rows._replace(offsets=rows.offsets[ends], integers=rows.integers[ends])
            nodes = numbering.index(EdgeBlock(_ends(path, pairs, 2), UNWEIGHTED))
            parts.append((*nodes, _times(path, rows, firsts + _TIME_COLUMN, notes)))
    if not parts:
        raise InputError(f"{path} has no edges: it is empty, or holds only comments")
    sources, targets, times = map(np.concatenate, zip(*parts, strict=True))
    ids, ranks = numbering.finish()
    return Contacts(ids, ranks[sources], ranks[targets], times, UNWEIGHTED, notes)
