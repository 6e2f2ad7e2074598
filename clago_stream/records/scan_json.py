"""Finds where the ids are in the usual JSON records: those with no weights and no other keys.

Like the msgpack scan it only ever accepts, and any position beyond `end` means failure. It parses
no id: msgspec does that, once for each spelling. A Python string for every mention is what
makes a library alone several times slower.
"""

import numpy as np
from numpy.typing import NDArray

from clago_stream.model.intrinsics import SEARCHED, find_either
from clago_stream.model.jit import inlined
from clago_stream.records.records import MAX_DEGREE, TOKEN_LENGTH_BITS, Integers

Bytes = NDArray[np.uint8]

_NODE, _NEIGHBOURS, _NEIGHBORS = (
    np.frombuffer(key, np.uint8) for key in (b'"node"', b'"neighbours"', b'"neighbors"')
)
_QUOTE, _BACKSLASH, _COMMA, _COLON, _MINUS, _ZERO, _NINE = b'"\\,:-09'
_OPEN_LIST, _CLOSE_LIST, _OPEN_MAP, _CLOSE_MAP = b"[]{}"
_SPACES = sum(1 << byte for byte in b" \t\r\n")
_MOST_DIGITS = 18  # any such integer fits 64 bits


@inlined
def _byte(data: Bytes, at: int) -> int:
    return int(np.int64(data[np.uint64(at)]))  # unsigned, which spares the test for wrap-around


@inlined
def _past_space(data: Bytes, at: int, end: int) -> int:
    while at < end and _byte(data, at) <= 32 and _SPACES >> _byte(data, at) & 1:
        at += 1
    return at


@inlined
def _sign(data: Bytes, at: int, end: int, sign: int) -> int:
    """Past the sign and any space after it."""
    return _past_space(data, at + 1, end) if at < end and _byte(data, at) == sign else end + 1


@inlined
def _key(data: Bytes, at: int, end: int, key: Bytes) -> int:
    for byte in range(len(key)):
        if at + byte >= end or _byte(data, at + byte) != key[byte]:
            return end + 1
    return _sign(data, _past_space(data, at + len(key), end), end, _COLON)


@inlined
def _string_end(data: Bytes, at: int, end: int) -> int:
    while at < end:
        plain = int(find_either(data, at, _QUOTE, _BACKSLASH))
        at += plain
        if plain < SEARCHED:
            if _byte(data, at) == _QUOTE:
                return at + 1
            at += 2
    return end + 1


@inlined
def _id(data: Bytes, first: int, end: int) -> tuple[int, int]:
    """The span of a string or an integer, and the position past any space after it."""
    if first >= end:
        return 0, end + 1
    if _byte(data, first) == _QUOTE:
        at = _string_end(data, first + 1, end)
    else:
        at = digits = first + (_byte(data, first) == _MINUS)
        while at < end and _ZERO <= _byte(data, at) <= _NINE:
            at += 1
        at = at if 0 < at - digits <= _MOST_DIGITS else end + 1
    if (at - first) >> TOKEN_LENGTH_BITS:
        return 0, end + 1
    return first << TOKEN_LENGTH_BITS | at - first, _past_space(data, at, end)


@inlined
def scan_json(
    data: Bytes, at: int, end: int, degrees: Integers, spans: Integers
) -> tuple[int, int]:
    """Read one message. Return its records and their neighbours, or zeros if it is declined."""
    records = ids = 0
    at = _past_space(data, at, end)
    while at < end:
        keyed, first = _byte(data, at) == _OPEN_MAP, ids
        at = _sign(data, at, end, _OPEN_MAP if keyed else _OPEN_LIST)
        spans[np.uint64(ids)], at = _id(data, _key(data, at, end, _NODE) if keyed else at, end)
        at, ids = _sign(data, at, end, _COMMA), ids + 1
        if keyed:
            at = min(_key(data, at, end, _NEIGHBOURS), _key(data, at, end, _NEIGHBORS))
        at = _sign(data, at, end, _OPEN_LIST)
        while at < end and _byte(data, at) != _CLOSE_LIST:
            spans[np.uint64(ids)], at = _id(
                data, _sign(data, at, end, _COMMA) if ids > first + 1 else at, end
            )
            ids += 1
        at = _sign(
            data, _sign(data, at, end, _CLOSE_LIST), end, _CLOSE_MAP if keyed else _CLOSE_LIST
        )
        if at > end or ids - first - 1 > MAX_DEGREE:
            return 0, 0
        degrees[records], records = ids - first - 1, records + 1
    return records, ids - records
