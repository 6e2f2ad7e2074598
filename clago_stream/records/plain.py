"""Records that any program can write: msgpack, JSON lines, or Python objects."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import msgpack
import msgspec
import numpy as np

from clago_stream.errors import InputError
from clago_stream.model.batch import UNWEIGHTED, WEIGHT_RULE, Weights
from clago_stream.records.records import (
    MAX_PLAIN_BYTES,
    Integers,
    Records,
    check_degree,
    check_ids,
    check_weights,
)

_MSGPACK_STARTS = frozenset([*range(0x80, 0xA0), *range(0xDC, 0xE0)])  # maps and arrays
_SHORT_BYTES = 256  # whatever lengths so few bytes announce, the lists take under a megabyte
_JSON = json.JSONDecoder()
_FAST_JSON = msgspec.json.Decoder()
_JSON_MAP = msgspec.json.Decoder(dict[str, Any])
_NOT_SPACE = re.compile(r"[^ \t\r\n]")
_FORMS = 'a record must be [node, neighbours], [node, neighbours, weights] or a map with "node"'
_ADD_FORM = '"add" must be [u, v] or [u, v, weight]'
_REMOVE_FORM = '"remove" must be [u, v]'
WIDE_ID = "an integer id must fit 64 bits, signed; send it as a string"
NEEDS_LIVE = "changes the graph, which needs --live"


def read_msgpack(value: bytes | memoryview) -> list[Any]:
    """The objects that lie in a row in `value`."""
    if len(value) <= _SHORT_BYTES:
        try:  # `suppress` would take as long as the unpacking
            return [msgpack.unpackb(value)]
        except (ValueError, OverflowError):
            pass  # several objects, or a fault that the general way explains
    try:
        # Skipping builds nothing, so each length is known to be real before a list is made for it.
        walker = msgpack.Unpacker(max_buffer_size=len(value))
        walker.feed(value)
        while walker.tell() < len(value):
            walker.skip()
        walker.feed(value)
        objects = list(walker)
    except msgpack.OutOfData as error:
        raise InputError("the msgpack ends before the data that it announces") from error
    except msgpack.StackError as error:
        raise InputError("the msgpack is nested too deeply") from error
    except (ValueError, OverflowError) as error:
        raise InputError(f"not valid msgpack: {str(error) or 'unknown type byte'}") from error
    return objects


def _read_json(value: bytes | memoryview) -> Iterator[Any]:
    try:
        text = str(value, "utf-8").removeprefix("\ufeff")
        end = 0
        while start := _NOT_SPACE.search(text, end):
            record, end = _JSON.raw_decode(text, start.start())
            yield record
    except RecursionError as error:
        raise InputError("the JSON is nested too deeply") from error
    except (json.JSONDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"neither msgpack records nor JSON: {error}") from error
    except ValueError as error:
        raise InputError("the JSON holds a number with too many digits") from error


def check_size(value: bytes | memoryview) -> None:
    if len(value) > MAX_PLAIN_BYTES:
        raise InputError(f"the message has {len(value):,} bytes; the limit is {MAX_PLAIN_BYTES:,}")


def read_objects(value: bytes | memoryview) -> list[Any]:
    """What a msgpack or JSON message holds, not yet checked to be records."""
    check_size(value)
    if value and value[0] in _MSGPACK_STARTS:
        return read_msgpack(value)
    try:
        objects = _FAST_JSON.decode_lines(value)
    except (msgspec.DecodeError, ValueError, RecursionError):
        objects = list(_read_json(value))  # it takes a byte-order mark, and explains faults
    if objects:
        return objects
    raise InputError("the message is empty")


def read_json_maps(values: list[Any]) -> list[dict[str, Any]] | None:
    """None unless each value is one JSON object."""
    try:
        return (
            list(map(_JSON_MAP.decode, values))
            if max(map(len, values)) <= MAX_PLAIN_BYTES
            else None
        )
    except (msgspec.DecodeError, TypeError, ValueError, RecursionError):
        return None


def fields(record: Any) -> tuple[Any, Any, Any]:
    if isinstance(record, list | tuple) and len(record) in (2, 3):
        return record[0], record[1], record[2] if len(record) == 3 else None
    if not isinstance(record, Mapping):
        raise InputError(_FORMS)
    if "add" in record or "remove" in record:
        raise InputError(f"{'adding' if 'add' in record else 'removing'} an edge {NEEDS_LIVE}")
    if "node" not in record:
        raise InputError(_FORMS)
    if ("neighbours" in record) == ("neighbors" in record):
        raise InputError('a map must have one of "neighbours" and "neighbors"')
    return record["node"], record.get("neighbours", record.get("neighbors")), record.get("weights")


def as_list(field: str, values: Any) -> list[Any]:
    if type(values) is list:
        return values
    if isinstance(values, np.ndarray) and values.ndim == 1:
        return list(values.tolist())
    # A msgpack extension value is a tuple subclass, but no list.
    refused = str | bytes | Mapping | np.ndarray | msgpack.ExtType
    if isinstance(values, Iterable) and not isinstance(values, refused):
        return list(values)
    raise InputError(f"{field} must be a list, not {type(values).__name__}")


def checked_weights(given: Any, degree: int) -> list[Any]:
    weights = as_list("weights", given)
    if len(weights) != degree:
        raise InputError(f"{len(weights)} weights for {degree} neighbours")
    for kind in sorted(set(map(type, weights)) - {int, float}, key=str):
        if kind is bool or not issubclass(kind, Real):
            raise InputError(f"{WEIGHT_RULE}, not {kind.__name__}")
    return weights


def weight_array(weights: list[Any]) -> Weights:
    try:
        array = np.array(weights, np.float64)
    except OverflowError:
        raise InputError(WEIGHT_RULE) from None
    check_weights(array)
    return array


def edge_fields(record: Mapping[Any, Any]) -> tuple[Any, Any, list[Any] | None]:
    """Of an "add" or "remove" record: its two ids, and its weight in a list if it has one."""
    adding = "add" in record
    if "node" in record or (adding and "remove" in record):
        raise InputError('a map must have only one of "node", "add" and "remove"')
    key = "add" if adding else "remove"
    edge = record[key]
    if type(edge) is not list:
        edge = as_list(f'"{key}"', edge)
    if len(edge) == 2:
        return edge[0], edge[1], None
    if not adding or len(edge) != 3:
        raise InputError(_ADD_FORM if adding else _REMOVE_FORM)
    return (
        edge[0],
        edge[1],
        edge[2:] if type(edge[2]) in (int, float) else checked_weights(edge[2:], 1),
    )


def flatten(objects: Iterable[Any], with_edges: bool = False) -> Records:
    """Check records and lay them out flat. Where some have weights, the others weigh 1.

    `with_edges` admits "add" records.
    """
    degrees: list[int] = []
    ids: list[Any] = []
    weights: list[Any] = []
    edges: list[int] = []
    for record in objects:
        try:
            if with_edges and type(record) is dict and "add" in record:
                node, other, given = edge_fields(record)
                neighbours = [other]
                edges.append(len(degrees))
            else:
                node, neighbours, given = fields(record)
                if neighbours is None:
                    raise InputError(f"removing a node {NEEDS_LIVE}")
                neighbours = as_list("neighbours", neighbours)
                check_degree(len(neighbours))
                given = None if given is None else checked_weights(given, len(neighbours))
            if given is not None:
                weights += [1.0] * (len(ids) - len(degrees) - len(weights))
                weights += given
        except InputError as error:
            raise InputError(f"record {len(degrees) + 1}: {error}") from None
        degrees.append(len(neighbours))
        ids.append(node)
        ids += neighbours

    if weights:
        weights += [1.0] * (len(ids) - len(degrees) - len(weights))
    return checked_records(np.array(degrees, np.int64), ids, weights, edges)


def checked_records(
    degrees: Integers, ids: list[Any], weights: list[Any], edges: Sequence[int]
) -> Records:
    flat_weights = weight_array(weights) if weights else UNWEIGHTED
    if not check_ids(ids):
        places = np.arange(len(ids), dtype=np.int64)
        return Records(degrees, places, flat_weights, ids, edges)
    try:
        integers = np.fromiter(ids, np.int64, len(ids))
    except OverflowError:
        raise InputError(WIDE_ID) from None
    return Records(degrees, integers, flat_weights, None, edges)
