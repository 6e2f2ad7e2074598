"""A compiled reader for the usual msgpack records, with or without weights.

It only ever accepts. Whatever it declines goes to the general reader, which knows the reasons.
Each helper returns the position after what it read; any position beyond `end` means failure.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from clago_stream.model.batch import MAX_WEIGHT, UNWEIGHTED, Weights
from clago_stream.model.intrinsics import SEARCHED
from clago_stream.model.jit import inlined, kernel
from clago_stream.records.records import (
    IN_ORDER,
    MAX_DEGREE,
    TOKEN_LENGTH_BITS,
    Integers,
    Records,
    Tokens,
)
from clago_stream.records.scan_json import scan_json

Bytes = NDArray[np.uint8]

_NODE, _NEIGHBOURS, _NEIGHBORS, _WEIGHTS = (
    np.array([0xA0 + len(key), *key], np.uint8)
    for key in (b"node", b"neighbours", b"neighbors", b"weights")
)
_PADDING = bytes(2 * SEARCHED)  # so that a token may be read before its end is checked

# The bits of a message's kind. If SPELLED, its ids are the spans of `Tokens`.
WEIGHTED, SPELLED, JSON = 1, 2, 4
DECLINED = -1


class Scanned(NamedTuple):
    """The records of the accepted messages, and how much there was before each message."""

    degrees: Integers
    ids: Integers
    weights: Weights
    records_before: Integers
    arcs_before: Integers
    kinds: NDArray[np.int8]  # for each message. Only the WEIGHTED have `weights` filled in.
    data: Bytes

    def records(self, first: int, last: int) -> Records:
        """The records of messages `first` up to `last`, which are all of one kind."""
        records, arcs, kind = self.records_before, self.arcs_before, self.kinds[first]
        degrees = self.degrees[records[first] : records[last]]
        ids = self.ids[records[first] + arcs[first] : records[last] + arcs[last]]
        weights = self.weights[arcs[first] : arcs[last]] if kind & WEIGHTED else UNWEIGHTED
        if not kind & SPELLED:
            return Records(degrees, ids, weights)
        return Records(degrees, IN_ORDER, weights, Tokens(self.data, ids, bool(kind & JSON)))


@inlined
def _big_endian(data: Bytes, at: int, width: int) -> np.int64:
    value = np.int64(0)
    for byte in range(width):
        value = (value << 8) | data[at + byte]
    return value


@inlined
def _integer(data: Bytes, at: int, end: int) -> tuple[np.int64, int]:
    tag = np.int64(data[at])
    if tag == 0xCE:
        return _big_endian(data, at + 1, 4), at + 5
    if tag < 0x80 or tag >= 0xE0:
        return np.int64(np.int8(tag)), at + 1
    if not 0xCC <= tag <= 0xD3:
        return tag, end + 1
    width = 1 << int(tag & 3)
    value = _big_endian(data, at + 1, width)
    if tag >= 0xD0:
        value = (value << (64 - 8 * width)) >> (64 - 8 * width)
    elif value < 0:
        return value, end + 1
    return value, at + 1 + width


@inlined
def _id(data: Bytes, at: int, end: int, spelled: bool) -> tuple[np.int64, int]:
    """An integer, or if `spelled` the span of an integer or a string."""
    value, after = _integer(data, at, end)
    if not spelled:
        return value, after
    if 0xA0 <= data[at] <= 0xBF:
        after = at + 1 + int(np.int64(data[at] & 31))
    elif data[at] == 0xD9:
        after = at + 2 + int(np.int64(data[at + 1]))
    return np.int64(at << TOKEN_LENGTH_BITS | after - at), after


@inlined
def _weight(data: Bytes, at: int, end: int) -> tuple[np.float64, int]:
    if data[at] == 0xCB:
        return np.int64(_big_endian(data, at + 1, 8)).view(np.float64), at + 9
    if data[at] == 0xCA:
        return np.float64(np.int32(_big_endian(data, at + 1, 4)).view(np.float32)), at + 5
    value, at = _integer(data, at, end)
    return np.float64(value), at


@inlined
def _array_length(data: Bytes, at: int, end: int) -> tuple[int, int]:
    if at < end and 0x90 <= data[at] <= 0x9F:
        return int(np.int64(data[at] & 15)), at + 1
    if at < end and 0xDC <= data[at] <= 0xDD:
        width = 2 if data[at] == 0xDC else 4
        return int(_big_endian(data, at + 1, width)), at + 1 + width
    return 0, end + 1


@inlined
def _key(data: Bytes, at: int, end: int, key: Bytes) -> int:
    for byte in range(len(key)):
        if at >= end or data[at + byte] != key[byte]:
            return end + 1
    return at + len(key)


@inlined
def _msgpack(out: Scanned, message: int, at: int, end: int, spelled: bool) -> int:
    """Read one message, and return its kind."""
    data, degrees, ids, weights = out.data, out.degrees, out.ids, out.weights
    first_record = records = out.records_before[message]
    arcs, weighted = out.arcs_before[message], False
    while at < end:
        keyed, has_weights = data[at] < 0x90, data[at] & 1 == 1
        # An array or a map of two or three; in one message, all with weights or none.
        if data[at] & 0xEE != 0x82 or (records > first_record and has_weights != weighted):
            at = end + 1
            break
        weighted = has_weights
        at = _key(data, at + 1, end, _NODE) if keyed else at + 1
        if at >= end:
            at = end + 1
            break
        ids[records + arcs], at = _id(data, at, end, spelled)
        if keyed:
            at = min(_key(data, at, end, _NEIGHBOURS), _key(data, at, end, _NEIGHBORS))
        degree, at = _array_length(data, at, end)
        if degree > min(end - at, MAX_DEGREE):
            at = end + 1
            break
        for place in range(records + arcs + 1, records + arcs + 1 + degree):
            ids[place], at = _id(data, at, end, spelled)
            if at > end:
                break
        if weighted:
            count, at = _array_length(data, _key(data, at, end, _WEIGHTS) if keyed else at, end)
            if count != degree or at > end:
                at = end + 1
                break
            for arc in range(arcs, arcs + degree):
                weights[arc], at = _weight(data, at, end)
                if at > end or not 0 <= weights[arc] <= MAX_WEIGHT:
                    at = end + 1
                    break
        degrees[records] = degree
        records += 1
        arcs += degree
    if at > end or records == first_record:
        return DECLINED
    out.records_before[message + 1], out.arcs_before[message + 1] = records, arcs
    return WEIGHTED * weighted | SPELLED * spelled


@kernel
def _scan(ends: Integers, out: Scanned, with_tokens: bool) -> None:
    for message in range(len(ends)):
        at, end, kind = ends[message - 1] if message else 0, ends[message], DECLINED
        for attempt in range(1 + with_tokens):
            if kind == DECLINED:
                kind = _msgpack(out, message, at, end, attempt > 0)
        if kind == DECLINED and with_tokens:
            records, arcs = out.records_before[message], out.arcs_before[message]
            count, more = scan_json(
                out.data, at, end, out.degrees[records:], out.ids[records + arcs :]
            )
            kind = SPELLED | JSON if count else DECLINED
            out.records_before[message + 1], out.arcs_before[message + 1] = (
                records + count,
                arcs + more,
            )
        elif kind == DECLINED:
            out.records_before[message + 1] = out.records_before[message]
            out.arcs_before[message + 1] = out.arcs_before[message]
        out.kinds[message] = kind


def scan(values: Sequence[bytes | memoryview], with_tokens: bool = False) -> Scanned:
    """Read many messages in one call. `with_tokens` also takes string ids, and JSON."""
    data = np.frombuffer(b"".join([*values, _PADDING]), np.uint8)
    # A record takes three bytes or more and an id one. Pages that stay unused cost nothing.
    out = Scanned(
        degrees=np.empty(len(data) // 3, np.int64),
        ids=np.empty(len(data), np.int64),
        weights=np.empty(len(data), np.float64),
        records_before=np.zeros(len(values) + 1, np.int64),
        arcs_before=np.zeros(len(values) + 1, np.int64),
        kinds=np.empty(len(values), np.int8),
        data=data,
    )
    _scan(np.fromiter(map(len, values), np.int64, len(values)).cumsum(), out, with_tokens)
    return out


@inlined
def _list_spans(data: Bytes, end: int, spans: Integers) -> int:
    count, at = _array_length(data, 0, end)
    for place in range(min(count, end)):
        if at < end:
            spans[place], at = _id(data, at, end, True)
        else:
            at = end + 1
    return count if at == end and count < end else -1


@kernel
def _scan_list(data: Bytes, end: int, spans: Integers) -> int:
    return _list_spans(data, end, spans)


def scan_ids(section: bytes | memoryview) -> Tokens | None:
    """A msgpack array of ids, or None if it is anything else."""
    data, spans = (
        np.frombuffer(b"".join([section, _PADDING]), np.uint8),
        np.empty(len(section), np.int64),
    )
    count = _scan_list(data, len(section), spans)
    return None if count < 0 else Tokens(data, spans[:count], is_json=False)
