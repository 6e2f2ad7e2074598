"""JSON Lines: a node's record on each line, as in a stream, or an edge on each line."""

import json
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import numpy as np

from clago_stream.errors import InputError
from clago_stream.graph.builder import EdgeBlock, Ids
from clago_stream.graph.formats.columns import choose
from clago_stream.graph.formats.reading import Reading
from clago_stream.graph.formats.table import TextTable, edges_of
from clago_stream.model.batch import UNWEIGHTED
from clago_stream.records.plain import flatten
from clago_stream.records.records import check_ids

_BYTES_AT_ONCE = 1 << 20
_SAMPLE_ROWS = 200

_Part = list[tuple[int, Any]]  # line numbers, and what those lines hold


def _parts(file: Reading) -> Iterator[_Part]:
    part: _Part = []
    size = 0
    for number, line in file.lines():
        if not line.strip() or line.lstrip().startswith(("#", "//")):
            continue
        try:
            part.append((number, json.loads(line)))
        except (ValueError, RecursionError) as error:
            cause = getattr(error, "msg", "too long or too deep")
            raise file.error(f"not one whole JSON value on a line: {cause}", number) from error
        if (size := size + len(line)) > _BYTES_AT_ONCE:
            yield part
            part, size = [], 0
    if part:
        yield part


def _is_record(value: Any) -> bool:
    if isinstance(value, dict):
        return "neighbours" in value or "neighbors" in value
    return isinstance(value, list) and len(value) > 1 and isinstance(value[1], list)


def _records(file: Reading, parts: Iterator[_Part]) -> Iterator[EdgeBlock]:
    options = file.options
    chosen = options.source, options.target, None if options.unweighted else options.weight
    if file.timed or any(column is not None for column in (*chosen, options.time)):
        raise file.error("these are nodes' records, which have no times and no columns to choose")
    for part in parts:
        try:
            records = flatten(value for _, value in part)
        except InputError:
            for number, value in part:
                try:
                    flatten([value])
                except InputError as error:
                    raise file.error(str(error).removeprefix("record 1: "), number) from None
            raise
        ids = (
            records.ids
            if records.names is None
            else np.array(list(map(str, records.names)), object)
        )
        firsts = np.cumsum(records.degrees + 1) - records.degrees - 1
        ends = np.stack(
            (np.repeat(ids[firsts], records.degrees), np.delete(ids, firsts)), 1
        ).ravel()
        weights = UNWEIGHTED if options.unweighted else records.weights
        if len(weights):
            file.notes["weights"] = "the records"
        elif "weights" in file.notes:
            weights = np.ones(len(ends) // 2)
        yield EdgeBlock(_as_ids(ends), weights, _as_ids(ids[firsts]))


def _as_ids(ids: np.ndarray) -> Ids:
    return ids.tolist() if ids.dtype == object else ids


def _cells(file: Reading, number: int, value: Any, names: list[str], width: int) -> list[str]:
    if names and isinstance(value, dict):
        value = [value.get(name) for name in names]
    elif names or not isinstance(value, list) or len(value) != width:
        model = "an object" if names else f"a list of {width} values"
        raise file.error(f"expected {model} for an edge, not {json.dumps(value):.60}", number)
    return [
        "" if cell is None else cell if type(cell) is str else json.dumps(cell) for cell in value
    ]


def _edges(file: Reading, first: _Part, parts: Iterator[_Part]) -> Iterator[EdgeBlock]:
    model = first[0][1]
    values = model.values() if isinstance(model, dict) else model if isinstance(model, list) else ()
    if sum(not isinstance(value, list | dict) for value in values) < 2:
        raise file.error("each line must hold one edge, or one node's record", first[0][0])
    names = list(dict.fromkeys(key for _, row in first if isinstance(row, dict) for key in row))
    width = len(names or model)
    sample = [_cells(file, *row, names, width) for row in islice(first, _SAMPLE_ROWS)]
    columns = choose(file, names, sample)
    for part in chain([first], parts):
        rows = [_cells(file, *row, names, width) for row in part]
        for number, value in part:
            try:
                ends = (value.get(names[end]) if names else value[end] for end in columns[:2])
                check_ids([end for end in ends if end is not None])
            except InputError as error:
                raise file.error(error, number) from None
            if names and not value.keys() <= set(names):
                file.ignore(key for key in value if key not in names)
        if columns.weight is not None:
            missing = [row for row in rows if not row[columns.weight]]
            file.count("missing_weights", len(missing))
            for row in missing:
                row[columns.weight] = "1"
        yield edges_of(file, TextTable([number for number, _ in part], rows), columns)


def read_jsonl(file: Reading) -> Iterator[EdgeBlock]:
    parts = _parts(file)
    if (first := next(parts, None)) is None:
        return iter(())
    if _is_record(first[0][1]):
        return _records(file, chain([first], parts))
    return _edges(file, first, parts)
