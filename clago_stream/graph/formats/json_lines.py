"""JSON Lines: a node's record on each line, as in a stream, or an edge on each line."""

import json
import reprlib
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import numpy as np

from clago_stream.errors import InputError
from clago_stream.graph.builder import EdgeBlock, Ids
from clago_stream.graph.formats.columns import Columns, choose
from clago_stream.graph.formats.contents import SAMPLE_ROWS
from clago_stream.graph.formats.names import named_weight
from clago_stream.graph.formats.reading import Reading
from clago_stream.graph.formats.table import TextTable, edges_of
from clago_stream.model.batch import UNWEIGHTED
from clago_stream.records.plain import flatten
from clago_stream.records.records import check_ids

_BYTES_AT_ONCE = 1 << 20

_Part = list[tuple[int | str, Any]]  # places in the file, and what they hold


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
    file.refuse_flags(["bipartite"], "these are nodes' records, which list edges from both ends")
    if options.adds_repeats or options.negative == "drop":
        flag = "repeats" if options.adds_repeats else "negative"
        file.refuse_flags([flag], "these are nodes' records, which are read as in a stream")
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


def text_of(value: Any) -> str:
    """A value as a table's cell. What nests is never an id, a weight or a time."""
    if isinstance(value, list | dict):
        return "[...]"
    return "" if value is None else value if type(value) is str else json.dumps(value)


def _as_object(value: Any) -> Any:
    """networkx lists an edge as two ids and an object of attributes."""
    if isinstance(value, list) and len(value) == 3 and isinstance(value[2], dict):
        return value[2] | {"source": value[0], "target": value[1]}
    return value


def _values(file: Reading, place: int | str, value: Any, names: list[str], width: int) -> list[Any]:
    if names and isinstance(value, dict):
        return [value.get(name) for name in names]
    if names or not isinstance(value, list) or not 2 <= len(value) <= width:
        model = "an object" if names else f"a list of {width} values"
        raise file.error(f"expected {model} for an edge, not {reprlib.repr(value):.60}", place)
    return value + [None] * (width - len(value))


def _edges(file: Reading, first: _Part, parts: Iterator[_Part]) -> Iterator[EdgeBlock]:
    models = [_as_object(value) for _, value in first]
    model = models[0]
    values = model.values() if isinstance(model, dict) else model if isinstance(model, list) else ()
    if sum(not isinstance(value, list | dict) for value in values) < 2:
        raise file.error("expected one edge, or one node's record", first[0][0])
    names = list(dict.fromkeys(key for row in models if isinstance(row, dict) for key in row))
    width = len(names or model)
    if not names and width == 2 and any(isinstance(row, list) and len(row) == 3 for row in models):
        width = 3
    sample = [
        list(map(text_of, _values(file, place, _as_object(value), names, width)))
        for place, value in islice(first, SAMPLE_ROWS)
    ]
    columns = choose(file, names, sample)
    for part in chain([first], parts):
        rows = []
        for place, given in part:
            row = _values(file, place, value := _as_object(given), names, width)
            try:
                check_ids([row[end] for end in columns[:2] if row[end] is not None])
            except InputError as error:
                raise file.error(error, place) from None
            if names and not value.keys() <= set(names):
                _refuse_late_weight(file, columns, list(value), place)
                file.ignore(key for key in value if key not in names)
            rows.append(list(map(text_of, row)))
        yield edges_of(file, TextTable([place for place, _ in part], rows), columns)


def _refuse_late_weight(file: Reading, columns: Columns, keys: list[str], place: int | str) -> None:
    if columns.weight is None and file.options.weight is None and named_weight(keys) is not None:
        advice = "give the first edge a weight too, or give --weight none"
        raise file.error(f"this is the first edge with a weight: {advice}", place)


def json_edges(file: Reading, parts: Iterator[_Part]) -> Iterator[EdgeBlock]:
    """From values that are all edges, or all nodes' records."""
    if (first := next(parts, None)) is None:
        return iter(())
    if _is_record(first[0][1]):
        return _records(file, chain([first], parts))
    return _edges(file, first, parts)


def read_jsonl(file: Reading) -> Iterator[EdgeBlock]:
    return json_edges(file, _parts(file))
