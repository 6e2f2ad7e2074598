"""The producer's packed frame: many records as flat little-endian arrays."""

import struct

import msgpack
import numpy as np

from clago_stream.errors import InputError
from clago_stream.model.batch import UNWEIGHTED
from clago_stream.records.plain import read_msgpack
from clago_stream.records.records import Records, Tokens, check_degree, check_ids, check_weights
from clago_stream.records.scan import scan_ids

MAGIC = 0xC1  # the one byte that msgpack never uses; UTF-8 does not either
VERSION = 1
FRAME, PART = 0, 1  # the kinds of packed message
MAX_FRAME_BYTES = 2**30  # bounds what a consumer holds while it joins parts

_HEADER = struct.Struct("<BBBBIII")  # magic, version, kind, flags, records, arcs, bytes of names
_WIDE, _WEIGHTED = 1, 2


def pack(records: Records) -> bytes:
    narrow = np.iinfo(np.int32)
    wide = records.ids.min(initial=0) < narrow.min or records.ids.max(initial=0) > narrow.max
    flags = (_WIDE if wide else 0) | (_WEIGHTED if len(records.weights) else 0)
    names = b"" if records.names is None else msgpack.packb(records.names)
    count = len(records.degrees)
    sections = (
        _HEADER.pack(MAGIC, VERSION, FRAME, flags, count, len(records.ids) - count, len(names)),
        records.degrees.astype("<u4").tobytes(),
        records.ids.astype("<i8" if wide else "<i4").tobytes(),
        records.weights.astype("<f8").tobytes(),
        names,
    )
    return b"".join(sections)


def _unpack_names(
    section: bytes | memoryview, records: Records, with_tokens: bool
) -> list[int | str] | Tokens:
    names: list[int | str] | Tokens
    if with_tokens and (tokens := scan_ids(section)) is not None:
        names, count = tokens, len(tokens.spans)
    else:
        objects = read_msgpack(section)
        if len(objects) != 1 or type(objects[0]) is not list:
            raise InputError("the frame's names are not one list")
        names, count = objects[0], len(objects[0])
        check_ids(objects[0])
    # Otherwise the names would be numbered differently from the same records in another format.
    reached = np.maximum.accumulate(np.concatenate(([-1], records.ids)))
    skips = np.diff(reached).max(initial=0) > 1
    if skips or records.ids.min(initial=0) < 0 or reached[-1] != count - 1:
        raise InputError("the frame's names are not exactly its ids, in order of first use")
    return names


def unpack(value: bytes | memoryview, with_tokens: bool = False) -> Records:
    if len(value) > 1 and value[1] != VERSION:
        raise InputError(f"the frame has format version {value[1]}; this release reads {VERSION}")
    if len(value) < _HEADER.size:
        raise InputError("the frame ends inside its header")
    _, _, kind, flags, count, arcs, name_bytes = _HEADER.unpack_from(value)
    if kind == PART:
        raise InputError(
            "a split record is incomplete: its producer stopped, or another wrote in between"
        )
    if kind != FRAME or flags & ~(_WIDE | _WEIGHTED):
        raise InputError(f"the frame has an unknown kind or flags ({kind}, {flags})")
    width = 8 if flags & _WIDE else 4
    ids_at = _HEADER.size + 4 * count
    weights_at = ids_at + width * (count + arcs)
    names_at = weights_at + (8 * arcs if flags & _WEIGHTED else 0)
    if (size := names_at + name_bytes) != len(value):
        raise InputError(f"the frame announces {size:,} bytes and has {len(value):,}")
    if size > MAX_FRAME_BYTES:
        raise InputError(f"the frame has {size:,} bytes; the limit is {MAX_FRAME_BYTES:,}")

    degrees = np.frombuffer(value, "<u4", count, _HEADER.size).astype(np.int64)
    check_degree(int(degrees.max(initial=0)))
    if degrees.sum() != arcs:
        raise InputError("the frame's degrees do not add up to its number of neighbours")
    weights = UNWEIGHTED
    if flags & _WEIGHTED:
        weights = np.frombuffer(value, "<f8", arcs, weights_at).astype(np.float64)
        check_weights(weights)
    ids = np.frombuffer(value, f"<i{width}", count + arcs, ids_at).astype(np.int64)
    records = Records(degrees, ids, weights)
    if name_bytes:
        return records._replace(names=_unpack_names(value[names_at:], records, with_tokens))
    return records
